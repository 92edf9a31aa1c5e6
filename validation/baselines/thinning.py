"""The second step of joint GES: a LASSO for each task and node thins the graph that the tasks share.

The solver stops by the default rules of R's glmnet, which the paper used. On uncentred data, whose columns
are nearly collinear, an exact solver keeps more edges than the paper reports.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mususie_ppl.kernels.compilation import kernel
from validation.baselines.equivalence import Graph
from validation.baselines.lasso import FOLDS, PENALTIES, folds
from validation.baselines.moments import Matrix

# Shares of the response's sum of squares: a sweep's largest step, the fit, and the fit's relative rise.
CONVERGED, SATURATED, STALLED = 1e-7, 0.999, 1e-5
# The path is not cut short before it has this many penalties.
SHORTEST_PATH = 5


def thin(union: Graph, tasks: Sequence[Matrix], seed: int, centre: bool = True) -> Graph:
    """A subgraph of ``union`` for each task. As in the scripts behind the paper, a lone parent is kept."""
    graphs = np.array([union] * len(tasks))
    for child in np.flatnonzero(union.sum(axis=0) > 1):
        parents = np.flatnonzero(union[:, child])
        for graph, x in zip(graphs, tasks, strict=True):
            graph[parents, child] = cautious_support(x[:, parents], x[:, child], seed, centre)
    return graphs


def cautious_support(x: Matrix, y: Matrix, seed: int, centre: bool = True) -> NDArray[np.bool_]:
    """The LASSO's columns at the largest penalty within a standard error of the least cross-validated error.

    Columns are scaled to unit variance. Without ``centre`` the regression has no intercept.
    """
    table = np.column_stack([x, y])
    table = (table - centre * table.mean(axis=0)) / table.std(axis=0)
    penalties = np.abs(table[:, -1] @ table[:, :-1]).max() / len(y) * np.geomspace(1, 1e-4, PENALTIES)
    errors = []
    for train, test in folds(len(y), seed):
        shifted = table - centre * table[train].mean(axis=0)
        residuals = shifted[test, -1:] - shifted[test, :-1] @ lasso_path(shifted[train], penalties)
        errors.append((residuals**2).mean(axis=0))
    error = np.mean(errors, axis=0)
    best = error.argmin()
    allowed = error[best] + np.std(errors, axis=0, ddof=1)[best] / np.sqrt(FOLDS)
    # At the top of the path a coefficient is zero only up to rounding.
    return np.abs(lasso_path(table, penalties)[:, np.argmax(error <= allowed)]) > 1e-10


def lasso_path(table: Matrix, penalties: Matrix) -> Matrix:
    """The last column's coefficients on the others, over (column, penalty). Past its end the path is flat."""
    gram = table.T @ table / len(table)
    path = np.zeros((len(gram) - 1, len(penalties)))
    _descend(gram, gram[-1].copy(), penalties, path)
    return path


@kernel
def _descend(gram: Matrix, slope: Matrix, penalties: Matrix, path: Matrix) -> None:
    """Coordinate descent. ``slope`` is kept at each column's mean product with the residual."""
    columns, total = len(path), gram[-1, -1]
    explained, ended = 0.0, False
    for step, penalty in enumerate(penalties):
        for column in range(columns):
            path[column, step] = path[column, max(step - 1, 0)]
        largest = 0.0 if ended else np.inf
        while largest > CONVERGED * total:
            largest = 0.0
            for column in range(columns):
                old, square = path[column, step], gram[column, column]
                free = slope[column] + square * old
                if square > 0:
                    new = path[column, step] = np.sign(free) * max(abs(free) - penalty, 0.0) / square
                    largest = max(largest, square * (new - old) ** 2)
                    for other in range(columns):
                        slope[other] -= (new - old) * gram[column, other]
        before, explained = explained, 0.0
        for column in range(columns):
            explained += path[column, step] * (gram[-1, column] + slope[column]) / total
        if step + 1 >= SHORTEST_PATH and (explained > SATURATED or explained - before < STALLED * explained):
            ended = True
