"""A count with the log link: its mean is μ = exp η, and its variance μ + dispersion × μ²."""

import math
from typing import Any

import numpy as np
from scipy.special import gammaln

from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.lanes import WIDTH, exp, load, log, maximum, splat, total

RESPONSE, SCALE, HAS_DISPERSION = "a count", "log mean", True
# Ratings, scores and prices are whole numbers too. Counts come down to about zero, vary at least about as
# much as a Poisson does, and have a good share of the skewness that goes with their variance.
_NEAR_ZERO, _LEAST_VARIANCE, _LEAST_SKEWNESS = 5, 0.8, 0.5


def mean(eta: np.ndarray) -> np.ndarray:
    """exp η."""
    return np.exp(eta)


def log_kernel(y: np.ndarray, eta: np.ndarray, dispersion: float) -> np.ndarray:
    """y log(dispersion × μ) − (y + 1 / dispersion) log(1 + dispersion × μ)."""
    odds = eta + np.log(dispersion)
    return y * odds - (y + 1.0 / dispersion) * (np.maximum(odds, 0.0) + np.log1p(np.exp(-np.abs(odds))))


def log_density(y: np.ndarray, eta: np.ndarray, dispersion: float) -> np.ndarray:
    """`log_kernel`, and the log of the binomial coefficient."""
    return (
        gammaln(y + 1 / dispersion)
        - gammaln(1 / dispersion)
        - gammaln(y + 1)
        + log_kernel(y, eta, dispersion)
    )


@kernel
def total_log_kernel(y: np.ndarray, eta: np.ndarray, dispersion: float) -> float:
    """The sum of `log_kernel` over padded rows."""
    value, shift = splat(0.0), math.log(dispersion)
    for i in range(0, len(y), WIDTH):
        count, odds = load(y, (i,)), load(eta, (i,)) + shift
        soft = maximum(odds, 0.0) + log(1.0 + exp(0.0 - maximum(odds, 0.0 - odds)))
        value += count * odds - (count + 1.0 / dispersion) * soft
    return total(value)


@kernel
def log_constant(y: float, dispersion: float) -> float:
    """What `log_density` adds to `log_kernel`, for the exact sampler."""
    return math.lgamma(y + 1.0 / dispersion) - math.lgamma(1.0 / dispersion) - math.lgamma(y + 1.0)


def score(y: np.ndarray, eta: np.ndarray, dispersion: float) -> np.ndarray:
    """(y − μ) / (1 + dispersion × μ)."""
    return y - (1.0 + dispersion * y) / (np.exp(np.minimum(-eta, 700.0)) + dispersion)


def weight(y: np.ndarray, eta: np.ndarray, dispersion: float) -> np.ndarray:
    """μ / (1 + dispersion × μ)."""
    return 1.0 / (np.exp(np.minimum(-eta, 700.0)) + dispersion)


def law(eta: np.ndarray, dispersion: float) -> Any:
    """Return SciPy's distribution of the response."""
    from scipy import stats  # Slow to import.

    return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * np.exp(eta)))


def allows(y: np.ndarray) -> np.ndarray:
    """Return which values are whole and not negative."""
    return (y >= 0) & (y == np.rint(y))


def suits(responses: list[np.ndarray]) -> bool:
    """Whether whole numbers look like counts."""
    means, variances = np.array([(y.mean(), y.var()) for y in responses]).T
    skewness = np.mean([np.mean((y - y.mean()) ** 3) / y.std() ** 3 for y in responses])
    expected = np.mean((2 * variances / means - 1) / np.sqrt(variances))
    return bool(
        min(y.min() for y in responses) <= _NEAR_ZERO
        and np.mean(variances / means) > _LEAST_VARIANCE
        and skewness > _LEAST_SKEWNESS * expected
    )
