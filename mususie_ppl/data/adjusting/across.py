"""Noise that the tasks have in common: that of the same people, or of a background that they share.

One symmetric matrix W whitens the rows of all tasks, stacked. It would smear an effect in one task over the
others, which the paper's model cannot say. So the working columns are those of an effect that is equal in all
tasks, and the working response is the whitened residual plus the pilot's effects on those columns. Null
variables then have independent scores, and each of the pilot's keeps its tasks and its evidence.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.adjusting.background import Spectrum
from mususie_ppl.data.adjusting.components import STRONG, Component, tamed
from mususie_ppl.data.adjusting.people import correlations, places
from mususie_ppl.data.adjusting.pilot import Pilot, Regression, pilot_fit, spread_over_proxies
from mususie_ppl.data.adjusting.rows import Rows
from mususie_ppl.data.stepwise import backward

# The least variance of a contrast between tasks, so that a copy of a task cannot be trusted without bound.
_LEAST_VARIANCE = 0.03
# The chi-square at which a variable stays in a task. A low one would keep chance noise that all tasks share.
_STAYS = 12.0
_ROUNDS = 5


class Mixed(NamedTuple):
    """Tasks after a whitening across them."""

    component: Component
    members: np.ndarray  # (K,): whether each task is concerned
    tasks: list[Regression]
    pilot: Pilot
    background: np.ndarray | float = 0.0  # (p,): the shared small effects


class _Stack:
    """The rows of all tasks, one under another."""

    def __init__(self, tasks: Sequence[Regression]) -> None:
        self.tasks, sizes = tasks, [len(task.y) for task in tasks]
        self.X, self.y = np.vstack([task.X for task in tasks]), np.concatenate([task.y for task in tasks])
        self.owner, self.cuts = np.arange(len(tasks)).repeat(sizes), np.cumsum(sizes)[:-1]

    def alternate(
        self, pilot: Pilot, component: Component, estimate: Callable[[np.ndarray], Component] | None = None
    ) -> tuple[Component, list[Regression], Pilot, np.ndarray]:
        """Fit the pilot under W until it settles, and between its rounds `estimate` W from its residuals.

        Return W, the working tasks, their pilot and the residuals of the rows as they were.
        """
        is_present = (pilot.xtx > 0)[self.owner]
        columns = component.whiten(self.X) * is_present
        for done in range(1, _ROUNDS + 1):
            tasks, residuals = self._working(pilot, component, columns)
            before, pilot = pilot.chosen, pilot_fit(tasks)
            if done == _ROUNDS or np.array_equal(before, pilot.chosen):
                break
            if estimate is not None:
                component = estimate(residuals)
                columns = component.whiten(self.X) * is_present
        return component, tasks, pilot, residuals

    def _working(
        self, pilot: Pilot, component: Component, columns: np.ndarray
    ) -> tuple[list[Regression], np.ndarray]:
        """Return the working tasks on these whitened columns, and the residuals before whitening."""
        coef = self._joint_fit(pilot, component)
        chosen, by_row = pilot.chosen[coef.any(axis=0)], coef[:, coef.any(axis=0)][self.owner]
        effects, working = self.X[:, chosen] * by_row, columns[:, chosen] * by_row
        # What each effect truly leaves in the whitened rows, along its working column.
        gains = (component.whiten(effects) * working).sum(axis=0) / (working**2).sum(axis=0)
        residuals = self.y - effects.sum(axis=1)
        y = component.whiten(residuals) + working @ gains
        X = columns * spread_over_proxies(Regression.of(columns, y, len(y)), chosen, gains)
        rows = [task.rows for task in self.tasks]
        return list(map(Regression.of, np.split(X, self.cuts), np.split(y, self.cuts), rows)), residuals

    def _joint_fit(self, pilot: Pilot, component: Component) -> np.ndarray:
        """Return (K, s): generalised least squares on the pilot's variables, less the weak coefficients."""
        X, tasks = self.X[:, pilot.chosen], len(self.tasks)

        def products(rows: np.ndarray) -> np.ndarray:
            parts = np.split(component.whiten(component.whiten(rows)), self.cuts)
            return np.concatenate([x.T @ part for x, part in zip(np.split(X, self.cuts), parts, strict=True)])

        gram = np.hstack([products(X * (self.owner == k)[:, None]) for k in range(tasks)])
        bar = _STAYS * np.average(pilot.variance, weights=pilot.freedom)
        return backward(gram[None], products(self.y)[None], bar).reshape(tasks, X.shape[1])


def same_people(rows: Sequence[Rows], tasks: list[Regression], pilot: Pilot) -> Mixed | None:
    """Allow for a correlation of the noise between the rows that one person has in several tasks."""
    place = places([own.seen for own in rows], by_position=not any(own.is_sorted for own in rows))
    if place is None:
        return None
    matrix, gain = correlations(place, list(map(tamed, pilot.residuals)))
    if gain < STRONG:
        return None
    stack, sizes = _Stack(tasks), [len(task.y) for task in tasks]

    def estimate(residuals: np.ndarray) -> Component:
        between, _ = correlations(place, list(map(tamed, np.split(residuals, stack.cuts))))
        return _between_tasks(between, place, sizes)

    found, tasks, pilot, _ = stack.alternate(pilot, _between_tasks(matrix, place, sizes), estimate)
    return Mixed(found, np.count_nonzero(matrix, axis=0) > 1, tasks, pilot)


def shared_background(tasks: list[Regression], pilot: Pilot, bar: float) -> Mixed | None:
    """Allow for small effects that are equal in all tasks, if their log Bayes factor is over `bar`."""
    stack, (k, j) = _Stack(tasks), np.nonzero(pilot.coef)
    effects, rows = stack.X[:, j] * (stack.owner[:, None] == k), sum(task.rows - 1 for task in tasks)
    fit = Spectrum(stack.X).best(effects, stack.y, rows, pilot.price())
    if fit.gain <= bar:
        return None
    words = "small effects of many variables are alike, so they were treated as one random effect"
    found = fit.component()._replace(kind="shared background", words=words)
    _, tasks, pilot, residuals = stack.alternate(pilot, found)
    return Mixed(found, np.ones(len(tasks), bool), tasks, pilot, fit.coefficients(residuals))


def _between_tasks(between: np.ndarray, place: np.ndarray, sizes: list[int]) -> Component:
    """Whiten each person's rows by the correlations among the tasks that they are in."""
    from scipy.sparse import coo_array, diags_array  # Slow to import.

    stacked, alone, parts = place + np.cumsum([0, *sizes[:-1]]), np.ones(sum(sizes)), []
    patterns, which = np.unique(place >= 0, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        values, vectors = np.linalg.eigh(between[np.ix_(pattern, pattern)])
        root = vectors / np.sqrt(np.maximum(values, _LEAST_VARIANCE)) @ vectors.T
        own = stacked[which.ravel() == number][:, pattern]
        parts.append([part.ravel() for part in np.broadcast_arrays(root, own[:, :, None], own[:, None, :])])
        alone[own] = 0.0
    entries, left, right = map(np.concatenate, zip(*parts, strict=True))
    matrix = coo_array((entries, (left, right)), (len(alone), len(alone))) + diags_array(alone)
    mean = float(np.mean([value for value in between[np.triu_indices(len(sizes), 1)] if value]))
    words = (
        f"the same people have noise correlated {mean:.2f} on average, so what they share counts only once"
    )
    return Component("same people", mean, words, filter=matrix.tocsr())
