"""Whether one unmeasured factor, such as sequencing depth or a batch, moves all the variables.

Strong correlation alone is no sign of that: a hub gives it too, and so does linkage. But given the few
variables next to a node in a sparse graph, the others say nothing more about it. Under a hidden factor they
do, since their weighted sum measures the factor better than any few of them. So each node, and the response,
is regressed twice by forward selection: on single variables, and on that sum and single variables. The two
fits are compared with the same penalty for each term. The *margin* is the number of such penalties by which
the sum wins, and is about −1 where the sum adds nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.assumptions.likeness import spaced
from mususie_ppl.data.assumptions.residuals import Residuals
from mususie_ppl.data.bars import Bars, bars
from mususie_ppl.data.stepwise import forward
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.wording import in_tasks

# One factor over three variables is the same model as a complete graph.
_LEAST_VARIABLES = 4
# Series that are worth under half their rows go together by chance, which would pass for a factor.
_MOST_INFLATION = 2.0
# A variable is moved if its correlation with the others' sum is over this many standard errors.
_MOVED = 2.0
# The share of the variables that must be moved, and the share without the most central one.
_MOST, _MOST_OF_THE_REST = 0.7, 0.6
# The median pair must have this share of the correlation that the factor would give it.
_IN_PAIRS = 0.7
# A small dense graph looks much like a factor, and a large sparse one does not. So among p nodes the median
# margin must pass _MANY_NODES_MARGIN + _PER_NODE / p, which need not be over _FEW_NODES_MARGIN.
_MANY_NODES_MARGIN, _PER_NODE, _FEW_NODES_MARGIN = -0.4, 9.0, 0.8
# Depth and size move all variables the same way, as few graphs do, so then this margin is always enough.
_SAME_WAY_MARGIN = 0.3
# A sum that merely stands in for a hub has a margin of 0. So at a small margin it must also explain the
# average node better than any one variable does, by this chi-square.
_OVER_HUB = 2.0
# The mean of fewer variables than this is too near to being a sum of one node's neighbours.
_LEAST_FOR_MEAN = 10
# What a response's margins must add up to, over the tasks in which they are positive.
_RESPONSE_MARGIN = 1.0
# These bound the time: a median is steady over this many nodes, and no "few" terms are more than this.
_NODES_TRIED, _MOST_TERMS = 24, 30
# Beside those already selected, this many variables compete with the sum for a response.
_RIVALS = 100
# A factor that moves most variables stands far above the next, so few steps find it.
_POWER_STEPS, _EM_STEPS = 4, 30
# No variable may pass for the factor itself: it keeps at least this share of its variance as its own.
_LEAST_UNIQUE = 0.01
_TINY = 1e-15


class _Factor(NamedTuple):
    """What was found in one task."""

    moved: int
    variables: int
    share: float  # of the variance of the standardised variables
    margin: float


def factor_concerns(data: Tasks, residuals: Residuals | None, inflation: np.ndarray) -> list[str]:
    """Say if a factor moves the nodes or, given `residuals`, both the variables and the response."""
    if residuals is not None and not data.has_rows:
        return []  # With LD from a panel, a sum of z-scores cannot be weighed against single ones.
    if inflation.max() > _MOST_INFLATION:
        return []
    found = {}
    for k, rows in enumerate(data.stored.rows / inflation):
        if np.count_nonzero(data.stored.xtx[k]) >= _LEAST_VARIABLES:
            factor = _of_nodes(data, k, rows) if residuals is None else _of_response(data, k, rows, residuals)
            if factor is not None:
                found[data.names[k]] = factor
    if not found or (residuals is not None and sum(one.margin for one in found.values()) < _RESPONSE_MARGIN):
        return []
    first = next(iter(found.values()))
    harm = (
        "no small group of nodes accounts for it. If it is a hidden common cause, such as sequencing depth, "
        "cell size or a batch, it joins independent nodes by false edges"
        if residuals is None
        else "the response follows it more than it follows any few variables. If it is a hidden common "
        "cause, such as sequencing depth, ancestry or a batch, false variables are selected in its place"
    )
    where = "" if data.has_rows else ", before computing the matrices"
    return [
        f"{in_tasks(list(found))}, one factor moves {first.moved} of the {first.variables} variables, with "
        f"{first.share:.0%} of their variance, and {harm}. Adjust for a measure of it with covariates= "
        f"(--covariate){where}: the log of each row's library size, say, or the mean of many variables that "
        "are not in the analysis."
    ]


def _of_nodes(data: Tasks, k: int, rows: float) -> _Factor | None:
    count, nodes = len(data.variables), np.flatnonzero(data.informative[k])
    lengths = np.sqrt(data.stored.xtx[k, nodes])
    gram = data.gram_design.matrix[np.ix_(k * count + nodes, nodes)]
    return _among(gram / np.outer(lengths, lengths), rows)


def _among(correlation: np.ndarray, rows: float) -> _Factor | None:
    """Find a factor that explains these variables better than they explain each other."""
    count = len(correlation)
    enough = _SAME_WAY_MARGIN if correlation.min() > 0 else _FEW_NODES_MARGIN
    bar, least = bars(1, count).single, min(_MANY_NODES_MARGIN + _PER_NODE / count, enough)
    for weights in _weightings(correlation):
        products = correlation @ weights
        total = weights @ products
        explained = _explained(products, weights, total)
        moved = int(np.sum(explained * rows > _MOVED**2))
        if moved < _MOST * count or not _is_widespread(correlation, weights, rows):
            continue
        margins = []
        for j in range(count)[spaced(count, _NODES_TRIED)]:
            # The node is no part of the sum that explains it.
            others = products - weights[j] * correlation[j]
            variance = max(total - weights[j] * (products[j] + others[j]), _TINY)
            margins.append(_margin(correlation, others / math.sqrt(variance), j, rows, bar))
        margin = float(np.median(margins))
        if margin < _SAME_WAY_MARGIN and _gain_over_hub(correlation, explained) * rows < _OVER_HUB:
            continue
        # Of four nodes, two are often joined to all the others, so the sum must win at every one.
        if margin > least and (count > _LEAST_VARIABLES or min(margins) > 0):
            return _Factor(moved, count, float(np.mean(products**2) / total), margin)
    return None


def _weightings(correlation: np.ndarray) -> list[np.ndarray]:
    """Return the weights of the first principal component, of a one-factor model by EM, and of the mean."""
    component = correlation[np.argmax(np.sum(correlation**2, axis=0))]
    for _ in range(_EM_STEPS):
        component = correlation @ component
        component /= np.linalg.norm(component)
    loadings = component * math.sqrt(component @ correlation @ component)
    for _ in range(_EM_STEPS):
        weights = loadings / np.maximum(1 - loadings**2, _LEAST_UNIQUE)
        weights /= 1 + weights @ loadings
        products = correlation @ weights
        loadings = products / (1 - weights @ loadings + weights @ products)
    # Edges among the nodes pull both of those toward one cluster, but not the mean.
    return [component, weights] + [np.ones(len(weights))] * (len(weights) >= _LEAST_FOR_MEAN)


def _explained(products: np.ndarray, weights: np.ndarray, total: float) -> np.ndarray:
    """Return each variable's r² with the sum of the others, given its product with the whole sum."""
    others = np.maximum(total - 2 * weights * products + weights**2, _LEAST_UNIQUE * total)
    return (products - weights) ** 2 / others


