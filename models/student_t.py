"""muSSVS with Student-t noise, whose degrees of freedom are learned."""

import numpy as np
import pymc as pm

import mususie_ppl as ms
from models.example import larger_data
from mususie_ppl.reference.models import indicator_prior


def build(X: np.ndarray, y: np.ndarray, prior: ms.Prior | None = None) -> pm.Model:
    """X is (task, row, predictor), and y is (task, row)."""
    with pm.Model() as model:
        gamma = indicator_prior(ms.Tasks(list(X), list(y), adjust=False), prior)
        slab = pm.Normal("slab", 0.0, pm.HalfNormal("slab_sd", 1.0), dims=("task", "predictor"))
        intercept = pm.Normal("intercept", 0.0, 5.0, dims="task")
        mean = intercept[:, None] + (X * (gamma * slab)[:, None]).sum(axis=2)
        degrees = pm.Gamma("degrees", 2.0, 0.1)
        pm.StudentT("y", nu=degrees, mu=mean, sigma=pm.HalfNormal("noise_sd", 2.0), observed=y)
    return model


def example(seed: int = 1) -> tuple[pm.Model, ms.Tasks]:
    """Return the model on simulated data, and those data."""
    X, y = larger_data(lambda mean, rng: mean + rng.standard_t(3, mean.shape), seed)
    return build(X, y), ms.Tasks(list(X), list(y), adjust=False)


if __name__ == "__main__":
    model, data = example()
    print(ms.certify(pm.sample(model=model, random_seed=1), data))
