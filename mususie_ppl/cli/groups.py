"""Options that several commands share. Each group is a dataclass, whose fields become options."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mususie_ppl.errors import InputError

if TYPE_CHECKING:
    from mususie_ppl.prior import Prior


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each dataclass parameter as its fields, and hand the command the dataclass.

    Before the command runs, its `output` is told every other path among the options, which are the inputs.
    """
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in own if is_dataclass(p.annotation)}

    @functools.wraps(command)
    def expanded(**values: Any) -> None:
        listed = [v if isinstance(v, list | tuple) else [v] for name, v in values.items() if name != "out"]
        built = {
            name: group(**{f.name: values.pop(f.name) for f in fields(group)})
            for name, group in groups.items()
        }
        if "output" in built:
            built["output"].prepare([v for several in listed for v in several if isinstance(v, Path)])
        command(**values, **built)

    flat = [
        q
        for p in own
        for q in (inspect.signature(p.annotation).parameters.values() if p.name in groups else [p])
    ]
    expanded.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    expanded.__annotations__ = {p.name: p.annotation for p in flat}
    return expanded


def panel(title: str | None) -> Callable[..., Any]:
    """Return a maker of options that --help lists under `title`."""
    return lambda text, *names: typer.Option(*names, help=text, rich_help_panel=title)


option, _prior, _sampler = panel(None), panel("Prior"), panel("Sampler")
Tolerance = Annotated[float, option("The difference in a probability that counts.")]
BUDGET = "Sweeps per chain after which to give up on certification."
Seed = Annotated[int | None, option("By default a fresh one, which is printed.")]


def flag(field: str) -> str:
    """Return the option that sets a field."""
    return "--" + field.replace("_", "-")


def given(values: dict[str, Any]) -> dict[str, Any]:
    """Return the options that were set, so that the library's defaults apply to the rest."""
    return {name: value for name, value in values.items() if value is not None}


def _number(text: str) -> float:
    """Read a decimal, or a fraction such as susieR's prior of 1/p, which no decimal gives exactly."""
    above, slash, below = text.partition("/")
    return float(above) / float(below) if slash else float(text)


def _numbers(field: str, text: str) -> list[float]:
    try:
        return [_number(entry) for entry in text.replace(",", " ").split()]
    except (ValueError, ZeroDivisionError):
        remedy = "give numbers separated by commas, such as 0.001,1/500"
        raise InputError(f"{flag(field)} is {text!r}; {remedy}.") from None


@dataclass
class PriorOptions:
    """The fields of `Prior`."""

    probabilities: Annotated[str | None, _prior("Per subset size, as in 0.001,1/500.")] = None
    odds: Annotated[str | None, _prior("The same, over the probability of no effect.")] = None
    omega: Annotated[str | None, _prior("The odds as p to the power -omega.")] = None
    max_effects: Annotated[int | None, _prior("The most variables that can act. By default it grows.")] = None
    slab_variance: Annotated[
        str | None, _prior("Fix the variance of a coefficient or, for muSuSiE, one per effect.")
    ] = None
    noise_variance: Annotated[str | None, _prior("Fix the noise variance, or one per task.")] = None
    noise: Annotated[str | None, _prior("shared or per_task. Shared, except in the differential model.")] = (
        None
    )
    learn_sharing: Annotated[bool | None, _prior("Learn how effects divide over subset sizes.")] = None
    learn_size: Annotated[bool | None, _prior("Learn how many variables act.")] = None

    def build(self) -> "Prior":
        """Return the prior."""
        from mususie_ppl.prior import Prior

        values = given(vars(self))
        for name in ("probabilities", "odds", "omega", "slab_variance", "noise_variance"):
            if name in values:
                numbers = _numbers(name, values[name])
                values[name] = numbers[0] if name.endswith("variance") and len(numbers) == 1 else numbers
        return Prior(**values)


@dataclass
class SamplerOptions:
    """What every sampler takes."""

    seed: Annotated[int | None, _sampler("By default a fresh one, which is printed.")] = None
    chains: Annotated[int, _sampler("Independent chains.")] = 4
    draws: Annotated[int | None, _sampler("Kept draws per chain.")] = None
    tune: Annotated[int | None, _sampler("Warm-up draws per chain.")] = None
    cores: Annotated[int | None, _sampler("By default all of them.")] = None
    progress: Annotated[bool, _sampler("Show a progress bar.")] = True


@dataclass
class GoldOptions(SamplerOptions):
    """What the gold standard for selection takes besides."""

    max_sweeps: Annotated[int | None, _sampler(BUDGET)] = None
    precision: Annotated[float | None, _sampler("Stop once certified with no PIP's error above this.")] = None
    driver: Annotated[str, _sampler("pymc, or threads for the same draws without PyMC.")] = "pymc"
    evidence: Annotated[
        bool, _sampler("Also estimate the log evidence; in validate, the fit's KL divergence.", "--evidence")
    ] = False
    slab_hyperprior: Annotated[
        str | None, _prior("SHAPE,SCALE of the inverse-gamma prior on muSSVS's slab variance.")
    ] = None
    noise_hyperprior: Annotated[str | None, _prior("The same for its noise variance.")] = None

    def build(self) -> dict[str, Any]:
        """Return the arguments of `sample`."""
        from mususie_ppl.reference.hyperprior import Hyperprior

        values, names = given(vars(self)), ("slab_hyperprior", "noise_hyperprior")
        pairs: list[Any] = [_numbers(name, values.pop(name)) if name in values else None for name in names]
        return values | {"hyperprior": None if pairs == [None, None] else Hyperprior(*pairs)}
