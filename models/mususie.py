"""muSuSiE, as in Section 2.3 of Li and Zhou, run by PyMC's stock samplers."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from models.example import example_data


def build(
    X: Sequence[np.ndarray],
    y: Sequence[np.ndarray],
    probabilities: Sequence[float],
    L: int,
    tau: float | Sequence[float],
    sigma2: float,
) -> pm.Model:
    """`probabilities[m - 1]` is the paper's pi_zeta * pi_m. X and y are centred.

    `tau` is one slab variance, or one for each effect.
    """
    K, p = len(X), X[0].shape[1]
    subsets = np.array(list(itertools.product([0, 1], repeat=K))[1:])
    mass = p * np.array(probabilities)[subsets.sum(axis=1) - 1]
    with pm.Model() as model:
        # Each effect is on or off, and has one variable and one subset of tasks.
        zeta = pm.Bernoulli("zeta", mass.sum(), shape=L)
        u = pm.Categorical("u", np.full(p, 1 / p), shape=L)
        subset = pm.Categorical("subset", mass / mass.sum(), shape=L) if K > 1 else np.zeros(L, int)
        acts = zeta[:, None, None] * pt.as_tensor(subsets)[subset][:, :, None] * pt.eye(p)[u][:, None, :]
        pm.Deterministic("gamma", acts.max(axis=0))

        slab = pm.Normal("slab", 0.0, np.sqrt(np.reshape(tau, (-1, 1))), shape=(L, K))
        beta = pm.Deterministic("beta", (acts * slab[:, :, None]).sum(axis=0))
        for k in range(K):
            pm.Normal(f"y{k}", X[k] @ beta[k], math.sqrt(sigma2), observed=y[k])
    return model


def run(model: pm.Model, **options: Any) -> Any:
    """Sample with stock steps; `options` go to `pm.sample`."""
    with model:
        # One task has only one subset, so there is nothing to draw.
        names = [name for name in ("u", "subset") if name in map(str, model.free_RVs)]
        choices = [pm.CategoricalGibbsMetropolis([model[name]]) for name in names]
        return pm.sample(
            step=[pm.BinaryGibbsMetropolis([model["zeta"]]), *choices, pm.Slice([model["slab"]])], **options
        )


if __name__ == "__main__":
    trace = run(build(*example_data(), probabilities=[0.03, 0.06], L=2, tau=0.3, sigma2=1.0), random_seed=1)
    print("PIPs by task and variable:", trace.posterior["gamma"].mean(("chain", "draw")).values, sep="\n")
