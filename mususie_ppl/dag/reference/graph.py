"""The state of the graph sampler, and its prior."""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.reference.families import ABSENT, Family, is_tied, tasks_of
from mususie_ppl.dag.reference.target import EdgePrior, SizePrior
from mususie_ppl.data.adjusting.latent import Completion
from mususie_ppl.kernels.compilation import inlined, kernel, viewing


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
def size_terms(
    size_prior: SizePrior, order: Order, sizes: np.ndarray, low: int, high: int, symmetric: np.ndarray
) -> float:
    """The log prior's terms for the numbers of parents `sizes` (p, 1), from one position to another.

    `symmetric` (L + 1,) is scratch.
    """
    value = 0.0
    for place in range(low, high + 1):
        child = order.nodes[place]
        size = sizes[child, 0] - size_prior.required[child]
        if not 0 <= size < len(symmetric):
            return -math.inf
        if size_prior.first_odd[child] == size_prior.first_odd[child + 1]:
            value += size_prior.table[size_prior.table_of[child], order.reach[child], size]
        else:
            value += _odd_size_term(size_prior, order, child, size, symmetric)
    return value


@kernel
def edge_terms(prior: EdgePrior, hyper: Hyper, family: Family, child: int, required: int) -> float:
    """The log prior's terms for a family's edges, of which `required` must be the required ones."""
    value = 0.0
    for slot in range(family.size[0]):
        parent, size = family.parents[slot], tasks_of(family.member[slot])
        chance = prior.totals[child, parent] * hyper.chances[prior.kind[child, parent], size - 1]
        if size > 1:
            chance *= hyper.equal[0] if is_tied(family.member[slot]) else 1.0 - hyper.equal[0]
        value += math.log(chance) if chance > 0.0 else -math.inf
        required -= prior.required[child, parent]
    return -math.inf if required else value


@inlined
def shift(order: Order, is_usual: np.ndarray, node: int, target: int) -> None:
    """Move a node to a position."""
    nodes, position = order.nodes, order.position
    step = 1 if target > position[node] else -1
    for here in range(position[node], target, step):
        other = nodes[here + step]
        nodes[here], position[other] = other, here
        order.reach[node] += step * is_usual[node, other]
        order.reach[other] -= step * is_usual[other, node]
    nodes[target], position[node] = node, target
