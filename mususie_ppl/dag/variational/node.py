"""Regress one node on its predecessors with the IBSS kernel, and read off its score.

A fit always starts from zero and sees its predecessors in column order. Its score therefore depends on
(node, predecessor set) alone, as a sampler over orders needs.

A node's required parents are first regressed out, as covariates are. They take no effect and add no prior
term, their weights have a flat prior, and each costs its task a row.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.network import Network
from mususie_ppl.data.design import Design
from mususie_ppl.data.products import first_variables, over_grams
from mususie_ppl.errors import InputError
from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.compilation import inlined, kernel, new_record
from mususie_ppl.kernels.lanes import WIDTH, if_positive, load, log, splat, store, total
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.kernels.subsets import (
    ENUMERATED_TASKS,
    size_weights,
    split_factors,
    subset_size,
    subset_weights,
)
from mususie_ppl.options import one_of
from mususie_ppl.variational.ibss import (
    Effects,
    Settings,
    Work,
    ibss,
    new_effects,
    new_settings,
    new_work,
    reset,
)
from mususie_ppl.variational.single_effect import set_bayes_factors

# The gain in the ELBO, and the number of sweeps, at which a fit stops: those of `fit` with one start.
_TOLERANCE = 1e-4
SWEEPS = 100
# The latest fit's predecessors and effects; then all fits, and those that did not converge.
_TALLY = dict.fromkeys(("parents", "effects", "fits", "unconverged"), np.int64)
# What a node's own regression needs: a noise variance, and something left over to estimate it from.
_SPARE_ROWS = 3


@by_pointer
class RequiredParents(NamedTuple):
    """The R required edges, sorted by child. With Z the child's required parents, in each task:"""

    first: np.ndarray  # (p + 1,): where each child's edges start
    parent: np.ndarray  # (R,)
    basis: np.ndarray  # (R, K, p): Q'X, where Q is an orthonormal basis of Z
    slopes: np.ndarray  # (R, K, p): (Z'Z)⁻¹ Z'X
    variance: np.ndarray  # (R, K): the diagonal of (Z'Z)⁻¹; zero where the edge cannot exist


@by_pointer
class Problem(NamedTuple):
    """What all node fits share, and never change."""

    gram: np.ndarray  # (K, p, p)
    rows: np.ndarray  # (K,)
    scale: np.ndarray  # (K, p)
    totals: np.ndarray  # (child, parent): as in `Network`, transposed
    kind: np.ndarray  # (child, parent)
    chances: np.ndarray  # (kind, K): of one subset, by size
    regressed: np.ndarray  # (K, p)
    required: RequiredParents
    fixed_pairs: np.ndarray  # (p, p), symmetric: the pairs that may not change places in an order
    settings: Settings
    fixed_noise: np.ndarray  # (K,): used unless the settings learn it
    fixed_slab: float  # Zero if it is learned.
    plugin: bool


@by_pointer
class Node(NamedTuple):
    """One thread's latest node fit. Its variables are the predecessors, packed to the front."""

    design: Design
    gram: np.ndarray  # (K, p, P): the design's Gram matrices
    parents: np.ndarray  # (p,): the column of each packed variable
    q: Effects
    work: Work
    trace: np.ndarray
    subsets: np.ndarray  # (2^K, WIDTH), or (K + 1, WIDTH) by size where K is too large to enumerate
    product: np.ndarray  # (len(subsets), P)
    tally: np.ndarray  # One `_TALLY`.


def _required_parents(network: Network) -> RequiredParents:
    """Regress every variable on each node's required parents."""
    gram, count, data = network.gram, network.variables, network.data
    children, parents = np.nonzero(network.required.T)
    basis, slopes = np.zeros((2, len(parents), network.tasks, count))
    variance = np.zeros((len(parents), network.tasks))
    for child in np.unique(children):
        for k in range(network.tasks):
            edges = np.flatnonzero((children == child) & network.possible[k, parents, child])
            if len(edges) and len(edges) > gram.rows[k] - _SPARE_ROWS:
                raise InputError(
                    f"Task {data.names[k]!r} has too few rows for the {len(edges)} required parents of "
                    f'{data.variables[child]!r}; require fewer edges, or use model="mussvs".'
                )
            products = gram.gram(k)[parents[edges]]
            inverse_root = np.linalg.inv(np.linalg.cholesky(products[:, parents[edges]]))
            basis[edges, k] = inverse_root @ products
            slopes[edges, k] = inverse_root.T @ basis[edges, k]
            variance[edges, k] = (inverse_root**2).sum(axis=0)
    first = np.searchsorted(children, np.arange(count + 1))
    return RequiredParents(first, parents.copy(), basis, slopes, variance)