def _is_widespread(correlation: np.ndarray, weights: np.ndarray, rows: float) -> bool:
    """Whether most variables go together without the most central one, and pair by pair.

    The many parents of a node each go with a sum that holds that node, but not with each other.
    """
    rest = np.arange(len(weights)) != np.argmax(np.sum(correlation**2, axis=0))
    correlation, weights = correlation[np.ix_(rest, rest)], weights[rest]
    products = correlation @ weights
    explained = _explained(products, weights, weights @ products)
    if np.mean(explained * rows > _MOVED**2) < _MOST_OF_THE_REST:
        return False
    loadings, pairs = np.sign(products - weights) * np.sqrt(explained), np.triu_indices(len(weights), 1)
    predicted = np.outer(loadings, loadings)[pairs]
    return bool(np.median(correlation[pairs] * np.sign(predicted)) > _IN_PAIRS * np.median(np.abs(predicted)))


def _gain_over_hub(correlation: np.ndarray, explained: np.ndarray) -> float:
    """Return how much better the sum explains a node than the best hub does, as chi-square per row."""
    gains = np.log(np.maximum(1 - correlation**2, _TINY) / np.maximum(1 - explained, _TINY))
    np.fill_diagonal(gains, 0.0)
    return float(gains.sum(axis=1).min() / (len(gains) - 1))


