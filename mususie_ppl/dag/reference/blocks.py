"""A Gibbs draw of where some nodes stand, under the posterior that the `ParentSets` describe.

The members of a block are taken out of the order, and put back in any gaps between the other nodes, by
dynamic programming over the gaps and the subsets of members already placed. Every node's parents are summed
out, so one draw can turn a stretch of a path round, or carry a cluster past its neighbours. A node's kept
parents must stay before it.

To save time only some gaps are open: those that members now fill, and each other with probability q. Giving
every filled gap a weight of 1 / q makes the draw exact.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.reference.families import Family
from mususie_ppl.dag.reference.graph import Order, family_at, slot_of
from mususie_ppl.dag.reference.moves import pick
from mususie_ppl.dag.reference.parent_sets import ParentSets, before, hashed
from mususie_ppl.kernels.compilation import inlined, kernel
from mususie_ppl.kernels.pointers import by_pointer

# A block of b nodes costs b 2^b steps a gap.
LARGEST_BLOCK = 12
# Room for the sums of all open gaps. A draw that opens more is given up, which does not bias it.
_MOST_SUMS = 2**16
# A term this many nats under the largest of a sum is left out, which saves its exponential.
_NEGLIGIBLE = 25.0
# A block mostly grows from the node last added, so that it can follow a path. It gives up after some tries.
_FROM_LAST, _TRIES_PER_NODE = 0.5, 5
# The columns of `Block.links`. A bit for each member follows them.
_NODE, _OUTSIDE, _EARLIER, _LATER, _BITS = range(5)
# In place of `_OUTSIDE`, a node's candidates among the other nodes before it, if no member is a candidate.
_UNMOVED = -1
# The columns of `Block.gaps`. Each member's candidates among the other nodes before the gap follow them.
_PASSED, _LINKED, _SETS = range(3)


@by_pointer
class Block(NamedTuple):
    """One thread's space for the draw."""

    members: np.ndarray  # (B,)
    marks: np.ndarray  # (p,): whether a node is a member, or may care where one stands
    others: np.ndarray  # (p,): the order without the members
    links: np.ndarray  # (p + B, _BITS + B): the members, then the other nodes that care
    gaps: np.ndarray  # (p + 2, _SETS + B): the open ones, with the other nodes and the links before each
    inside: np.ndarray  # (B + 1, 2^B): by link and subset of members, the link's candidates in it
    sums: np.ndarray  # (2, _MOST_SUMS): by gap and subset, the log sums on coming to it and when filling it
    terms: np.ndarray  # (B + 1,)


def new_block(count: int) -> Block:
    """Allocate space."""
    size = min(count, LARGEST_BLOCK)
    return Block(
        members=np.zeros(size, np.int64),
        marks=np.zeros(count, np.bool_),
        others=np.zeros(count, np.int64),
        links=np.zeros((count + size, _BITS + size), np.int64),
        gaps=np.zeros((count + 2, _SETS + size), np.int64),
        inside=np.zeros((size + 1, 2**size), np.int32),
        sums=np.zeros((2, _MOST_SUMS)),
        terms=np.zeros(size + 1),
    )


@inlined
def grow(members: np.ndarray, closeness: np.ndarray, node: int, most: int, rng: np.random.Generator) -> int:
    """Choose up to `most` linked nodes, in a way that owes nothing to the state. Return their number."""
    if most == len(closeness):
        for i in range(most):
            members[i] = i
        return most
    size, members[0] = 1, node
    for _ in range(_TRIES_PER_NODE * (most - 1)):
        if size < most:
            source = members[size - 1 if rng.random() < _FROM_LAST else int(rng.random() * size)]
            members[size], is_new = pick(closeness[source], rng), True
            for i in range(size):
                is_new &= members[i] != members[size]
            size += is_new
    return size


@inlined
def _link(
    sets: ParentSets, families: Family, kept: np.ndarray, precedes: np.ndarray, members: np.ndarray,
    node: int, link: np.ndarray,
) -> int:  # fmt: skip
    """Note which members must come before and after a node. Return those that are its candidates."""
    link[_NODE], link[_EARLIER], link[_LATER], related = node, 0, 0, 0
    for i in range(len(members)):
        member, bit = members[i], sets.bit[node, members[i]]
        for early, late, side in ((member, node, _EARLIER), (node, member, _LATER)):
            if precedes[early, late] or (
                kept[late] & hashed(early)
                and sets.bit[late, early] < 0
                and slot_of(family_at(families, late), early) >= 0
            ):
                link[side] |= 1 << i
        link[_BITS + i] = 1 << np.int64(bit) if bit >= 0 else 0
        related |= link[_BITS + i]
    return related


@inlined
def _spread(link: np.ndarray, size: int, start: int, out: np.ndarray) -> None:
    """For each subset of the members, add a link's candidates in it to the set `start`."""
    out[0] = start
    for i in range(size):
        for subset in range(1 << i):
            out[subset | 1 << i] = out[subset] | link[_BITS + i]


