"""The prior that every engine takes, as the user states it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any

import numpy as np

from mususie_ppl.errors import InputError
from mususie_ppl.options import one_of, positive_number, whole_number
from mususie_ppl.resolved import DENSEST, ONE_SLAB, ROUNDING, Resolved

# With learned sharing, the number of effects that the stated division is worth in one regression. In a
# network it is worth an edge per variable: zero is a weight's likeliest value, so the likelihood alone takes
# even strong private edges for shared ones, and that pull grows with the number of edges.
_GUESS_WEIGHT = 2.0
# That pull is there in selection too, and with few rows only shared effects are found at all. So sharing that
# is learned unasked starts from this share of effects in every task, and that guess is worth more.
_CAUTIOUS_SHARE, _CAUTIOUS_WEIGHT = 0.3, 8.0
# Below this, a weight times the smallest scaled Bayes factors could underflow.
_SMALLEST = 1e-150
# The cap, where none is stated. In muSSVS an unused place costs next to nothing, so it starts with many.
FIRST_CAP, _FIRST_CAP_OF_MUSSVS = 10, 32
# It is doubled when it binds, but not past this or half of the rows.
_LARGEST_CAP = 256


def _numbers(name: str, values: Any) -> tuple[float, ...]:
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"{name} is {values!r}; give a list of numbers.") from None
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} has shape {array.shape}; give a flat list of numbers.")
    for position in np.flatnonzero(~np.isfinite(array) | ((array < 0) & (name != "omega"))):
        raise InputError(f"{name}[{position}] is {array[position]}; give a finite number of at least 0.")
    return tuple(array.tolist())


@dataclass(frozen=True)
class Prior:
    """Beliefs about which variables act in which tasks, and how strongly.

    Give at most one of `probabilities`, `odds` and `omega`, each with one entry per subset size
    1..K. With none, selection learns from the data how many variables act and how far tasks share them.
    A value that you state is always obeyed.

    Parameters
    ----------
    probabilities
        The chance that one effect picks a given variable and a given subset of that size. What is
        left of 1 after all variables and subsets is the chance of no effect.
    odds
        Those probabilities over the chance of no effect.
    omega
        The odds as p ** -omega.
    max_effects
        L, the most variables that can act. The engines use min(L, p). With None it grows until it does not
        bind; a node of a graph has up to 10 parents.
    slab_variance
        τ, the variance of a non-zero coefficient. None learns it. For muSuSiE it may have one entry for each
        of the `max_effects` effects, where 0 leaves one idle.
    noise_variance
        σ². None learns it. With ``noise="per_task"`` it may have one entry per task.
    noise
        "shared" for one noise variance, or "per_task". With None it is shared, once
        the adjustments have put the tasks on one scale; in the differential model it is per task.
    variable_weights
        Relative prior weights: a list in column order, or a dict or Series by name.
    learn_sharing
        Learn how effects divide over subset sizes. The division given above becomes a first guess that
        is worth two effects, or in a network one edge per variable. None learns it in selection, unless
        the division or `slab_variance` is stated.
    learn_size
        Learn how many variables act, in selection. The chances given above then set only the division. None
        learns it unless they are stated. With False and none stated, half of the L effects are expected.
    learned
        The fields that `fit(...).fitted_prior` filled in. They describe that fit's working data, and so do
        not turn off an adjustment as a value of your own does.

    Examples
    --------
    >>> Prior(omega=[1.2, 1.25], max_effects=16)
    Prior(omega=(1.2, 1.25), max_effects=16)
    """

    probabilities: Sequence[float] | None = None
    odds: Sequence[float] | None = None
    omega: Sequence[float] | None = None
    max_effects: int | None = None
    slab_variance: float | Sequence[float] | None = None
    noise_variance: float | Sequence[float] | None = None
    noise: str | None = None
    variable_weights: Sequence[float] | Mapping[str, float] | None = None
    learn_sharing: bool | None = None
    learn_size: bool | None = None
    learned: Sequence[str] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        given = [name for name in ("probabilities", "odds", "omega") if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"The prior has both {given[0]} and {given[1]}; give only one of them.")
        clean: dict[str, Any] = {name: _numbers(name, getattr(self, name)) for name in given}
        clean["learned"] = tuple(self.learned)
        if self.max_effects is not None:
            clean["max_effects"] = whole_number("max_effects", self.max_effects)
        if self.noise is not None:
            one_of("noise", self.noise, ("shared", "per_task"))
        for name in ("learn_sharing", "learn_size"):
            if not isinstance(value := getattr(self, name), bool | np.bool_ | None):
                raise InputError(f"{name} is {value!r}; give True or False.")
            clean[name] = None if value is None else bool(value)
        if np.ndim(self.slab_variance):  # type: ignore[arg-type]
            clean["slab_variance"] = _numbers("slab_variance", self.slab_variance)
            if (entries := len(clean["slab_variance"])) != clean.setdefault("max_effects", entries):
                raise InputError(
                    f"slab_variance has {entries} entries and max_effects is {clean['max_effects']}; "
                    f"give one number, or one per effect with max_effects={entries}."
                )
        elif self.slab_variance is not None:
            clean["slab_variance"] = positive_number("slab_variance", self.slab_variance)
        if np.ndim(self.noise_variance):  # type: ignore[arg-type]
            if self.noise != "per_task":
                raise InputError('noise_variance has several entries; give one, or set noise="per_task".')
            noises = _numbers("noise_variance", self.noise_variance)
            clean["noise_variance"] = tuple(positive_number("noise_variance", value) for value in noises)
        elif self.noise_variance is not None:
            clean["noise_variance"] = positive_number("noise_variance", self.noise_variance)
        weights: Any = self.variable_weights
        if hasattr(weights, "items"):
            names, values = [str(name) for name, _ in weights.items()], [v for _, v in weights.items()]
            clean["variable_weights"] = dict(zip(names, _numbers("variable_weights", values), strict=True))
        elif weights is not None:
            clean["variable_weights"] = _numbers("variable_weights", weights)
        for name, value in clean.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        changed = [f.name for f in fields(self) if f.compare and getattr(self, f.name) != f.default]
        shown = [
            f"{name}={'...' if name == 'variable_weights' else repr(getattr(self, name))}" for name in changed
        ]
        return f"Prior({', '.join(shown)})"

    def states(self, name: str) -> bool:
        """Whether the user gave this field a value, which must then be obeyed."""
        return getattr(self, name) is not None and name not in self.learned

    def replace(self, **changes: Any) -> "Prior":
        """Return a copy with some fields changed."""
        changes.setdefault("learned", [name for name in self.learned if name not in changes])
        return replace(self, **changes)

    def filled(self, **values: Any) -> "Prior":
        """Return a copy with values for fields that the user has not stated. They still count as unstated."""
        values = {name: value for name, value in values.items() if not self.states(name)}
        return replace(self, **values, learned=tuple(dict.fromkeys([*self.learned, *values])))

    def spelled_out(self) -> "Prior":
        """Return the prior as an outside method gets it, with a `max_effects` and a `noise` to read."""
        return self.filled(max_effects=self.max_effects or FIRST_CAP, noise=self.noise or "shared")

    def growing(
        self, variables: Sequence[str], informative: np.ndarray, rows: np.ndarray, model: str
    ) -> Iterator[tuple["Prior", Resolved, bool]]:
        """Yield this prior, and then ones with ever higher caps, for an engine to stop where none binds.

        Each comes with its arrays, and with whether another can follow. A stated cap never grows.
        """
        prior, per_effect = self, isinstance(self.slab_variance, Sequence)
        can_grow = not (self.states("max_effects") or per_effect or model == "mususie")
        while True:
            resolved = prior.resolve(variables, informative, model)
            higher = int(min(2 * resolved.effects, len(variables), rows.sum() / 2, _LARGEST_CAP))
            can_grow = can_grow and higher > resolved.effects
            yield prior, resolved, can_grow
            if not can_grow:
                return
            prior = prior.filled(max_effects=higher)

    def _learning(self, model: str) -> tuple[bool, bool]:
        """Return whether a model learns the size, and whether it learns the sharing.

        With a stated slab variance `exact` can be the truth, so what it cannot learn is not learned unasked.
        """
        if model not in ("mussvs", "fit"):
            if self.learn_size:
                raise InputError(f"learn_size is set, which model {model!r} cannot do; leave it out.")
            return False, bool(self.learn_sharing)
        unstated = (self.probabilities or self.odds or self.omega) is None
        sharing = unstated and self.slab_variance is None
        size = unstated if model == "mussvs" else sharing
        return (
            size if self.learn_size is None else self.learn_size,
            sharing if self.learn_sharing is None else self.learn_sharing,
        )

    def size_probabilities(self, tasks: int, variables: int, *, dags: bool = False) -> np.ndarray:
        """Return `probabilities` for K tasks and p variables, however this prior was written.

        For what is learned, they are a first guess.
        """
        subsets = _subset_counts(tasks)
        name = next((n for n in ("probabilities", "odds", "omega") if getattr(self, n) is not None), None)
        if name is None:
            return self._default_mass(variables, dags) * _default_shares(tasks) / subsets / variables
        values = np.array(getattr(self, name))
        if len(values) != tasks:
            raise InputError(
                f"The prior's {name} has {len(values)} entries for {tasks} tasks; give one per subset size."
            )
        if name != "probabilities":
            odds = values if name == "odds" else float(variables) ** -values
            values = odds / (1 + variables * subsets @ odds)
        mass = variables * subsets @ values
        if not mass <= 1 + ROUNDING:
            raise InputError(
                f"The prior's {name} {list(getattr(self, name))} have total mass {mass:.6g} over "
                f"{variables} variables and all subsets of {tasks} tasks, which exceeds 1; "
                "divide them by at least that, or give them as odds."
            )
        if values[-1] < _SMALLEST:
            raise InputError(
                f"The prior's {name} give the subset of all tasks probability {values[-1]:.3g}; "
                f"make it at least {_SMALLEST:g}."
            )
        return values

    def with_shares(self, shares: np.ndarray | None, tasks: int, variables: int, *, growth: float) -> "Prior":
        """Return a prior that learns neither sharing nor size.

        An effect is `growth` times as likely to act, and its subset has size 1..K in these shares, if given.
        """
        sizes, subsets = self.size_probabilities(tasks, variables), _subset_counts(tasks)
        sizes = sizes if shares is None else sizes @ subsets * shares / subsets
        stated = (growth * sizes).tolist()
        return self.replace(probabilities=stated, odds=None, omega=None, learn_sharing=None, learn_size=None)

    def _default_mass(self, variables: int, dags: bool) -> float:
        """The chance that an effect is used: at most half of them, on at most a tenth of the variables."""
        mass = min(0.5, DENSEST * variables / min(self.max_effects or FIRST_CAP, variables))
        return min(mass, 2 / variables) if dags else mass  # A DAG is p regressions: pay for them all.

    def _relative_weights(self, variables: Sequence[str]) -> np.ndarray:
        weights = self.variable_weights
        if weights is None:
            return np.ones(len(variables))
        if isinstance(weights, Mapping):
            for name in sorted(set(weights) ^ set(variables)):
                where = "the data lack" if name in weights else "variable_weights lacks"
                raise InputError(f"{where.capitalize()} {name!r}; give one weight for each variable.")
            weights = [weights[name] for name in variables]
        if len(weights) != len(variables) or not sum(weights):
            raise InputError(
                f"variable_weights has {len(weights)} entries with sum {sum(weights):g}; "
                f"give one for each of the {len(variables)} variables, not all zero."
            )
        return np.array(weights) / np.mean(weights)

    def resolve(self, variables: Sequence[str], informative: np.ndarray, model: str = "mussvs") -> Resolved:
        """Lay the prior out for data whose `informative` (K, p) says where each variable varies.

        `model` is "mussvs", "fit", "dags", or "mususie" for the posterior that a fit approximates.
        """
        (tasks, count), dags = informative.shape, model == "dags"
        sizes, subsets = self.size_probabilities(tasks, count, dags=dags), _subset_counts(tasks)
        learn_size, learn_sharing = self._learning(model)
        weight = max(_GUESS_WEIGHT, count) if dags else _GUESS_WEIGHT
        if learn_sharing and self.learn_sharing is None:
            weight = _CAUTIOUS_WEIGHT
            sizes = sizes @ subsets * _default_shares(tasks, _CAUTIOUS_SHARE) / subsets
        cap = self.max_effects or (_FIRST_CAP_OF_MUSSVS if learn_size and model == "mussvs" else FIRST_CAP)
        seen, relative = informative.sum(axis=0), self._relative_weights(variables)
        by_seen, total_by_seen = _as_seen(sizes)
        table, totals = np.ascontiguousarray(by_seen[seen].T) * relative, total_by_seen[seen] * relative
        if not totals.any():
            raise InputError("Every variable is constant or has prior weight 0; give one that can act.")
        noise = None if self.noise_variance is None else np.array(self.noise_variance, dtype=float)
        if noise is not None and noise.ndim and len(noise) != tasks:
            raise InputError(f"noise_variance has {len(noise)} entries for {tasks} tasks; give one each.")
        slab = self.slab_variance
        if dags and isinstance(slab, Sequence):
            raise InputError(ONE_SLAB)
        each = np.array([value for value in slab if value]) if isinstance(slab, Sequence) else None
        if each is not None and not len(each):  # That all are idle is the same as one that never acts.
            each, table, totals = np.ones(1), 0 * table, 0 * totals
        return Resolved(
            is_mussvs=model == "mussvs",
            probabilities=table,
            totals=totals,
            effects=min(cap, count) if each is None else len(each),
            slab=slab if each is None else each,  # type: ignore[arg-type]
            noise_variance=None if noise is None else noise * np.ones(tasks),
            per_task=self.noise == "per_task",
            size_shares=sizes * subsets / (sizes @ subsets),
            learn_sharing=bool(learn_sharing and np.count_nonzero(sizes) > 1),
            learn_size=learn_size,
            guess_weight=weight,
            seen=seen,
            weights=relative,
        )


@cache
def _subset_counts(tasks: int) -> np.ndarray:
    """The number of subsets of each size 1..K. Callers share the array."""
    return np.array([float(math.comb(tasks, size)) for size in range(1, tasks + 1)])


def _as_seen(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a variable that varies in 0..K tasks, return its probabilities by subset size, and their total.

    A subset is seen only through those tasks. Summing the others out, one at a time, means that a variable
    shared wherever it was measured still counts as shared.
    """
    table, totals = np.zeros((len(sizes) + 1, len(sizes))), np.zeros(len(sizes) + 1)
    for seen in range(len(sizes), 0, -1):
        table[seen, :seen], totals[seen] = sizes, _subset_counts(seen) @ sizes
        sizes = sizes[:-1] + sizes[1:]
    return table, totals


def _default_shares(tasks: int, shared: float = 0.5) -> np.ndarray:
    """Some of the effects act in every task; the others are spread evenly over the smaller sizes."""
    return np.append(np.full(tasks - 1, (1 - shared) / (tasks - 1)), shared) if tasks > 1 else np.ones(1)


def checked_prior(prior: Any) -> Prior:
    """Return `prior`, or the default for None."""
    if prior is not None and not isinstance(prior, Prior):
        raise InputError(f"prior is a {type(prior).__name__}; build one with Prior(...).")
    return prior or Prior()
