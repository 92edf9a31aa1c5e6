"""Credible sets: small groups of correlated variables, at least one of which acts."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import pandas as pd

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.results.models import Models

# susieR's defaults, so that sets can be set beside its own.
COVERAGE, MIN_PURITY = 0.95, 0.5
# Correlations are computed for this many variables at once, which bounds their memory.
_BLOCK = 512
# Sets are grown from this many of the likeliest variables for each effect that the posterior has room for.
_SEEDS_PER_EFFECT = 4
# In a set built from PIPs alone, a variable under this adds size and no coverage.
_LEAST_PIP = 1e-3
_ROUNDING = 1e-12  # Of a sum of probabilities.


@dataclass(frozen=True)
class CredibleSet:
    """Variables of which at least one acts, with probability `coverage`.

    Attributes
    ----------
    variables
        The most probable first.
    purity
        The smallest absolute correlation between two of them, in any of `tasks`.
    task_probability
        By task, the probability that the set acts there, given that it acts somewhere.
    undecided
        The tasks where that probability is at least 0.5 only because the prior expects effects to be shared:
        their own data do not say so. `tasks` leaves them out.
    """

    variables: list[str]
    coverage: float
    purity: float
    task_probability: dict[str, float]
    undecided: list[str] = field(default_factory=list)

    @property
    def tasks(self) -> list[str]:
        """The tasks it acts in with probability at least 0.5, or else the likeliest, less `undecided`."""
        names, shares = list(self.task_probability), np.array(list(self.task_probability.values()))
        return [names[k] for k in _acting(shares) if names[k] not in self.undecided]


def _acting(task_probability: np.ndarray) -> np.ndarray:
    return np.flatnonzero(task_probability >= min(0.5, task_probability.max()))


def _purity(data: Tasks, members: np.ndarray, tasks: np.ndarray, floor: float) -> float:
    """Return the purity, or some value under `floor` as soon as it is known to be."""
    purity = 1.0
    for k in tasks if len(members) > 1 else ():
        seen = members[data.informative[k, members]]
        # A few columns settle most impure sets, which can hold nearly every variable.
        blocks = [(seen[:4], seen[:4])] + [
            (seen[i : i + _BLOCK], seen[j : j + _BLOCK])
            for i in range(0, len(seen), _BLOCK)
            for j in range(i, len(seen), _BLOCK)
        ]
        for left, right in blocks:
            purity = min(purity, np.abs(data.correlation(k, left, right)).min(initial=1.0))
            if purity < floor:
                return purity
    return float(purity)


def build_set(
    data: Tasks, members: np.ndarray, coverage: float, task_mass: np.ndarray, min_purity: float
) -> CredibleSet | None:
    """Name a set, or return None if it is impure. `task_mass` (K,) is P(it acts in the task)."""
    shares = np.minimum(task_mass / coverage, 1.0)
    purity = _purity(data, members, _acting(shares), min_purity)
    if purity < min_purity:
        return None
    by_task = dict(zip(data.names, shares.tolist(), strict=True))
    return CredibleSet([data.variables[j] for j in members], min(float(coverage), 1.0), purity, by_task)


class _Visits:
    """Which models hold each variable, and in which tasks."""

    def __init__(self, models: Models, variables: int) -> None:
        model, entries = models.entries()
        order = np.argsort(entries.variable.astype(np.min_scalar_type(variables)), kind="stable")
        self.weight, self.model, self.member = models.weight, model[order], entries.member.take(order, axis=0)
        self.anywhere = np.bincount(entries.variable, entries.weight, variables)
        self._cuts = np.append(0, np.bincount(entries.variable, minlength=variables).cumsum())

    def of(self, variable: int) -> slice:
        """Return where `model` and `member` list a variable."""
        return slice(self._cuts[variable], self._cuts[variable + 1])

    def task_mass(self, members: list[int]) -> np.ndarray:
        """Return (K,): the probability that some member acts in the task."""
        if len(members) == 1:
            return self.weight[self.model[self.of(members[0])]] @ self.member[self.of(members[0])]
        acts = np.zeros((len(self.weight), self.member.shape[1]), bool)
        for variable in members:
            acts[self.model[self.of(variable)]] |= self.member[self.of(variable)]
        return self.weight @ acts


def _closeness(
    data: Tasks, left: np.ndarray, right: np.ndarray, min_purity: float
) -> Callable[..., np.ndarray]:
    """Return a function that says which of `right` may share a set with left[i], in some tasks."""

    @cache
    def block(first: int, k: int) -> np.ndarray:
        rows = left[first : first + _BLOCK]
        close, seen = np.ones((len(rows), len(right)), bool), data.informative[k]
        correlation = data.correlation(k, rows[seen[rows]], right[seen[right]])
        close[np.ix_(seen[rows], seen[right])] = np.abs(correlation) >= min_purity
        return close

    return lambda i, tasks: np.all([block(i - i % _BLOCK, k)[i % _BLOCK] for k in tasks], axis=0)


def _grown(
    visits: _Visits, seed: int, rivals: np.ndarray, close_to: Callable[[int], np.ndarray], coverage: float
) -> tuple[list[int], float] | None:
    """Add to `seed` whichever rival covers most new models, until they reach `coverage` or cannot."""
    models = [visits.model[visits.of(rival)] for rival in rivals]
    model, owner = np.concatenate(models), np.arange(len(rivals)).repeat([len(own) for own in models])
    members, allowed, uncovered = [seed], np.ones(len(rivals), bool), visits.weight.copy()
    uncovered[visits.model[visits.of(seed)]] = 0.0
    covered = float(visits.anywhere[seed])
    while covered < coverage - _ROUNDING:
        gain = np.bincount(owner, uncovered[model], len(rivals)) * allowed
        if covered + gain.sum() < coverage - _ROUNDING:
            return None
        best = int(gain.argmax())
        members.append(int(rivals[best]))
        covered, uncovered[models[best]] = covered + gain[best], 0.0
        allowed &= close_to(best)
    return members, covered


def sets_from_models(data: Tasks, models: Models, coverage: float, min_purity: float) -> list[CredibleSet]:
    """Grow disjoint sets from the likeliest variables, adding whichever neighbour covers most new models."""
    visits = _Visits(models, len(data.variables))
    anywhere, free, found = visits.anywhere, visits.anywhere > 0, []
    visited = np.flatnonzero(free)
    seeds = np.argsort(-anywhere, kind="stable")[: _SEEDS_PER_EFFECT * models.variable.shape[1]]
    near_seed = _closeness(data, seeds, visited, min_purity)
    for i, seed in enumerate(seeds.tolist()):
        if not free[seed]:
            continue
        grown: tuple[list[int], float] | None = [seed], anywhere[seed]
        if anywhere[seed] < coverage - _ROUNDING:
            tasks = _acting(visits.task_mass([seed]) / anywhere[seed])
            rivals = visited[near_seed(i, tasks) & free[visited] & (visited != seed)]
            if anywhere[seed] + anywhere[rivals].sum() < coverage - _ROUNDING:
                continue
            close_to = partial(_closeness(data, rivals, rivals, min_purity), tasks=tasks)
            grown = _grown(visits, seed, rivals, close_to, coverage)
        if grown:
            members, covered = grown
            if built := build_set(data, np.array(members), covered, visits.task_mass(members), min_purity):
                found.append(built)
                free[members] = False
    return found


def sets_from_pips(data: Tasks, pip: np.ndarray, coverage: float, min_purity: float) -> list[CredibleSet]:
    """Group correlated variables until their PIPs in one task add up to the coverage, as if just one acts."""
    best, found = pip.max(axis=0), []
    free = (best > _LEAST_PIP) & data.informative.any(axis=0)
    for seed in np.argsort(-best, kind="stable")[: _SEEDS_PER_EFFECT * int(pip.sum(axis=1).max() + 2)]:
        k = int(pip[:, seed].argmax())
        if not (free[seed] and data.informative[k, seed]):
            continue
        near = np.flatnonzero(free & data.informative[k])
        near = near[np.abs(data.correlation(k, np.array([seed]), near)[0]) >= min_purity]
        near = near[np.argsort(-pip[k, near], kind="stable")]
        count = int(np.searchsorted(np.cumsum(pip[k, near]), coverage)) + 1
        mass = np.minimum(pip[:, near[:count]].sum(axis=1), 1.0)
        if count <= len(near) and (built := build_set(data, near[:count], mass[k], mass, min_purity)):
            found.append(built)
            free[near[:count]] = False
    return found


def set_table(sets: list[CredibleSet]) -> pd.DataFrame:
    """Return one row per credible set."""
    rows = [
        (", ".join(s.variables), ", ".join(s.tasks), s.coverage, s.purity, ", ".join(s.undecided))
        for s in sets
    ]
    return pd.DataFrame(rows, columns=["variables", "tasks", "coverage", "purity", "undecided"])
