"""A 0/1 response, with the logit link."""

from typing import Any

import numpy as np
from scipy.special import expit

from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.lanes import WIDTH, exp, load, log, maximum, splat, total

RESPONSE, SCALE, HAS_DISPERSION = "0 or 1", "log odds", False


def mean(eta: np.ndarray) -> np.ndarray:
    """The chance of a 1."""
    return expit(eta)


def log_kernel(y: np.ndarray, eta: np.ndarray, dispersion: float) -> np.ndarray:
    """y η − log(1 + exp η)."""
    return y * eta - np.maximum(eta, 0.0) - np.log1p(np.exp(-np.abs(eta)))


log_density = log_kernel


@kernel
def total_log_kernel(y: np.ndarray, eta: np.ndarray) -> float:
    """The sum of `log_kernel` over padded rows. Factors under 2 are multiplied, to save logarithms."""
    value = splat(0.0)
    for first in range(0, len(y), 512 * WIDTH):
        product = splat(1.0)
        for i in range(first, min(first + 512 * WIDTH, len(y)), WIDTH):
            own = load(eta, (i,))
            value += load(y, (i,)) * own - maximum(own, 0.0)
            product *= 1.0 + exp(0.0 - maximum(own, 0.0 - own))
        value -= log(product)
    return total(value)


def score(y: np.ndarray, eta: np.ndarray, dispersion: float) -> np.ndarray:
    """y − μ."""
    return y - 1.0 / (1.0 + np.exp(np.minimum(-eta, 700.0)))


def weight(y: np.ndarray, eta: np.ndarray, dispersion: float) -> np.ndarray:
    """μ (1 − μ)."""
    small = np.exp(-np.abs(eta))
    return small / (1.0 + small) ** 2


def law(eta: np.ndarray, dispersion: float) -> Any:
    """Return SciPy's distribution of the response."""
    from scipy import stats  # Slow to import.

    return stats.bernoulli(mean(eta))


def allows(y: np.ndarray) -> np.ndarray:
    """Return which values are 0 or 1."""
    return (y == 0) | (y == 1)


def suits(responses: list[np.ndarray]) -> bool:
    """Any response of zeros and ones does."""
    return True
