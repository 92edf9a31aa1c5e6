"""muSSVS with an intercept for each cluster of rows, such as a clinic or a family."""

import numpy as np
import pymc as pm

import mususie_ppl as ms
from models.example import larger_data
from mususie_ppl.reference.models import indicator_prior


def build(X: np.ndarray, y: np.ndarray, cluster: np.ndarray, prior: ms.Prior | None = None) -> pm.Model:
    """X is (task, row, predictor). y and each row's cluster, numbered from 0, are (task, row)."""
    with pm.Model() as model:
        gamma = indicator_prior(ms.Tasks(list(X), list(y), adjust=False), prior)
        slab = pm.Normal("slab", 0.0, pm.HalfNormal("slab_sd", 1.0), dims=("task", "predictor"))
        intercept = pm.Normal("intercept", 0.0, 5.0, dims="task")
        by_cluster = pm.Normal(
            "by_cluster", 0.0, pm.HalfNormal("cluster_sd", 1.0), shape=int(cluster.max()) + 1
        )
        mean = intercept[:, None] + by_cluster[cluster] + (X * (gamma * slab)[:, None]).sum(axis=2)
        pm.Normal("y", mean, pm.HalfNormal("noise_sd", 2.0), observed=y)
    return model


def example(seed: int = 1) -> tuple[pm.Model, ms.Tasks]:
    """Return the model on simulated data, and those data."""
    cluster = np.arange(400).reshape(2, 200) // 20
    X, y = larger_data(lambda mean, rng: rng.normal(mean + rng.normal(0.0, 0.7, 20)[cluster]), seed)
    return build(X, y, cluster), ms.Tasks(list(X), list(y), adjust=False)


if __name__ == "__main__":
    model, data = example()
    print(ms.certify(pm.sample(model=model, random_seed=1), data))
