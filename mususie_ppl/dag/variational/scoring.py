"""Cached node scores, true and cheap."""

from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.variational.node import Node, Problem, fit_node
from mususie_ppl.kernels.compilation import inner_kernel, spliced

_FAVOURED = 0.3
CANDIDATES = 14
# Offsets are whole multiples of this, because a sum of integers is vectorised.
_GRAIN = 1e-4


class Offers(NamedTuple):
    """What each position (p,) would bring a node that is being moved."""

    gain: np.ndarray  # In the order's score, times the heat.
    own: np.ndarray  # The node's score there.
    passed: np.ndarray  # The score of the node that it passes to get there.


class Scorer(NamedTuple):
    """Node scores with a cache. A (node, set) pair's key is the XOR of random 64-bit words.

    The true scorer lets a node see all its predecessors. A cheap one shows it only its candidate
    parents, so that most moves leave most of its keys unchanged and nearly every score is cached.
    """

    problem: Problem
    node: Node
    visible: np.ndarray  # (p, ·): by node, the variables it may see, filled out with the node itself
    votes: np.ndarray  # (p, p): by node, how often its fits have favoured each parent
    offsets: np.ndarray  # (p, p), or (p, 0) if true: by node, what each predecessor adds to its score
    words: np.ndarray  # (2, p): for a variable as a predecessor, and as the node
    keys: np.ndarray
    values: np.ndarray
    before: np.ndarray  # (p,): the predecessors, which callers set
    shown: np.ndarray  # (p,) scratch: those of them that are visible
    offers: Offers


def new_scorer(problem: Problem, node: Node, votes: np.ndarray | None = None) -> Scorer:
    """Return a true scorer, or a cheap one whose candidates are the pairs with the most `votes`."""
    count = problem.gram.variables
    if votes is None:
        visible = np.tile(np.arange(count), (count, 1))
    else:
        either_way = votes + votes.T
        visible = np.argsort(-either_way, axis=1, kind="stable")[:, :CANDIDATES]
        visible = np.where(np.take_along_axis(either_way, visible, 1) > 0, visible, np.arange(count)[:, None])
    size = 2 ** max(count.bit_length() + 10, min(count + 5, 19))
    words = np.random.default_rng(0).integers(1, 2**63, size=(2, count))
    before, shown = np.zeros((2, count), np.bool_)
    offsets = np.zeros((count, 0 if votes is None else count), np.int32)
    return Scorer(
        problem, node, visible.astype(np.uint32), np.zeros((count, count), np.int64), offsets, words,
        np.zeros(size, np.int64), np.zeros(size), before, shown, Offers(*np.zeros((3, count))),
    )  # fmt: skip


def set_offsets(scorer: Scorer, offsets: np.ndarray) -> None:
    """Give a cheap scorer its offsets, in nats."""
    scorer.offsets[:] = np.clip(offsets / _GRAIN, -(2**30), 2**30)


@spliced
def _refit(scorer: Scorer, child: int) -> float:
    node = scorer.node
    scorer.shown[:] = False
    for j in scorer.visible[child]:
        scorer.shown[j] = scorer.before[j]
    score = fit_node(scorer.problem, node, child, scorer.shown)
    for effect in range(node.tally[0].effects):
        for i in range(node.tally[0].parents if node.q.slab[effect] > 0.0 else 0):
            scorer.votes[child, node.parents[i]] += node.q.weight[effect, i] > _FAVOURED
    return score


@inner_kernel
def node_score(scorer: Scorer, child: int) -> float:
    """The score of `child` given `scorer.before`, which does not hold it."""
    key = scorer.words[1, child]
    for j in scorer.visible[child]:
        key ^= scorer.words[0, j] * scorer.before[j]
    slot = key & (len(scorer.keys) - 1)
    if scorer.keys[slot] != key:
        scorer.keys[slot], scorer.values[slot] = key, _refit(scorer, child)
    offsets, offset = scorer.offsets[child], 0
    for j in range(np.uint32(len(offsets))):
        offset += offsets[j] * scorer.before[j]
    return scorer.values[slot] + _GRAIN * offset