@kernel
def survey(
    sets: ParentSets, families: Family, kept: np.ndarray, precedes: np.ndarray, order: Order, block: Block,
    size: int, chance: float, rng: np.random.Generator,
) -> tuple[int, int]:  # fmt: skip
    """Open some gaps, and list the nodes that care where the members stand. Return how many of each."""
    members, marks, links, gaps = block.members[:size], block.marks, block.links, block.gaps
    summary = 0
    for i in range(size):
        summary |= hashed(members[i])
    for node in range(len(marks)):
        marks[node] = kept[node] & summary != 0
    for i in range(size):
        near = sets.near[members[i]]
        for node in range(len(marks)):
            marks[node] |= near[node]
        for slot in range(families.size[members[i], 0]):
            marks[families.parents[members[i], slot]] = True
        _link(sets, families, kept, precedes, members, members[i], links[i])
        _spread(links[i], size, np.int64(0), block.inside[i])
        gaps[0, _SETS + i] = 0
    # Between the gaps that chance opens lie geometric numbers of closed ones.
    scale = -1.0 / math.log(1.0 - chance) if chance < 1.0 else 0.0
    opened, linked, passed, filled, wait = 0, size, 0, False, int(scale * rng.standard_exponential())
    for place in range(len(marks) + 1):
        node, is_member = order.nodes[place] if place < len(marks) else -1, False
        for i in range(size if node >= 0 and marks[node] else 0):
            is_member |= members[i] == node
        if is_member:
            filled = True
            continue
        if filled or not wait:
            gaps[opened, _PASSED], gaps[opened, _LINKED] = passed, linked
            opened += 1
            for i in range(size):
                gaps[opened, _SETS + i] = gaps[opened - 1, _SETS + i]
        wait, filled = wait - 1 if wait else int(scale * rng.standard_exponential()) if scale else 0, False
        if node < 0:
            break
        block.others[passed], passed = node, passed + 1
        if marks[node]:
            for i in range(size):
                if sets.bit[members[i], node] >= 0:
                    gaps[opened, _SETS + i] |= 1 << np.int64(sets.bit[members[i], node])
            related = _link(sets, families, kept, precedes, members, node, links[linked])
            links[linked, _OUTSIDE] = (
                before(sets.candidates[node], order.position, place) & ~related if related else _UNMOVED
            )
            linked += opened > 0 and (related | links[linked, _EARLIER] | links[linked, _LATER]) != 0
    return opened, linked


@inlined
def _last_member(sets: ParentSets, heat: float, block: Block, size: int, gap: int, subset: int) -> float:
    """Put in `terms` the log weight of each member's being the last of a subset, in a gap. Return the top."""
    top = -math.inf
    for i in range(size):
        rest, value = subset ^ 1 << i, -math.inf
        if rest < subset and block.links[i, _EARLIER] & ~rest == 0:
            allowed = block.gaps[gap, _SETS + i] | block.inside[i, rest]
            value = (
                block.sums[1, gap << size | rest] + heat * sets.total[sets.start[block.members[i]] + allowed]
            )
        block.terms[i], top = value, max(top, value)
    return top


@inlined
def _sum_forward(sets: ParentSets, heat: float, block: Block, size: int, opened: int, chance: float) -> None:
    """For each open gap and subset, sum over the ways to place that subset up to there."""
    sums, subsets, found, bonus = block.sums, 1 << size, block.inside[size], -math.log(chance)
    for subset in range(subsets):
        sums[0, subset] = -math.inf if subset else 0.0
    for gap in range(opened):
        here, after = gap << size, gap + 1 << size
        for subset in range(subsets):
            came, top = sums[0, here + subset], _last_member(sets, heat, block, size, gap, subset)
            sums[0, after + subset], sums[1, here + subset] = came, came + bonus
            if top > came - _NEGLIGIBLE:
                top, placed = max(top, came), 0.0
                for i in range(size):
                    if block.terms[i] > top - _NEGLIGIBLE:
                        placed += math.exp(block.terms[i] - top) if block.terms[i] < top else 1.0
                came = 1.0 if came == top else math.exp(came - top) if came > top - _NEGLIGIBLE else 0.0
                left = top + math.log(placed + came) if placed + came != 1.0 else top
                sums[0, after + subset] = left
                sums[1, here + subset] = top + math.log(placed + came / chance) if came and bonus else left
        for link in block.links[block.gaps[gap, _LINKED] : block.gaps[min(gap + 1, opened - 1), _LINKED]]:
            if link[_OUTSIDE] != _UNMOVED:
                _spread(link, size, link[_OUTSIDE], found)
                total = sets.total[sets.start[link[_NODE]] :]
                for subset in range(subsets):
                    sums[0, after + subset] += heat * total[found[subset]]
            for subset in range(subsets if link[_EARLIER] | link[_LATER] else 0):
                if link[_EARLIER] & ~subset or link[_LATER] & subset:
                    sums[0, after + subset] = -math.inf


@kernel
def draw_places(
    sets: ParentSets, heat: float, block: Block, size: int, opened: int, chance: float,
    out: np.ndarray, rng: np.random.Generator,
) -> bool:  # fmt: skip
    """Write a new order in `out`, from its end. Return whether there was room to."""
    if opened + 1 << size > _MOST_SUMS:
        return False
    _sum_forward(sets, heat, block, size, opened, chance)
    subset, place, passed, terms = (1 << size) - 1, len(out), len(out) - size, block.terms[: size + 1]
    for gap in range(opened - 1, -2, -1):
        while passed > (block.gaps[gap, _PASSED] if gap >= 0 else 0):
            place, passed = place - 1, passed - 1
            out[place] = block.others[passed]
        bonus = 0.0
        while subset:
            terms[size] = block.sums[0, gap << size | subset] + bonus
            top = _last_member(sets, heat, block, size, gap, subset)
            if top < terms[size] - _NEGLIGIBLE:
                break
            top, running = max(top, terms[size]), 0.0
            for i in range(size + 1):
                running += math.exp(terms[i] - top) if terms[i] > -math.inf else 0.0
                terms[i] = running
            last = pick(terms, rng)
            if last == size:
                break
            place, subset, bonus = place - 1, subset ^ 1 << last, -math.log(chance)
            out[place] = block.members[last]
    return True


@inlined
def cares(block: Block, size: int, link: int) -> int:
    """The node of a link, if its table's sum depends on where the members stand. Otherwise −1."""
    return block.links[link, _NODE] if link < size or block.links[link, _OUTSIDE] != _UNMOVED else -1
