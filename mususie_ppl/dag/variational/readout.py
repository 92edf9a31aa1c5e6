"""Read a node fit's edges, and learn the sharing from all nodes' fits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.edges import EdgeSums, add_shared, new_edge_sums
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.variational.node import (
    SWEEPS,
    Node,
    Problem,
    fit_node,
    multiply_over_effects,
    new_node,
    new_problem,
    recall,
    row_size,
    subset_probabilities,
    weight_moments,
)
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.lanes import WIDTH
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.kernels.sharing import settled_shares
from mususie_ppl.kernels.subsets import ENUMERATED_TASKS


@by_pointer
class Reader(NamedTuple):
    """One thread's space for reading fits."""

    node: Node
    before: np.ndarray  # (p,) scratch: the predecessors
    mean: np.ndarray  # (K,) scratch: an edge's weight, given that it is in the task
    variance: np.ndarray  # (K,) scratch
    shown: np.ndarray  # (kind, K): a running sum of the effects by subset size; empty unless wanted


def new_reader(network: Network, count_sizes: bool = False) -> Reader:
    """Allocate a reader. With `count_sizes` it fills `shown`."""
    mean, variance = np.zeros((2, network.tasks))
    shown = np.zeros((len(network.sharing.overlap) * count_sizes, network.tasks))
    return Reader(new_node(network), np.zeros(network.variables, np.bool_), mean, variance, shown)


@kernel
def _in_every_task(node: Node, i: int) -> float:
    """The probability that the effects together put a parent in every task where it can be."""
    tasks, possible, seen = len(node.q.noise), 0, 0
    for k in range(tasks):
        if node.design.xtx[k, i] > 0.0:
            possible, seen = possible | 1 << min(k, ENUMERATED_TASKS), seen + 1
    if tasks > ENUMERATED_TASKS:  # A lower bound: one effect does it alone.
        return 1.0 - node.product[seen, i]
    probability = 0.0
    for row in range(len(node.product)):
        if row & possible == row:
            probability += node.product[row, i] * (-1.0 if (seen - row_size(row, tasks)) & 1 else 1.0)
    return probability


@kernel
def _count_sizes(problem: Problem, reader: Reader, child: int, share: float) -> None:
    node, count = reader.node, reader.node.tally[0].parents
    for effect in range(node.tally[0].effects):
        if node.q.slab[effect] > 0.0:
            recall(node, effect, count)
            for first in range(0, count, WIDTH):
                subset_probabilities(node, effect, first)
                for i in range(first, min(first + WIDTH, count)):
                    for row in range(1, len(node.subsets)):
                        place = problem.kind[child, node.parents[i]], row_size(row, len(node.q.noise)) - 1
                        reader.shown[place] += share * node.subsets[row, i - first]


@kernel
def _add_required(problem: Problem, reader: Reader, child: int, share: float, sums: EdgeSums) -> None:
    """A required parent's weight is its slope for the child, less that for what the other parents fit."""
    node, required = reader.node, problem.required
    for edge in range(required.first[child], required.first[child + 1]):
        parent = required.parent[edge]
        for k in range(len(reader.mean)):
            slopes = required.slopes[edge, k]
            mean, variance = slopes[child], node.q.noise[k] * required.variance[edge, k]
            for i in range(node.tally[0].parents):
                _, weight, spread = weight_moments(node, k, i)
                mean -= slopes[node.parents[i]] * weight
                variance += slopes[node.parents[i]] ** 2 * spread
            unit = problem.scale[k, child] / problem.scale[k, parent]
            reader.mean[k], reader.variance[k] = unit * mean, unit**2 * variance
            sums.probability[k, parent, child] += share * (required.variance[edge, k] > 0.0)
            sums.weight[k, parent, child] += share * reader.mean[k]
        sums.anywhere[parent, child] += share
        add_shared(sums, parent, child, share, reader.mean, reader.variance)


@kernel
def add_edges(problem: Problem, reader: Reader, child: int, share: float, sums: EdgeSums) -> None:
    """Add `share` times the latest fit to the sums."""
    node, q, tasks = reader.node, reader.node.q, len(reader.mean)
    if len(reader.shown):
        _count_sizes(problem, reader, child, share)
    multiply_over_effects(node, tasks <= ENUMERATED_TASKS)
    for i in range(node.tally[0].parents):
        parent, anywhere = np.int64(node.parents[i]), 0.0
        for effect in range(node.tally[0].effects):
            if q.slab[effect] > 0.0:
                anywhere += (1.0 - anywhere) * q.weight[effect, i]
        for k in range(tasks):
            probability, weight, spread = weight_moments(node, k, i)
            unit, inverse = problem.scale[k, child] / problem.scale[k, parent], 1.0 / max(probability, 1e-300)
            sums.probability[k, parent, child] += share * probability
            sums.weight[k, parent, child] += share * weight * unit
            reader.mean[k] = unit * weight * inverse
            reader.variance[k] = unit**2 * (spread * inverse - (weight * inverse) ** 2 * (1.0 - probability))
        sums.anywhere[parent, child] += share * anywhere
        add_shared(sums, parent, child, share * _in_every_task(node, i), reader.mean, reader.variance)
    _add_required(problem, reader, child, share, sums)


@kernel
def add_order(problem: Problem, reader: Reader, order: np.ndarray, share: float, sums: EdgeSums) -> float:
    """Fit every node of an order, add `share` times its edges, and return its log score."""
    reader.before[:] = False
    score = 0.0
    for child in order:
        score += fit_node(problem, reader.node, child, reader.before)
        add_edges(problem, reader, child, share, sums)
        reader.before[child] = True
    return score


def learned_shares(network: Network, order: np.ndarray) -> np.ndarray:
    """Return the shares of subset sizes that the node fits of an order imply, if the prior learns them."""
    if not network.resolved.learn_sharing:
        return network.resolved.size_shares
    reader, sums = new_reader(network, count_sizes=True), new_edge_sums(network.tasks, network.variables)

    def counted(shares: np.ndarray) -> np.ndarray:
        problem, reader.shown[:] = new_problem(network, "elbo", shares), 0.0
        add_order(problem, reader, order, 1.0, sums)
        return reader.shown

    return settled_shares(network.sharing, counted)


def unconverged_notes(nodes: Sequence[Node]) -> list[str]:
    """Say how many fits were stopped by the limit on sweeps, if any were."""
    fits, stopped = (sum(int(node.tally[0][name]) for node in nodes) for name in ("fits", "unconverged"))
    note = (
        f"{stopped} of {fits} node fits stopped at {SWEEPS} sweeps without converging, so edges may be "
        "missing or have wrong weights. Strongly collinear parents do that; use "
        'sample_dags(model="mussvs"), which has no such fits.'
    )
    return [note] if stopped else []
