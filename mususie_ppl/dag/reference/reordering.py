"""A move of the order with the parents summed out, which crosses the valleys between modes.

It draws a new order from the posterior that the `ParentSets` describe, then new parents for the nodes that
need them, and the true posterior accepts or rejects the whole.

A replica at heat h has the target posterior(order, graphs) × score(order)^(h − 1), where the score is the
tables'. So its orders are about as likely as the posterior's to the power h, and its graphs given the order
are the posterior's. The heat then enters the proposal and cancels from the acceptance ratio.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.reference.blocks import Block, cares, draw_places, grow, new_block, survey
from mususie_ppl.dag.reference.graph import Graph, copy_family, family_at, seat_terms, shift
from mususie_ppl.dag.reference.moves import NOBODY, Mover
from mususie_ppl.dag.reference.parent_sets import ParentSets, before, draw_set, weigh_set
from mususie_ppl.kernels.compilation import inlined, kernel
from mususie_ppl.kernels.pointers import by_pointer


@by_pointer
class Reorderer(NamedTuple):
    """One thread's space for the move."""

    block: Block
    present: np.ndarray  # (p,): each node's parents as a set of its table
    kept: np.ndarray  # (p,): a summary of its other parents
    orders: np.ndarray  # (2, p): the proposed one and the old one
    touched: np.ndarray  # (p, 3): nodes that may get other predecessors, with a set and a size for each
    evidence: np.ndarray  # (p,): by draft


def new_reorderer(count: int) -> Reorderer:
    """Allocate space."""
    (present, kept), orders, touched = (
        np.zeros(shape, np.int64) for shape in [(2, count)] * 2 + [(count, 3)]
    )
    return Reorderer(new_block(count), present, kept, orders, touched, np.zeros(count))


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
    size: int, chance: float, heat: float, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Redraw the places of `size` nodes near one, with each gap open at this `chance`.

    A node that moves alone also draws its parents afresh.
    """
    order, sizes, touched, seating = graph.order, graph.families.size, space.touched, mover.seating
    block, proposed, old_order, count, changed = space.block, space.orders[0], space.orders[1], 0, 0
    size = grow(block.members, closeness, node, size, rng)
    opened, linked = survey(sets, graph.families, space.kept, mover.precedes, order, block, size, chance, rng)
    if not draw_places(sets, heat, block, size, opened, chance, proposed, rng):
        return
    low, high = 0, len(proposed) - 1
    while low < order.position[node] and proposed[low] == order.nodes[low]:
        low += 1
    while high > order.position[node] and proposed[high] == order.nodes[high]:
        high -= 1
    for link in range(linked):
        child = cares(block, size, link)
        if child >= 0 and low <= order.position[child] <= high:
            allowed = before(sets.candidates[child], order.position, order.position[child])
            touched[count, 0], touched[count, 1], count = child, allowed, count + 1
    gain = rng.standard_exponential() - seat_terms(seating, order, sizes, low, high, mover.symmetric)
    for place in range(low, high + 1):
        old_order[place] = order.nodes[place]
    for place in range(low, high + 1):
        shift(order, seating.is_usual, proposed[place], place)
    for i in range(count):
        child, candidates = touched[i, 0], sets.candidates[touched[i, 0]]
        old, allowed = space.present[child], before(candidates, order.position, order.position[child])
        if size == 1 and child == node:
            new = draw_set(sets, child, allowed, NOBODY, rng.random())
        else:
            new = _carry_set(sets, child, old, touched[i, 1], allowed, rng)
        if new != old:
            draft = family_at(mover.drafts, changed)
            for sign, members in ((-1.0, old), (1.0, new)):
                weight, space.evidence[changed] = weigh_set(
                    mover, graph, sets, child, members, draft, sign > 0.0, rng
                )
                gain += sign * (weight - sets.score[sets.start[child] + members])
            touched[changed, 0], touched[changed, 1], touched[changed, 2] = child, new, sizes[child, 0]
            sizes[child, 0], changed = draft.size[0], changed + 1
    accepted = gain + seat_terms(seating, order, sizes, low, high, mover.symmetric) > 0.0
    for i in range(changed):
        child = touched[i, 0]
        sizes[child, 0] = touched[i, 2]
        if accepted:
            copy_family(family_at(mover.drafts, i), family_at(graph.families, child), NOBODY)
            graph.evidence[child], space.present[child] = space.evidence[i], touched[i, 1]
    for place in range(low, low if accepted else high + 1):
        shift(order, seating.is_usual, old_order[place], place)
