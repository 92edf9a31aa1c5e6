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
from mususie_ppl.dag.reference.graph import Graph, family_at, slot_of
from mususie_ppl.dag.reference.moves import pick
from mususie_ppl.dag.reference.parent_sets import Held, ParentSets, hashed
from mususie_ppl.kernels.compilation import inlined, kernel
from mususie_ppl.kernels.pointers import by_pointer

# A block of b nodes costs b 2^b steps a gap.
LARGEST_BLOCK = 12
# Room for the sums of all open gaps. A draw that opens more is given up, which does not bias it.
_MOST_SUMS = 2**16
# A term this many nats under the largest of a sum is left out. The log weight of the impossible is finite,
# so that differences of two such are numbers.
_NEGLIGIBLE, _NEVER = 25.0, -1e30
# log(1 + e⁻ˣ) is a cubic on each of this many pieces to the unit, to within 10⁻⁸.
_PIECES = 8
# A block mostly grows from the node last added, so that it can follow a path. It gives up after some tries.
_FROM_LAST, _TRIES_PER_NODE = 0.5, 5
# The columns of `Block.links`. A bit for each member follows them.
_NODE, _OUTSIDE, _EARLIER, _LATER, _ONLY, _BITS = range(6)
# `_ONLY` is the one member that is a candidate of the node, or this if there are more.
_SEVERAL = -1
# In place of `_OUTSIDE`, a node's candidates among the other nodes before it, if no member is a candidate.
_UNMOVED = -1
# The columns of `Block.gaps`. Each member's candidates among the other nodes before the gap follow them.
_PASSED, _LINKED, _SETS = range(3)


def _softplus_cubics() -> np.ndarray:
    """Return each piece's coefficients in the distance along it, the highest first. Past the end is zero."""
    points, starts = np.array([0.0, 0.25, 0.75, 1.0]), np.arange(_NEGLIGIBLE * _PIECES)
    values = np.logaddexp(0.0, -(points[:, None] + starts) / _PIECES)
    return np.vstack([np.polyfit(points, values, 3).T, np.zeros(4)])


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
    shifts: np.ndarray  # (2^B,): by subset, what the nodes that care for one member each gain by it
    cubics: np.ndarray  # `_softplus_cubics`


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
        shifts=np.zeros(2**size),
        cubics=_softplus_cubics().ravel(),
    )


def largest_open_block(count: int) -> int:
    """Return the most nodes of a network that can be placed with every gap open."""
    return min(count, LARGEST_BLOCK, int(math.log2(_MOST_SUMS / (count + 2))))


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
        if bit >= 0:
            link[_ONLY], related = _SEVERAL if related else i, related | link[_BITS + i]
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
    sets: ParentSets, graph: Graph, held: Held, precedes: np.ndarray, block: Block, size: int, chance: float,
    rng: np.random.Generator,
) -> tuple[int, int]:  # fmt: skip
    """Open some gaps, and list the nodes that care where the members stand. Return how many of each."""
    members, marks, links, gaps = block.members[:size], block.marks, block.links, block.gaps
    order, families, kept, summary = graph.order, graph.families, held.kept, 0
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
            links[linked, _OUTSIDE] = held.allowed[node] & ~related if related else _UNMOVED
            linked += opened > 0 and (related | links[linked, _EARLIER] | links[linked, _LATER]) != 0
    return opened, linked


@inlined
def _add_logs(cubics: np.ndarray, first: float, second: float) -> float:
    """log(e^first + e^second). With the library's functions this would take most of the sampler's time."""
    place = _PIECES * min(abs(first - second), _NEGLIGIBLE)
    piece = np.uint32(place)
    x, at = place - piece, cubics[4 * piece :]
    return max(first, second) + ((at[0] * x + at[1]) * (x * x) + (at[2] * x + at[3]))


