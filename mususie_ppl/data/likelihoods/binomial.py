"""A 0/1 response, with the logit link."""

import numpy as np

from mususie_ppl.kernels.compilation import kernel

RESPONSE, SCALE, HAS_DISPERSION = "0 or 1", "log odds", False


@kernel
def mean(eta: float) -> float:
    """The chance of a 1."""
    return np.exp(np.minimum(eta, 0.0)) / (1.0 + np.exp(-np.abs(eta)))


@kernel
def log_kernel(y: float, eta: float, dispersion: float) -> float:
    """y η − log(1 + exp η)."""
    return y * eta - np.maximum(eta, 0.0) - np.log1p(np.exp(-np.abs(eta)))


@kernel
def log_constant(y: float, dispersion: float) -> float:
    """There is none."""
    return 0.0


@kernel
def score(y: float, eta: float, dispersion: float) -> float:
    """y − μ."""
    return y - 1.0 / (1.0 + np.exp(np.minimum(-eta, 700.0)))


@kernel
def weight(y: float, eta: float, dispersion: float) -> float:
    """μ (1 − μ)."""
    small = np.exp(-np.abs(eta))
    return small / (1.0 + small) ** 2


def allows(y: np.ndarray) -> np.ndarray:
    """Return which values are 0 or 1."""
    return (y == 0) | (y == 1)


def suits(responses: list[np.ndarray]) -> bool:
    """Any response of zeros and ones does."""
    return True
