"""PC and GES from causal-learn, joint GES built on them, and FLOP from flopsearch.

Each graph is a boolean (parent, child) matrix in which an undirected edge is marked both ways.
"""

import threading
from collections.abc import Sequence
from unittest import mock

import numpy as np
from numpy.typing import NDArray

from validation.baselines.lasso import lasso_support

Matrix = NDArray[np.float64]
Graph = NDArray[np.bool_]

_REPLACING_SCORE = threading.Lock()


def pc(x: Matrix, alpha: float) -> Graph:
    """Order-independent PC, with Fisher's z tests at level ``alpha``."""
    from causallearn.search.ConstraintBased import PC

    return _from_endpoints(PC.pc(x, alpha, show_progress=False).G.graph)


def ges(tasks: Sequence[Matrix], penalty: float) -> Graph:
    """One graph by GES on the tasks' summed log likelihood, less ``penalty`` × log p for each edge."""
    from causallearn.search.ScoreBased import GES

    score = _SummedScore(tasks, penalty * np.log(tasks[0].shape[1]))
    # causal-learn chooses its score by name and takes no score of ours, so the class it builds is replaced.
    with _REPLACING_SCORE, mock.patch.object(GES, "LocalScoreClass", return_value=score):
        return _from_endpoints(GES.ges(tasks[0])["G"].graph)


def joint_ges(tasks: Sequence[Matrix], penalty: float, seed: int) -> Graph:
    """A graph for each task: GES finds their union, and a LASSO for each task and node thins it.

    As in the code behind the paper's tables, a lone parent is kept, and the LASSO follows the
    one-standard-error rule.
    """
    union = ges(tasks, penalty)
    graphs = np.array([union] * len(tasks))
    for child in np.flatnonzero(union.sum(axis=0) > 1):
        parents = np.flatnonzero(union[:, child])
        for graph, x in zip(graphs, tasks, strict=True):
            graph[parents, child] = lasso_support(x[:, parents], x[:, child], seed, one_standard_error=True)
    return graphs


def flop(x: Matrix, penalty: float, restarts: int) -> Graph:
    """FLOP with BIC penalty ``penalty``. The library takes no seed, so two calls can differ."""
    import flopsearch

    return flopsearch.flop((x - x.mean(axis=0)) / x.std(axis=0), penalty, restarts=restarts) != 0


class _SummedScore:
    """A node's penalised Gaussian log likelihood, with its own weights and noise variance in each task."""

    def __init__(self, tasks: Sequence[Matrix], edge_cost: float) -> None:
        self.covariance = np.array([np.cov(x, rowvar=False, ddof=0) for x in tasks])
        self.rows = np.array([len(x) for x in tasks])
        self.edge_cost = edge_cost

    def score(self, child: int, parents: Sequence[int]) -> float:
        family = np.array([*parents, child])
        # The last pivot of the Cholesky factor is the child's residual standard deviation.
        residual_sd = np.linalg.cholesky(self.covariance[:, family[:, None], family])[:, -1, -1]
        return float(-self.rows @ np.log(residual_sd)) - self.edge_cost * len(parents)


def _from_endpoints(endpoints: NDArray[np.int_]) -> Graph:
    """causal-learn writes the mark at i's end of an edge at [i, j]: -1 for a tail, 1 for an arrowhead."""
    return (endpoints == -1) | ((endpoints == 1) & (endpoints.T == 1))
