"""Measure the hidden factors that many variables follow, and ask whether the response follows them too.

The leading principal components would do if the variables had nothing else in common. But linked variables
share their own noise too, which blurs a factor, and what a component leaves of a factor is then explained by
false variables. So each variable first loses what the nearest ones before it predict, given the factors so
far. What is left has nearly independent noise, and its components are the next factors.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.adjusting.background import Signs, sparse_evidence
from mususie_ppl.data.adjusting.components import OCCAM
from mususie_ppl.data.adjusting.pilot import Pilot, Regression, lengths_of

# There are at most this many factors, and each has this many times the variance of the one after those.
_MOST, _GAP = 10, 1.7
# The leading components are found by this many steps of the power method, on this many vectors.
_POWERS, _VECTORS = 4, 16
# A variable is regressed on at most this many others, from a block of this many consecutive columns.
_NEAREST, _BLOCK = 8, 200
# A bound on the cost. A factor that so many blocks cannot measure is left to the background.
_MOST_BLOCKS = 8
# Two variables are linked if their chi-square is this far over the largest that chance gives.
_BEYOND_CHANCE = 10.0
# A variable of which less than this share is left counts as a copy of others. It is the slopes' ridge too.
_COPY = 0.01


class Factors(NamedTuple):
    """One task's factors."""

    loadings: np.ndarray  # (f, p): the combination of the variables that measures each
    acting: np.ndarray  # (n, ·): those that best explain the response, of unit length
    gain: float  # their log Bayes factor, over the pilot's variables alone


def hidden_factors(tasks: Sequence[Regression], pilot: Pilot, signs: Signs) -> list[Factors]:
    """Return each task's factors, or nothing if a short look shows that none acts.

    A few false variables can measure a factor so well that the residuals show no sign of it. But they are
    then linked to each other. So the task in which they are most linked is looked at first.
    """
    acting = pilot.coef != 0
    factors_of = cache(lambda k: _best_factors(tasks[k], acting[k], pilot.price()))
    units = [task.X[:, own] / task.lengths[own] for task, own in zip(tasks, acting, strict=True)]
    links = np.array([len(unit) * _links(unit.T @ unit, len(unit)).sum() for unit in units])
    if signs.own or ((signs.shared or links.any()) and factors_of(int(links.argmax())).gain > -OCCAM):
        return list(map(factors_of, range(len(tasks))))
    return []


def _best_factors(task: Regression, acting: np.ndarray, price: float) -> Factors:
    """Return the factors that best replace some of the `acting` variables (p,), each of which pays a price.

    The variables alone cannot tell a factor of some of them from links among those. So the factors are
    measured both from the first component and from all, and the response decides.
    """
    used, effects = _measuring(acting), task.X[:, acting]
    X = task.X[:, used] / task.lengths[used]

    def evidence(factors: np.ndarray) -> float:
        both = np.column_stack([factors, effects, task.y])
        return sparse_evidence(both.T @ both, factors.shape[1], task.rows - 1, price)[0]

    def measured(start: np.ndarray) -> Factors:
        loadings = _refined(X, start)
        scores = X @ loadings.T
        # All of them act, or one does.
        options = [(evidence(own) - math.log(len(loadings)), own) for own in scores.T[:, :, None]]
        options += [(evidence(scores), scores)] * (len(loadings) > 1)
        height, own = max(options, key=lambda option: option[0], default=(-math.inf, scores))
        on_all = np.zeros((len(loadings), len(acting)))
        on_all[:, used] = loadings / task.lengths[used]
        return Factors(on_all, own, height - without)

    without, first = evidence(X[:, :0]), X @ _components(X).T
    found = [measured(start) for start in [first[:, :1], first][: first.shape[1]]]
    best = max(found, key=lambda one: one.gain, default=Factors(task.X[:0], first, -math.inf))
    if best.gain > -OCCAM:  # A second round is worth its time.
        best = max(best, measured(task.X @ best.loadings.T), key=lambda one: one.gain)
    return best._replace(gain=best.gain - math.log(len(found) or 1))


def _measuring(acting: np.ndarray) -> np.ndarray:
    """Return the variables that measure the factors: blocks that hold `acting` ones, and some others."""
    block = np.arange(len(acting)) // _BLOCK
    rank = np.bincount(block, acting) + np.random.default_rng(0).random(block[-1] + 1)
    return np.isin(block, np.argsort(-rank)[:_MOST_BLOCKS])


def _components(X: np.ndarray) -> np.ndarray:
    """Return the loadings (f, p) of the principal components that stand out, for columns of unit length."""
    rows, count = X.shape
    basis = np.linalg.qr(X @ np.random.default_rng(0).normal(size=(count, _VECTORS)))[0]
    for _ in range(_POWERS - 1):
        basis = np.linalg.qr(X @ (basis.T @ X).T)[0]
    basis = np.linalg.qr((basis.T @ X).T)[0]
    _, roots, loadings = np.linalg.svd(X @ basis, full_matrices=False)
    values = roots**2
    # The largest that independent variables give, with the variance that the components before it leave.
    by_chance = (1 + math.sqrt(count / rows)) ** 2 * (1 - (np.cumsum(values) - values) / count)
    least = np.maximum(by_chance, _GAP * values[: _MOST + 1][-1] + _COPY)
    is_clear = np.logical_and.accumulate(values > least)
    return loadings[is_clear] @ basis.T / roots[is_clear, None]


def _refined(X: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return the loadings of the components that remain when the links, given these factors, are removed."""
    cuts = range(_BLOCK, X.shape[1], _BLOCK)
    blocks = np.split(X, cuts, axis=1)
    filters = [_unlinking(x.T @ x - (along := x.T @ factors) @ along.T, len(X)) for x in blocks]
    left = np.hstack(list(map(np.matmul, blocks, filters)))
    squares = np.einsum("ij,ij->j", left, left)
    left /= (lengths := lengths_of(squares * (squares > _COPY)))
    parts = np.split(_components(left) / lengths, cuts, axis=1)
    return np.hstack([part @ own.T for part, own in zip(parts, filters, strict=True)])


def _links(correlation: np.ndarray, rows: int) -> np.ndarray:
    """Return each variable's squared correlation with each earlier one, or 0 if chance explains it."""
    squares = np.tril(correlation**2, -1)
    return squares * (squares * rows > 2 * math.log(len(squares) + 1) + _BEYOND_CHANCE)


def _unlinking(gram: np.ndarray, rows: int) -> np.ndarray:
    """Return the matrix that takes from each variable its regression on its nearest links."""
    squares, child = gram.diagonal() * (gram.diagonal() > _COPY), np.arange(len(gram))[:, None]
    lengths = lengths_of(squares)
    links = _links(correlation := gram / lengths / lengths[:, None], rows)
    near = np.argsort(-links, kind="stable")[:, :_NEAREST]
    is_linked = links[child, near] > 0
    among = correlation[near[:, :, None], near[:, None]] * is_linked[:, :, None] * is_linked[:, None]
    own = correlation[child, near] * is_linked
    slopes = np.linalg.solve(among + _COPY * np.eye(near.shape[1]), own[..., None])[..., 0]
    matrix = np.eye(len(gram))
    matrix[near, child] -= slopes * np.sqrt(squares[child]) / lengths[near]
    return matrix
