"""Iterative Bayesian stepwise selection: Algorithm 1 of Li and Zhou, on X'X, X'y and y'y.

Each sweep refits every effect to the residual of the others, then the noise variance. Every such
update maximises the ELBO in its own coordinates.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.design import Design
from mususie_ppl.data.products import Columns, gram_product, new_columns
from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.lanes import WIDTH, if_positive, load, splat, store, total
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.kernels.subsets import log_add
from mususie_ppl.kernels.vectors import add_multiple, clear, dot
from mususie_ppl.resolved import Resolved
from mususie_ppl.variational.single_effect import Regression, choose_slab, evaluate, new_regression

# The learned noise variance stays above this share of var(y); under it y'y − 2b'X'y + b'X'Xb is rounding.
NOISE_FLOOR = 1e-10
# A posterior mean that moves no z-score by this much is set to zero, which keeps settled effects sparse.
_NEGLIGIBLE = 1e-11


class Settings(NamedTuple):
    """What one run holds fixed."""

    effects: int
    rest: float  # The prior probability of no effect.
    slab_variance: np.ndarray  # (L,): zeros learn them
    learn_noise: bool
    per_task: bool
    tolerance: float
    sweeps: int
    ignored: float  # In a rough run, a mean is set to zero if it explains less than this chi-square.


@by_pointer
class Effects(NamedTuple):
    """The variational posterior. An effect whose slab variance is zero is idle, and its rows are stale."""

    slab: np.ndarray  # (L,)
    weight: np.ndarray  # (L, P): the probability that the effect is on variable j
    inclusion: np.ndarray  # (L, K, P): ... and acts in task k
    mean: np.ndarray  # (L, K, P): its posterior mean b
    fitted: np.ndarray  # (L, K, P): X'X b
    score: np.ndarray  # (L, K, P): the X'r / σ² that it was fitted to
    fitted_noise: np.ndarray  # (L, K): ... and that σ²
    log_evidence: np.ndarray  # (L,): of that single-effect regression, over no effect's
    divergence: np.ndarray  # (L,): KL(posterior ‖ prior)
    spread: np.ndarray  # (L, K): E‖Xβ‖² − ‖Xb‖²
    residual: np.ndarray  # (K, P): X'(y − X Σ b)
    noise: np.ndarray  # (K,)
    error: np.ndarray  # (K,): ‖y − X Σ b‖²


@by_pointer
class Work(NamedTuple):
    """One thread's scratch space."""

    ser: Regression
    columns: Columns
    stop: np.ndarray


def new_effects(count: int, tasks: int, width: int) -> Effects:
    """Allocate `count` idle effects."""
    inclusion, mean, fitted, score = lanes.zeros(4, count, tasks, width)
    slab, log_evidence, divergence = np.zeros((3, count))
    fitted_noise, spread = np.ones((2, count, tasks))
    noise, error = np.ones((2, tasks))
    weight, residual = lanes.zeros(count, width), lanes.zeros(tasks, width)
    return Effects(
        slab, weight, inclusion, mean, fitted, score, fitted_noise, log_evidence, divergence, spread,
        residual, noise, error
    )  # fmt: skip


def new_work(design: Design, prior: Resolved, stop: np.ndarray) -> Work:
    """Allocate scratch space for fits to `design`."""
    return Work(new_regression(lanes.pad(prior.probabilities)), new_columns(design, 4 * prior.effects), stop)


def new_settings(prior: Resolved, tolerance: float, sweeps: int) -> Settings:
    """Return the settings that `prior` asks for."""
    learn_noise = prior.noise_variance is None
    slab, effects = prior.effect_variances(), prior.effects if prior.totals.any() else 0
    slab = np.zeros(prior.effects) if slab is None else slab
    return Settings(effects, prior.rest, slab, learn_noise, prior.per_task, tolerance, sweeps, 0.0)


@kernel
def response_variance(design: Design, per_task: bool, k: int) -> float:
    """var(y) in task k, or over all tasks. A task with no rows, as for a node that was set, gets 1."""
    if per_task:
        return design.yty[k] / (design.rows[k] - 1.0) if design.rows[k] else 1.0
    return design.yty.sum() / (design.rows.sum() - 1.0)


@kernel
def reset(design: Design, settings: Settings, q: Effects) -> None:
    """The paper's start: every effect is zero, and a learned σ² is var(y)."""
    q.slab[:] = 0.0
    for k in range(len(q.noise)):
        clear(q.residual[k], design.variables)
        add_multiple(q.residual[k], 1.0, design.xty[k], design.variables)
        if settings.learn_noise:
            q.noise[k] = response_variance(design, settings.per_task, k)


@kernel
def release(design: Design, q: Effects, effect: int) -> None:
    """Give an effect's fit back to the residual and leave it idle."""
    if q.slab[effect] > 0.0:
        for k in range(len(q.noise)):
            add_multiple(q.residual[k], 1.0, q.fitted[effect, k], design.variables)
        q.slab[effect] = 0.0


@kernel
def set_residual(design: Design, q: Effects, ser: Regression) -> None:
    """Set up the single-effect regression on the current residual."""
    ser.latest[0].slab = -1.0
    for k in range(len(q.noise)):
        weight = 1.0 / q.noise[k]
        for j in range(0, design.variables, WIDTH):
            store(ser.precision, (k, j), weight * load(design.xtx, (k, j)))
            store(ser.score, (k, j), weight * load(q.residual, (k, j)))


