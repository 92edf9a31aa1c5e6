"""Sweeps of the graph sampler's replicas, and its moves on the variances and the shares."""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.reference.completion import Redrawing, redraw_data, show
from mususie_ppl.dag.reference.families import is_tied, log_evidence, tasks_of
from mususie_ppl.dag.reference.graph import Graph, Mover, evidence_of, family_at, replica
from mususie_ppl.dag.reference.moves import change_edge, pivot_edge, relocate, reverse_edge
from mususie_ppl.dag.reference.parent_sets import ParentSets, find_sets
from mususie_ppl.dag.reference.records import Record, record
from mususie_ppl.dag.reference.reordering import Reorderer, reorder
from mususie_ppl.dag.reference.target import RATIO_SCALE, RATIO_SHAPE
from mususie_ppl.kernels.compilation import inlined, kernel
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.kernels.sharing import Sharing, draw_shares, subset_chances
from mususie_ppl.mcmc.tempering import Replicas, swap_replicas

# The best step of a random walk in one dimension, in standard deviations (Gelman, Roberts and Gilks).
_WALK_STEP = 2.4
# Under a fixed slab σ² can have a second mode, so a walk on log γ takes steps of up to about this size.
_LONGEST_STEP = 8.0

# The kinds of step. `BLOCK` + b redraws the places of b nodes.
BIRTH_OR_DEATH, SUBSET, PIVOT, RELOCATION, REVERSAL, NOISE, RATIO, SHARES, BLOCK = range(9)


@by_pointer
class Tour(NamedTuple):
    """What the sweeps do. Sweep s takes row s of the steps, going round."""

    steps: np.ndarray  # (·, ·, 2): a kind of step, and its node
    chances: np.ndarray  # By the size of a block, the chance that a gap is open to it.
    sets: ParentSets
    closeness: np.ndarray  # (p, p): running sums along each row of the weights by which blocks grow
    doubtful: np.ndarray  # (p, ·): each node's parents whose conditionals are recorded, padded with itself


@by_pointer
class Sweeper(NamedTuple):
    """What the updates of a whole graph need, and their scratch space."""

    sharing: Sharing
    shapes: np.ndarray  # (p, K): of γ
    shown: np.ndarray  # As `chances`: the edges by kind and subset size.
    by_task: np.ndarray  # (K,)
    by_node: np.ndarray  # (p,)
    stop: np.ndarray
    redrawing: Redrawing
    space: Reorderer


@inlined
def _update_ratio(mover: Mover, graph: Graph, sweeper: Sweeper, rng: np.random.Generator) -> None:
    """A random walk on log c, of which each weight is half an observation."""
    weights, old, proposed, power = 0, graph.hyper.ratio[0], sweeper.by_node, mover.power[0]
    for child in range(len(proposed)):
        for member in graph.families.member[child, : graph.families.size[child, 0]]:
            weights += 1 if is_tied(member) else tasks_of(member)
    step = _WALK_STEP / math.sqrt(1.0 + 0.5 * power * weights) * rng.standard_normal()
    ratio = old * math.exp(step)
    gain = RATIO_SCALE / old - RATIO_SCALE / ratio - RATIO_SHAPE * step
    for child in range(len(proposed)):
        family, proposed[child] = family_at(graph.families, child), graph.evidence[child]
        if family.size[0]:
            proposed[child] = log_evidence(mover.like, mover.work, family, child, ratio, graph.gamma[child])
        gain += power * (proposed[child] - graph.evidence[child])
    if gain > -rng.standard_exponential():
        graph.hyper.ratio[0] = ratio
        for child in range(len(proposed)):
            graph.evidence[child] = proposed[child]


@kernel
def _gamma(shape: float, rng: np.random.Generator) -> float:
    return rng.standard_gamma(shape)


@inlined
def _update_noise(mover: Mover, graph: Graph, sweeper: Sweeper, child: int, rng: np.random.Generator) -> None:
    """Propose a node's γ from its prior; or under a fixed slab, where that can be far off, by a walk."""
    like, family, shapes = mover.like, family_at(graph.families, child), sweeper.shapes[child]
    old, gamma, gain, matters = graph.gamma[child], sweeper.by_task, 0.0, False
    count, walks = len(gamma) if like.per_task else 1, like.slab > 0 and rng.random() < 0.5
    for k in range(count):
        gamma[k] = old[k] if walks else _gamma(shapes[k], rng)
    if walks:
        k = int(rng.random() * count)
        shortest = 1.0 / math.sqrt(shapes[k])
        step = shortest * (_LONGEST_STEP / shortest) ** rng.random() * rng.standard_normal()
        gamma[k] *= math.exp(step)
        gain = shapes[k] * step - (gamma[k] - old[k])
    evidence = graph.evidence[child]
    for slot in range(family.size[0]):
        matters |= like.slab > 0 or is_tied(family.member[slot])
    if matters:
        evidence = log_evidence(like, mover.work, family, child, graph.hyper.ratio[0], gamma)
    if gain + mover.power[0] * (evidence - graph.evidence[child]) > -rng.standard_exponential():
        graph.evidence[child] = evidence
        for k in range(count):
            old[k] = gamma[k]


