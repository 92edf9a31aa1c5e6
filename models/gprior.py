"""The joint g-prior posterior of Li and Zhou's Appendix C.4, run by PyMC's stock sampler."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from models.example import example_data


def build(X: Sequence[np.ndarray], y: Sequence[np.ndarray], omega: Sequence[float]) -> pm.Model:
    """A variable in m tasks costs p ** -omega[m - 1]; omega = 2, 4, 6, ... gives the separate analyses."""
    K, p = len(X), X[0].shape[1]
    g = p**2 - 1
    with pm.Model() as model:
        gamma = pm.Bernoulli("gamma", 0.5, shape=(K, p), initval=np.zeros((K, p), int))
        pm.Potential("prior", -math.log(p) * pt.as_tensor(np.array([0.0, *omega]))[gamma.sum(axis=0)].sum())
        for k in range(K):
            # Least squares on the active columns. An inactive one is zeroed, and gets a 1 on the diagonal.
            active = X[k] * gamma[k]
            xty = active.T @ y[k]
            r2 = xty @ pt.linalg.solve(active.T @ active + pt.diag(1.0 - gamma[k]), xty) / (y[k] @ y[k])
            pm.Potential(f"likelihood{k}", -len(y[k]) / 2 * pt.log1p(g * (1 - r2)))
    return model


def run(model: pm.Model, **options: Any) -> Any:
    """Sample with a stock step; `options` go to `pm.sample`."""
    with model:
        return pm.sample(step=pm.BinaryGibbsMetropolis([model["gamma"]]), **options)


if __name__ == "__main__":
    trace = run(build(*example_data(), omega=[2.0, 2.25]), random_seed=1)
    print("PIPs by task and variable:", trace.posterior["gamma"].mean(("chain", "draw")).values, sep="\n")