@inlined
def _placed_last(
    sets: ParentSets, beta: float, block: Block, size: int, gap: int, i: int, rest: int
) -> float:
    """The log weight of member i's standing in a gap, with just the `rest` of the members before it."""
    if block.links[i, _EARLIER] & ~rest:
        return _NEVER
    allowed = block.gaps[gap, _SETS + i] | block.inside[i, rest]
    total = sets.total[np.uint32(sets.start[block.members[i]] + allowed)]
    return block.sums[1, np.uint32(gap << size | rest)] + beta * total


@inlined
def _pass_others(
    sets: ParentSets, beta: float, block: Block, size: int, links: np.ndarray, sums: np.ndarray
) -> None:
    """Add to each subset's log sum what some other nodes gain by having that subset before them."""
    found, shifts, earlier, later = block.inside[size], block.shifts, 0, 0
    for i in range(size):
        shifts[1 << i] = 0.0
    for link in links:
        earlier, later, outside = earlier | link[_EARLIER], later | link[_LATER], link[_OUTSIDE]
        if outside == _UNMOVED:
            continue
        total, only = sets.total[sets.start[link[_NODE]] :], link[_ONLY]
        alone = total[outside]
        if only == _SEVERAL:
            _spread(link, size, outside, found)
            for subset in range(len(sums)):
                sums[subset] += beta * (total[np.uint32(found[subset])] - alone)
        else:
            shifts[1 << only] += beta * (total[outside | link[_BITS + only]] - alone)
    for subset in range(len(sums)):
        shifts[subset] = shifts[subset & subset - 1] + shifts[subset & -subset]
        sums[subset] = _NEVER if earlier & ~subset or later & subset else sums[subset] + shifts[subset]


@inlined
def _sum_forward(sets: ParentSets, beta: float, block: Block, size: int, opened: int, chance: float) -> None:
    """For each open gap and subset, sum over the ways to place that subset up to there."""
    subsets, cubics, bonus = 1 << size, block.cubics, -math.log(chance)
    for subset in range(subsets):
        block.sums[0, subset] = _NEVER if subset else 0.0
    for gap in range(opened):
        came, filling = block.sums[0, gap << size :], block.sums[1, gap << size :]
        leaving = came[subsets : 2 * subsets]
        for subset in range(subsets):
            placed = _NEVER
            for i in range(size):
                if subset >> i & 1:
                    term = _placed_last(sets, beta, block, size, gap, i, subset ^ 1 << i)
                    placed = _add_logs(cubics, placed, term) if subset & (1 << i) - 1 else term
            leaving[subset] = _add_logs(cubics, came[subset], placed)
            filling[subset] = _add_logs(cubics, came[subset] + bonus, placed) if bonus else leaving[subset]
        first, stop = block.gaps[gap, _LINKED], block.gaps[min(gap + 1, opened - 1), _LINKED]
        if first < stop:
            _pass_others(sets, beta, block, size, block.links[first:stop], leaving)


@kernel
def draw_places(
    sets: ParentSets, beta: float, block: Block, size: int, opened: int, chance: float,
    out: np.ndarray, rng: np.random.Generator,
) -> bool:  # fmt: skip
    """Write a new order in `out`, from its end. Return whether there was room to."""
    if opened + 1 << size > _MOST_SUMS:
        return False
    _sum_forward(sets, beta, block, size, opened, chance)
    subset, place, passed, terms = (1 << size) - 1, len(out), len(out) - size, block.terms[: size + 1]
    for gap in range(opened - 1, -2, -1):
        while passed > (block.gaps[gap, _PASSED] if gap >= 0 else 0):
            place, passed = place - 1, passed - 1
            out[place] = block.others[passed]
        bonus = 0.0
        while subset:
            terms[size], top = block.sums[0, gap << size | subset] + bonus, _NEVER
            for i in range(size):
                terms[i] = _NEVER
                if subset >> i & 1:
                    terms[i] = _placed_last(sets, beta, block, size, gap, i, subset ^ 1 << i)
                top = max(top, terms[i])
            if top < terms[size] - _NEGLIGIBLE:
                break
            top, running = max(top, terms[size]), 0.0
            for i in range(size + 1):
                running += math.exp(terms[i] - top) if terms[i] > top - _NEGLIGIBLE else 0.0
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
