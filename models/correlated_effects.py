"""muSSVS in which a variable's effects in the tasks are correlated, by an amount that is learned."""

import numpy as np
import pymc as pm

import mususie_ppl as ms
from models.example import larger_data
from mususie_ppl.reference.models import indicator_prior


def build(X: np.ndarray, y: np.ndarray, prior: ms.Prior | None = None) -> pm.Model:
    """X is (task, row, predictor), and y is (task, row)."""
    with pm.Model() as model:
        gamma = indicator_prior(ms.Tasks(list(X), list(y), adjust=False), prior)
        correlation = pm.Beta("correlation", 2.0, 2.0)
        shape = correlation + (1 - correlation) * np.eye(len(X))
        covariance = pm.HalfNormal("slab_sd", 1.0) ** 2 * shape
        slab = pm.MvNormal("slab", np.zeros(len(X)), covariance, dims=("predictor", "task")).T
        intercept = pm.Normal("intercept", 0.0, 5.0, dims="task")
        mean = intercept[:, None] + (X * (gamma * slab)[:, None]).sum(axis=2)
        pm.Normal("y", mean, pm.HalfNormal("noise_sd", 2.0), observed=y)
    return model


def example(seed: int = 1) -> tuple[pm.Model, ms.Tasks]:
    """Return the model on simulated data, and those data."""
    X, y = larger_data(lambda mean, rng: rng.normal(mean), seed)
    return build(X, y), ms.Tasks(list(X), list(y), adjust=False)


if __name__ == "__main__":
    model, data = example()
    print(ms.certify(pm.sample(model=model, random_seed=1), data))
