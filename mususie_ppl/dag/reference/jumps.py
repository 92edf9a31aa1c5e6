"""A jump between two modes of the slab ratio c, which no walk would cross.

Each mode has tables of parent sets made for its own c. A jump multiplies c by the ratio of the two, and draws
from the other's tables the places of the nodes on which they differ most, then every node's parents. It is
accepted by the ratio of the two graphs' importance weights, so the chains also measure the modes' masses.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.reference.blocks import draw_places, largest_open_block, survey
from mususie_ppl.dag.reference.graph import NOBODY, Graph, Mover, adopt, family_at, shift, size_terms
from mususie_ppl.dag.reference.parent_sets import ParentSets, draw_set, find_sets, weigh_set
from mususie_ppl.dag.reference.reordering import Reorderer
from mususie_ppl.dag.reference.target import log_ratio_prior
from mususie_ppl.kernels.compilation import kernel


class Mode(NamedTuple):
    """One mode of c. All modes' tables have the same candidates."""

    ratio: float
    sets: ParentSets
    skeleton: np.ndarray  # (p, p): its undirected edge probabilities


@kernel
def _importance_weight(
    mover: Mover, sets: ParentSets, space: Reorderer, graph: Graph, size: int, redraw: bool,
    rng: np.random.Generator,
) -> float:  # fmt: skip
    """The log of a graph's posterior density over its chance under the tables, given the other nodes' order.

    With `redraw`, the graph is first drawn from them.
    """
    order, block, held, draft = graph.order, space.block, space.held, family_at(mover.drafts, np.int64(0))
    find_sets(sets, graph, held)
    opened, _ = survey(sets, graph, held, mover.precedes, block, size, 1.0, rng)
    draw_places(sets, 1.0, block, size, opened, 1.0, space.proposed, rng)
    value = block.sums[0, (opened + 1 << size) - 1]
    for place in range(len(order.nodes) if redraw else 0):
        shift(mover, order, space.proposed[place], place)
    find_sets(sets, graph, held)
    for child in range(len(order.nodes)):
        members, others, is_member = held.present[child], held.allowed[child], False
        for node in block.members[:size]:
            is_member |= node == child
            others &= ~(1 << np.int64(sets.bit[child, node])) if sets.bit[child, node] >= 0 else -1
        if not is_member:  # The block's sum left this out.
            value += sets.total[sets.start[child] + others]
        if redraw:
            members = draw_set(sets, child, held.allowed[child], NOBODY, rng.random())
        weight, evidence = weigh_set(mover, graph, sets, child, members, draft, redraw, rng)
        value += weight - sets.score[sets.start[child] + members]
        if redraw:
            adopt(graph, draft, child, evidence)
    return value + size_terms(mover, graph, np.int64(0), len(order.nodes) - 1)


def jump(
    mover: Mover, space: Reorderer, graph: Graph, here: Mode, there: Mode, rng: np.random.Generator
) -> float:
    """Turn a graph into a proposal from one mode to another, and return the log ratio that accepts it."""
    size, ratio = largest_open_block(len(graph.evidence)), graph.hyper.ratio
    unlike = np.abs(here.skeleton - there.skeleton).sum(axis=1)
    space.block.members[:size] = np.argsort(-unlike, kind="stable")[:size]
    before = _importance_weight(mover, here.sets, space, graph, size, False, rng) + log_ratio_prior(ratio[0])
    ratio *= there.ratio / here.ratio
    after = _importance_weight(mover, there.sets, space, graph, size, True, rng) + log_ratio_prior(ratio[0])
    return after - before if math.isfinite(before) else -math.inf
