"""Expectation propagation for muSSVS.

Each coefficient's prior is stood in for by a Gaussian site, so that each task's posterior is Gaussian. Taking
one variable's sites out of those leaves its cavity, a Gaussian likelihood in each task. Under the true prior
that gives a spike and slab over subsets of tasks, and the sites move to match its means and variances.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from mususie_ppl import limits
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.units import NOISE_PRIOR, noise_units, slab_prior, slab_unit
from mususie_ppl.errors import InputError
from mususie_ppl.kernels.sizes import log_idle_effects
from mususie_ppl.resolved import Resolved
from mususie_ppl.variational.spike_slab import FIRST_SLAB, Estimate, Subsets

# It has converged when no PIP, and no variance's logarithm, would move by this: far under its own error.
TOLERANCE, ITERATIONS = 1e-3, 300
# A site that should be wider than this many slab variances, or improper, gets that width.
_WIDEST = 10.0
# Nor may a site be more than this many times as precise as the data, or its cavity is lost to rounding.
_SHARPEST = 1e6
# The share of the way that a site moves. All move at once, so whole steps would overshoot.
_STEP, _LEAST_STEP = 0.5, 0.02
# A step shrinks fast where a PIP swings back by over half of its last move, and recovers slowly elsewhere.
# A move under `_STILL` is too small to matter for convergence, so it is no swing.
_SHRINK, _RECOVER, _STILL = 0.6, 1.1, TOLERANCE / 10
# Floors that keep a quotient finite: a difference from 1 that is only rounding, and a variance of zero.
_ROUNDING, _TINY = 1e-14, 1e-300


class Cavity(NamedTuple):
    """What the data and all other sites say of each coefficient, and of the noise."""

    precision: np.ndarray
    shift: np.ndarray  # The precision times the mean.
    error: np.ndarray  # E‖y − Xβ‖²


def _cavity(data: Tasks, k: int, mean: np.ndarray, variance: np.ndarray, noise: float) -> Cavity:
    """With C = σ²I + X diag(variance) X', this needs x'C⁻¹x and x'C⁻¹(y − X mean) for each column x."""
    if data.has_rows and data.n[k] < len(mean):
        x, y = data.X[k], data.y[k]
        lower = linalg.cholesky((x * variance) @ x.T + noise * np.eye(len(y)), lower=True, check_finite=False)
        whitened = linalg.solve_triangular(lower, np.eye(len(y)), lower=True, check_finite=False)
        columns = whitened @ x
        spread, score = np.einsum("ij,ij->j", columns, columns), whitened @ (y - x @ mean) @ columns
        kept, squares = 1 - variance * spread, ((y - x @ (mean + variance * score)) ** 2).sum()
    else:
        design, root = data.gram_design, np.sqrt(variance)
        gram, xty = design.gram(k), design.xty[k, : len(mean)]
        scaled = gram * root * root[:, None] / noise
        lower = linalg.cholesky(scaled + np.eye(len(mean)), lower=True, check_finite=False)
        whitened = linalg.lapack.dtrtri(lower, lower=True)[0]
        kept = np.einsum("ij,ij->j", whitened, whitened)
        spread = (1 - kept) / variance
        score = whitened @ (root * (xty - gram @ mean)) @ whitened / root / noise
        fitted = mean + variance * score
        squares = design.yty[k] - fitted @ (2 * xty - gram @ fitted)
    kept, spread = np.maximum(kept, _ROUNDING), np.maximum(spread, 0.0)
    return Cavity(spread / kept, (score + spread * mean) / kept, max(squares, 0.0) + noise * (1 - kept).sum())


def system_sizes(data: Tasks) -> list[int]:
    """Return the side of the matrix that each task factorises in every iteration."""
    count = len(data.variables)
    return [min(rows, count) if data.has_rows else count for rows in data.n]


@np.errstate(over="ignore", invalid="ignore")  # A run that diverges returns its steadiest iteration.
def expectation_propagation(data: Tasks, prior: Resolved) -> Estimate:
    """Update all sites at once, with a step that shrinks wherever they oscillate, and the variances by EM."""
    design, (tasks, count) = data.design, data.scale.shape
    size = max(system_sizes(data))
    limits.require_within("rows or variables, whichever are fewer", size, limits.EP_SIZE, 'use method="ibss"')
    subsets = Subsets(prior.odds(), data.informative)
    units = noise_units(design, prior.per_task)
    slab = prior.slab_variance or FIRST_SLAB * slab_unit(design)
    noise = 0.5 * units if prior.noise_variance is None else prior.noise_variance
    xtx = np.where(data.informative, design.xtx[:, :count], 1.0)
    # A site is held as the Gaussian's precision and shift.
    precision = np.full((tasks, count), 1 / (slab * min(0.5, prior.effects * prior.totals.mean())))
    shift, pip, change = np.zeros((3, tasks, count))
    step, best, least = np.full(count, _STEP), None, np.inf
    for _ in range(ITERATIONS):
        try:
            sites = zip(range(tasks), shift / precision, 1 / precision, noise, strict=True)
            parts = [_cavity(data, *site) for site in sites]
        except linalg.LinAlgError:
            break
        cavity = Cavity(*map(np.array, zip(*parts, strict=True)))
        variance = 1 / (cavity.precision + 1 / slab)
        mean = variance * cavity.shift
        log_weight, given = subsets.weigh(0.5 * (mean * cavity.shift + np.log(variance / slab)))
        acts = special.expit(log_weight + log_idle_effects(log_weight, prior.log_size_weights()))
        before, earlier, pip = pip, change, acts * given
        if not np.isfinite(pip + mean).all():
            break
        # The tilted moments, and the sites that would give them.
        spread = pip * (variance + (1 - pip) * mean**2)
        sharpest = _SHARPEST * (xtx / noise[:, None] + 1 / slab)
        wanted = np.clip(1 / np.maximum(spread, _TINY) - cavity.precision, 1 / (_WIDEST * slab), sharpest)
        wanted_shift = pip * mean * (wanted + cavity.precision) - cavity.shift
        change = pip - before
        new_slab, new_noise = slab, noise
        if prior.slab_variance is None:
            shape, scale = slab_prior(design)
            new_slab = (2 * scale + (pip * (mean**2 + variance)).sum()) / (2 * shape + pip.sum())
        if prior.noise_variance is None:
            error, rows = (v if prior.per_task else v.sum() for v in (cavity.error, design.rows - 1))
            new_noise = (2 * NOISE_PRIOR[1] * units + error) / (2 * NOISE_PRIOR[0] + rows)
        # A change is measured as if the step had been whole, so a small step cannot pass for convergence.
        moves = change / step, np.log(new_slab / slab), np.log(new_noise / noise)
        distance = max(np.abs(move).max() for move in moves)
        converged = bool(distance < TOLERANCE)
        if distance < least:
            least = distance
            best = Estimate(pip, mean, variance, acts * subsets.sizes(), slab, noise, converged)
        if converged:
            break
        is_large = np.abs(change) > np.maximum(np.abs(earlier) / 2, _STILL)
        swinging = (is_large & (change * earlier < 0)).any(axis=0)
        step = np.clip(step * np.where(swinging, _SHRINK, _RECOVER), _LEAST_STEP, _STEP)
        # Sites are mixed by their moments, since their precisions span many orders of magnitude.
        width = (1 - step) / precision + step / wanted
        shift, precision = ((1 - step) * shift / precision + step * wanted_shift / wanted) / width, 1 / width
        slab, noise = float(new_slab), new_noise
    if best is None:
        raise InputError(
            "Expectation propagation broke down at its first step; rescale the data, or the variances."
        )
    return best
