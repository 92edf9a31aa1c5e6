"""For each node, a table of rough scores for every set of its likeliest parents.

A set is written as bits over the node's candidates. Its score estimates the log of prior × evidence, summed
over the ways in which its parents can act. The tables only propose: the posterior accepts or rejects. A
node's other parents, the required ones among them, are *kept*: a move by the tables leaves them as they are.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mususie_ppl.dag.reference.families import Family
from mususie_ppl.dag.reference.graph import Graph, Mover, append, edge_terms, evidence_of, family_at
from mususie_ppl.dag.reference.subsets import deal
from mususie_ppl.dag.reference.target import Likelihood
from mususie_ppl.kernels.compilation import inlined, kernel, viewing
from mususie_ppl.kernels.pointers import by_pointer

# A set that scores this many nats under one of its own subsets is not worth adding to.
_HOPELESS = 8.0
# Its supersets are worked out only if least squares favours them. Otherwise each parent costs this much.
_IDLE_PARENT = 7.0
# A node's kept parents are summarised in this many bits, by their numbers modulo it.
_HASH_BITS = 63


@by_pointer
class ParentSets(NamedTuple):
    """The tables, which all chains share. A node with w candidates has 2^w sets, from its `start` on."""

    candidates: np.ndarray  # (p, W): padded with the node itself
    bit: np.ndarray  # (child, parent): the parent's place among the candidates, or −1
    near: np.ndarray  # (p, p): whether either is the other, is its candidate or must precede it
    start: np.ndarray  # (p + 1,): where each node's sets begin in the three below
    score: np.ndarray  # −inf for a set of more parents than a node may have
    total: np.ndarray  # The log of the scores' sum over a set's subsets.
    ranked: np.ndarray  # The sets, by their share of their own total, so that a draw is among the first few.


class Held(NamedTuple):
    """A graph as the tables see it. Each is (p,)."""

    present: np.ndarray  # A node's parents, as a set of its table.
    kept: np.ndarray  # A summary of its other parents.
    allowed: np.ndarray  # The set of its candidates that stand before it.


def new_parent_sets(count: int, width: int) -> ParentSets:
    """Return tables with no candidates."""
    return ParentSets(
        candidates=np.repeat(np.arange(count)[:, None], width, axis=1),
        bit=np.full((count, count), -1, np.int8),
        near=np.eye(count, dtype=bool),
        start=np.arange(count + 1),
        score=np.zeros(count),
        total=np.zeros(count),
        ranked=np.zeros(count, np.int32),
    )


def with_candidates(old: ParentSets, candidates: np.ndarray, precedes: np.ndarray) -> ParentSets:
    """Return tables for other candidates. Each node whose own have changed must then be `tabulate`d."""
    children = np.arange(len(candidates))[:, None]
    bit = np.full_like(old.bit, -1)
    bit[children, candidates], bit[children, children] = np.arange(candidates.shape[1]), -1
    linked = (bit >= 0) | precedes | (children == children.T)
    start = np.append(0, np.cumsum(2 ** (bit >= 0).sum(axis=1)))
    score, total, ranked = np.zeros(start[-1]), np.zeros(start[-1]), np.zeros(start[-1], np.int32)
    for child in np.flatnonzero((candidates == old.candidates).all(axis=1)):
        to, of = slice(*start[child : child + 2]), slice(*old.start[child : child + 2])
        score[to], total[to], ranked[to] = old.score[of], old.total[of], old.ranked[of]
    return ParentSets(candidates, bit, linked | linked.T, start, score, total, ranked)


@viewing
def _own_tables(sets: ParentSets, child: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A node's part of `score`, `total` and `ranked`."""
    first, stop = sets.start[child], sets.start[child + 1]
    return sets.score[first:stop], sets.total[first:stop], sets.ranked[first:stop]


@inlined
def hashed(node: int) -> int:
    """A node's bit in a summary of kept parents. A summary without it shows at once that it is not one."""
    return 1 << node % _HASH_BITS


@inlined
def before(candidates: np.ndarray, position: np.ndarray, child: int) -> int:
    """The set of a node's candidates that stand before it."""
    found: Any = 0
    for bit in range(len(candidates)):
        if candidates[bit] == child:
            break
        found |= np.int64(position[candidates[bit]] < position[child]) << bit
    return found


@kernel
def find_sets(sets: ParentSets, graph: Graph, out: Held) -> float:
    """Describe a graph by the tables. Return their score for its order, with all parents summed out."""
    families, score = graph.families, 0.0
    for child in range(len(out.present)):
        out.present[child], out.kept[child] = 0, 0
        for parent in families.parents[child, : families.size[child, 0]]:
            if sets.bit[child, parent] >= 0:
                out.present[child] |= 1 << np.int64(sets.bit[child, parent])
            else:
                out.kept[child] |= hashed(parent)
        out.allowed[child] = before(sets.candidates[child], graph.order.position, child)
        score += sets.total[sets.start[child] + out.allowed[child]]
    return score


