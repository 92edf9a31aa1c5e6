"""Which parents each node's table holds. That does not change the posterior, only how soon it is seen.

If a table lacks a parent that its node needs when an edge turns, blocks can neither enter that mode nor leave
it. Hubs have the most such parents, so their tables are wider.
"""

import numpy as np

from mususie_ppl.dag.network import Network

USUAL_WIDTH, MOST_CANDIDATES = 13, 18
# The entries of all tables, 20 bytes each. The usual widths take at most half, so large networks have less.
TABLE_ENTRIES = 2**21
# An edge outside the tables pins the order, so one that the posterior has counts for this many substitutes.
_SEEN = 4.0
# As a candidate parent, a child counts for this much of a parent.
_TURNED = 0.2
# The least gain in worth for which a table is doubled, or made again.
_WORTH_THE_WORK = 0.1


def promise(network: Network, hopes: np.ndarray, edges: np.ndarray, substitutes: np.ndarray) -> np.ndarray:
    """Return (child, parent): how much a node's table needs a candidate; −1 if it is impossible or required.

    That is how often it is a parent in the posterior (`edges`) and under random orders (`substitutes`), both
    (parent, child). The second are what a node turns to when an edge turns round, in modes not yet seen.
    """
    worth = substitutes.T + _SEEN * (edges.T + _TURNED * edges) + 1e-3 * hopes / hopes.max()
    return np.where((network.totals.T > 0) & ~network.precedes, worth, -1.0)


def _best(worth: np.ndarray, most: int) -> np.ndarray:
    """Return (child, most): each node's usual candidates, then the worthiest others while entries last."""
    children, best = np.arange(len(worth))[:, None], np.argsort(-worth, axis=1, kind="stable")[:, :most]
    values, usual = worth[children, best], min(USUAL_WIDTH, int(np.log2(TABLE_ENTRIES / 2 / len(worth))))
    nodes, extras = np.nonzero(values[:, usual:] > _WORTH_THE_WORK)
    queue = np.argsort(-values[nodes, usual + extras], kind="stable")
    granted = queue[(len(worth) + np.cumsum(2 ** extras[queue])) << usual <= TABLE_ENTRIES]
    widths = usual + np.bincount(nodes[granted], minlength=len(worth))
    return np.where((values >= 0) & (np.arange(most) < widths[:, None]), best, children)


def revised(old: np.ndarray, worth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the candidates (child, ·), padded with the child, and the nodes whose tables must be made again.

    A table is kept while it is nearly as good as the best, and at most twice its size.
    """
    children, best = np.arange(len(worth))[:, None], _best(worth, old.shape[1])
    held, had = (np.maximum(worth[children, chosen], 0.0).sum(axis=1) for chosen in (best, old))
    width, old_width = ((chosen != children).sum(axis=1) for chosen in (best, old))
    stale = (held - had > _WORTH_THE_WORK) | (old_width == 0) | (old_width > width + 1)
    return np.where(stale[:, None], best, old), np.flatnonzero(stale)
