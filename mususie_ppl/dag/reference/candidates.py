"""Which parents each node's table holds. That does not change the posterior, only how soon it is seen.

If a table lacks a parent that its node needs when an edge turns, blocks can neither enter that mode nor leave
it, and no draw would show the lack. So candidates are also sought directly, from both ends: up from no
parents, by forward selection among the predecessors that a node might have, and down from all of them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference.graph import Graph
from mususie_ppl.dag.reference.target import Likelihood, edge_prices, inverse_correlations
from mususie_ppl.kernels.compilation import kernel

MOST_CANDIDATES = 18
# The entries of all tables, 20 bytes each. Those that every node gets start within the processor's
# cache, and may grow to half.
USUAL_ENTRIES, TABLE_ENTRIES = 2**16, 2**21
# Enough to see a parent that a node takes under one order in ten.
_RANDOM_ORDERS = 48
# An edge outside the tables pins the order, so one that the posterior has counts for this many substitutes.
_SEEN = 4.0
# As a candidate parent, a child counts for this much of a parent.
_TURNED = 0.2
# The least gain in worth for which a table is made again, or doubled. Each further doubling needs more.
_WORTH_THE_WORK, _DEARER = 0.15, 1.2


class _Selection(NamedTuple):
    """Space for one node's forward selection. Products are given the parents chosen so far."""

    basis: np.ndarray  # (step, K, p): each variable's product with an orthonormal basis of those
    squares: np.ndarray  # (K, p)
    products: np.ndarray  # (K, p): with the child
    odds: np.ndarray  # (p,)


@kernel
def _select_forward(
    like: Likelihood, child: int, prices: np.ndarray, allowed: np.ndarray, space: _Selection, out: np.ndarray
) -> float:
    """Add the best `allowed` parent while one pays its price, and return the gain in log odds.

    `out` (p,) gets each variable's highest chance, at any step, of being the next.
    """
    basis, squares, products, odds = space
    rows, gain = like.rows[child], 0.0
    for k in range(len(rows)):
        for j in range(len(out)):
            squares[k, j], products[k, j] = like.gram[k, j, j], like.gram[k, child, j]
    for step in range(len(basis)):
        best, top, mass = -1, 0.0, 0.0
        for j in range(len(out)):
            odds[j] = -prices[j] if allowed[j] else -math.inf
            for k in range(len(rows) if allowed[j] else 0):
                if min(squares[k, j] - 1e-10 * like.gram[k, j, j], squares[k, child]) > 0.0:
                    share = min(products[k, j] ** 2 / (squares[k, j] * squares[k, child]), 1 - 1e-10)
                    odds[j] += 0.5 * rows[k] * (share if share < 0.02 else -math.log(1 - share))
            if odds[j] > top:
                best, top = j, odds[j]
        for j in range(len(out)):
            odds[j] = math.exp(odds[j] - top) if odds[j] > top - 15.0 else 0.0
            mass += odds[j]
        mass += math.exp(-top)
        for j in range(len(out)):
            out[j] = max(out[j], odds[j] / mass)
        if best < 0:
            break
        gain += top + min(prices[best], 0.0)  # A required parent's price is no gain.
        for k in range(len(rows)):
            own, is_new = basis[step, k], squares[k, best] > 1e-10 * like.gram[k, best, best]
            scale = 1.0 / math.sqrt(squares[k, best]) if is_new else 0.0
            for j in range(len(out)):
                own[j] = scale * like.gram[k, best, j]
            for earlier in basis[:step]:
                weight = scale * earlier[k, best]
                for j in range(len(out)):
                    own[j] -= weight * earlier[k, j]
            for j in range(len(out)):
                squares[k, j] -= own[j] * own[j]
                products[k, j] -= own[j] * own[child]
        allowed[best] = False
    return gain


