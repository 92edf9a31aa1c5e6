"""A count with the log link: its mean is μ = exp η, and its variance μ + dispersion × μ²."""

import math

import numpy as np

from mususie_ppl.kernels.compilation import kernel

RESPONSE, SCALE, HAS_DISPERSION = "a count", "log mean", True
# Ratings and scores are whole numbers too. Counts are told from them by a tail to the right.
_LEAST_SKEWNESS = 0.5


@kernel
def mean(eta: float) -> float:
    """exp η."""
    return math.exp(eta)


@kernel
def log_kernel(y: float, eta: float, dispersion: float) -> float:
    """The part of the log density that depends on η."""
    odds = eta + math.log(dispersion)
    return y * odds - (y + 1.0 / dispersion) * (max(odds, 0.0) + math.log1p(math.exp(-abs(odds))))


@kernel
def log_density(y: float, eta: float, dispersion: float) -> float:
    """The log probability of the count y."""
    size = 1.0 / dispersion
    return math.lgamma(y + size) - math.lgamma(size) - math.lgamma(y + 1.0) + log_kernel(y, eta, dispersion)


@kernel
def weight(y: float, eta: float, dispersion: float) -> float:
    """μ / (1 + dispersion × μ)."""
    return 1.0 / (math.exp(min(-eta, 700.0)) + dispersion)


@kernel
def score(y: float, eta: float, dispersion: float) -> float:
    """(y − μ) / (1 + dispersion × μ)."""
    return y - (1.0 + dispersion * y) * weight(y, eta, dispersion)


def allows(y: np.ndarray) -> np.ndarray:
    """Return which values are whole and not negative."""
    return (y >= 0) & (y == np.rint(y))


def suits(responses: list[np.ndarray]) -> bool:
    """Whether whole numbers look like counts."""
    standard = np.concatenate([(y - y.mean()) / y.std() for y in responses])
    return bool(np.mean(standard**3) > _LEAST_SKEWNESS)
