"""Sweeps of the graph sampler's tempered replicas."""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.reference.completion import Redrawing, redraw_data, show
from mususie_ppl.dag.reference.families import is_tied, log_evidence, tasks_of
from mususie_ppl.dag.reference.graph import Graph, family_at, replica
from mususie_ppl.dag.reference.model import RATIO_SCALE, RATIO_SHAPE
from mususie_ppl.dag.reference.moves import Mover, change_edge, pivot_edge, relocate, reverse_edge
from mususie_ppl.dag.reference.parent_sets import ParentSets, find_sets, score_order
from mususie_ppl.dag.reference.records import Record, record
from mususie_ppl.dag.reference.reordering import Reorderer, reorder
from mususie_ppl.kernels.compilation import inlined, kernel
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.kernels.sharing import Sharing, draw_shares, subset_chances
from mususie_ppl.mcmc.tempering import Replicas, swap_replicas

# The best step of a random walk in one dimension, in standard deviations (Gelman, Roberts and Gilks).
_WALK_STEP = 2.4
# Under a fixed slab γ's posterior can be far from its prior, so half of its proposals keep this share of it.
_KEPT_GAMMA = 0.9

BIRTH_OR_DEATH, SUBSET, PIVOT, RELOCATION, REVERSAL = range(5)


@by_pointer
class Tour(NamedTuple):
    """What the sweeps do. Sweep s takes row s of each array, going round."""

    steps: np.ndarray  # (·, ·, 2): a move on edges, and its node
    reorderings: np.ndarray  # (·, ·, 2): the size of a block, and its first node
    chances: np.ndarray  # By the size of a block, the chance that a gap is open to it.
    sets: ParentSets
    closeness: np.ndarray  # (p, p): running sums along each row of the weights by which blocks grow
    doubtful: np.ndarray  # (p, ·): each node's parents whose conditionals are recorded, padded with itself


@by_pointer
class Sweeper(NamedTuple):
    """What the updates of a whole graph need, and their scratch space."""

    heat: np.ndarray  # (1,): what multiplies the log evidence. It is under 1 only while a scout cools.
    sharing: Sharing
    shapes: np.ndarray  # (p, K): of γ
    shown: np.ndarray  # As `chances`: the edges by kind and subset size.
    by_task: np.ndarray  # (K,)
    by_node: np.ndarray  # (p,)
    stop: np.ndarray
    redrawing: Redrawing


@inlined
def _update_ratio(
    mover: Mover, graph: Graph, proposed: np.ndarray, heat: float, rng: np.random.Generator
) -> None:
    """A random walk on log c, of which each weight is half an observation."""
    weights, old = 0, graph.hyper.ratio[0]
    for child in range(len(proposed)):
        for member in graph.families.member[child, : graph.families.size[child, 0]]:
            weights += 1 if is_tied(member) else tasks_of(member)
    step = _WALK_STEP / math.sqrt(1.0 + 0.5 * heat * weights) * rng.standard_normal()
    ratio = old * math.exp(step)
    gain = RATIO_SCALE / old - RATIO_SCALE / ratio - RATIO_SHAPE * step
    for child in range(len(proposed)):
        family = family_at(graph.families, child)
        proposed[child] = log_evidence(mover.like, mover.work, family, child, ratio, graph.gamma[child])
        gain += heat * (proposed[child] - graph.evidence[child])
    if gain > -rng.standard_exponential():
        graph.hyper.ratio[0] = ratio
        for child in range(len(proposed)):
            graph.evidence[child] = proposed[child]


@kernel
def _gamma(shape: float, rng: np.random.Generator) -> float:
    return rng.standard_gamma(shape)


