"""What is left of each response once the clear effects are taken out by least squares."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.bars import bars
from mususie_ppl.data.stepwise import Path, forward
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.kernels.vectors import combine_rows

# Far more than any sparse model has; it only bounds the memory.
_MOST_EFFECTS = 200
# The new candidates in a round. Their Gram matrix then costs about as much as the pass over X.
_FRESH = 24
# Candidates grow by half in a round, so this many rounds reach `_MOST_EFFECTS` with some to spare.
_ROUNDS = 12
# A residual sum of squares under this share of the response's is only rounding.
EXACT_FIT = 1e-10
# Another pass over X is worth its time while the last one took this share off some task's residual.
_PROGRESS = 0.1


class Residuals(NamedTuple):
    """By task."""

    variance: np.ndarray
    freedom: np.ndarray
    effects: int  # the variables taken out, in any task
    chosen: list[np.ndarray]  # those taken out in each task, in the order of their selection
    values: list[np.ndarray]  # scaled to a mean square of 1; none without rows
    skewness: np.ndarray
    kurtosis: np.ndarray


def find_residuals(data: Tasks) -> Residuals:
    """Select variables in all tasks together, so that a large task shows a small one what acts."""
    design, tasks, count = data.design, len(data.names), len(data.variables)
    if design.is_gram:
        grams = design.matrix.reshape(tasks, count, -1)
        path = forward(
            grams, design.xty[:, :count], design.yty, design.rows, bars(tasks, count), _MOST_EFFECTS
        )
        rows = range(tasks if data.has_rows else 0)
        values = [data.responses[k] - data.block(k)[:, path.chosen] @ path.coef[k] for k in rows]
    else:
        path, values = _in_rounds(data)
    skewness, kurtosis = np.zeros(tasks), np.full(tasks, 3.0)
    for k, residual in enumerate(values):
        if path.left[k] < EXACT_FIT * design.yty[k]:  # Rounding has no shape.
            residual[:] = 0.0
            continue
        residual /= np.sqrt(residual @ residual / len(residual))
        squares = residual * residual
        skewness[k], kurtosis[k] = squares @ residual / len(squares), squares @ squares / len(squares)
    chosen = [path.chosen[coef != 0] for coef in path.coef]
    variance = path.left / path.freedom
    return Residuals(variance, path.freedom, len(path.chosen), chosen, values, skewness, kurtosis)


def unexplained(
    data: Tasks, k: int, residuals: Residuals, deviance: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return task k's residuals after as many steps of the selection as suit a model of dependent noise.

    Dependent noise draws in false variables, which soak up the very dependence that would give them away.
    `deviance` takes columns of unit length, and returns the change in −2 log likelihood if each may be
    dependent.
    """
    if not residuals.values[k].any():
        return residuals.values[k]
    y, basis = data.responses[k], np.linalg.qr(data.X[k][:, residuals.chosen[k]])[0]
    left = np.column_stack([y, y[:, None] - np.cumsum(basis * (y @ basis), axis=1)])
    squares = np.sum(left**2, axis=0)
    # A variable that several tasks selected together shares its penalty among them.
    sharers = np.bincount(np.concatenate(residuals.chosen))[residuals.chosen[k]]
    penalties = np.append(0.0, np.cumsum(bars(*data.scale.shape).single / sharers))
    return left[:, np.argmin(len(y) * np.log(squares) + deviance(left / np.sqrt(squares)) + penalties)]


def _in_rounds(data: Tasks) -> tuple[Path, list[np.ndarray]]:
    """Select among the most promising variables, and look at the others again only between rounds.

    A round costs one pass over X, where each step of a selection among all variables would cost one.
    """
    design, tasks, count = data.design, len(data.names), len(data.variables)
    bar, cross, left = bars(tasks, count), design.xty.copy(), design.yty
    inverse = 1 / np.where(design.xtx > 0, design.xtx, np.inf)
    chosen = np.zeros(0, np.int64)
    for done in range(_ROUNDS):
        gains = (cross**2 * inverse * (design.rows / left)[:, None])[:, :count]
        promise = np.maximum(gains.max(axis=0) / bar.single, gains.sum(axis=0) / bar.joint)
        promise[chosen] = 0.0
        if done and promise.max() < 1:
            break
        promise[chosen] = np.inf
        size = min(count, len(chosen) + max(_FRESH + tasks, len(chosen) // 2))
        candidates = np.sort(np.argpartition(-promise, size - 1)[:size])
        columns = [data.block(k).take(candidates, axis=1) for k in range(tasks)]
        grams = np.array([x.T @ x for x in columns])
        path = forward(grams, design.xty[:, candidates], design.yty, design.rows, bar, _MOST_EFFECTS)
        coef = np.zeros((tasks, size))
        coef[:, path.chosen] = path.coef
        values = [y - x @ b for y, x, b in zip(data.responses, columns, coef, strict=True)]
        if size == count or (path.left > (1 - _PROGRESS) * left).all():
            break
        chosen, left = candidates[path.chosen], path.left
        for k, residual in enumerate(values):
            combine_rows(cross[k], data.block(k), 0, len(residual), residual, count)
    return path._replace(chosen=candidates[path.chosen]), values
