"""Rough evidence for an edge between each pair of nodes, from correlations. It only guides proposals."""

import numpy as np
from scipy.special import expit

from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference.model import Likelihood

# Partners are sought for this many of a node's likeliest parents.
_LIKELY_PARENTS = 6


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


def _edge_chance(network: Network, like: Likelihood, beside: np.ndarray | None) -> np.ndarray:
    """Return (child, parent): about the edge's probability, if its child has no other parent but `beside`."""
    with np.errstate(divide="ignore"):
        log_odds = np.log(network.totals.T * network.resolved.effects)
    for gram, rows in zip(like.gram, network.gram.rows, strict=True):
        correlation = _correlation(gram)
        if beside is not None:
            theirs = correlation[beside]
            own = np.diag(theirs)[:, None]
            left = np.maximum((1 - own**2) * (1 - theirs**2), 1e-12)
            correlation = (correlation - own * theirs) / np.sqrt(left)
        # The edge is in the tasks where it pays Schwarz's price for a weight.
        log_odds += np.maximum(_log_ratio(correlation, rows) - 0.5 * np.log(rows), 0.0)
    return expit(log_odds)


def partners(network: Network, like: Likelihood, edges: np.ndarray) -> np.ndarray:
    """Return (parent, child): about how often an edge would pay beside one of the `edges`, and not alone."""
    alone, found = _edge_chance(network, like, None), np.zeros(edges.shape)
    for parents in np.argsort(-edges, axis=0, kind="stable")[:_LIKELY_PARENTS]:
        often = np.diag(edges[parents])[:, None]
        np.maximum(found, often * (_edge_chance(network, like, parents) - alone), out=found)
    return found.T
