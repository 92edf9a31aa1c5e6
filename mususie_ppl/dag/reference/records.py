"""What is kept of one state of the graph sampler."""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.edges import CHILD, PARENT, SLAB, WEIGHTS, EdgeSums, add_shared
from mususie_ppl.dag.reference.families import (
    ABSENT,
    OWN,
    TIED,
    Family,
    Scratch,
    can_act,
    draw_tied,
    is_tied,
    solve_weights,
    tasks_of,
)
from mususie_ppl.dag.reference.graph import (
    Graph,
    Mover,
    append,
    copy_family,
    draft_gain,
    edge_terms,
    evidence_of,
    family_at,
    size_terms,
    slot_of,
)
from mususie_ppl.kernels.compilation import inlined, kernel
from mususie_ppl.kernels.pointers import by_pointer

# The columns of `Record.quantities`. The shares of the subset sizes follow them.
LOG_DENSITY, EDGES, DIFFERENCES, SLAB_RATIO, EQUAL_SHARE, SPREAD, SHARES = range(7)


@by_pointer
class Record(NamedTuple):
    """Some draws, and space to work out their weights."""

    sums: EdgeSums
    positions: np.ndarray  # (draw, p)
    quantities: np.ndarray  # (draw, SHARES + K)
    seen: np.ndarray  # (parent, child): as in `Network`
    scale: np.ndarray  # (K, p): as in `Network`
    mean: np.ndarray  # (C, K)
    variance: np.ndarray  # (C, K)
    slab: np.ndarray  # (C,): the sum over an edge's own weights of their prior variances
    added: np.ndarray  # (C + 1,): by slot, whether an edge is already in the sums. The last is for no slot.
    changes: np.ndarray  # (·, WEIGHTS + K): draws of the edges that differ
    filled: np.ndarray  # (1,): the rows of those so far
    stride: int  # They come from one draw in so many.


@inlined
def _fill_weights(work: Scratch, family: Family, child: int, out: Record, rng: np.random.Generator) -> None:
    """Draw the tied weights. Then find each weight's mean and variance given those, in the user's units."""
    solution = work.solution
    for slot in range(family.size[0]):
        out.slab[slot] = 0.0
        for k in range(len(work.noise)):
            out.mean[slot, k], out.variance[slot, k] = 0.0, 0.0
    draw_tied(work, rng)
    for k in range(len(work.noise)):
        lower, slots, own, size = work.lower[k], work.slots[k], work.counts[k, 0], work.counts[k, 1]
        solve_weights(work, k)
        for i in range(size):
            unit = out.scale[k, child] / out.scale[k, family.parents[slots[i]]]
            out.mean[slots[i], k] = unit * solution[i]
        for i in range(own):
            unit = out.scale[k, child] / out.scale[k, family.parents[slots[i]]]
            out.slab[slots[i]] += unit * unit * work.noise[k] / work.penalty[k, i]
            for row in range(i, own):  # A column of the factor's inverse.
                entry = 1.0 if row == i else 0.0
                for m in range(i, row):
                    entry -= lower[row, m] * solution[m]
                solution[row] = entry / lower[row, row]
                out.variance[slots[i], k] += unit * unit * work.noise[k] * solution[row] * solution[row]


@inlined
def _differs(out: Record, member: np.ndarray, parent: int, child: int) -> bool:
    seen = out.seen[parent, child]
    return bool(seen > 1 and not (tasks_of(member) == seen and is_tied(member)))


@kernel
def _add_edge(out: Record, family: Family, child: int, slot: int, share: float) -> None:
    """Add a share of one edge to the sums, after `_fill_weights`."""
    sums, parent, member, mean = out.sums, family.parents[slot], family.member[slot], out.mean[slot]
    sums.anywhere[parent, child] += share
    sums.differs[parent, child] += share * _differs(out, member, parent, child)
    for k in range(len(member)):
        sums.probability[k, parent, child] += share * (member[k] != ABSENT)
        sums.weight[k, parent, child] += share * mean[k]
        sums.weight_square[k, parent, child] += share * (mean[k] * mean[k] + out.variance[slot, k])
    if tasks_of(member) == out.seen[parent, child]:
        add_shared(sums, parent, child, share, mean, out.variance[slot])


