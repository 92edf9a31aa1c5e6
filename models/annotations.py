"""muSSVS in which a variable's prior odds depend on its annotations, by weights that are learned."""

import numpy as np
import pymc as pm

import mususie_ppl as ms
from models.example import larger_data
from mususie_ppl.reference.models import indicator_prior


def build(X: np.ndarray, y: np.ndarray, annotations: np.ndarray, prior: ms.Prior | None = None) -> pm.Model:
    """X is (task, row, predictor), y is (task, row), and the annotations are (predictor, kind)."""
    with pm.Model() as model:
        enrichment = pm.Normal("enrichment", 0.0, 1.5, shape=annotations.shape[1])
        ratio = pm.math.exp((annotations * enrichment).sum(axis=1))
        gamma = indicator_prior(ms.Tasks(list(X), list(y), adjust=False), prior, odds_ratio=ratio)
        slab = pm.Normal("slab", 0.0, pm.HalfNormal("slab_sd", 1.0), dims=("task", "predictor"))
        intercept = pm.Normal("intercept", 0.0, 5.0, dims="task")
        mean = intercept[:, None] + (X * (gamma * slab)[:, None]).sum(axis=2)
        pm.Normal("y", mean, pm.HalfNormal("noise_sd", 2.0), observed=y)
    return model


def example(seed: int = 1) -> tuple[pm.Model, ms.Tasks]:
    """Return the model on simulated data, and those data."""
    X, y = larger_data(lambda mean, rng: rng.normal(mean), seed)
    annotations = np.column_stack([np.arange(50) % 5 == 0, np.arange(50) % 3 == 0]).astype(float)
    return build(X, y, annotations), ms.Tasks(list(X), list(y), adjust=False)


if __name__ == "__main__":
    model, data = example()
    print(ms.certify(pm.sample(model=model, random_seed=1), data))
