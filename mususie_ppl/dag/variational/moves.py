"""Moves over orders. Each leaves exp(beta × score) invariant, where an order's score sums its nodes'.

An order (p,) lists the variables from first to last. When a node moves, the scorer's term p + i is its own at
position i, and term 2 p + i is that of the node which it passes to get there.
"""

import math

import numpy as np

from mususie_ppl.dag.variational.scoring import Scorer, predict_term, start_at, toggle_term
from mususie_ppl.dag.variational.terms import MOST_PREDICTED, Terms, copy_term, total_score
from mususie_ppl.kernels.compilation import inlined, kernel
from mususie_ppl.mcmc.tempering import Replicas, replicate, swap_replicas

# In nats: the scale of a relocation's random level, and how far under that level it keeps looking.
_SPREAD = 3.0
_DEPTH = 8.0
# For one replica and no moves, when nothing is drawn.
_UNUSED = np.random.default_rng(0)


@kernel
def _walk(scorer: Scorer, order: np.ndarray, origin: int, end: int, beta: float, cutoff: float) -> int:
    """Offer a node each position toward `end` until the gain drops under `cutoff`; return the last."""
    count, moved, terms = len(order), order[origin], scorer.terms.records
    step = 1 if end > origin else -1
    for position in range(count):
        scorer.before[order[position]] = position < origin
    scorer.before[moved] = step < 0
    position, others = origin, -terms[moved].score
    copy_term(scorer.terms, moved, count + origin)
    while position != end:
        there = position + step
        other, own, passed = order[there], count + there, 2 * count + there
        if scorer.problem.fixed_pairs[moved, other] or scorer.node.work.stop[0]:
            break
        scorer.before[other] = step > 0
        own_pending = toggle_term(scorer, count + position, own, moved, other)
        passed_pending = toggle_term(scorer, other, passed, other, moved)
        others -= terms[other].score
        if beta * (others + terms[own].fitted + terms[passed].fitted + 2 * MOST_PREDICTED) < cutoff:
            break
        if own_pending:
            predict_term(scorer, own, moved)
        if passed_pending:
            predict_term(scorer, passed, other)
        others += terms[passed].score
        scorer.gain[there] = beta * (others + terms[own].score)
        if scorer.gain[there] < cutoff:
            break
        position = there
    return position


@inlined
def _move(terms: Terms, order: np.ndarray, origin: int, target: int) -> None:
    """Take a node to a position that `_walk` has offered it."""
    count, moved, step = len(order), order[origin], 1 if target > origin else -1
    for position in range(origin, target, step):
        order[position] = order[position + step]
        copy_term(terms, 2 * count + position + step, order[position])
    order[target] = moved
    copy_term(terms, count + target, moved)


@kernel
def swap_neighbours(scorer: Scorer, order: np.ndarray, steps: int, rng: np.random.Generator) -> float:
    """The paper's move, a Metropolis step that swaps two neighbours. Return the order's score."""
    start_at(scorer, order)
    for _ in range(steps if len(order) > 1 else 0):
        position = int(rng.random() * (len(order) - 1))
        if _walk(scorer, order, position, position + 1, 1.0, -rng.standard_exponential()) > position:
            _move(scorer.terms, order, position, position + 1)
    return total_score(scorer.terms)


@kernel
def relocate(scorer: Scorer, order: np.ndarray, moves: int, beta: float, rng: np.random.Generator) -> float:
    """Redraw the positions of `moves` random nodes, one after another, and return the order's score.

    Most positions beyond a true parent or child are hopeless. So draw a level an Exponential(mean c) below
    the current score, and walk each way until the score is a fixed depth under that level. The stretch walked
    is the same from each of its positions above the level, and given the level those have weights
    exp((1 − 1/c) × score): this is an exact Gibbs step.
    """
    count, gain = len(order), scorer.gain
    start_at(scorer, order)
    for _ in range(moves):
        origin, level = int(rng.random() * count), -_SPREAD * rng.standard_exponential()
        first = last = origin
        for end in (0, count - 1):
            reached = _walk(scorer, order, origin, end, beta, level - _DEPTH)
            first, last = min(first, reached), max(last, reached)
        gain[origin] = top = mass = 0.0
        for position in range(first, last + 1):
            top = max(top, gain[position])
        for position in range(first, last + 1):
            if gain[position] >= level:
                mass += math.exp((1.0 - 1.0 / _SPREAD) * (gain[position] - top))
            gain[position] = mass
        target, reach = first, rng.random() * mass
        while target < last and gain[target] <= reach:
            target += 1
        _move(scorer.terms, order, origin, target)
    return total_score(scorer.terms)


@kernel
def run_blocks(
    scorer: Scorer, replicas: Replicas, blocks: int, moves: int, rng: np.random.Generator
) -> float:
    """Run some blocks, and return the score of the coldest order.

    In a block each replica relocates `moves` nodes, and at a random point among those the replicas are
    offered swaps. Any sequence of steps is thus as likely as its reverse, which makes the run reversible.
    """
    betas, holder = replicas.betas, replicas.holder
    parity = int(2 * rng.random()) if len(betas) > 1 else 0
    for block in range(blocks):
        early = int(rng.random() * (moves + 1)) if len(betas) > 1 else 0
        for half in range(0 if len(betas) > 1 else 1, 2):
            for rung in range(len(betas)):
                order, count = replicas.states[holder[rung]], moves - early if half else early
                replicas.scores[holder[rung]] = relocate(scorer, order, count, betas[rung], rng)
            if not half:
                swap_replicas(replicas, (block + parity) % 2, rng)
    return replicas.scores[holder[0]]


def score_order(scorer: Scorer, order: np.ndarray) -> float:
    """Return an order's score. A kernel of its own would compile all the node fits once more."""
    return run_blocks(scorer, replicate(order), 1, 0, _UNUSED)