def new_problem(network: Network, score: str, shares: np.ndarray | None = None) -> Problem:
    """Bundle the Gram matrices and the prior, with its own shares of subset sizes or with `shares`."""
    prior = network.resolved
    return Problem(
        gram=np.array([network.gram.gram(k) for k in range(network.tasks)]),
        rows=network.gram.rows,
        scale=network.data.scale,
        totals=network.totals.T.copy(),
        kind=network.kind.T.copy(),
        chances=network.chances(shares),
        regressed=network.regressed,
        required=_required_parents(network),
        fixed_pairs=network.precedes | network.precedes.T,
        settings=new_settings(prior, _TOLERANCE, SWEEPS),
        fixed_noise=np.ones(network.tasks) if prior.noise_variance is None else prior.noise_variance,
        fixed_slab=prior.slab_variance or 0.0,
        plugin=one_of("score", score, ("plugin", "elbo")) == "plugin",
    )


def new_node(network: Network) -> Node:
    """Allocate space for one thread's node fits."""
    (tasks, width), prior = network.gram.xtx.shape, network.resolved
    gram = lanes.zeros(tasks, network.variables, width)
    design = over_grams(gram)
    rows = 2**tasks if tasks <= ENUMERATED_TASKS else tasks + 1
    return Node(
        design,
        gram,
        np.zeros(network.variables, np.uint32),
        new_effects(prior.effects, tasks, width),
        new_work(design, prior, network.stop),
        np.zeros(SWEEPS),
        lanes.zeros(rows, WIDTH),
        lanes.zeros(rows, width),
        new_record(_TALLY),
    )


@inlined
def cross_product(problem: Problem, child: int, k: int, i: int, j: int) -> float:
    """x_i'x_j in task k, once the child's required parents are regressed out."""
    required, product = problem.required, problem.gram[k, i, j]
    for edge in range(required.first[child], required.first[child + 1]):
        product -= required.basis[edge, k, i] * required.basis[edge, k, j]
    return product


@kernel
def _regress_out(required: RequiredParents, edge: int, node: Node, child: int, count: int) -> None:
    """Take one required parent out of the packed statistics."""
    packed, parents = node.design, node.parents
    for k in range(len(packed.rows)):
        basis = required.basis[edge, k]
        packed.yty[k] -= basis[child] ** 2
        packed.rows[k] -= required.variance[edge, k] > 0.0
        for i in range(count):
            packed.xtx[k, i] -= basis[parents[i]] ** 2
            packed.xty[k, i] -= basis[parents[i]] * basis[child]
            for j in range(count):
                node.gram[k, i, j] -= basis[parents[i]] * basis[parents[j]]


@kernel
def _pack(problem: Problem, node: Node, child: int, before: np.ndarray) -> tuple[int, float]:
    """Copy out the predecessors' statistics. Return their number and their total prior probability."""
    gram, packed, parents, prior = problem.gram, node.design, node.parents, node.work.ser.prior
    count, mass = 0, 0.0
    for j in range(len(before)):
        if before[j] and problem.totals[child, j] > 0.0:
            parents[count] = j
            count += 1
            mass += problem.totals[child, j]
    last = (count - 1) // WIDTH * WIDTH if count else 0
    for k in range(len(gram)):
        free = 1.0 if problem.regressed[k, child] else 0.0  # Where the child was set, the task has no say.
        packed.yty[k], packed.rows[k] = free * gram[k, child, child], free * problem.rows[k]
        for table in (packed.xtx, packed.xty, prior):
            store(table, (k, last), splat(0.0))
        for i in range(count):
            source, target = gram[k, parents[i]], node.gram[k, i]
            store(target, (last,), splat(0.0))
            for j in range(np.uint32(count)):
                target[j] = source[parents[j]]
            packed.xtx[k, i], packed.xty[k, i] = free * source[parents[i]], free * source[child]
            prior[k, i] = (
                problem.totals[child, parents[i]] * problem.chances[problem.kind[child, parents[i]], k]
            )
    for edge in range(problem.required.first[child], problem.required.first[child + 1]):
        _regress_out(problem.required, edge, node, child, count)
    return count, mass


@kernel
def recall(node: Node, effect: int, count: int) -> None:
    """Set the subset sums' factors to those that an effect was fitted with."""
    q, ser = node.q, node.work.ser
    for k in range(len(q.noise)):
        weight = 1.0 / q.fitted_noise[effect, k]
        for j in range(0, count, WIDTH):
            store(ser.precision, (k, j), weight * load(node.design.xtx, (k, j)))
            store(ser.score, (k, j), load(q.score, (effect, k, j)))
    set_bayes_factors(ser, count, q.slab[effect])
    split_factors(ser.sums, count)


