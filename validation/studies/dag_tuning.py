"""PC, GES and joint GES at every parameter of the paper's Tables D.4 to D.6, on the data sets of `dags`."""

from dataclasses import replace

from validation.paper import quoted
from validation.reporting.plots import by_parameter
from validation.runner.study import Method, Plan, plans
from validation.studies import dags
from validation.studies.dag_baselines import ALPHAS, METHODS, PENALTIES

TRIED = {"alpha": ALPHAS, "penalty": PENALTIES}
SYMBOLS = {"alpha": "α", "penalty": "λ"}


def variants(method: Method) -> list[Method]:
    """The method at each value that the paper tries for its parameter."""
    return [
        replace(
            method,
            name=f"{method.name}_{value:g}",
            plans=plans(Plan(1, {"tasks": 2, "shared": 100, "private": 20}), 50, 50),
            description=f"{method.quoted_as} at {SYMBOLS[option]} = {value:g}.",
            options={option: value},
            quoted_as=f"{method.quoted_as} {value:g}",
        )
        for option in method.options
        for value in TRIED[option]
    ]


STUDY = replace(
    dags.STUDY,
    name="dag_tuning",
    description=(
        "PC at six levels α, and GES and joint GES at five costs λ log p for each edge. The data sets and "
        "the scores are those of the `dags` study."
    ),
    methods=[variant for method in METHODS for variant in variants(method)],
    quoted=quoted("dag_tuning"),
    plot=lambda summary: by_parameter(summary, "n_wrong"),
    extra_tables=None,
)
