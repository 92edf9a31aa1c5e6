"""Groups that are drawn from one Gaussian network, with a few of its edges changed."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mususie_ppl as ms

VARIABLES = EDGES = 40
# This many edges are lost in one group, and as many change their weight there.
EACH_KIND = 4
# The change in a weight, and the least weight of an edge that is lost.
CHANGE = 0.5


class Groups(NamedTuple):
    """The rows of K groups, and their true weights (K, parent, child)."""

    X: list[np.ndarray]
    weights: np.ndarray


def published_network(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights (parent, child) and the noise variances of a network in pgmpy's JSON."""
    nodes = json.loads(path.read_text(encoding="utf-8"))["cpds"]
    weights = [[node["coefficients"].get(parent, [0.0])[0] for node in nodes.values()] for parent in nodes]
    return np.array(weights), np.array([node["variance"][0] for node in nodes.values()])


def random_network(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return weights and noise variances as the paper's text draws them."""
    seed = int(rng.integers(2**32))
    truth = ms.simulate_dags(
        tasks=1, variables=VARIABLES, shared=EDGES, private=0, noise="per_node", seed=seed
    )
    return truth.weights[0], truth.noise_variance[0]


def changed(weights: np.ndarray, groups: int, rng: np.random.Generator) -> np.ndarray:
    """Return each group's weights, with every change in one group that is picked at random."""
    each = np.tile(weights.ravel(), (groups, 1))
    lost = rng.choice(np.flatnonzero(np.abs(weights) >= CHANGE), EACH_KIND, replace=False)
    moved = rng.choice(np.setdiff1d(np.flatnonzero(weights), lost), EACH_KIND, replace=False)
    each[rng.integers(groups, size=EACH_KIND), lost] = 0.0
    each[rng.integers(groups, size=EACH_KIND), moved] += rng.choice([-CHANGE, CHANGE], EACH_KIND)
    return each.reshape(groups, *weights.shape)


def drawn(weights: np.ndarray, noise: np.ndarray, rows: int, rng: np.random.Generator) -> np.ndarray:
    """Return rows of one network."""
    return rng.normal(0, np.sqrt(noise), (rows, len(noise))) @ np.linalg.inv(np.eye(len(noise)) - weights)
