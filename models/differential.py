"""The differential model for DAGs, run by PyMC's stock samplers. It suits a few nodes.

It is the gold standard of `dags.py` with one more state: an edge may have a single weight in all the tasks
that hold it. The shares of subset sizes and of such edges, the slab and each task's noise are all learned.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from models.dags import graphs, pair_numbers
from models.example import example_data


def build(X: Sequence[np.ndarray], total: float, L: int) -> pm.Model:
    """Return the model of centred columns `X`. `total` is the chance that an effect picks a given parent."""
    K, p = len(X), X[0].shape[1]
    rows = np.array([len(x) - 1 for x in X])[:, None]  # The mean takes one.
    gram = np.array([x.T @ x for x in X])
    squares = gram.diagonal(axis1=1, axis2=2)
    with pm.Model() as model:
        shares = pm.Dirichlet("size_shares", np.ones(K))
        edges = graphs(p, total * shares / [math.comb(K, m) for m in range(1, K + 1)], total, L, K)
        equal_share = pm.Uniform("equal_share")
        tied = pm.Bernoulli("tied", equal_share, shape=math.comb(p, 2))[pair_numbers(p)]
        sizes = edges.sum(axis=0)
        pm.Deterministic("differs", pt.gt(sizes, 0) * (1 - pt.eq(sizes, K) * tied))
        ratio = pm.InverseGamma("slab_ratio", 1.0, 0.25)
        noise = pm.InverseGamma("noise", 0.5, 5e-5 * squares / rows, initval=squares / rows)  # (task, child)
        # A weight's variance is ratio × σ² / var(parent). For a tied one, σ² is its tasks' harmonic mean.
        common = sizes / pt.maximum((edges / noise[:, None]).sum(axis=0), 1e-300)
        slab = ratio / (squares.sum(axis=0) / rows.sum())
        for child in range(p):
            acts, precision = edges[:, :, child], 1 / noise[:, child]
            # The prior covariance of the child's weights, over (task, task, parent), then as one matrix.
            across = pt.switch(tied[:, child], common[:, child], (np.eye(K) * noise[:, child])[:, :, None])
            across = across * slab * acts * acts[:, None]
            V = (across[:, None] * np.eye(p)[:, None]).reshape((K * p, K * p))
            information = (gram[:, :, None] * (np.eye(K) * precision)[:, None, :, None]).reshape(V.shape)
            b = (gram[:, child] * precision[:, None]).ravel()
            # The weights are integrated out, by Woodbury's identity.
            inner = np.eye(K * p) + V @ information
            fit = b @ pt.linalg.solve(inner, V @ b) - pt.log(pt.linalg.det(inner))
            pm.Potential(f"weights_{child}", 0.5 * fit)
        pm.Potential("rows", -0.5 * (rows * pt.log(noise) + squares / noise).sum())
    return model


def run(model: pm.Model, **options: Any) -> Any:
    """Sample with stock steps; `options` go to `pm.sample`."""
    with model:
        steps = [
            pm.CategoricalGibbsMetropolis([model["order"]]),
            pm.BinaryGibbsMetropolis([model["joined"], model["tied"]]),
            pm.Metropolis(model.continuous_value_vars),
        ]
        return pm.sample(step=steps, **options)


if __name__ == "__main__":
    differs = run(build(example_data()[0], total=0.1, L=2), random_seed=1).posterior["differs"]
    print("That an edge differs, by parent and child:", differs.mean(("chain", "draw")).values, sep="\n")
