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


def same_people(rows: Sequence[Rows], tasks: list[Regression], pilot: Pilot) -> Mixed | None:
    """Allow for a correlation of the noise between the rows that one person has in several tasks."""
    place = places([own.seen for own in rows], by_position=not any(own.is_sorted for own in rows))
    if place is None:
        return None

    matrix, gain = correlations(place, list(map(tamed, pilot.residuals)))
    if gain < STRONG:
        return None

    def estimate(residuals: list[np.ndarray]) -> Component:
        between = correlations(place, list(map(tamed, residuals)))[0]
        return _between_tasks(between, place, [len(own) for own in residuals])

    found, mixed, pilot, _ = _alternate(tasks, pilot, estimate)
    return Mixed(found, np.count_nonzero(matrix, axis=0) > 1, mixed, pilot)


def shared_background(tasks: list[Regression], plain: Pilot, bar: float) -> Mixed | None:
    """Allow for small effects that are equal in all tasks, if their log Bayes factor is over `bar`."""
    spectrum, y = Spectrum(np.vstack([task.X for task in tasks])), np.concatenate([task.y for task in tasks])
    owner, (k, j) = np.arange(len(tasks)).repeat([len(task.y) for task in tasks]), np.nonzero(plain.coef)
    rows = sum(task.rows - 1 for task in tasks)
    fit = spectrum.best(spectrum.X[:, j] * (owner[:, None] == k), y, rows, plain.price())
    if fit.gain <= bar:
        return None
    words = "small effects of many variables are alike, so they were treated as one random effect"
    found = fit.component()._replace(kind="shared background", words=words)
    _, mixed, pilot, residuals = _alternate(tasks, plain, lambda _: found)
    return Mixed(found, np.ones(len(tasks), bool), mixed, pilot, fit.coefficients(np.concatenate(residuals)))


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
    return Component("same people", mean, words, 0.0, matrix.tocsr())


def _alternate(
    tasks: list[Regression], plain: Pilot, estimate: Callable[[list[np.ndarray]], Component]
) -> tuple[Component, list[Regression], Pilot, list[np.ndarray]]:
    """Estimate W and the pilot in turn. Return W, the working tasks, their pilot and the plain residuals."""
    cuts, pilot = np.cumsum([len(task.y) for task in tasks])[:-1], plain
    residuals = plain.residuals
    X, y = np.vstack([task.X for task in tasks]), np.concatenate([task.y for task in tasks])
    present = np.array([task.xtx > 0 for task in tasks])
    owner = np.arange(len(tasks)).repeat([len(task.y) for task in tasks])
    for _ in range(_ROUNDS):
        component, chosen = estimate(residuals), pilot.chosen
        coef, columns = np.zeros(present.shape), component.whiten(X) * present[owner]
        variance = pilot.variance @ pilot.freedom / pilot.freedom.sum()
        coef[:, chosen] = _joint_fit(X[:, chosen], y, owner, component, variance)
        chosen = np.flatnonzero(coef.any(axis=0))
        effects, working = (part[:, chosen] * coef[:, chosen][owner] for part in (X, columns))
        # What each effect truly leaves in the whitened rows, along its working column.
        gains = (component.whiten(effects) * working).sum(axis=0) / (working**2).sum(axis=0)
        residual = y - effects.sum(axis=1)
        response = component.whiten(residual) + working @ gains
        columns *= spread_over_proxies(Regression.of(columns, response, len(y)), chosen, gains)
        parts = zip(np.split(columns, cuts), np.split(response, cuts), tasks, strict=True)
        mixed, residuals = [Regression.of(x, v, task.rows) for x, v, task in parts], np.split(residual, cuts)
        before, pilot = pilot.chosen, pilot_fit(mixed)
        if np.array_equal(before, pilot.chosen):
            break
    return component, mixed, pilot, residuals


def _joint_fit(
    X: np.ndarray, y: np.ndarray, owner: np.ndarray, component: Component, variance: float
) -> np.ndarray:
    """Return (K, s): generalised least squares, with the weakest coefficients set to zero one by one."""
    tasks, count = owner[-1] + 1, X.shape[1]
    masks = [(owner == k)[:, None] for k in range(tasks)]
    starts = np.searchsorted(owner, np.arange(1, tasks))
    blocks = np.split(X, starts)

    def products(rows: np.ndarray) -> np.ndarray:
        parts = np.split(component.whiten(component.whiten(rows)), starts)
        return np.concatenate([x.T @ part for x, part in zip(blocks, parts, strict=True)])

    gram = np.hstack([products(X * mask) for mask in masks])
    return backward(gram[None], products(y)[None], _STAYS * variance).reshape(tasks, count)
