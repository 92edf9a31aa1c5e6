"""Where the graph sampler spends its moves. None of this changes the posterior, only how soon it is seen."""

import numpy as np

from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference import sweeps
from mususie_ppl.dag.reference.blocks import LARGEST_BLOCK
from mususie_ppl.dag.reference.target import Likelihood

# By kind of move on edges, how many each node gets in a sweep: before there are tables of parent sets; beside
# them; and for each of its edges that is outside them, since a block cannot turn that.
_EDGE_MOVES = {
    sweeps.BIRTH_OR_DEATH: (6, 2, 5),
    sweeps.SUBSET: (1, 1.2, 0.2),
    sweeps.PIVOT: (2, 0.3, 2),
    sweeps.RELOCATION: (1, 0.1, 0.7),
    sweeps.REVERSAL: (1, 0.1, 0.8),
}
# Each node moves alone this often in a sweep, among about so many open gaps.
ALONE_RATE, ALONE_GAPS = 0.3, 16
# By the size of a block: how many start from a node of unit effort in a sweep, and about their open gaps.
BLOCKS = {2: (0.3, 16), 3: (0.2, 16), 4: (0.12, 12), 6: (0.03, 10), 8: (0.004, 8)}
# A node that stays slow has a long stretch to turn. In a small network it gets more blocks this long.
_LONG_BLOCK = 6
# A network that fits in one block is also redrawn whole, once in about this many steps of its sum.
WHOLE_STEPS = 2**10
# The least effort of a node, and the most that all have on average. Small networks share a total instead.
LEAST_EFFORT, MEAN_EFFORT, TOTAL_EFFORT = 0.1, 1.0, 60.0
# More than this many times the mean is wasted: the node is then held back by its neighbours.
_MOST_EFFORT = 10.0
# A node keeps this much of its effort, since a rare mode can hide for a round.
_KEPT_EFFORT = 0.7
# A block follows an edge of certain direction this often, for each time that it follows one in full doubt.
_SETTLED = 0.2
# A conditional probability costs about as much as a move, so a node has few, and none for a settled edge.
_MOST_DOUBTFUL, _LEAST_DOUBT = 4, 0.05
# The sweeps after which a tour repeats.
_ROWS = 128
# Proposals of pairs that owe nothing to earlier draws, for each one that does.
_UNINFORMED = 0.4


def pair_weights(hopes: np.ndarray, skeleton: np.ndarray) -> np.ndarray:
    """Favour the pairs that the `skeleton` (p, p) shows both joined and apart, and then those with hopes."""
    doubt = np.sqrt(np.clip(skeleton * (1 - skeleton), 0.0, None)) + 0.1 * skeleton
    return doubt + hopes * _UNINFORMED * max(doubt.sum() / hopes.sum(), 0.01)


def closeness(hopes: np.ndarray, edges: np.ndarray, effort: np.ndarray) -> np.ndarray:
    """Return (p, p): how readily a block grows from one node to another: to slow ones, by edges that turn."""
    return (_SETTLED * (edges + edges.T + 1e-3 * hopes) + 2 * np.sqrt(edges * edges.T)) * np.sqrt(effort)


def doubtful_parents(network: Network, edges: np.ndarray) -> np.ndarray:
    """Return (child, ·): the parents whose edge is in most doubt, given `edges`, padded with the child."""
    skeleton, children = edges + edges.T, np.arange(len(edges))[:, None]
    doubt = (edges * (1 - skeleton) * (network.totals > 0)).T
    parents = np.argsort(-doubt, axis=1, kind="stable")[:, :_MOST_DOUBTFUL]
    return np.where(doubt[children, parents] > _LEAST_DOUBT, parents, children)


def efforts(old: np.ndarray, shortfall: np.ndarray) -> np.ndarray:
    """Return each node's effort, given the factor by which the last left its edges' variances too large."""
    most = max(MEAN_EFFORT * len(old), TOTAL_EFFORT)
    wanted = old * shortfall
    wanted = np.maximum(wanted * min(1.0, most / wanted.sum()), _KEPT_EFFORT * old)
    return np.clip(wanted * min(1.0, most / wanted.sum()), LEAST_EFFORT, _MOST_EFFORT * most / len(old))


def _spread_out(rates: dict[int, np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Return (_ROWS, ·, 2): each move and its node, at its rates (p,) a row, with its turns spread out."""
    steps, times = [np.zeros((0, 2), np.int64)], [np.zeros(0)]
    for move, rate in rates.items():
        turns = np.floor(_ROWS * rate + rng.random(len(rate))).astype(np.int64)
        nodes = np.repeat(np.arange(len(rate)), turns)
        number = np.arange(len(nodes)) - (np.cumsum(turns) - turns)[nodes]
        steps.append(np.column_stack([np.full(len(nodes), move), nodes]))
        times.append((number + rng.random(len(nodes))) / turns[nodes])
    ordered = np.concatenate(steps)[np.argsort(np.concatenate(times))]
    return np.resize(ordered, (_ROWS, -(-len(ordered) // _ROWS), 2))


def schedule(*groups: dict[int, np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Return a tour's steps. Each sweep takes its share of one group of rates after another."""
    return np.concatenate([_spread_out(rates, rng) for rates in groups], axis=1)


def edge_rates(count: int, outside: np.ndarray | None = None) -> dict[int, np.ndarray]:
    """Return, by move, how many each node gets in a sweep, given any tables' edges `outside` them (p,)."""
    return {
        move: np.full(count, alone * (count > 1)) if outside is None else beside + each * outside
        for move, (alone, beside, each) in _EDGE_MOVES.items()
    }


def variance_rates(network: Network, like: Likelihood, ratio: float) -> dict[int, np.ndarray]:
    """Return the rates of the moves on whatever is learned besides the graphs, with that of c as given."""
    return {
        sweeps.RATIO: np.array([0.0 if like.slab else ratio]),
        sweeps.NOISE: np.full(network.variables, 0.0 if like.noise.all() else 1.0 if like.slab else 0.5),
        sweeps.SHARES: np.array([float(like.ties or network.sharing.concentration[-1] > 0)]),
    }


def block_rates(effort: np.ndarray) -> dict[int, np.ndarray]:
    """Return, by kind of block, how many start from each node in a sweep."""
    count = len(effort)
    rates = {1: ALONE_RATE * np.sqrt(np.maximum(effort, 1.0))}
    extra = np.clip(effort, 1.0, max(TOTAL_EFFORT / count, 1.0))
    for size, (rate, _) in BLOCKS.items():
        if size < count:
            rates[size] = rate * effort * (extra if size >= _LONG_BLOCK else 1.0)
    if count <= LARGEST_BLOCK:
        rates[count] = np.full(count, min(1.0, WHOLE_STEPS / 2**count) / count)
    return {sweeps.BLOCK + size: rate for size, rate in rates.items()}


def gap_chances(count: int) -> np.ndarray:
    """Return, by the size of a block, the chance that a gap is open to it."""
    gaps = np.full(LARGEST_BLOCK + 1, float(count))
    gaps[1], gaps[list(BLOCKS)] = ALONE_GAPS, [gaps for _, gaps in BLOCKS.values()]
    return np.minimum(gaps / count, 1.0)
