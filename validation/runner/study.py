"""What a study is: settings, methods, and how many replicates each method gets."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mususie_ppl.bench.runner.job import Figures, Job, Setting, data_seed, method_seed, setting_key, timed
from mususie_ppl.bench.runner.store import Store
from mususie_ppl.bench.runner.versions import stated_version
from mususie_ppl.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SIZES = ("small", "standard", "paper")


@dataclass(frozen=True)
class Plan:
    """Run ``replicates`` replicates in each setting that has all the values in ``where``."""

    replicates: int
    where: Setting = field(default_factory=dict)

    def covers(self, setting: Setting) -> bool:
        return all(setting[name] == value for name, value in self.where.items())


def plans(small: int | Plan, standard: int | Plan, paper: int | Plan) -> dict[str, Plan]:
    """A plan for each size. A number means that many replicates in every setting."""
    given = zip(SIZES, (small, standard, paper), strict=True)
    return {size: plan if isinstance(plan, Plan) else Plan(plan) for size, plan in given}


@dataclass(frozen=True)
class Method:
    """A function ``(data, setting, seed, **options)`` under a name.

    It returns an array, which the study scores, or a dict of figures, which is stored as it is.
    ``quoted_as`` names the method in the paper's tables that it is compared with, and ``requires`` the
    optional modules that it imports.
    """

    name: str
    function: Callable[..., Any]
    plans: Mapping[str, Plan]
    description: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    quoted_as: str | None = None
    requires: tuple[str, ...] = ()


@dataclass(frozen=True)
class Study:
    """Methods to run on the same data sets, and how to present what they return.

    Attributes
    ----------
    simulate
        ``simulate(**setting, seed=seed)`` makes one replicate's data.
    score
        ``score(estimate, data)`` turns a method's array into figures.
    inputs
        A digest of any outside data that ``simulate`` uses.
    quoted
        The paper's figures: the setting's columns, ``method``, ``replicates``, and one column a metric.
    plot
        Draws the summary table. By default each quoted metric is drawn against the settings.
    extra_tables
        From the replicates and the summary, further tables by name, each with a caption.
    """

    name: str
    description: str
    settings: Sequence[Setting]
    simulate: Callable[..., Any]
    methods: Sequence[Method]
    score: Callable[[Any, Any], Figures] | None = None
    inputs: str = ""
    quoted: pd.DataFrame | None = None
    plot: Callable[[pd.DataFrame], Figure] | None = None
    extra_tables: Callable[[pd.DataFrame, pd.DataFrame], dict[str, tuple[str, pd.DataFrame]]] | None = None

    def __post_init__(self) -> None:
        names = [method.name for method in self.methods]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise InputError(f"Study {self.name} has two methods named {repeated[0]}. Rename one.")
        if len({setting_key(setting) for setting in self.settings}) < len(self.settings):
            raise InputError(f"Study {self.name} lists a setting twice. Remove one.")

    def with_method(self, function: Callable[..., Any], name: str | None = None) -> Study:
        """This study with one more method, which gets the replicates of the study's first."""
        description = (function.__doc__ or "").strip().partition("\n")[0]
        added = Method(name or function.__name__, function, self.methods[0].plans, description)
        return replace(self, methods=[*self.methods, added])

    def job(self, method: Method, setting: Setting, replicate: int) -> Job:
        """One replicate of one method."""
        parts = self.simulate, method.function, method.options, self.score
        return Job(setting, method.name, replicate, partial(_replicate, *parts, setting, replicate))

    def store(self, directory: Path | str | None) -> Store:
        """Open this study's results."""
        definitions = {
            method.name: {
                "input data": self.inputs,
                "simulator": self.simulate,
                "score": self.score,
                "code": method.function,
                "options": sorted(method.options.items()),
                "version": stated_version(method.function),
            }
            for method in self.methods
        }
        return Store(self.name, directory, definitions)

    def select(self, names: Sequence[str] | None) -> list[Method]:
        """The named methods, or all of them."""
        known = [method.name for method in self.methods]
        if unknown := [name for name in names or () if name not in known]:
            raise InputError(f"Study {self.name} has no method {unknown[0]}. It has: {', '.join(known)}.")
        return [method for method in self.methods if names is None or method.name in names]


def _replicate(
    simulate: Callable[..., Any],
    function: Callable[..., Any],
    options: Mapping[str, Any],
    score: Callable[[Any, Any], Figures] | None,
    setting: Setting,
    replicate: int,
) -> tuple[Figures, float]:
    """Simulate, estimate and score. Only the method is timed."""
    data = simulate(**setting, seed=data_seed(setting, replicate))
    seed = method_seed(setting, replicate)
    estimate, seconds = timed(partial(function, data, dict(setting), seed, **options))
    if isinstance(estimate, Mapping):
        return estimate, seconds
    if score is None:
        raise TypeError("This study has no score, so a method must return a dict of figures.")
    return score(estimate, data), seconds
