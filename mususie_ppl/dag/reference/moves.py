"""Metropolis-Hastings moves on an edge or two. Each keeps prior × evidence^power invariant."""

import math

import numpy as np

from mususie_ppl.dag.reference.families import Family, can_act, tasks_of
from mususie_ppl.dag.reference.graph import (
    NOBODY,
    Graph,
    Mover,
    adopt,
    append,
    copy_family,
    draft_gain,
    family_at,
    family_gain,
    shift,
    size_terms,
    slot_of,
)
from mususie_ppl.dag.reference.subsets import deal
from mususie_ppl.kernels.compilation import inlined, kernel


@kernel
def pick(running: np.ndarray, rng: np.random.Generator) -> int:
    """Draw an index, given the running sums of the weights."""
    level, low, high = rng.random() * running[-1], 0, len(running) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if level < running[middle] else (middle + 1, high)
    return low


@inlined
def _pair_weight(affinity: np.ndarray, node: int, other: int) -> float:
    return affinity[node, other] - (affinity[node, other - 1] if other else 0.0)


@inlined
def _deal_one(
    mover: Mover, graph: Graph, draft: Family, parent: int, child: int, redraw: bool, rng: np.random.Generator
) -> float:
    """Add a parent to a draft, and `deal` it."""
    slot = append(draft, parent)
    mover.dealer.optional[slot] = False
    return deal(mover, graph, draft, child, slot, redraw, rng)


@inlined
def change_edge(mover: Mover, graph: Graph, child: int, growth: int, rng: np.random.Generator) -> None:
    """Add a parent from among a node's correlates, drop one, or redraw how one acts: `growth` is 1, −1 or 0.

    The caller must ask for 1 and −1 equally often.
    """
    family, draft = family_at(graph.families, child), family_at(mover.drafts, np.int64(0))
    if growth > 0:
        parent = pick(mover.affinity[child], rng)
        is_late = graph.order.position[parent] >= graph.order.position[child]
        if is_late or mover.prior.totals[child, parent] == 0.0 or slot_of(family, parent) >= 0:
            return
    elif family.size[0]:
        parent = family.parents[int(rng.random() * family.size[0])]
    else:
        return
    gain = rng.standard_exponential()
    if growth:
        picked = _pair_weight(mover.affinity, child, parent) / mover.affinity[child, -1]
        gain -= growth * math.log(picked * (family.size[0] + (growth > 0)))
    copy_family(family, draft, parent)
    if growth >= 0:
        gain -= _deal_one(mover, graph, draft, parent, child, np.bool_(True), rng)
        changed, old = growth > 0, slot_of(family, parent)
        for k in range(0 if changed else draft.member.shape[1]):
            changed |= draft.member[draft.size[0] - 1, k] != family.member[old, k]
        if gain == math.inf or not changed:
            return
    more, evidence = draft_gain(mover, graph, draft, child)
    gain += more
    if growth <= 0 and gain > 0.0:  # The way back has a chance under 1, so it cannot help otherwise.
        back = family_at(mover.drafts, np.int64(1))
        copy_family(family, back, parent)
        gain += _deal_one(mover, graph, back, parent, child, np.bool_(False), rng)
    if gain > 0.0:
        adopt(graph, draft, child, evidence)


@inlined
def pivot_edge(mover: Mover, graph: Graph, child: int, rng: np.random.Generator) -> None:
    """Move one end of one of a node's edges, with its subset, to a correlate of either end."""
    family, position = family_at(graph.families, child), graph.order.position
    if not family.size[0]:
        return
    slot = int(rng.random() * family.size[0])
    kept, left = (child, family.parents[slot]) if rng.random() < 0.5 else (family.parents[slot], child)
    by_kept = rng.random() < 0.5
    joined = pick(mover.affinity[kept if by_kept else left], rng)
    parent, taker = (kept, joined) if position[kept] < position[joined] else (joined, kept)
    taking = family_at(graph.families, taker)
    if joined == kept or slot_of(taking, parent) >= 0:
        return
    rest, draft = family_at(mover.drafts, np.int64(0)), family_at(mover.drafts, np.int64(taker != child))
    copy_family(family, rest, family.parents[slot])
    if taker != child:
        copy_family(taking, draft, NOBODY)
    new = append(draft, parent)
    for k in range(family.member.shape[1]):
        if family.member[slot, k] and not can_act(mover.like, k, parent, taker):
            return
        draft.member[new, k] = family.member[slot, k]
    gain, evidence = draft_gain(mover, graph, rest, child)
    more, taken = draft_gain(mover, graph, draft, taker) if taker != child else (0.0, evidence)
    if by_kept:
        back = _pair_weight(mover.affinity, kept, left) / _pair_weight(mover.affinity, kept, joined)
    else:
        back = mover.affinity[left, -1] / mover.affinity[joined, -1]
    if gain + more + math.log(back * family.size[0] / draft.size[0]) > -rng.standard_exponential():
        adopt(graph, rest, child, evidence)
        adopt(graph, draft, taker, taken)


