"""Sums over all orders, by dynamic programming over sets of nodes written as bits.

`scores` is (p, 2^p): a node's log score given the set before it, and −inf where it cannot follow that set.
"""

import numpy as np


def allowed_sets(precedes: np.ndarray) -> np.ndarray:
    """Return (p, 2^p): whether a set holds all that must precede a node, and nothing that must not."""
    sets, bits = np.arange(2 ** len(precedes)), 1 << np.arange(len(precedes))
    earlier, later = (bits @ precedes)[:, None], (precedes @ bits + bits)[:, None]
    return (sets & earlier == earlier) & (sets & later == 0)


def _over_orders(scores: np.ndarray, combine: np.ufunc) -> np.ndarray:
    """For each set of nodes, `combine` the scores of the orders of that set."""
    sets = np.arange(scores.shape[1])
    table, sizes = np.where(sets == 0, 0.0, -np.inf), np.bitwise_count(sets)
    child = np.arange(len(scores))[:, None]
    for size in range(1, len(scores) + 1):
        layer = sets[sizes == size]
        before = layer ^ 1 << child  # Where this adds the child and does not remove it, the score is −inf.
        table[layer] = combine.reduce(table[before] + scores[child, before], axis=0)
    return table


def sum_orders(scores: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the log sum over orders, and the log probability (p, 2^p) of each set before each node."""
    count, sets = len(scores), np.arange(scores.shape[1])
    after = sets[-1] ^ sets ^ (1 << np.arange(count))[:, None]  # By node and the set before it.
    heads = _over_orders(scores, np.logaddexp)
    tails = _over_orders(np.take_along_axis(scores, after, axis=1), np.logaddexp)
    return float(heads[-1]), heads + scores + tails[after] - heads[-1]


def best_order(scores: np.ndarray) -> np.ndarray:
    """Return the order of highest score."""
    best, members, order = _over_orders(scores, np.maximum), scores.shape[1] - 1, []
    while members:
        inside = [j for j in range(len(scores)) if members >> j & 1]
        order.append(max(inside, key=lambda j: best[members ^ 1 << j] + scores[j, members ^ 1 << j]))
        members ^= 1 << order[-1]
    return np.array(order[::-1])


def over_subsets(table: np.ndarray) -> np.ndarray:
    """Log-sum a table (2^m, ·) over each set's subsets."""
    table = table.copy()
    for bit in range(len(table).bit_length() - 1):
        halves = table.reshape(-1, 2, 2**bit, table.shape[1])
        halves[:, 1] = np.logaddexp(halves[:, 0], halves[:, 1])
    return table
