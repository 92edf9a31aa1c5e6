"""A move of the order with the parents summed out, which crosses the valleys between modes.

It draws a new order from the posterior that the `ParentSets` describe, then new parents for the nodes that
need them, and the true posterior accepts or rejects the whole.

A replica at inverse temperature β has the target posterior(order, graphs) × score(order)^(β − 1), where the
score is the tables'. So its orders are about as likely as the posterior's to the power β, and its graphs
given the order are the posterior's. β then enters the proposal and cancels from the acceptance ratio.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.reference.blocks import Block, cares, draw_places, grow, new_block, survey
from mususie_ppl.dag.reference.graph import NOBODY, Graph, Mover, adopt, family_at, shift, size_terms
from mususie_ppl.dag.reference.parent_sets import Held, ParentSets, before, draw_set, weigh_set
from mususie_ppl.kernels.compilation import inlined, kernel
from mususie_ppl.kernels.pointers import by_pointer


@by_pointer
class Reorderer(NamedTuple):
    """One thread's space for the move."""

    block: Block
    held: Held
    proposed: np.ndarray  # (p,): an order, like the next
    old_order: np.ndarray
    touched: np.ndarray  # (p,): the nodes that may get other predecessors
    redrawn: np.ndarray  # (p,): by draft, like the rest, the node that it is for
    new_sets: np.ndarray
    old_sizes: np.ndarray
    evidence: np.ndarray


def new_reorderer(count: int) -> Reorderer:
    """Allocate space."""
    held, lists = np.zeros((3, count), np.int64), np.zeros((6, count), np.int64)
    return Reorderer._make([new_block(count), Held(*held), *lists, np.zeros(count)])


@inlined
def _carry_set(
    sets: ParentSets, child: int, members: int, old: int, new: int, rng: np.random.Generator
) -> int:
    """Turn a draw among the sets within `old` into one within `new`, changing it as seldom as it can.

    It goes by way of their union, which makes the step reversible.
    """
    if new & ~old:
        total = sets.total[sets.start[child] :]
        level = rng.random() - math.exp(total[old] - total[old | new])
        if level >= 0.0:
            members = draw_set(sets, child, old | new, old, level)
    return draw_set(sets, child, new, NOBODY, rng.random()) if members & ~new else members


@kernel
def reorder(
    mover: Mover, sets: ParentSets, closeness: np.ndarray, space: Reorderer, graph: Graph, node: int,
    size: int, chance: float, beta: float, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Redraw the places of `size` nodes near one, with each gap open at this `chance`.

    A node that moves alone also draws its parents afresh.
    """
    order, sizes, count, changed = graph.order, graph.families.size, 0, 0
    block, held, proposed, touched = space.block, space.held, space.proposed, space.touched
    size = grow(block.members, closeness, node, size, rng)
    opened, linked = survey(sets, graph, held, mover.precedes, block, size, chance, rng)
    if not draw_places(sets, beta, block, size, opened, chance, proposed, rng):
        return
    low, high = 0, len(proposed) - 1
    while low < order.position[node] and proposed[low] == order.nodes[low]:
        low += 1
    while high > order.position[node] and proposed[high] == order.nodes[high]:
        high -= 1
    for link in range(linked):
        child = cares(block, size, link)
        if child >= 0 and low <= order.position[child] <= high:
            touched[count], count = child, count + 1
    gain = rng.standard_exponential() - size_terms(mover, graph, low, high)
    for place in range(low, high + 1):
        space.old_order[place] = order.nodes[place]
    for place in range(low, high + 1):
        shift(mover, order, proposed[place], place)
    for child in touched[:count]:
        old, allowed = held.present[child], before(sets.candidates[child], order.position, child)
        if size == 1 and child == node:
            new = draw_set(sets, child, allowed, NOBODY, rng.random())
        else:
            new = _carry_set(sets, child, old, held.allowed[child], allowed, rng)
        if new != old:
            draft = family_at(mover.drafts, changed)
            for sign, members in ((-1.0, old), (1.0, new)):
                weight, evidence = weigh_set(mover, graph, sets, child, members, draft, sign > 0.0, rng)
                gain += sign * (weight - sets.score[sets.start[child] + members])
            space.redrawn[changed], space.old_sizes[changed] = child, sizes[child, 0]
            space.new_sets[changed], space.evidence[changed] = new, evidence
            sizes[child, 0], changed = draft.size[0], changed + 1
    accepted = gain + size_terms(mover, graph, low, high) > 0.0
    for i in range(changed):
        child = space.redrawn[i]
        sizes[child, 0] = space.old_sizes[i]
        if accepted:
            adopt(graph, family_at(mover.drafts, i), child, space.evidence[i])
            held.present[child] = space.new_sets[i]
    for child in touched[: count if accepted else 0]:
        held.allowed[child] = before(sets.candidates[child], order.position, child)
    for place in range(low, low if accepted else high + 1):
        shift(mover, order, space.old_order[place], place)