@kernel
def subset_probabilities(node: Node, effect: int, j: int) -> None:
    """After `recall`, fill `subsets` with the effect's probabilities for the lanes starting at j."""
    ser, table = node.work.ser, node.subsets
    if len(node.q.noise) <= ENUMERATED_TASKS:
        subset_weights(ser.sums, ser.prior, j, table)
    else:
        size_weights(ser.sums, ser.prior, j, table)
    mass, weight = splat(0.0), load(node.q.weight, (effect, j))
    for row in range(1, len(table)):
        mass += load(table, (row, 0))
    factor = if_positive(weight, weight / mass, 0.0)
    store(table, (0, 0), 1.0 - weight)
    for row in range(1, len(table)):
        store(table, (row, 0), factor * load(table, (row, 0)))


@kernel
def multiply_over_effects(node: Node, within: bool) -> None:
    """product[I] = Π over effects of P(it does not pick I), or with `within` of P(its pick lies within I)."""
    count, table, product = node.tally[0].parents, node.subsets, node.product
    for row in range(len(product)):
        for j in range(0, count, WIDTH):
            store(product, (row, j), splat(1.0))
    for effect in range(node.tally[0].effects):
        if node.q.slab[effect] > 0.0:
            recall(node, effect, count)
            for j in range(0, count, WIDTH):
                subset_probabilities(node, effect, j)
                for k in range(len(node.q.noise) if within else 0):
                    for row in range(len(table)):
                        if row >> k & 1:
                            store(table, (row, 0), load(table, (row, 0)) + load(table, (row ^ 1 << k, 0)))
                for row in range(len(table)):
                    chance = load(table, (row, 0))
                    store(product, (row, j), load(product, (row, j)) * (chance if within else 1.0 - chance))


@kernel
def weight_moments(node: Node, k: int, i: int) -> tuple[float, float, float]:
    """The probability that packed variable i is a parent in task k, and its weight's mean and variance."""
    q, probability, mean, spread = node.q, 0.0, 0.0, 0.0
    for effect in range(node.tally[0].effects):
        if q.slab[effect] > 0.0:
            inclusion = q.inclusion[effect, k, i]
            variance = 1.0 / (1.0 / q.slab[effect] + node.design.xtx[k, i] / q.fitted_noise[effect, k])
            given = variance * q.score[effect, k, i]
            probability += (1.0 - probability) * inclusion
            mean += inclusion * given
            spread += inclusion * (variance + (1.0 - inclusion) * given * given)
    return probability, mean, spread


@kernel
def row_size(row: int, tasks: int) -> int:
    """The subset size that a row of `subsets` stands for."""
    return subset_size(row) if tasks <= ENUMERATED_TASKS else row


@kernel
def _plugin_score(node: Node) -> float:
    """The log likelihood at the posterior means, plus each (parent, subset)'s probability × log prior."""
    q, score = node.q, 0.0
    for k in range(len(q.noise)):
        score -= 0.5 * (node.design.rows[k] * math.log(2.0 * math.pi * q.noise[k]) + q.error[k] / q.noise[k])
    multiply_over_effects(node, False)
    penalty = splat(0.0)
    for row in range(1, len(node.product)):
        size = row_size(row, len(q.noise))
        for j in range(0, node.tally[0].parents, WIDTH):
            prior = load(node.work.ser.prior, (size - 1, j))
            penalty += (1.0 - load(node.product, (row, j))) * if_positive(prior, log(prior), 0.0)
    return score + total(penalty)


@kernel
def fit_node(problem: Problem, node: Node, child: int, before: np.ndarray) -> float:
    """Fit `child` on the variables marked in `before` (p,), and return its log score."""
    if node.work.stop[0]:
        return 0.0
    count, mass = _pack(problem, node, child, before)
    packed, base = node.design, problem.settings
    design = first_variables(packed, count)
    tally, effects = node.tally[0], min(base.effects, count)
    tally.parents, tally.effects = count, effects
    if not packed.rows.any():
        return 0.0
    settings = Settings(
        effects,
        max(1.0 - mass, 0.0),
        base.slab_variance,
        base.learn_noise,
        base.per_task,
        base.tolerance,
        base.sweeps,
        base.ignored,
    )
    for k in range(len(packed.rows)):
        node.q.noise[k] = problem.fixed_noise[k]
    reset(design, settings, node.q)
    sweeps, converged = ibss(design, settings, node.q, node.work, node.trace)
    tally.fits += 1
    tally.unconverged += not converged
    return _plugin_score(node) if problem.plugin else node.trace[sweeps - 1]