@inlined
def _add_change(out: Record, family: Family, child: int, slot: int, rng: np.random.Generator) -> None:
    """Keep a draw of an edge's weights, after `_fill_weights`."""
    row = out.changes[out.filled[0]]
    row[PARENT], row[CHILD], out.filled[0] = family.parents[slot], child, out.filled[0] + 1
    row[SLAB] = out.slab[slot] / tasks_of(family.member[slot])
    for k in range(len(row) - WEIGHTS):
        row[WEIGHTS + k] = out.mean[slot, k] + math.sqrt(out.variance[slot, k]) * rng.standard_normal()


@inlined
def _add_conditional(
    mover: Mover, graph: Graph, out: Record, parent: int, child: int, rng: np.random.Generator
) -> int:
    """If a pair has no edge or the plainest one, add that edge's probability given that it is one of the two.

    The plainest is in every task that can have it, and tied if it may be. Return its slot, or −1 if absent.
    """
    like, family = mover.like, family_at(graph.families, child)
    without, draft = family_at(mover.drafts, np.int64(0)), family_at(mover.drafts, np.int64(1))
    copy_family(family, without, parent)
    copy_family(family, draft, parent)
    new, old = append(draft, parent), slot_of(family, parent)
    for k in range(len(like.noise)):
        if can_act(like, k, parent, child):
            draft.member[new, k] = TIED if like.ties and out.seen[parent, child] > 1 else OWN
        if old >= 0 and draft.member[new, k] != family.member[old, k]:
            return -1
    gain, _ = draft_gain(mover, graph, without if old >= 0 else draft, child)
    share = 0.5 + 0.5 * math.tanh(0.5 * (-gain if old >= 0 else gain))
    if share > 0.0:
        if old >= 0:  # Otherwise the gain left the draft's factors.
            evidence_of(mover, graph, draft, child)
        _fill_weights(mover.work, draft, child, out, rng)
        _add_edge(out, draft, child, new, share)
    return old


@kernel
def record(
    mover: Mover, graph: Graph, doubtful: np.ndarray, out: Record, draw: int, rng: np.random.Generator
) -> None:
    """Add a graph to the sums. Its log density is given what all nodes share, and less a constant.

    An edge from one of a node's `doubtful` parents is added by its conditional probability. Others count 1.
    """
    hyper, position, quantities = graph.hyper, graph.order.position, out.quantities[draw]
    value = size_terms(mover, graph, np.int64(0), len(position) - 1)
    for k in range(len(graph.completion.correction)):
        value += graph.completion.correction[k]
        for j in range(len(position)):
            quantities[SPREAD] += math.log(mover.like.gram[k, j, j] or 1.0)
    for child in range(len(position)):
        family, out.positions[draw, child] = family_at(graph.families, child), position[child]
        value += graph.evidence[child]
        out.added[:] = False
        for parent in doubtful[child]:
            if position[parent] < position[child]:
                out.added[_add_conditional(mover, graph, out, parent, child, rng)] = True
        if not family.size[0]:
            continue
        value += edge_terms(mover, hyper, family, child)
        evidence_of(mover, graph, family, child)
        _fill_weights(mover.work, family, child, out, rng)
        quantities[EDGES] += family.size[0]
        for slot in range(family.size[0]):
            if _differs(out, family.member[slot], family.parents[slot], child):
                quantities[DIFFERENCES] += 1
                if draw % out.stride == 0 and out.filled[0] < len(out.changes):
                    _add_change(out, family, child, slot, rng)
            if not out.added[slot]:
                _add_edge(out, family, child, slot, 1.0)
    quantities[LOG_DENSITY] = value
    quantities[SLAB_RATIO], quantities[EQUAL_SHARE] = hyper.ratio[0], hyper.equal[0]
    for size in range(len(hyper.shares)):
        quantities[SHARES + size] = hyper.shares[size]
