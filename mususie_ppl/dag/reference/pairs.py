"""Rough evidence for an edge between each pair of nodes, from correlations. It only guides proposals."""

import numpy as np
from scipy.special import expit

from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference.graph import Graph
from mususie_ppl.dag.reference.model import Likelihood

# Partners are sought for this many of a node's likeliest parents.
_LIKELY_PARENTS = 6
# Each node has this many overlooked parents. They go by rank, since their chances are rough.
_OVERLOOKED = 3


def _correlation(gram: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), np.inf))
    return gram / lengths / lengths[:, None]


def _log_ratio(correlation: np.ndarray, rows: int) -> np.ndarray:
    """The log likelihood ratio of a regression with this correlation, against none."""
    ratio = -0.5 * rows * np.log1p(-np.minimum(correlation**2, 1 - 1e-12))
    return ratio * ~np.eye(len(ratio), dtype=bool)


def pair_evidence(like: Likelihood, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (p, p) twice: each pair's log likelihood ratio over all tasks, alone and given the rest."""
    alone, given = np.zeros((2, *like.gram.shape[1:]))
    for gram, count in zip(like.gram, rows, strict=True):
        correlation = _correlation(gram)
        # The ridge lets this work with fewer rows than columns.
        inverse = np.linalg.inv(
            correlation + (len(gram) / count) ** 2 * 0.5 * np.eye(len(gram)) + 1e-9 * np.eye(len(gram))
        )
        alone += _log_ratio(correlation, count)
        given += _log_ratio(inverse / np.sqrt(np.outer(np.diag(inverse), np.diag(inverse))), count)
    return alone, given


def pair_hopes(alone: np.ndarray, given: np.ndarray, tasks: int) -> np.ndarray:
    """Weigh pairs by their hope of an edge. Every pair has some weight, so no edge is out of reach."""
    count, chance = len(alone), 0.5 * tasks
    weight = 2.0 / count + np.clip((given - chance) / 4, 0, 1) ** 2
    rank = np.argsort(np.argsort(-alone, axis=1, kind="stable"), axis=1, kind="stable")
    weight += (
        np.clip((alone - chance) / 8, 0, 1) ** 2 * np.minimum(1.0, 3 / (1 + np.minimum(rank, rank.T))) ** 1.5
    )
    return (weight + weight.T) * ~np.eye(count, dtype=bool)


def _partial(correlation: np.ndarray, parents: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return (child, other): their correlation given the first `sizes` (p,) of the child's `parents`."""
    partial = correlation.copy()
    for size in np.unique(sizes[sizes > 0]):
        children = np.flatnonzero(sizes == size)
        given, own = parents[children, :size], (np.arange(len(children)), children)
        block, theirs = correlation[given[:, :, None], given[:, None]], correlation[given]
        weights = np.linalg.inv(block + 1e-12 * np.eye(size)) @ theirs
        left = np.maximum(1 - np.einsum("csj,csj->cj", weights, theirs), 1e-12)
        shared = np.einsum("cs,csj->cj", correlation[children[:, None], given], weights)
        partial[children] = (correlation[children] - shared) / np.sqrt(left * left[own][:, None])
    return partial


def _edge_chance(network: Network, like: Likelihood, parents: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return (child, parent): about the edge's probability, given other parents as in `_partial`."""
    with np.errstate(divide="ignore"):
        log_odds = np.log(network.totals.T * network.resolved.effects)
    for gram, rows in zip(like.gram, network.gram.rows, strict=True):
        correlation = _partial(_correlation(gram), parents, sizes)
        # The edge is in the tasks where it pays Schwarz's price for a weight.
        log_odds += np.maximum(_log_ratio(correlation, rows) - 0.5 * np.log(rows), 0.0)
    return expit(log_odds)


def _likely_parents(edges: np.ndarray) -> np.ndarray:
    """Return (rank, child)."""
    return np.argsort(-edges, axis=0, kind="stable")[:_LIKELY_PARENTS]


def _chance_alone(network: Network, like: Likelihood) -> np.ndarray:
    none = np.zeros(network.variables, int)
    return _edge_chance(network, like, none[:, None], none)


def partners(network: Network, like: Likelihood, edges: np.ndarray) -> np.ndarray:
    """Return (parent, child): about how often an edge would pay beside one of the `edges`, and not alone."""
    alone, found, one = _chance_alone(network, like), np.zeros(edges.shape), np.ones(len(edges), int)
    for parents in _likely_parents(edges):
        often = np.diag(edges[parents])[:, None]
        np.maximum(found, often * (_edge_chance(network, like, parents[:, None], one) - alone), out=found)
    return found.T


def inverted(network: Network, like: Likelihood, edges: np.ndarray) -> np.ndarray:
    """Return (parent, child): about how often an edge would follow from turning a doubtful family round.

    If c = a + b, then a = c − b fits as well, but b is then a parent of a that correlates with c and not
    with a. Where a family looks like that, c needs all the rest of it as candidates.
    """
    alone, likely, nodes = _chance_alone(network, like), _likely_parents(edges), np.arange(len(edges))
    found, often = np.zeros(edges.shape), edges[likely, nodes]
    silent = often * (1 - alone[nodes, likely])
    for sums, share in zip(likely, often, strict=True):
        doubt = share * (silent * alone[sums, likely]).max(axis=0)
        np.maximum.at(found, (nodes, sums), doubt)
        np.maximum.at(found, (likely, sums), doubt * often)
    np.fill_diagonal(found, 0.0)
    return found


def _addable(network: Network, graph: Graph) -> np.ndarray:
    """Return (child, parent): whether the graph lacks the edge, and could have it under some order."""
    below, present = np.eye(network.variables, dtype=bool), np.zeros(network.precedes.shape, bool)
    for child in graph.order.nodes[::-1]:
        parents = graph.families.parents[child, : graph.families.size[child, 0]]
        below[parents] |= below[child]
        present[child, parents] = True
    return ~(below | present | network.precedes)


def overlooked(network: Network, like: Likelihood, graphs: list[Graph], seen: np.ndarray) -> np.ndarray:
    """Return (parent, child): by about how much an edge's probability exceeds its pair's, as `seen` so far.

    A child's strong parents can mask a weak one, which then correlates with it no more than chance would.
    Among hundreds of nodes a blind proposal seldom finds it, and all chains would agree that it is absent.
    """
    gap = -seen
    for graph in graphs:
        chance = _edge_chance(network, like, graph.families.parents, graph.families.size[:, 0])
        gap += chance * _addable(network, graph) / len(graphs)
    np.put_along_axis(gap, np.argsort(-gap, axis=1, kind="stable")[:, _OVERLOOKED:], 0.0, axis=1)
    return np.maximum(gap.T, 0.0)
