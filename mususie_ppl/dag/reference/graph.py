"""The state of the graph sampler, the edits that moves make to it, and the terms of its log density."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mususie_ppl.dag.reference.families import ABSENT, Family, Scratch, is_tied, log_evidence, tasks_of
from mususie_ppl.dag.reference.target import EdgePrior, Likelihood, SizePrior
from mususie_ppl.data.adjusting.latent import Completion
from mususie_ppl.kernels.compilation import inlined, kernel, viewing
from mususie_ppl.kernels.pointers import by_pointer

if TYPE_CHECKING:
    from mususie_ppl.dag.reference.subsets import Dealer

NOBODY = np.int64(-1)


class Order(NamedTuple):
    """An order of the nodes."""

    nodes: np.ndarray  # (p,)
    position: np.ndarray  # (p,): the inverse
    reach: np.ndarray  # (p,): how many of a node's predecessors are usual parents for it


class Hyper(NamedTuple):
    """What all nodes share."""

    ratio: np.ndarray  # (1,): c
    equal: np.ndarray  # (1,): the share that are tied, of the edges in two or more tasks
    shares: np.ndarray  # (K,): of the subset sizes
    chances: np.ndarray  # `edge_chances` under those shares


class Graph(NamedTuple):
    """An order and K graphs that keep to it. A stack of them has one more axis in front."""

    order: Order
    families: Family  # A stack, by child.
    hyper: Hyper
    gamma: np.ndarray  # (p, K): what stands for σ²
    evidence: np.ndarray  # (p,)
    completion: Completion  # Of the latent data, and empty if there are none.


@by_pointer
class Mover(NamedTuple):
    """The posterior, the proposals, and one thread's scratch space."""

    like: Likelihood
    size_prior: SizePrior
    prior: EdgePrior
    precedes: np.ndarray  # (p, p): as in `Network`
    power: np.ndarray  # (1,): what multiplies the log evidence. It is under 1 only while a search cools.
    affinity: np.ndarray  # (p, p): running sums along each row of a symmetric weight on pairs
    work: Scratch
    dealer: "Dealer"
    drafts: Family  # A stack, of at least four.
    symmetric: np.ndarray  # (L + 1,)


@viewing
def family_at(stack: Family, i: int) -> Family:
    """A view of one family of a stack."""
    return Family(stack.size[i], stack.parents[i], stack.member[i])


@viewing
def replica(stack: Graph, i: int) -> Graph:
    """A view of one graph of a stack."""
    order, hyper, completion = stack.order, stack.hyper, stack.completion
    return Graph(
        Order(order.nodes[i], order.position[i], order.reach[i]),
        family_at(stack.families, i),
        Hyper(hyper.ratio[i], hyper.equal[i], hyper.shares[i], hyper.chances[i]),
        stack.gamma[i],
        stack.evidence[i],
        Completion(completion.values[i], completion.products[i], completion.correction[i]),
    )


@kernel
def copy_family(source: Family, out: Family, without: int) -> None:
    """Overwrite `out`, which may be `source`, leaving out one variable and the parents that act nowhere."""
    kept = 0
    for slot in range(source.size[0]):
        if source.parents[slot] != without and tasks_of(source.member[slot]):
            out.parents[kept] = source.parents[slot]
            for k in range(source.member.shape[1]):
                out.member[kept, k] = source.member[slot, k]
            kept += 1
    out.size[0] = kept


@inlined
def slot_of(family: Family, parent: int) -> int:
    """Where a parent is, or −1."""
    for slot in range(family.size[0]):
        if family.parents[slot] == parent:
            return slot
    return -1


@inlined
def append(family: Family, parent: int) -> int:
    """Add a parent that acts nowhere yet, and return its slot."""
    slot = family.size[0]
    family.parents[slot], family.size[0] = parent, slot + 1
    for k in range(family.member.shape[1]):
        family.member[slot, k] = ABSENT
    return slot


@inlined
def adopt(graph: Graph, draft: Family, child: int, evidence: float) -> None:
    """Make a draft a node's family."""
    copy_family(draft, family_at(graph.families, child), NOBODY)
    graph.evidence[child] = evidence


