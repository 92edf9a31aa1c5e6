"""A 0/1 response, with the logit link."""

import math

import numpy as np

from mususie_ppl.kernels.compilation import kernel

RESPONSE, SCALE, HAS_DISPERSION = "0 or 1", "log odds", False


@kernel
def mean(eta: float) -> float:
    """The chance of a 1."""
    small = math.exp(-abs(eta))
    return (1.0 if eta > 0.0 else small) / (1.0 + small)


@kernel
def log_density(y: float, eta: float, dispersion: float) -> float:
    """y η − log(1 + exp η)."""
    return y * eta - max(eta, 0.0) - math.log1p(math.exp(-abs(eta)))


@kernel
def score(y: float, eta: float, dispersion: float) -> float:
    """y − μ."""
    return y - mean(eta)


@kernel
def weight(y: float, eta: float, dispersion: float) -> float:
    """μ (1 − μ)."""
    small = math.exp(-abs(eta))
    return small / (1.0 + small) ** 2


def allows(y: np.ndarray) -> np.ndarray:
    """Return which values are 0 or 1."""
    return (y == 0) | (y == 1)


def suits(responses: list[np.ndarray]) -> bool:
    """Any response of zeros and ones does."""
    return True
