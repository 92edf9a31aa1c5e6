"""Small problems that tests in several folders use."""

import numpy as np

import mususie_ppl as ms


def proxy_problem():
    """The third column is a proxy for the sum of the two that act."""
    rng = np.random.default_rng(2)
    x = rng.normal(size=(200, 20))
    x[:, 2] = x[:, 0] + x[:, 1] + 0.3 * x[:, 2]
    return ms.Tasks([x], [x[:, 0] + x[:, 1] + 0.8 * rng.normal(size=200)])
