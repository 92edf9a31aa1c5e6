"""A task's log likelihood inside a kernel. A family is known there by its place in `LIKELIHOODS`."""

import numpy as np

from mususie_ppl.data.likelihoods import binomial, negative_binomial
from mususie_ppl.kernels.compilation import kernel


@kernel
def total_log_kernel(family: int, y: np.ndarray, eta: np.ndarray, dispersion: float) -> float:
    """The sum of `log_kernel` over some rows."""
    return (
        negative_binomial.total_log_kernel(y, eta, dispersion)
        if family
        else binomial.total_log_kernel(y, eta)
    )


@kernel
def total_log_constant(family: int, values: np.ndarray, counts: np.ndarray, dispersion: float) -> float:
    """The sum of `log_constant` over rows that have each of some values so many times."""
    value = 0.0
    for i in range(len(values) if family else 0):
        value += counts[i] * negative_binomial.log_constant(values[i], dispersion) if counts[i] else 0.0
    return value