@kernel
def subtract(design: Design, q: Effects, work: Work, effect: int, k: int) -> None:
    """Take an effect's mean in task k out of the residual."""
    gram_product(design, work.columns, k, q.mean[effect, k], q.fitted[effect, k])
    add_multiple(q.residual[k], -1.0, q.fitted[effect, k], design.variables)


@kernel
def _adopt(design: Design, settings: Settings, q: Effects, work: Work, effect: int) -> None:
    """Make the latest single-effect posterior that of `effect`."""
    ser, count = work.ser, design.variables
    slab, value, mass = ser.latest[0].slab, ser.latest[0].value, ser.latest[0].mass
    log_evidence = log_add(value, math.log(settings.rest))
    factor = math.exp(value - log_evidence) / mass
    for j in range(0, count, WIDTH):
        store(q.weight, (effect, j), factor * load(ser.sums.weight, (j,)))
    gain = 0.0
    for k in range(len(q.noise)):
        linear = square = splat(0.0)
        for j in range(0, count, WIDTH):
            inclusion = factor * load(ser.sums.marginal, (k, j))
            score, precision = load(ser.score, (k, j)), load(ser.precision, (k, j))
            variance = slab * load(ser.shrink, (k, j))
            given = variance * score
            mean = inclusion * given
            linear += mean * score
            square += inclusion * (given * given + variance) * precision
            store(q.inclusion, (effect, k, j), inclusion)
            store(q.score, (effect, k, j), score)
            mean = if_positive(mean * given * precision - settings.ignored, mean, 0.0)
            store(q.mean, (effect, k, j), if_positive(mean * mean * precision - _NEGLIGIBLE**2, mean, 0.0))
        subtract(design, q, work, effect, k)
        gain += total(linear) - 0.5 * total(square)
        q.spread[effect, k] = total(square) * q.noise[k] - dot(q.mean[effect, k], q.fitted[effect, k], count)
        q.fitted_noise[effect, k] = q.noise[k]
    q.slab[effect], q.log_evidence[effect] = slab, log_evidence
    q.divergence[effect] = gain - log_evidence  # An exact posterior's ELBO is its log evidence.


@kernel
def _sweep(design: Design, settings: Settings, q: Effects, work: Work) -> None:
    """Refit each effect in turn."""
    count = design.variables
    nothing_left, weak_slab = False, 0.0
    for effect in range(settings.effects):
        before = q.slab[effect]
        if work.stop[0] or (before == 0.0 and nothing_left):  # Idle effects all see the same residual.
            continue
        release(design, q, effect)
        set_residual(design, q, work.ser)
        slab = settings.slab_variance[effect]
        if slab == 0.0:
            slab, weak = choose_slab(work.ser, count, before, weak_slab, settings.rest, settings.tolerance)
            weak_slab = slab if weak else 0.0
        nothing_left = slab == 0.0
        if slab > 0.0:
            evaluate(work.ser, count, slab)
            _adopt(design, settings, q, work, effect)


@kernel
def _expected_error(q: Effects, effects: int, k: int) -> float:
    expected = q.error[k]
    for effect in range(effects):
        if q.slab[effect] > 0.0:
            expected += q.spread[effect, k]
    return expected


@kernel
def update_noise(design: Design, settings: Settings, q: Effects) -> None:
    """Recompute `error`, and set a learned σ² to the expected squared error per row."""
    tasks, pooled = len(q.noise), 0.0
    for k in range(tasks):
        error = design.yty[k]
        for effect in range(settings.effects):
            if q.slab[effect] > 0.0:
                error -= dot(q.mean[effect, k], design.xty[k], design.variables)
                error -= dot(q.mean[effect, k], q.residual[k], design.variables)
        q.error[k] = max(error, 0.0)
        pooled += _expected_error(q, settings.effects, k)
    if settings.learn_noise:
        pooled /= design.rows.sum()
        for k in range(tasks):
            own = settings.per_task and design.rows[k] > 0.0
            noise = _expected_error(q, settings.effects, k) / design.rows[k] if own else pooled
            q.noise[k] = max(noise, NOISE_FLOOR * response_variance(design, settings.per_task, k))


@kernel
def _elbo(design: Design, settings: Settings, q: Effects) -> float:
    elbo = 0.0
    for k in range(len(q.noise)):
        elbo -= 0.5 * design.rows[k] * math.log(2.0 * math.pi * q.noise[k])
        elbo -= 0.5 * _expected_error(q, settings.effects, k) / q.noise[k]
    for effect in range(settings.effects):
        if q.slab[effect] > 0.0:
            elbo -= q.divergence[effect]
    return elbo


@kernel
def ibss(design: Design, settings: Settings, q: Effects, work: Work, trace: np.ndarray) -> tuple[int, bool]:
    """Sweep until the ELBO gains less than the tolerance. Return the sweeps and whether it did."""
    for sweep in range(settings.sweeps):
        _sweep(design, settings, q, work)
        update_noise(design, settings, q)
        trace[sweep] = _elbo(design, settings, q)
        if sweep and trace[sweep] - trace[sweep - 1] < settings.tolerance:
            return sweep + 1, True
    return settings.sweeps, False
