"""Which model a call about graphs asks for."""

from mususie_ppl.errors import InputError
from mususie_ppl.options import one_of

PAPER = "mususie"
TITLES = {PAPER: "muSuSiE-DAG", "mussvs": "muSSVS-DAG", "differential": "The differential model"}


def chosen_model(model: str | None, tasks: int, moves: str | None = None, score: str | None = None) -> str:
    """Return the model that is named; else the paper's if it has an option; else the default."""
    if model is None:
        model = PAPER if moves or score else "differential" if tasks > 1 else "mussvs"
    one_of("model", model, TITLES)
    for name, value, choices in (
        ("moves", moves, ("relocate", "adjacent")),
        ("score", score, ("plugin", "elbo")),
    ):
        if value is not None and one_of(name, value, choices) != choices[0] and model != PAPER:
            raise InputError(
                f'{name}={value!r} is for the paper\'s method; leave it out, or use model="{PAPER}".'
            )
    return model
