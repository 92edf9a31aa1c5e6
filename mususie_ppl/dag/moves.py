"""Moves over orders. Each leaves exp(heat × score) invariant, where an order's score sums its nodes'."""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.node import Node, Problem, fit_node
from mususie_ppl.jit import kernel

_CACHE_SIZE = 2**19
# The scale, in nats, of the random part of a relocation's cut-off.
_SPREAD = 3.0


class Scorer(NamedTuple):
    """Node scores with a cache. A (node, set) pair's key is the XOR of random 64-bit words."""

    problem: Problem
    node: Node
    words: np.ndarray  # (2, p): for a variable as a predecessor, and as the node
    keys: np.ndarray
    values: np.ndarray
    before: np.ndarray  # (p,) scratch: the predecessors
    offers: np.ndarray  # (3, p) scratch, by position: the order's gain, the moved node's score, the passed node's


class Order(NamedTuple):
    """The state of a chain."""

    nodes: np.ndarray  # (p,): first to last
    scores: np.ndarray  # (p,): by variable


def new_scorer(problem: Problem, node: Node) -> Scorer:
    """Allocate an empty cache."""
    count = problem.gram.variables
    words = np.random.default_rng(0).integers(1, 2**63, size=(2, count))
    cache = np.zeros(_CACHE_SIZE, np.int64), np.zeros(_CACHE_SIZE)
    return Scorer(problem, node, words, *cache, np.zeros(count, np.bool_), np.zeros((3, count)))


@kernel
def _score(scorer: Scorer, child: int) -> float:
    """The score of `child` given `scorer.before`."""
    key = scorer.words[1, child]
    for j in range(len(scorer.before)):
        key ^= scorer.words[0, j] * scorer.before[j]
    slot = key & (len(scorer.keys) - 1)
    if scorer.keys[slot] != key:
        scorer.keys[slot], scorer.values[slot] = key, fit_node(scorer.problem, scorer.node, child, scorer.before)
    return scorer.values[slot]


@kernel
def _mark_first(scorer: Scorer, order: Order, count: int) -> None:
    for position in range(len(order.nodes)):
        scorer.before[order.nodes[position]] = position < count


@kernel
def score_order(scorer: Scorer, order: Order) -> None:
    """Fill in `order.scores`."""
    scorer.before[:] = False
    for child in order.nodes:
        order.scores[child] = _score(scorer, child)
        scorer.before[child] = True


@kernel
def _score_pair(scorer: Scorer, first: int, second: int) -> tuple[float, float]:
    """The scores of two neighbours that follow `scorer.before`."""
    first_score = _score(scorer, first)
    scorer.before[first] = True
    second_score = _score(scorer, second)
    scorer.before[first] = False
    return first_score, second_score


@kernel
def swap_neighbours(scorer: Scorer, order: Order, heat: float, steps: int, rng: np.random.Generator) -> None:
    """The paper's move: propose to swap two neighbours, and accept by the Metropolis rule."""
    nodes, scores = order.nodes, order.scores
    for _ in range(steps if len(nodes) > 1 else 0):
        position = int(rng.random() * (len(nodes) - 1))
        early, late = nodes[position], nodes[position + 1]
        _mark_first(scorer, order, position)
        late_score, early_score = _score_pair(scorer, late, early)
        if math.log(rng.random()) < heat * (late_score + early_score - scores[late] - scores[early]):
            nodes[position], nodes[position + 1] = late, early
            scores[late], scores[early] = late_score, early_score


@kernel
def _walk(scorer: Scorer, order: Order, origin: int, step: int, heat: float, cutoff: float) -> int:
    """Offer a node each position in one direction until the gain drops under `cutoff`; return the last."""
    moved, (gain, own, passed) = order.nodes[origin], (scorer.offers[0], scorer.offers[1], scorer.offers[2])
    _mark_first(scorer, order, origin)
    position, others = origin, 0.0
    while 0 <= position + step < len(order.nodes) and not scorer.node.work.stop[0]:
        there = position + step
        other = order.nodes[there]
        if step < 0:
            scorer.before[other] = False
            own[there], passed[there] = _score_pair(scorer, moved, other)
        else:
            passed[there], own[there] = _score_pair(scorer, other, moved)
            scorer.before[other] = True
        others += passed[there] - order.scores[other]
        gain[there] = heat * (others + own[there] - order.scores[moved])
        if gain[there] < cutoff:
            break
        position = there
    return position


@kernel
def relocate(scorer: Scorer, order: Order, moved: int, heat: float, depth: float, rng: np.random.Generator) -> None:
    """Redraw one node's position, looking past dips in the score of up to about `depth` nats.

    Offering a position costs two fits, and most positions beyond a true parent or child are hopeless.
    So draw a level an Exponential(mean c) below the current score, and walk each way until the score is
    `depth` under that level. The stretch walked is the same from each of its positions above the level,
    and given the level those have weights exp((1 − 1/c) × score): this is an exact Gibbs step.
    """
    nodes, gain, origin = order.nodes, scorer.offers[0], 0
    while nodes[origin] != moved:
        origin += 1
    level = _SPREAD * math.log(rng.random())
    gain[origin], scorer.offers[1, origin] = 0.0, order.scores[moved]
    first = _walk(scorer, order, origin, -1, heat, level - depth)
    last = _walk(scorer, order, origin, 1, heat, level - depth)
    target, best = origin, -math.inf
    for position in range(first, last + 1):
        if gain[position] >= level:  # The largest of weights with Gumbel noise is a draw from them.
            perturbed = (1.0 - 1.0 / _SPREAD) * gain[position] - math.log(-math.log(rng.random()))
            if perturbed > best:
                target, best = position, perturbed
    step = 1 if target > origin else -1
    for position in range(origin, target, step):
        nodes[position] = nodes[position + step]
        order.scores[nodes[position]] = scorer.offers[2, position + step]
    nodes[target], order.scores[moved] = moved, scorer.offers[1, target]
