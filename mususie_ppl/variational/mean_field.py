"""The classic mean-field spike and slab for muSSVS, in which the variables are independent.

Each variable has a distribution over subsets of tasks, and a Gaussian coefficient in each. Updating one
variable at a time maximises the ELBO in its coordinates. The prior's L! / (L − s)! is averaged exactly over
the number s that act. Independent variables can exceed the cap L, so that is charged a penalty which no
likelihood can repay, and the ELBO stays a bound on muSSVS's evidence.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from mususie_ppl.data.products import (
    Residuals,
    add_to_residual,
    new_residuals,
    residual_score,
    residual_squares,
)
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.units import noise_units, slab_prior, slab_unit
from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.subsets import IMPOSSIBLE, Sums, new_sums, sum_subsets
from mususie_ppl.resolved import Resolved
from mususie_ppl.variational.ibss import NOISE_FLOOR
from mususie_ppl.variational.spike_slab import FIRST_SLAB, Estimate, Subsets

# It has converged when a sweep gains under this many nats of ELBO.
TOLERANCE, SWEEPS = 1e-5, 1000
# A model with over L effects is impossible, but an infinite cost would make the ELBO infinite. So it costs
# this many nats more than any model can gain, which leaves it a chance of under 1e-8.
_IMPOSSIBLE_BY = 20


class Factors(NamedTuple):
    """The variational distribution, and what its updates keep."""

    acts: np.ndarray  # (p,): the probability of acting anywhere
    pip: np.ndarray  # (K, p)
    mean: np.ndarray  # (K, p): given that it acts
    variance: np.ndarray  # (K, p): likewise
    log_bf: np.ndarray  # (K, p): what its subset was last weighed with
    divergence: np.ndarray  # (p,): E log(q / odds), over its subset
    counts: np.ndarray  # (L + 2,): the distribution of the number that act; the last is "over L"
    ahead: np.ndarray  # (p + 1, L + 2) scratch: the expected log size weight, by the count before a turn


@kernel
def _sweep(
    q: Factors, fit: Residuals, xtx: np.ndarray, odds: np.ndarray, slab: float, noise: np.ndarray,
    order: np.ndarray, one: Sums, one_odds: np.ndarray,
) -> None:  # fmt: skip
    """Update each variable in turn. The last row of `ahead` holds the log size weight by count."""
    over = len(q.counts) - 1
    for turn in range(len(order) - 1, -1, -1):
        for s in range(over + 1):
            q.ahead[turn, s] = q.ahead[turn + 1, s] + q.acts[order[turn]] * (
                q.ahead[turn + 1, min(s + 1, over)] - q.ahead[turn + 1, s]
            )
    q.counts[:], q.counts[0] = 0.0, 1.0
    for turn, j in enumerate(order):
        for k in range(len(noise)):
            score = residual_score(fit, k, j) + xtx[k, j] * q.pip[k, j] * q.mean[k, j]
            add_to_residual(fit, k, j, q.pip[k, j] * q.mean[k, j])
            q.variance[k, j] = 1.0 / (xtx[k, j] / noise[k] + 1.0 / slab)
            q.mean[k, j] = q.variance[k, j] * score / noise[k]
            q.log_bf[k, j] = 0.5 * (q.mean[k, j] * score / noise[k] + math.log(q.variance[k, j] / slab))
            one.log_bf[k, 0], one_odds[k, 0] = q.log_bf[k, j] if xtx[k, j] > 0.0 else IMPOSSIBLE, odds[k, j]
        sum_subsets(one, one_odds, len(one.lift), True)
        log_weight = log_odds = math.log(one.weight[0]) + one.lift[0] if one.weight[0] > 0.0 else -math.inf
        for s in range(over):
            log_odds += q.counts[s] * (q.ahead[turn + 1, s + 1] - q.ahead[turn + 1, s])
        acts = q.acts[j] = 1.0 / (1.0 + math.exp(-log_odds))
        q.divergence[j] = acts * (math.log(acts) - log_weight) if acts > 0.0 else 0.0
        q.divergence[j] += (1.0 - acts) * math.log1p(-acts) if acts < 1.0 else 0.0
        for k in range(len(noise)):
            q.pip[k, j] = acts * one.marginal[k, 0] / one.weight[0] if acts > 0.0 else 0.0
            q.divergence[j] += q.pip[k, j] * q.log_bf[k, j]
            add_to_residual(fit, k, j, -q.pip[k, j] * q.mean[k, j])
        for s in range(over - 1, -1, -1):
            q.counts[s + 1] += acts * q.counts[s]
            q.counts[s] *= 1.0 - acts


def mean_field(data: Tasks, prior: Resolved) -> Estimate:
    """Ascend the ELBO from zero, the strongest variables first. Learned variances maximise it too."""
    design, (tasks, count), fit = data.design, data.scale.shape, new_residuals(data.design, data.responses)
    odds = np.ascontiguousarray(prior.odds())  # Another layout would be compiled anew.
    xtx, xty, units = design.xtx[:, :count].copy(), design.xty[:, :count], noise_units(design, prior.per_task)
    slab = prior.slab_variance or FIRST_SLAB * slab_unit(design)
    noise = units if prior.noise_variance is None else prior.noise_variance
    pip, mean, variance, log_bf = np.zeros((4, tasks, count))
    (acts, divergence), counts = np.zeros((2, count)), np.zeros(prior.effects + 2)
    q = Factors(acts, pip, mean, variance, log_bf, divergence, counts, np.zeros((count + 1, len(counts))))
    # The most that any model's likelihood can exceed the empty one's, and that the prior can favour it.
    learn_noise = prior.noise_variance is None
    reach = design.rows.sum() * -np.log(NOISE_FLOOR) if learn_noise else (design.yty / noise).sum()
    penalty = 0.5 * reach + np.log1p(prior.totals / prior.rest).sum() + _IMPOSSIBLE_BY
    q.ahead[-1] = np.append(prior.log_size_weights(), -penalty) - prior.log_normalizer()
    order = np.argsort(-(xty**2 / np.where(xtx > 0, xtx, 1.0)).sum(axis=0), kind="stable")
    trace: list[float] = []
    scratch = new_sums(tasks, 1), lanes.zeros(tasks, lanes.WIDTH)
    for _ in range(SWEEPS):
        _sweep(q, fit, xtx, odds, slab, noise, order, *scratch)
        coef, squares = pip * mean, pip * (mean**2 + variance)
        error = residual_squares(design, fit, coef)
        error = np.maximum(error, 0.0) + (xtx * (squares - coef**2)).sum(axis=1)
        if prior.slab_variance is None:  # Kept off zero, where every PIP would be its prior.
            slab = max(float(squares.sum() / max(pip.sum(), 1e-300)), slab_prior(design)[1] / 2)
        if learn_noise:
            per_row = error / design.rows if prior.per_task else error.sum() / design.rows.sum()
            noise = np.maximum(per_row, NOISE_FLOOR * units)
        likelihood = -0.5 * (design.rows * np.log(2 * np.pi * noise) + error / noise).sum()
        slabs = 0.5 * (special.xlogy(pip, variance / slab) + pip - squares / slab).sum()
        trace.append(likelihood + slabs + q.counts @ q.ahead[-1] - q.divergence.sum())
        converged = bool(len(trace) > 1 and trace[-1] - trace[-2] < TOLERANCE)
        if converged:
            break
    subsets = Subsets(odds, data.informative)
    subsets.weigh(log_bf)
    return Estimate(pip, mean, variance, q.acts * subsets.sizes(), slab, noise, converged, np.array(trace))