@inlined
def _update_shares(mover: Mover, graph: Graph, sweeper: Sweeper, rng: np.random.Generator) -> None:
    hyper, shown, kinds, tied, untied = graph.hyper, sweeper.shown, len(sweeper.shown) // 2, 1.0, 1.0
    shown[:] = 0
    for child in range(len(graph.evidence)):
        family = family_at(graph.families, child)
        for slot in range(family.size[0]):
            size, one_weight = tasks_of(family.member[slot]), is_tied(family.member[slot])
            shown[mover.prior.kind[child, family.parents[slot]], size - 1] += 1
            tied, untied = tied + one_weight, untied + (size > 1 and not one_weight)
    if sweeper.sharing.concentration[-1]:
        draw_shares(sweeper.sharing, shown[:kinds], hyper.shares, sweeper.by_task, rng)
        subset_chances(sweeper.sharing, hyper.shares, hyper.chances[:kinds])
    if mover.like.ties:
        tied = _gamma(tied, rng)
        hyper.equal[0] = tied / (tied + _gamma(untied, rng))


@inlined
def _take_steps(
    mover: Mover,
    tour: Tour,
    sweeper: Sweeper,
    graph: Graph,
    sweep: int,
    beta: float,
    rng: np.random.Generator,
) -> None:
    """Take one sweep's steps, of a replica whose order has this inverse temperature."""
    steps, space, previous = tour.steps[sweep % len(tour.steps)], sweeper.space, 0
    for i in range(len(steps)):
        kind, node = steps[i, 0], steps[i, 1]
        if kind > BLOCK:
            if previous < BLOCK:
                find_sets(tour.sets, graph, space.held)
            size = kind - BLOCK
            reorder(mover, tour.sets, tour.closeness, space, graph, node, size, tour.chances[size], beta, rng)
        elif kind in (BIRTH_OR_DEATH, SUBSET):
            change_edge(mover, graph, node, 0 if kind == SUBSET else 1 if rng.random() < 0.5 else -1, rng)
        elif kind == PIVOT:  # Its way back starts at another node, which must be as likely.
            pivot_edge(mover, graph, np.int64(rng.random() * len(graph.evidence)), rng)
        elif kind == RELOCATION and beta == 1.0:  # It and the next change the order with no regard to beta.
            relocate(mover, graph, node, rng)
        elif kind == REVERSAL and beta == 1.0:
            reverse_edge(mover, graph, node, rng)
        elif kind == NOISE:
            _update_noise(mover, graph, sweeper, node, rng)
        elif kind == RATIO:
            _update_ratio(mover, graph, sweeper, rng)
        elif kind == SHARES:
            _update_shares(mover, graph, sweeper, rng)
        previous = kind


@kernel
def run_sweeps(
    mover: Mover, tour: Tour, sweeper: Sweeper, replicas: Replicas, out: Record,
    sweeps: tuple[int, int, int, int], rng: np.random.Generator,
) -> None:  # fmt: skip
    """Run the sweeps numbered (first, stop, start, thin), and from `start` on record every `thin` of them.

    The replicas' inverse temperatures act on the order alone; see `reordering`.
    """
    first, stop, start, thin = sweeps
    holder, like, redrawing = replicas.holder, mover.like, sweeper.redrawing
    is_drawn = redrawing.period > 0 and (mover.power[0] == 1.0 or redrawing.while_hot)
    for sweep in range(first, stop):
        for rung in range(0 if sweeper.stop[0] else len(holder)):
            graph = replica(replicas.states, holder[rung])
            show(like, redrawing.latent, graph.completion)
            if is_drawn and sweep % redrawing.period == 0:
                redraw_data(mover, redrawing, graph, rng)
            for child in range(len(graph.evidence) if math.isnan(graph.evidence[0]) else 0):  # A new graph.
                graph.evidence[child] = evidence_of(mover, graph, family_at(graph.families, child), child)
            _take_steps(mover, tour, sweeper, graph, sweep, replicas.betas[rung], rng)
            replicas.scores[holder[rung]] = find_sets(tour.sets, graph, sweeper.space.held)
        swap_replicas(replicas, sweep % 2, rng)
        if sweep >= start and (sweep + 1 - start) % thin == 0 and not sweeper.stop[0]:
            coldest = replica(replicas.states, holder[0])
            show(like, redrawing.latent, coldest.completion)
            record(mover, coldest, tour.doubtful, out, (sweep - start) // thin, rng)