def _descendants(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """Return (node, other) twice: whether the other is the node or descends from it, and is its child."""
    below, children = np.eye(len(graph.evidence), dtype=bool), np.zeros([len(graph.evidence)] * 2, bool)
    for child in graph.order.nodes[::-1]:
        parents = graph.families.parents[child, : graph.families.size[child, 0]]
        below[parents] |= below[child]
        children[parents, child] = True
    return below, children


class ParentSearch:
    """What the data suggest as each node's parents, whether or not a draw has had them.

    Attributes
    ----------
    found
        (child, parent): about how often the parent would be taken, under some order.
    strongest
        The most that a node's parents added to its log odds.
    """

    def __init__(self, network: Network, like: Likelihood, rng: np.random.Generator) -> None:
        self.network, self.like, self.prices = network, like, edge_prices(network)
        self._possible = network.optional.T
        shape = network.tasks, network.variables
        steps = min(MOST_CANDIDATES, network.resolved.effects + int(network.required.sum(axis=0).max()))
        self._space = _Selection(
            np.zeros((steps, *shape)), np.zeros(shape), np.zeros(shape), np.zeros(shape[1])
        )
        self._general = self._given_all_others() / 2
        places = np.argsort([network.shuffled(rng) for _ in range(_RANDOM_ORDERS)])
        self.strongest = 0.0
        for child, own in enumerate(self._general):
            chances, gains = self._select(child, places < places[:, [child]])
            own += chances.mean(axis=0) / 2
            self.strongest = max(self.strongest, *gains)
        self.found = self._general.copy()

    def _given_all_others(self) -> np.ndarray:
        """Return (child, parent): the edge's chance in a regression on all the other variables."""
        odds = -self.prices
        for inverse, rows in zip(inverse_correlations(self.like), self.like.rows.T, strict=True):
            share = np.minimum(inverse**2 / np.outer(np.diag(inverse), np.diag(inverse)), 1 - 1e-10)
            odds -= 0.5 * np.maximum(rows - len(inverse), rows / 4)[:, None] * np.log1p(-share)
        return expit(odds) * self._possible

    def _select(self, child: int, predecessors: np.ndarray) -> tuple[np.ndarray, list[float]]:
        """Select among each row of predecessors. Return each row's chances, and its gain."""
        allowed = (predecessors & self._possible[child]) | self.network.required[:, child]
        chances, prices = np.zeros(allowed.shape), self.prices[child]
        gains = [
            _select_forward(self.like, child, prices, own, self._space, out)
            for own, out in zip(allowed, chances, strict=True)
        ]
        return chances, gains

    def look_beside(self, graphs: Sequence[Graph]) -> None:
        """Select among all but a node's descendants in these graphs, with each child's family in turn.

        That finds a weak parent that strong ones mask, and all that a node needs if one of its edges turns.
        The family that fits best counts as a drawn one would, lest a hub's children crowd it out.
        """
        beside = np.zeros(self.found.shape)
        for below, children in map(_descendants, graphs):
            for child, own in enumerate(beside):
                turned = np.flatnonzero(children[child])
                predecessors = np.tile(~below[child], (len(turned) + 1, 1))
                predecessors[:-1] |= children[:, turned].T
                predecessors[np.arange(len(turned)), turned] = True
                chances, gains = self._select(child, predecessors)
                own += (chances.max(axis=0) + chances[-1]) / 2 + _SEEN / 2 * chances[np.argmax(gains)]
        # Half of what was found before is remembered, so that the way back to a mode stays open.
        self.found = np.maximum(self._general + beside / len(graphs), self.found / 2)

    def hopes(self) -> np.ndarray:
        """Return (p, p), symmetric: a weight on pairs. All have some, so that no edge is out of reach."""
        weight = np.sqrt(np.minimum(self.found + self.found.T, 1.0)) + 2.0 / len(self.found)
        return weight * ~np.eye(len(weight), dtype=bool)

    def worth(self, edges: np.ndarray) -> np.ndarray:
        """Return (child, parent): how much a table needs a candidate, given the draws' `edges`; or −1."""
        worth = self.found + _SEEN * (edges.T + _TURNED * edges)
        return np.where(self._possible, worth, -1.0)


def _best(worth: np.ndarray, most: int, entries: int) -> np.ndarray:
    """Return (child, most): each node's usual candidates, then the worthiest others while entries last."""
    children, best = np.arange(len(worth))[:, None], np.argsort(-worth, axis=1, kind="stable")[:, :most]
    values, usual = worth[children, best], int(np.log2(entries / len(worth)))
    gains = values[:, usual:] / _DEARER ** np.arange(max(most - usual, 0))
    nodes, extras = np.nonzero(gains > _WORTH_THE_WORK)
    queue = np.argsort(-gains[nodes, extras], kind="stable")
    granted = queue[(len(worth) + np.cumsum(2 ** extras[queue])) << usual <= TABLE_ENTRIES]
    widths = usual + np.bincount(nodes[granted], minlength=len(worth))
    return np.where((values >= 0) & (np.arange(most) < widths[:, None]), best, children)


def revised(old: np.ndarray, worth: np.ndarray, entries: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the candidates (child, ·), padded with the child, and the nodes whose tables must be made again.

    A table is kept while it is nearly as good as the best, and within twice its size. The usual tables, which
    every node gets, have so many `entries` in all.
    """
    children, best = np.arange(len(worth))[:, None], _best(worth, old.shape[1], entries)
    held, had = (np.maximum(worth[children, chosen], 0.0).sum(axis=1) for chosen in (best, old))
    width, old_width = ((chosen != children).sum(axis=1) for chosen in (best, old))
    stale = (held - had > _WORTH_THE_WORK) | (old_width == 0) | (np.abs(old_width - width) > 1)
    return np.where(stale[:, None], best, old), np.flatnonzero(stale)