def _of_response(data: Tasks, k: int, rows: float, residuals: Residuals) -> _Factor | None:
    count, yty = len(data.variables), data.stored.yty[k]
    squares, xty = data.stored.xtx[k, :count], data.stored.xty[k, :count]
    varying = int(np.count_nonzero(squares))
    # Such a factor would put most z-scores over 1, which takes no pass over X to see.
    if 2 * np.count_nonzero(xty**2 * rows > squares * yty) < varying:
        return None
    x, y, inverse = data.X[k], data.responses[k], 1 / np.sqrt(np.where(squares > 0, squares, np.inf))
    marginal = products = xty * inverse
    for _ in range(_POWER_STEPS):
        weights = products / np.linalg.norm(products)
        factor = x @ (weights * inverse)
        products = factor @ x * inverse
    total = float(factor @ factor)
    moved = int(np.sum(_explained(products, weights, total) * rows > _MOVED**2))
    if moved < _MOST * varying:
        return None
    # The rivals are the variables that would add most to the sum.
    unique = np.maximum(1 - products**2 / total, _LEAST_UNIQUE)
    added = (marginal - products * (factor @ y) / total) ** 2 / unique
    rivals = np.unique(np.r_[residuals.chosen[k], np.argsort(-added)[: min(_RIVALS, varying)]])
    columns = np.column_stack([y / math.sqrt(yty), x[:, rivals] * inverse[rivals]])
    correlation = columns.T @ columns
    margin = _margin(correlation, factor @ columns / math.sqrt(total), 0, rows, bars(1, varying).single)
    # The sum also stands in for many true effects in tight linkage, but the variables then show no factor.
    if margin <= 0 or _among(correlation[1:, 1:], rows) is None:
        return None
    return _Factor(moved, varying, float(products @ products / total / varying), margin)


def _margin(correlation: np.ndarray, factor: np.ndarray, target: int, rows: float, bar: float) -> float:
    """Return the margin for one column, given all the columns' correlations with the sum, `factor`."""

    def select(gram: np.ndarray) -> tuple[float, np.ndarray]:
        squares = np.maximum(gram[target, [target]], _TINY)
        path = forward(
            gram[None], gram[[target]], squares, np.array([rows]), Bars(bar, bar), _MOST_TERMS, target
        )
        return path.left[0], path.chosen

    def cost(left: float, chosen: np.ndarray) -> float:
        return rows * math.log(max(left, _TINY)) / bar + len(chosen)

    left, chosen = select(correlation - np.outer(factor, factor))
    # A greedy selection can start badly, so the variables that went with the sum are tried without it too.
    slopes = np.linalg.solve(correlation[np.ix_(chosen, chosen)], correlation[target, chosen])
    alone = 1 - correlation[target, chosen] @ slopes
    # Beside a child, the sum of the child's other parents helps too, but with its sign turned.
    if (factor[target] - factor[chosen] @ slopes) * factor[target] < 0:
        return -1.0
    return min(cost(*select(correlation)), cost(alone, chosen)) - cost(left, chosen) - 1