@kernel
def _free_run(
    precedes: np.ndarray, nodes: np.ndarray, families: Family, node: int, own: Family, start: int, step: int
) -> int:
    """The last position, going from `start`, that a node with `own` parents reaches without passing kin."""
    while 0 <= start + step < len(nodes):
        other = nodes[start + step]
        if step < 0 and (precedes[other, node] or slot_of(own, other) >= 0):
            break
        if step > 0 and (precedes[node, other] or slot_of(family_at(families, other), node) >= 0):
            break
        start += step
    return start


@inlined
def _interval(precedes: np.ndarray, graph: Graph, node: int) -> tuple[int, int]:
    own, nodes, here = family_at(graph.families, node), graph.order.nodes, graph.order.position[node]
    low = _free_run(precedes, nodes, graph.families, node, own, here, np.int64(-1))
    return low, _free_run(precedes, nodes, graph.families, node, own, here, np.int64(1))


@inlined
def relocate(mover: Mover, graph: Graph, node: int, rng: np.random.Generator) -> None:
    """Put a node anywhere between its last parent and its first child."""
    (low, high), here = _interval(mover.precedes, graph, node), graph.order.position[node]
    target = low + int(rng.random() * (high - low + 1))
    low, high = min(here, target), max(here, target)
    before = size_terms(mover, graph, low, high)
    shift(mover, graph.order, node, target)
    if size_terms(mover, graph, low, high) - before < -rng.standard_exponential():
        shift(mover, graph.order, node, here)


@kernel
def _share_out(
    mover: Mover, graph: Graph, parent: int, child: int, redraw: bool, rng: np.random.Generator
) -> float:
    """Deal both nodes' other parents to the ends of the edge parent → child, so that none is lost.

    With `redraw` they are drawn into the first two drafts, and otherwise put in the next two as the graph
    has them. Return the log chance of the outcome.
    """
    at, value = 0 if redraw else 2, 0.0
    upper, lower = family_at(mover.drafts, at), family_at(mover.drafts, at + 1)
    upper.size[0] = lower.size[0] = 0
    for node in (parent, child):
        for j in graph.families.parents[node, : graph.families.size[node, 0]]:
            if j != parent and j != child and slot_of(upper, j) < 0:
                slot = append(upper, j)
                while slot and upper.parents[slot - 1] > j:  # The way back must list them in the same order.
                    upper.parents[slot], upper.parents[slot - 1] = upper.parents[slot - 1], j
                    slot -= 1
    for slot in range(upper.size[0]):
        append(lower, upper.parents[slot])
    append(lower, parent)
    for node, draft in ((parent, upper), (child, lower)):
        for slot in range(draft.size[0]):
            is_dealt = slot < upper.size[0] and (node == parent or tasks_of(upper.member[slot]) > 0)
            mover.dealer.optional[slot] = is_dealt and not mover.prior.required[node, draft.parents[slot]]
        value += deal(mover, graph, draft, node, np.int64(0), redraw, rng)
    copy_family(upper, upper, NOBODY)
    copy_family(lower, lower, NOBODY)
    return value


@inlined
def reverse_edge(mover: Mover, graph: Graph, node: int, rng: np.random.Generator) -> None:
    """Take a node past its last parent or first child, by turning their edge and redealing parents."""
    order, sizes, step = graph.order, graph.families.size, 1 if rng.random() < 0.5 else -1
    (low, high), here = _interval(mover.precedes, graph, node), order.position[node]
    barrier = (high if step > 0 else low) + step
    if not 0 <= barrier < len(order.nodes):
        return
    parent, child = (order.nodes[barrier], node) if step > 0 else (node, order.nodes[barrier])  # To be.
    if mover.precedes[child, parent]:
        return
    forth = _share_out(mover, graph, parent, child, np.bool_(True), rng)
    if forth == -math.inf:
        return
    upper, lower = family_at(mover.drafts, np.int64(0)), family_at(mover.drafts, np.int64(1))
    far = _free_run(mover.precedes, order.nodes, graph.families, node, upper, barrier, step)
    target = barrier + step * int(rng.random() * (abs(far - barrier) + 1))
    gain = math.log((abs(far - barrier) + 1) / (high - low + 1)) - forth + rng.standard_exponential()
    upper_gain, upper_evidence = family_gain(mover, graph, upper, parent)
    lower_gain, lower_evidence = family_gain(mover, graph, lower, child)
    gain += upper_gain + lower_gain
    low, high, old_sizes = min(here, target), max(here, target), (sizes[parent, 0], sizes[child, 0])
    gain -= size_terms(mover, graph, low, high)
    shift(mover, order, node, target)
    sizes[parent, 0], sizes[child, 0] = upper.size[0], lower.size[0]
    gain += size_terms(mover, graph, low, high)
    sizes[parent, 0], sizes[child, 0] = old_sizes
    # The way back has a chance under 1, so it is worked out only if it could matter.
    if gain > 0.0 and gain + _share_out(mover, graph, child, parent, np.bool_(False), rng) > 0.0:
        adopt(graph, upper, parent, upper_evidence)
        adopt(graph, lower, child, lower_evidence)
    else:
        shift(mover, order, node, here)
