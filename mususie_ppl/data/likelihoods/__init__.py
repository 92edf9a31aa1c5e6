"""The likelihoods of responses that are not Gaussian.

A new one is a file here, named in `LIKELIHOODS` and in `compiled`. Each file
has these kernels of a response y, a linear predictor eta and a dispersion, which it may ignore:

- `log_kernel` and `log_constant`: the parts of the log density that do and do not depend on eta;
- `score`, its derivative in eta, and `weight`, the expectation of minus its second derivative;
- `mean`, the expected response;
- `total_log_kernel`, the sum of `log_kernel` over rows, for the exact sampler.

Compiled code calls them on numbers, and `Likelihood` on arrays, so none calls another. `allows` says which
values a response can take, and `suits` whether a response of such values calls for this likelihood.
`law` is its distribution in SciPy, for predictions.
"""

from importlib import import_module

import numpy as np

LIKELIHOODS = ("binomial", "negative_binomial")
FAMILIES = ("gaussian", *LIKELIHOODS)


class Likelihood:
    """A family's functions, for arrays. `kernels` is its module."""

    def __init__(self, family: str) -> None:
        self.kernels = kernels = import_module(f"{__name__}.{family}")
        self.log_kernel, self._log_constant, self.score, self.weight, self.mean = (
            getattr(function, "py_func", function)
            for function in (
                kernels.log_kernel,
                kernels.log_constant,
                kernels.score,
                kernels.weight,
                kernels.mean,
            )
        )

    def log_density(self, y: np.ndarray, eta: np.ndarray, dispersion: float) -> np.ndarray:
        """Return the log probability of each response (n,). `eta` may have leading axes."""
        values, place = np.unique(y, return_inverse=True)
        constants = np.array([self._log_constant(value, dispersion) for value in values.tolist()])
        return constants[place] + self.log_kernel(y, eta, dispersion)
