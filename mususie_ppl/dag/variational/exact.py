"""muSuSiE-DAG's posterior over orders, exactly. A node's score depends only on the set before it."""

import numpy as np

from mususie_ppl import limits
from mususie_ppl.dag.edges import EdgeSums, new_edge_sums
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.orders import allowed_sets, best_order, sum_orders
from mususie_ppl.dag.variational.node import Problem, fit_node
from mususie_ppl.dag.variational.readout import Reader, add_edges, new_reader
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.threads import map_threads

# A set this unlikely adds nothing to an edge's probability in double precision, so it is not read.
_NEGLIGIBLE = 1e-18


def require_summable(count: int) -> None:
    """Refuse too many variables."""
    limit = limits.EXACT_DAG_VARIABLES
    remedy = f"use sample_dags, or at most {limit} variables"
    limits.require_within("node fits", count << count - 1, limit << limit - 1, remedy)


@kernel
def _fit_sets(
    problem: Problem,
    reader: Reader,
    child: int,
    sets: np.ndarray,
    shares: np.ndarray,
    scores: np.ndarray,
    sums: EdgeSums,
) -> None:
    """Score `child` on some predecessor sets, and add the edges of those whose share is positive."""
    for members in sets:
        for j in range(len(reader.before)):
            reader.before[j] = members >> j & 1
        scores[members] = fit_node(problem, reader.node, child, reader.before)
        if shares[members] > 0.0:
            add_edges(problem, reader, child, shares[members], sums)


class OrderSum:
    """The sum over all orders of one problem."""

    def __init__(self, network: Network, problem: Problem, cores: int) -> None:
        count = network.variables
        self.readers = [new_reader(network) for _ in range(count)]
        self.sums, scores = new_edge_sums(network.tasks, count), np.full((count, 2**count), -np.inf)

        def fit_all(wanted: np.ndarray, shares: np.ndarray) -> None:
            def fit_child(j: int) -> None:  # Each thread writes only its own child's entries.
                sets = np.flatnonzero(wanted[j])
                _fit_sets(problem, self.readers[j], j, sets, shares[j], scores[j], self.sums)

            map_threads(fit_child, range(count), cores, network.stop)

        fit_all(allowed_sets(network.precedes), np.zeros(scores.shape))
        self.log_score, log_shares = sum_orders(scores)
        fit_all(np.exp(log_shares) > _NEGLIGIBLE, np.exp(log_shares))
        self.order = best_order(scores)
