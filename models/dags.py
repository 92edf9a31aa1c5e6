"""The gold standard for DAGs, with fixed variances, run by PyMC's stock samplers. It suits a few nodes."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import block_diag

from models.example import example_data


def graphs(p: int, probabilities: Any, total: float, L: int, K: int) -> Any:
    """Add the order and the K graphs to the model in context, and return the edges (task, parent, child).

    `probabilities[m - 1]` is the chance that an effect picks one parent and one subset of m tasks, and
    `total` is their sum over all subsets.
    """
    positions = np.array(list(itertools.permutations(range(p))))
    # The prior's term for s parents among m predecessors: assignments, over the rest to the power s,
    # normalised.
    effects = np.array([[math.perm(min(L, m), s) / (1 - m * total) ** s for s in range(p)] for m in range(p)])
    effects /= [[sum(effects[m, s] * math.comb(m, s) * total**s for s in range(p))] for m in range(p)]
    order = pm.Categorical("order", np.full(len(positions), 1 / len(positions)))
    position, shape = pt.as_tensor(positions)[order], (K, math.comb(p, 2))
    # Fair coins say which pairs are joined in which task, and the order gives the directions.
    joined = pm.Bernoulli("joined", 0.5, shape=shape, initval=np.zeros(shape, int))
    edges = pm.Deterministic("edges", joined[:, pair_numbers(p)] * pt.lt(position[:, None], position))
    sizes = edges.sum(axis=0)
    size_weights = pt.log(pt.as_tensor(effects)[position, pt.gt(sizes, 0).sum(axis=0)])
    pm.Potential("prior", size_weights.sum() + pt.log(pt.concatenate([[1.0], probabilities]))[sizes].sum())
    return edges


def pair_numbers(p: int) -> np.ndarray:
    """Return (p, p), symmetric: a number for each pair of variables."""
    numbers = np.zeros((p, p), int)
    numbers[np.triu_indices(p, 1)] = np.arange(math.comb(p, 2))
    return numbers + numbers.T


def build(
    X: Sequence[np.ndarray], probabilities: Sequence[float], L: int, tau: float, sigma2: float
) -> pm.Model:
    """Return the model of centred columns `X`, with slab variance `tau` and noise variance `sigma2`."""
    K, p = len(X), X[0].shape[1]
    total = sum(math.comb(K, m) * probabilities[m - 1] for m in range(1, K + 1))
    # Each node's regression in each task is one block of a single matrix.
    gram = block_diag(*[x.T @ x for x in X for _ in range(p)])
    xty = np.concatenate([x.T @ x[:, j] for x in X for j in range(p)])
    with pm.Model() as model:
        edges = graphs(p, np.array(probabilities), total, L, K)
        # x_j ~ N(0, σ² I + τ X_S X_S'), by Woodbury's identity and less what no graph changes.
        acts = edges.transpose(0, 2, 1).ravel()
        inner = pt.eye(len(gram)) + tau / sigma2 * pt.outer(acts, acts) * gram
        fit = tau / sigma2**2 * (acts * xty) @ pt.linalg.solve(inner, acts * xty)
        pm.Potential("likelihood", 0.5 * (fit - pt.log(pt.linalg.det(inner))))
    return model


def run(model: pm.Model, **options: Any) -> Any:
    """Sample with stock steps; `options` go to `pm.sample`."""
    with model:
        steps = [pm.CategoricalGibbsMetropolis([model["order"]]), pm.BinaryGibbsMetropolis([model["joined"]])]
        return pm.sample(step=steps, **options)


if __name__ == "__main__":
    trace = run(build(example_data()[0], [0.02, 0.06], L=2, tau=0.3, sigma2=0.8), random_seed=1)
    print(
        "Edges by task, parent and child:", trace.posterior["edges"].mean(("chain", "draw")).values, sep="\n"
    )
