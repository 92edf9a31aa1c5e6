"""A continuous relaxation of muSSVS, fitted by PyMC's ADVI and judged by `compare`.

An indicator becomes the logistic function of a latent variable over a temperature, so that it has a gradient
and tends to 0 or 1 as the temperature falls. Its PIP is the probability that the latent is positive.
"""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

import mususie_ppl as ms
from models.example import example_data

TEMPERATURE = 0.3


def build(data: ms.Tasks, prior: ms.Prior) -> pm.Model:
    """The relaxed model. It has no cap: every variable is offered all L effects."""
    K, p = data.scale.shape
    chances = prior.size_probabilities(K, p)
    rest = 1 - p * sum(math.comb(K, m) * chances[m - 1] for m in range(1, K + 1))
    log_odds = np.log([1.0, *(min(prior.max_effects or 10, p) * chances / rest)])
    spread = math.sqrt(data.design.yty.sum() / sum(data.n))
    with pm.Model() as model:
        gamma = pm.math.sigmoid(pm.Logistic("latent", 0.0, 1.0, shape=(K, p)) / TEMPERATURE)
        sizes = pt.ones(
            (1, p)
        )  # Taking each gamma as a chance, the distribution of a variable's subset size.
        for k in range(K):
            sizes = np.eye(k + 2, k + 1) @ (sizes * (1 - gamma[k])) + np.eye(k + 2, k + 1, -1) @ (
                sizes * gamma[k]
            )
        pm.Potential("prior", (log_odds @ sizes).sum())
        tau = prior.slab_variance or pm.InverseGamma("tau", 1.0, 0.02 * spread**2, initval=0.1 * spread**2)
        sigma2 = prior.noise_variance or pm.LogNormal(
            "sigma2", 2 * math.log(spread), 2.0, shape=K if prior.noise == "per_task" else ()
        )
        beta, noise = (
            gamma * pt.sqrt(tau) * pm.Normal("slab", shape=(K, p)),
            pt.as_tensor(sigma2) * np.ones(K),
        )
        for k in range(K):
            xty = data.design.xty[k, :p]
            square = ((data.X[k] @ beta[k]) ** 2).sum() if data.has_rows else beta[k] @ data.gram(k) @ beta[k]
            error = data.design.yty[k] - 2 * xty @ beta[k] + square
            pm.Potential(f"likelihood{k}", -0.5 * ((data.n[k] - 1) * pt.log(noise[k]) + error / noise[k]))
    return model


def advi(data: ms.Tasks, prior: ms.Prior, seed: int, steps: int = 8000) -> np.ndarray:
    """Return the PIPs of PyMC's mean-field ADVI. This has the form that `validate` and `benchmark` take."""
    with build(data, prior):
        fitted = pm.fit(steps, random_seed=seed, obj_optimizer=pm.adam(learning_rate=0.02), progressbar=False)
    return special.ndtr(fitted.mean_data["latent"].to_numpy() / fitted.std_data["latent"].to_numpy())


if __name__ == "__main__":
    tasks, fixed = (
        ms.Tasks(*example_data()),
        ms.Prior(odds=[0.05, 0.1], slab_variance=0.3, noise_variance=1.0),
    )
    print(ms.compare(advi(tasks, fixed, seed=1), ms.exact(tasks, fixed)))
