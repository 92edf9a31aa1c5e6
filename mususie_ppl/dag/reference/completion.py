"""The graph sampler's Gibbs step for latent data, given which all its other moves hold as they are.

It draws the weights and noise variances that those moves integrate out, then the latent data given them, and
forgets the weights again.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference.families import Family, Scratch, draw_tied, solve_weights
from mususie_ppl.dag.reference.graph import Graph, Mover, evidence_of, family_at
from mususie_ppl.dag.reference.target import NOISE_SHAPE, Likelihood
from mususie_ppl.data.adjusting.latent import Completion, Latent, Table, add_equation, laid_out, redraw
from mususie_ppl.kernels.compilation import inlined, kernel
from mususie_ppl.kernels.pointers import by_pointer

# Rough costs of a redraw: of an open cell, of using an entry of the whitening, and of a product.
_CELL_SECONDS, _ENTRY_SECONDS, _PRODUCT_SECONDS = 2.5e-8, 1.5e-9, 1.5e-10


@by_pointer
class Redrawing(NamedTuple):
    """One chain's latent data, and when they are redrawn."""

    latent: Latent
    is_open: np.ndarray  # (K,): whether a task has any
    period: int  # In sweeps, and 0 if there are none.
    while_hot: bool  # Whether searches redraw them as they cool, which seeks hidden factors afresh.
    seconds: float  # What it adds to a sweep.


def new_redrawing(network: Network, sweep_seconds: float) -> tuple[Redrawing, Completion]:
    """Lay out the latent data on the sampler's scale, and return them with a completion to start from.

    They are redrawn as often as takes no longer than the other moves.
    """
    working, count = network.working, network.variables
    if working is None:
        latent, start = laid_out([Table.measured(np.zeros((1, 1)))], 1)
        empty = Completion(*(part[:0] for part in start))
        return Redrawing(latent, np.zeros(0, bool), 0, False, 0.0), empty
    tables = [table.divided(scale) for table, scale in zip(working.tables, network.scale, strict=True)]
    latent, start = laid_out(tables, count, worth=working.worth)
    is_open, (rows, columns) = latent.has_open.sum(axis=1) > 0, latent.shape.T
    opened = (latent.low < latent.high).sum(axis=(1, 2))
    entries = np.array([table.whitening.nnz for table in tables])
    costs = _CELL_SECONDS * opened + _ENTRY_SECONDS * entries * (columns + 2 * opened / rows)
    seconds = float((costs + _PRODUCT_SECONDS * rows * columns**2) @ is_open)
    period, has_factors = 1 + int(seconds / sweep_seconds), bool(latent.ridge.any())
    return Redrawing(latent, is_open, period, has_factors, seconds / period), start


@kernel
def show(like: Likelihood, latent: Latent, completion: Completion) -> None:
    """Make a completion the data that the moves see, if there are latent data."""
    for k in range(len(completion.products)):
        for i in range(latent.variables):
            for j in range(i + 1):
                like.gram[k, i, j] = like.gram[k, j, i] = latent.worth * completion.products[k, i, j]


@inlined
def _draw_weights(work: Scratch, family: Family, k: int, out: np.ndarray, rng: np.random.Generator) -> None:
    """After `draw_tied`, draw task k's other weights, and write them all negated, by parent."""
    own, size = work.counts[k, 0], work.counts[k, 1]
    for i in range(own):
        work.lower[k, size, i] += math.sqrt(work.noise[k]) * rng.standard_normal()
    solve_weights(work, k)
    for i in range(size):
        out[family.parents[work.slots[k, i]]] = -work.solution[i]


@kernel
def _evidence_and_swap(mover: Mover, graph: Graph, child: int) -> None:
    """Factor a node's regressions, and turn its γ into σ², or back: each is a scale over the other."""
    evidence_of(mover, graph, family_at(graph.families, child), child)
    for k in range(len(mover.work.noise)):
        graph.gamma[child, k] = mover.work.noise[k]


@kernel
def redraw_data(mover: Mover, redrawing: Redrawing, graph: Graph, rng: np.random.Generator) -> None:
    """Redraw a graph's latent data, which must be on `show`. Its σ² stay as they are."""
    like, work, latent = mover.like, mover.work, redrawing.latent
    completion, tasks = graph.completion, len(like.noise)
    for child in range(latent.variables):
        family = family_at(graph.families, child)
        _evidence_and_swap(mover, graph, child)
        draw_tied(work, rng)
        for k in range(tasks):
            noise, squares = work.noise[k], completion.products[k, child, child]
            if not redrawing.is_open[k] or squares == 0.0:
                continue
            if like.rows[child, k]:
                _draw_weights(work, family, k, latent.equation, rng)
            else:  # It was set from outside, and has a noise of its own.
                noise = 0.5 * squares / rng.standard_gamma(NOISE_SHAPE + 0.5 * latent.rows[k])
            latent.equation[child] = 1.0
            add_equation(latent, completion.products[k], k, noise, rng)
    for k in range(tasks):
        completion.correction[k] = 0.0
        if redrawing.is_open[k]:
            redraw(latent, completion, k, rng)
        for j in range(latent.variables):
            squares = completion.products[k, j, j]
            if squares and not like.rows[j, k]:  # Its evidence is in no family's.
                completion.correction[k] -= 0.5 * latent.worth * latent.rows[k] * math.log(squares)
    show(like, latent, completion)
    for child in range(latent.variables):
        _evidence_and_swap(mover, graph, child)
    graph.evidence[0] = math.nan  # Every node's must be worked out again.
