"""The likelihoods of responses that are not Gaussian.

A new one is a file here, named in `LIKELIHOODS` and in `compiled`. Each file has these functions of
responses y, linear predictors eta and a dispersion, which it may ignore:

- `log_density`, and `log_kernel`, the part of it that depends on eta;
- `score`, its derivative in eta, and `weight`, the expectation of minus its second derivative;
- `mean`, the expected response, and `law`, its distribution in SciPy, for predictions;
- `total_log_kernel`, the compiled sum of `log_kernel` over rows, for the exact sampler.

`allows` says which values a response can take, and `suits` whether such values call for this likelihood.
"""

from importlib import import_module
from types import ModuleType

LIKELIHOODS = ("binomial", "negative_binomial")
FAMILIES = ("gaussian", *LIKELIHOODS)


def likelihood(family: str) -> ModuleType:
    """Return a family's file. It is loaded only when asked for, since it needs the compiler."""
    return import_module(f"{__name__}.{family}")