@inlined
def _update_noise(
    mover: Mover, graph: Graph, shapes: np.ndarray, gamma: np.ndarray, heat: float, rng: np.random.Generator
) -> None:
    """Propose each node's γ by a step that keeps its prior invariant. `gamma` (K,) is scratch."""
    like = mover.like
    for child in range(len(shapes)):
        family, nearby, matters = (
            family_at(graph.families, child),
            like.slab > 0 and rng.random() < 0.5,
            False,
        )
        for k in range(len(gamma) if like.per_task else 1):
            gamma[k] = _gamma(shapes[child, k] * (1.0 - _KEPT_GAMMA if nearby else 1.0), rng)
            if nearby:  # A beta share of a gamma variable is a gamma variable.
                kept = _gamma(shapes[child, k] * _KEPT_GAMMA, rng)
                lost = _gamma(shapes[child, k] * (1.0 - _KEPT_GAMMA), rng)
                gamma[k] += graph.gamma[child, k] * kept / (kept + lost)
        for slot in range(family.size[0]):
            matters |= like.slab > 0 or is_tied(family.member[slot])
        if matters:
            evidence = log_evidence(like, mover.work, family, child, graph.hyper.ratio[0], gamma)
            if not heat * (evidence - graph.evidence[child]) > -rng.standard_exponential():
                continue
            graph.evidence[child] = evidence
        for k in range(len(gamma) if like.per_task else 1):
            graph.gamma[child, k] = gamma[k]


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


@kernel
def run_sweeps(
    mover: Mover, tour: Tour, sweeper: Sweeper, replicas: Replicas, space: Reorderer, out: Record,
    sweeps: tuple[int, int, int, int], rng: np.random.Generator,
) -> None:  # fmt: skip
    """Run the sweeps numbered (first, stop, start, thin), and from `start` on record every `thin` of them.

    The replicas' inverse temperatures act on the order alone; see `reordering`.
    """
    (first, stop, start, thin), holder, like, heat = sweeps, replicas.holder, mover.like, sweeper.heat[0]
    redrawing = sweeper.redrawing
    for sweep in range(first, stop):
        for rung in range(0 if sweeper.stop[0] else len(holder)):
            graph, order_heat = replica(replicas.states, holder[rung]), replicas.betas[rung]
            show(like, redrawing.latent, graph.completion)
            if redrawing.period and sweep % redrawing.period == 0 and (heat == 1.0 or redrawing.while_hot):
                redraw_data(like, mover.work, redrawing, graph, rng)
            for child in range(len(graph.evidence) if math.isnan(graph.evidence[0]) else 0):  # A new graph.
                family, ratio = family_at(graph.families, child), graph.hyper.ratio[0]
                graph.evidence[child] = log_evidence(
                    like, mover.work, family, child, ratio, graph.gamma[child]
                )
            steps = tour.steps[sweep % len(tour.steps)]
            for i in range(len(steps)):
                move, node = steps[i, 0], steps[i, 1]
                if move in (BIRTH_OR_DEATH, SUBSET):
                    growth = 0 if move == SUBSET else 1 if rng.random() < 0.5 else -1
                    change_edge(mover, graph, node, growth, heat, rng)
                elif move == PIVOT:  # Its way back starts at another node, which must be as likely.
                    pivot_edge(mover, graph, np.int64(rng.random() * len(graph.evidence)), heat, rng)
                elif order_heat < 1.0:  # The other two change the order with no regard to its heat.
                    continue
                elif move == RELOCATION:
                    relocate(mover, graph, node, rng)
                else:
                    reverse_edge(mover, graph, node, heat, rng)
            steps = tour.reorderings[sweep % len(tour.reorderings)]
            if len(steps):
                find_sets(tour.sets, graph.families, space.present, space.kept)
                for i in range(len(steps)):
                    size, node, chance = steps[i, 0], steps[i, 1], tour.chances[steps[i, 0]]
                    reorder(
                        mover, tour.sets, tour.closeness, space, graph, node, size, chance, order_heat, rng
                    )
                replicas.scores[holder[rung]] = score_order(tour.sets, graph.order.position)
            if not like.slab:
                _update_ratio(mover, graph, sweeper.by_node, heat, rng)
            if not like.noise[0]:
                _update_noise(mover, graph, sweeper.shapes, sweeper.by_task, heat, rng)
            if like.ties or sweeper.sharing.concentration[-1]:
                _update_shares(mover, graph, sweeper, rng)
        swap_replicas(replicas, sweep % 2, rng)
        if sweep >= start and (sweep + 1 - start) % thin == 0 and not sweeper.stop[0]:
            coldest = replica(replicas.states, holder[0])
            show(like, redrawing.latent, coldest.completion)
            record(mover, coldest, tour.doubtful, out, (sweep - start) // thin, rng)
