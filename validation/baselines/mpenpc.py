"""Our reading of MPenPC, of Liu, Sun and Liu, "Joint skeleton estimation of multiple directed acyclic graphs
for heterogeneous population", for rows whose tasks are known.

The first step regresses each variable on all the others, in all tasks at once, under the group exponential
LASSO tuned by the extended BIC. The second runs PC on each task, among the pairs that the first joined.

It follows that paper's abstract. The penalty, its grid, the criterion and PC's level are the defaults of the
scripts behind Li and Zhou's tables. Ours are the solver, a floor of 0 on the criterion's γ, and joining a
pair when either regression selects the other. It does not reproduce the figures that Li and Zhou give.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from validation.baselines.equivalence import Graph
from validation.baselines.group_exponential import coefficient_path
from validation.baselines.moments import Matrix, correlations
from validation.baselines.pc import skeleton

# The grid of τ, the rate at which a variable's penalty levels off.
TAUS = np.linspace(0.1, 1, 10)
# Shares of the least penalty that selects nothing.
PENALTIES = np.geomspace(1, 0.05, 20).round(10)  # so that every processor gives the same grid


def mpenpc(tasks: Sequence[Matrix], alpha: float = 0.01) -> Graph:
    """A symmetric skeleton for each task, after both steps."""
    joined = neighbourhoods(tasks)
    return np.array([skeleton(x, alpha, pairs)[0] for x, pairs in zip(tasks, joined, strict=True)])


def neighbourhoods(tasks: Sequence[Matrix]) -> Graph:
    """The first step: a symmetric graph for each task, which also joins the parents of a common child."""
    correlation = correlations(tasks)
    squares = np.array([len(x) * x.var(axis=0) for x in tasks])
    rows, size = sum(map(len, tasks)), squares.shape[1]
    selected = np.zeros(correlation.shape, dtype=bool)
    for node in range(size):
        others = np.delete(np.arange(size), node)
        among = correlation[:, others[:, None], others]
        marginal = correlation[:, node, others] * np.sqrt(squares[:, [node]] / squares[:, node].sum())
        penalties = np.abs(marginal).max() * PENALTIES
        fits = np.vstack([coefficient_path(among, marginal, penalties, tau) for tau in TAUS]).swapaxes(0, 1)
        rss = 1 - (fits * (2 * marginal[:, None] - fits @ among)).sum(axis=(0, 2))
        criterion = extended_bic(rss, np.count_nonzero(fits, axis=(0, 2)), rows, marginal.size)
        selected[:, others, node] = fits[:, criterion.argmin()] != 0
    return selected | selected.swapaxes(1, 2)


def extended_bic(rss: Matrix, sizes: NDArray[np.intp], rows: int, columns: int) -> Matrix:
    """BIC plus 2γ log C(columns, size), with γ = 1 − log(rows) / (2 log columns) or 0 if that is less."""
    gamma = 1 - np.log(rows) / (2 * np.log(columns)) if columns**2 > rows else 0
    log_models = gammaln(columns + 1) - gammaln(sizes + 1) - gammaln(columns - sizes + 1)
    return rows * np.log(rss) + sizes * np.log(rows) + 2 * gamma * log_models
