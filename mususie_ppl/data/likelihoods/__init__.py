"""The likelihoods of responses that are not Gaussian. A new one is a file here, and a line in `LIKELIHOODS`.

Each has these functions of a response y, a linear predictor eta and a dispersion, which it may ignore. The
first four are kernels of scalars, so compiled code can call them too.

- `log_density`, with all its constants;
- `score`, its derivative in eta;
- `weight`, the expectation of minus its second derivative;
- `mean`, the expected response, which takes only eta;
- `suits` and `allows`: whether a response calls for it, and whether it can be one at all.
"""

from importlib import import_module
from types import ModuleType

LIKELIHOODS = ("binomial", "negative_binomial")
FAMILIES = ("gaussian", *LIKELIHOODS)


def likelihood(family: str) -> ModuleType:
    """Return the module of a family other than the Gaussian."""
    return import_module(f"{__name__}.{family}")
