"""Whether the tasks of a regression have the noise that the prior says, on comparable scales."""

import math
from statistics import NormalDist

import numpy as np

from mususie_ppl.data.assumptions.residuals import EXACT_FIT, Residuals
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.prior import Prior

PER_TASK = 'Prior(noise="per_task") (--noise per_task)'
# A smaller ratio of variances does little harm, however certain it is.
_MATERIAL = 1.2
# Of a false alarm in a data set. The chances of all the checks add up to about 1%.
_CHANCE = 0.003
# The standard errors by which the noise must exceed a fixed variance: a chance of 1 in 2,000.
_FIXED_BAR = 3.3
# One effect is taken as missed, and one more for every three that were found, up to this many.
_FOUND_PER_MISSED, _MOST_MISSED = 3, 6
# Ratios of standard deviations beyond which one slab variance cannot suit both tasks.
_OTHER_UNITS, _OTHER_UNITS_PER_TASK = 3.0, 5.0


def hidden_share(data: Tasks, residuals: Residuals) -> np.ndarray:
    """Return, on a log scale, how much of each residual variance may be effects too weak to select.

    Such an effect explains up to about 2 log p / n of it. The more effects were found, the more are likely
    to have been missed.
    """
    count = len(data.variables)
    hidden = min(1 + residuals.effects / _FOUND_PER_MISSED, _MOST_MISSED, count - residuals.effects)
    return hidden * 2 * math.log(count + 1) / residuals.freedom


def worst_pair(
    log_variance: np.ndarray, error: np.ndarray, allowance: np.ndarray, chance: float
) -> tuple[int, int, float]:
    """Return the noisier and quieter task that differ most, and by how much beyond chance and `allowance`.

    `error` is the sampling variance of each task's log variance.
    """
    tasks = len(log_variance)
    bar = -NormalDist().inv_cdf(chance / (tasks * (tasks - 1)))
    unbiased = log_variance + np.minimum(error, 1.0) / 2
    # The log of a chi-square has a long lower tail when its degrees of freedom are few.
    margin = bar * np.sqrt(error[:, None] + error) + (bar**2 / 6) * error
    excess = (unbiased - allowance)[:, None] - unbiased - margin
    return *divmod(int(excess.argmax()), tasks), float(excess.max())


def noise_concerns(data: Tasks, residuals: Residuals, prior: Prior, inflation: np.ndarray) -> list[str]:
    """Say if the noise differs between tasks that share a variance, or exceeds a variance that was fixed.

    `inflation` is how many of each task's rows are worth one independent row.
    """
    allowance = np.maximum(hidden_share(data, residuals), math.log(_MATERIAL))
    allowance += math.log(inflation.max())  # False variables soak up some of the noise of dependent rows.
    error = np.maximum(residuals.kurtosis - 1, 2.0) / residuals.freedom * inflation
    spread = np.sqrt(residuals.variance)
    found = _fixed_concerns(data, residuals, prior, allowance + _FIXED_BAR * np.sqrt(error))
    # Responses that are explained exactly have only rounding for noise.
    if len(data.names) == 1 or (residuals.variance < EXACT_FIT * data.stored.yty / data.stored.rows).all():
        return found
    noisy, quiet, excess = worst_pair(np.log(residuals.variance), error, allowance, _CHANCE)
    if excess <= 0:
        return found
    first, second = repr(data.names[noisy]), repr(data.names[quiet])
    total = np.sqrt(data.stored.yty / (data.stored.rows - 1))
    ratio = min(total[noisy] / total[quiet], spread[noisy] / spread[quiet])
    shared = prior.noise != "per_task"
    if ratio > (_OTHER_UNITS if shared else _OTHER_UNITS_PER_TASK):
        remedy = (
            "Pass scale_response=True (--scale-response)" if data.has_rows else "Put them in the same units"
        )
        found.append(
            f"The responses are on different scales, with standard deviation {total[noisy]:.3g} in task "
            f"{first} and {total[quiet]:.3g} in task {second}, so effects on the smaller scale can vanish. "
            f"{remedy}" + f", and give each task its own noise with {PER_TASK}" * shared + "."
        )
    elif shared:
        found.append(
            f"The noise differs between tasks, with standard deviation about {spread[noisy]:.3g} in task "
            f"{first} and {spread[quiet]:.3g} in task {second}. One shared noise variance gives the noisier "
            f"task false variables, and hides true ones in the other. Use {PER_TASK}."
        )
    return found


def _fixed_concerns(data: Tasks, residuals: Residuals, prior: Prior, margin: np.ndarray) -> list[str]:
    if prior.noise_variance is None or np.size(prior.noise_variance) not in (1, len(data.names)):
        return []
    fixed = np.broadcast_to(prior.noise_variance, len(data.names))
    excess = np.log(residuals.variance / fixed) - margin
    k = int(excess.argmax())
    if excess[k] <= 0:
        return []
    return [
        f"The noise variance is fixed at {fixed[k]:.3g}, but is about {residuals.variance[k]:.3g} in task "
        f"{data.names[k]!r}, which gives false variables. Leave noise_variance (--noise-variance) out, to "
        "learn it."
    ]