@kernel
def weigh_set(
    mover: Mover, graph: Graph, sets: ParentSets, child: int, members: int, draft: Family, redraw: bool,
    rng: np.random.Generator,
) -> tuple[float, float]:  # fmt: skip
    """Put the kept parents and a set in `draft`. Return its importance weight and its evidence.

    The weight lacks the term for its size. With `redraw` the way that the set's parents act is drawn, and
    otherwise it is the graph's.
    """
    family, candidates, draft.size[0] = family_at(graph.families, child), sets.candidates[child], 0
    for slot in range(family.size[0]):
        if sets.bit[child, family.parents[slot]] < 0:
            copy = append(draft, family.parents[slot])
            for k in range(family.member.shape[1]):
                draft.member[copy, k] = family.member[slot, k]
    kept = draft.size[0]
    for bit in range(len(candidates)):
        if members >> bit & 1:
            mover.dealer.optional[append(draft, candidates[bit])] = False
    chance = deal(mover, graph, draft, child, kept, redraw, rng)
    if chance == -math.inf:  # The move must fail, whichever way it needs this.
        return (-math.inf if redraw else math.inf), 0.0
    evidence = evidence_of(mover, graph, draft, child) if redraw else graph.evidence[child]
    return edge_terms(mover, graph.hyper, draft, child) + evidence - chance, evidence


def _least_squares(like: Likelihood, child: int, given: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Return each set's greatest log likelihood, up to a constant, beside some parents that are `given`."""
    nodes, value = np.concatenate([given, candidates, [child]]), np.zeros(2 ** len(candidates))
    for gram, rows in zip(like.gram, like.rows[child], strict=True):
        left = (gram[np.ix_(nodes, nodes)] + np.diag(1e-9 * gram[nodes, nodes] + 1e-100))[..., None]
        for i in range(len(nodes) - 1):  # The last axis is by set, and each candidate doubles it.
            swept = left[1:, 1:] - left[1:, :1] * (left[:1, 1:] / left[0, 0])
            left = swept if i < len(given) else np.concatenate([left[1:, 1:], swept], axis=2)
        value -= 0.5 * rows * np.log(np.maximum(left[0, 0], 1e-100))
    return value


@kernel
def _score_sets(
    mover: Mover, graph: Graph, sets: ParentSets, child: int, by_size: np.ndarray, rough: np.ndarray,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """Fill a node's scores and totals. Its `rough` scores become the best of each set's subsets."""
    (score, total, _), draft = _own_tables(sets, child), family_at(mover.drafts, np.int64(0))
    for members in range(len(score)):
        guess, best, rival, size, hopeful = -math.inf, -math.inf, -math.inf, 0, False
        for bit in range(sets.candidates.shape[1]):
            if members >> bit & 1:
                fewer, size = members ^ 1 << bit, size + 1
                guess = max(guess, score[fewer])
                best = max(best, total[fewer])
                rival = max(rival, rough[fewer])
                hopeful |= score[fewer] > total[fewer] - _HOPELESS
        score[members] = guess - _IDLE_PARENT if size < len(by_size) else -math.inf
        if size < len(by_size) and (hopeful or rough[members] > rival):
            weight, _ = weigh_set(mover, graph, sets, child, members, draft, np.bool_(True), rng)
            score[members] = weight + by_size[size] if weight > -math.inf else guess - 3 * _IDLE_PARENT
        total[members], rough[members] = max(best, score[members]), max(rival, rough[members])
    for members in range(len(score)):  # So far `total` held the best of a set's subsets.
        total[members] = score[members]
    for bit in range(sets.candidates.shape[1]):
        for members in range(1 << bit, len(score)):
            if members >> bit & 1:
                own, fewer = total[members], total[members ^ 1 << bit]
                high, gap = max(own, fewer), abs(own - fewer)
                total[members] = high + math.log(1.0 + math.exp(-gap)) if gap < 36.0 else high


def tabulate(
    mover: Mover, graph: Graph, sets: ParentSets, child: int, by_size: np.ndarray, prices: np.ndarray,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """Fill a node's tables for its candidates, given a graph of just the required edges.

    `by_size` (L + 1,) stands in for the prior's term for the number of parents, which depends on where the
    node stands. Least squares and the parents' `prices` (p,) point out any number that pay only together.
    """
    (score, total, ranked), candidates = _own_tables(sets, child), sets.candidates[child]
    candidates, given = candidates[candidates != child], np.flatnonzero(mover.prior.required[child])
    costs = np.zeros(1)
    for price in prices[candidates]:
        costs = np.concatenate([costs, costs + price])
    rough = _least_squares(mover.like, child, given, candidates) - costs
    _score_sets(mover, graph, sets, child, by_size, rough, rng)
    ranked[:] = np.argsort((100 * np.minimum(total - score, 300.0)).astype(np.int16), kind="stable")


@kernel
def draw_set(sets: ParentSets, child: int, within: int, not_within: int, level: float) -> int:
    """Return the set at which the running sum passes `level`, as a share of all the sets `within`.

    The sum leaves out the sets in `not_within`, unless that is negative.
    """
    chosen: Any
    (score, totals, ranked), chosen = _own_tables(sets, child), np.int64(0)
    for entry in ranked:
        members = np.int64(entry)
        if members & ~within == 0 and (not_within < 0 or members & ~not_within != 0):
            if score[members] > totals[within] - 36.0:
                chosen, level = members, level - math.exp(score[members] - totals[within])
            if level < 0.0:
                break
    return chosen
