"""A count with the log link: its mean is μ = exp η, and its variance μ + dispersion × μ²."""

import math
from typing import Any

import numpy as np

from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.lanes import WIDTH, exp, load, log, maximum, splat, total

RESPONSE, SCALE, HAS_DISPERSION = "a count", "log mean", True
# Ratings, scores and prices are whole numbers too. Counts come down to about zero, vary at least about as
# much as a Poisson does, and have a good share of the skewness that goes with their variance.
_NEAR_ZERO, _LEAST_VARIANCE, _LEAST_SKEWNESS = 5, 0.8, 0.5


@kernel
def mean(eta: float) -> float:
    """exp η."""
    return np.exp(eta)


@kernel
def log_kernel(y: float, eta: float, dispersion: float) -> float:
    """y log(dispersion × μ) − (y + 1 / dispersion) log(1 + dispersion × μ)."""
    odds = eta + np.log(dispersion)
    return y * odds - (y + 1.0 / dispersion) * (np.maximum(odds, 0.0) + np.log1p(np.exp(-np.abs(odds))))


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
    """The log of the binomial coefficient."""
    return math.lgamma(y + 1.0 / dispersion) - math.lgamma(1.0 / dispersion) - math.lgamma(y + 1.0)


@kernel
def score(y: float, eta: float, dispersion: float) -> float:
    """(y − μ) / (1 + dispersion × μ)."""
    return y - (1.0 + dispersion * y) / (np.exp(np.minimum(-eta, 700.0)) + dispersion)


@kernel
def weight(y: float, eta: float, dispersion: float) -> float:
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