@inlined
def shift(mover: Mover, order: Order, node: int, target: int) -> None:
    """Move a node to a position."""
    nodes, position, is_usual = order.nodes, order.position, mover.size_prior.is_usual
    step = 1 if target > position[node] else -1
    for here in range(position[node], target, step):
        other = nodes[here + step]
        nodes[here], position[other] = other, here
        order.reach[node] += step * is_usual[node, other]
        order.reach[other] -= step * is_usual[other, node]
    nodes[target], position[node] = node, target


@kernel
def _odd_size_term(
    size_prior: SizePrior, order: Order, child: int, size: int, symmetric: np.ndarray
) -> float:
    most, count = len(symmetric) - 1, order.reach[child]
    for s in range(most + 1):
        symmetric[s] = size_prior.symmetric[size_prior.table_of[child], count, s]
    for i in range(size_prior.first_odd[child], size_prior.first_odd[child + 1]):
        if order.position[size_prior.odd[i]] < order.position[child]:
            for s in range(most, 0, -1):
                symmetric[s] += size_prior.odd_totals[i] * symmetric[s - 1]
            count += 1
    factor, total, own = 1.0, 1.0, 1.0 if size == 0 else 0.0
    for s in range(1, min(most, count) + 1):
        factor *= (min(most, count) - s + 1) / (1.0 - symmetric[1])
        total += factor * symmetric[s]
        own = factor if s == size else own
    return math.log(own / total) if own > 0.0 else -math.inf


@kernel
def size_terms(mover: Mover, graph: Graph, low: int, high: int) -> float:
    """The log prior's terms for the numbers of parents, from one position in the order to another."""
    size_prior, order, value = mover.size_prior, graph.order, 0.0
    for place in range(low, high + 1):
        child = order.nodes[place]
        size = graph.families.size[child, 0] - size_prior.required[child]
        if not 0 <= size < len(mover.symmetric):
            return -math.inf
        if size_prior.first_odd[child] == size_prior.first_odd[child + 1]:
            value += size_prior.table[size_prior.table_of[child], order.reach[child], size]
        else:
            value += _odd_size_term(size_prior, order, child, size, mover.symmetric)
    return value


@kernel
def edge_terms(mover: Mover, hyper: Hyper, family: Family, child: int) -> float:
    """The log prior's terms for a family's edges; −inf if it lacks a required one."""
    prior, lacking, value = mover.prior, mover.size_prior.required[child], 0.0
    for slot in range(family.size[0]):
        parent, size = family.parents[slot], tasks_of(family.member[slot])
        chance = prior.totals[child, parent] * hyper.chances[prior.kind[child, parent], size - 1]
        if size > 1:
            chance *= hyper.equal[0] if is_tied(family.member[slot]) else 1.0 - hyper.equal[0]
        value += math.log(chance) if chance > 0.0 else -math.inf
        lacking -= prior.required[child, parent]
    return -math.inf if lacking else value


@inlined
def evidence_of(mover: Mover, graph: Graph, family: Family, child: int) -> float:
    """A family's log evidence, under a graph's variances."""
    return log_evidence(mover.like, mover.work, family, child, graph.hyper.ratio[0], graph.gamma[child])


@kernel
def family_gain(mover: Mover, graph: Graph, draft: Family, child: int) -> tuple[float, float]:
    """Return what a draft would add to the log target, apart from `size_terms`, and its evidence."""
    family = family_at(graph.families, child)
    gain = edge_terms(mover, graph.hyper, draft, child) - edge_terms(mover, graph.hyper, family, child)
    if gain == -math.inf:
        return gain, 0.0
    evidence = evidence_of(mover, graph, draft, child)
    return gain + mover.power[0] * (evidence - graph.evidence[child]), evidence


@kernel
def draft_gain(mover: Mover, graph: Graph, draft: Family, child: int) -> tuple[float, float]:
    """Return all that a draft would add to the log target, where its node stands, and its evidence."""
    sizes, place = graph.families.size, graph.order.position[child]
    before, size = size_terms(mover, graph, place, place), sizes[child, 0]
    sizes[child, 0] = draft.size[0]
    after, sizes[child, 0] = size_terms(mover, graph, place, place), size
    if after == -math.inf:
        return after, 0.0
    gain, evidence = family_gain(mover, graph, draft, child)
    return gain + after - before, evidence
