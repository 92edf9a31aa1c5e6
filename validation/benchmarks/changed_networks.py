"""Groups that are drawn from one Gaussian network, with a few of its edges changed."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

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


DESIGNS = ("serial", "visits", "heavy tails", "batch", "depth", "limit", "ratings", "missing")


def study(
    designs: Sequence[str], weights: np.ndarray, rows: int, rng: np.random.Generator
) -> tuple[Groups, list[np.ndarray] | None]:
    """Return two groups as some of `DESIGNS` would record them, at random strengths, and any identifiers."""
    count, people = weights.shape[1], None
    noise = rng.normal(size=(2, rows, count))
    if "serial" in designs:
        memory = rng.uniform(0.5, 0.95)
        noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=1)
    if "visits" in designs:
        person, share = np.arange(rows) // rng.integers(3, 11), rng.uniform(0.4, 0.85)
        noise = np.sqrt(share) * rng.normal(size=noise.shape)[:, person] + np.sqrt(1 - share) * noise
        people = [person, person + rows]
    if "heavy tails" in designs:
        noise *= rng.lognormal(0, rng.uniform(0.4, 0.9), (2, rows, 1))
    X = noise @ np.linalg.inv(np.eye(count) - weights)
    if "batch" in designs:
        X[1] += np.outer(rng.integers(2, size=rows), rng.normal(0, rng.uniform(1, 3), count))
    if "depth" in designs:
        X += rng.normal(size=(2, rows, 1)) * rng.uniform(0.5, 1.5, (2, 1, 1))
    hubs, spreads = np.argsort(-np.count_nonzero(weights[0] + weights[0].T, axis=0))[:3], X[0].std(axis=0)
    if "limit" in designs or "ratings" in designs:
        X[1][:, hubs] -= rng.uniform(0.8, 1.6) * spreads[hubs]
    if "limit" in designs:
        limits = -1.5 * spreads[hubs]
        X[..., hubs] = np.where(X[..., hubs] < limits, limits - rng.integers(2), X[..., hubs])
    if "ratings" in designs:
        X = np.digitize(X / spreads, np.linspace(-0.7, 1.1, rng.integers(3, 7))).astype(float)
    if "missing" in designs:
        X[1][rng.random((rows, count)) < rng.uniform(0.1, 0.35)] = np.nan
    return Groups(list(X), weights), people


def small_network(count: int, rng: np.random.Generator) -> np.ndarray:
    """Return two groups' weights, of 0.5 to 0.9 in size. In the second one is lost, and one grows by 0.6."""
    ends = np.array(np.triu_indices(count, 1))
    parents, children = rng.permutation(count)[rng.permutation(ends, axis=1)[:, : count + 2]]
    weights = np.zeros((2, count, count))
    weights[:, parents, children] = rng.uniform(0.5, 0.9, count + 2) * rng.choice([-1, 1], count + 2)
    weights[1, parents[0], children[0]] = 0.0
    weights[1, parents[1], children[1]] += 0.6 * np.sign(weights[0, parents[1], children[1]])
    return weights
