"""Families of DAG problems with deep modes over orders, whose truth `exact_dags` can give.

Dense graphs with many rows have orders that fit equally well at the price of a few more edges, with high
barriers between them. The other families aim at the tables of parent sets, at the blocks, at the search for
parents, and at modes in the slab ratio and the noise variances.
"""

from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from scipy import linalg

import mususie_ppl as ms
from mususie_ppl.dag.result import Dags


def _as_given(X: Any) -> ms.Tasks:
    return ms.Tasks(list(X), standardize=False, adjust=False)


class GraphTrap(NamedTuple):
    """A problem. Its columns fall into `islands` equal runs, between which edges are forbidden."""

    data: ms.Tasks
    prior: ms.Prior
    model: str
    islands: int = 1

    def sample(self, **options: Any) -> ms.DagSample:
        """Run `sample_dags`. Enumeration is the truth, so the gold standards must do without it."""
        names = self.data.variables
        island = {name: j * self.islands // len(names) for j, name in enumerate(names)}
        forbidden = [(a, b) for a in names for b in names if island[a] != island[b]]
        with mock.patch("mususie_ppl.dag.reference.engine.summing_seconds", return_value=np.inf):
            return ms.sample_dags(self.data, self.prior, model=self.model, forbidden=forbidden, **options)

    def truth(self) -> np.ndarray:
        """Return `watched` by enumeration. Islands are independent if nothing is learned across nodes."""
        parts = zip(*(np.split(x, self.islands, axis=1) for x in self.data.X), strict=True)
        exact = (ms.exact_dags(_as_given(X), self.prior, model=self.model, cores=1) for X in parts)
        return np.array([linalg.block_diag(*blocks) for blocks in zip(*map(watched, exact), strict=True)])


def watched(result: Dags) -> np.ndarray:
    """Return (·, p, p): each task's directed edges, its undirected ones, and any pairs' differences."""
    layers = [*np.asarray(result.edge_probability), *np.asarray(result.undirected_probability)]
    if result.model_name == "differential":
        differs = np.asarray(result.differs_probability)
        layers.append(differs + differs.T)
    return np.array(layers)


def watched_errors(result: ms.DagSample) -> np.ndarray:
    """The Monte Carlo errors of `watched`."""
    differs = [np.asarray(result.differs_mcse)] if result.model_name == "differential" else []
    return np.array([*np.asarray(result.edge_mcse), *np.asarray(result.undirected_mcse), *differs])


def _dense_rows(rng: np.random.Generator, variables: int, tasks: int, rows: int) -> np.ndarray:
    edges = int(rng.uniform(1.3, 1.9) * variables)
    truth = ms.simulate_dags(tasks=tasks, variables=variables, shared=edges, private=1, rows=rows, seed=rng)
    return np.array(truth.X)


def _dense(rng: np.random.Generator, model: str, variables: int, tasks: int = 2) -> GraphTrap:
    X = _dense_rows(rng, variables, tasks, int(10 ** rng.uniform(2.7, 3.8)))
    prior = ms.Prior(noise=str(rng.choice(["shared", "per_task"])))
    return GraphTrap(_as_given(X), prior, model)


def _simulated(rng: np.random.Generator, weights: np.ndarray, rows: int, noise: Any = 1.0) -> ms.Tasks:
    """Draw rows from weights (K, parent, child) and noise standard deviations (K, 1, p)."""
    errors = rng.normal(size=(len(weights), rows, weights.shape[1])) * noise
    return _as_given(errors @ np.linalg.inv(np.eye(weights.shape[1]) - weights))


def _islands(rng: np.random.Generator, part: Callable[[int], np.ndarray], count: int) -> GraphTrap:
    """Several networks in one order, too long for a block to see all its gaps."""
    rows = int(10 ** rng.uniform(2.5, 3.5))
    X = np.concatenate([part(rows) for _ in range(count)], axis=2)
    prior = ms.Prior([0.002, 0.01], slab_variance=0.5)
    return GraphTrap(_as_given(X), prior, "mussvs", count)


def _path(rng: np.random.Generator) -> GraphTrap:
    """A path longer than any block, with a chord that makes some of its directions cost an edge."""
    weights = np.diag(rng.uniform(0.4, 1.0, 12), 1)
    start = rng.integers(8)
    weights[start, start + rng.integers(3, 6)] = rng.uniform(0.05, 0.3)
    data = _simulated(rng, weights[None], int(10 ** rng.uniform(2.7, 3.8)))
    return GraphTrap(data, ms.Prior(), "mussvs")


def _joint_parents(rng: np.random.Generator) -> GraphTrap:
    """A node follows a contrast of four near copies, so no few of them help and a table passes them over."""
    weights, noise = np.zeros((1, 11, 11)), np.ones(11)
    weights[0, 0, 1:5], noise[1:5] = 1.0, rng.uniform(0.1, 0.3)
    weights[0, 1:5, 5] = np.array([1, 1, 1, -3]) * rng.uniform(0.3, 1.0)
    for child in range(6, 11):
        weights[0, rng.choice(child, 2, replace=False), child] = rng.uniform(0.3, 1.0, 2)
    return GraphTrap(_simulated(rng, weights, int(10 ** rng.uniform(2.7, 3.5)), noise), ms.Prior(), "mussvs")


def _common_weights(rng: np.random.Generator, tasks: int, variables: int) -> np.ndarray:
    """Return (K, parent, child): a dense graph with the same weights in every task."""
    shape = (variables, variables)
    common = np.triu(rng.uniform(0.4, 1.2, shape) * rng.choice([-1, 0, 1], shape, p=[0.3, 0.3, 0.4]), 1)
    return np.tile(common, (tasks, 1, 1))


def _other_units(rng: np.random.Generator, model: str, variables: int) -> GraphTrap:
    """One task has two columns in other units, so some edges need a far wider slab than the rest.

    One mode of c has them, and another does without them or turns them round.
    """
    X = np.array(_simulated(rng, _common_weights(rng, 2, variables), int(10 ** rng.uniform(2.0, 3.3))).X)
    X[1, :, rng.choice(variables - 1, 2, replace=False)] *= 10 ** rng.uniform(1.5, 4.0)
    return GraphTrap(_as_given(X), ms.Prior(), model)


def _nearly_exact(rng: np.random.Generator, model: str, tasks: int, variables: int) -> GraphTrap:
    """Among weak edges, one node is nearly a sum of others: a wide slab fits it, and loses the weak ones."""
    weights, noise = 0.6 * _common_weights(rng, tasks, variables), np.ones(variables)
    weights[:, rng.choice(variables - 1, 3, replace=False), -1], noise[-1] = 1.0, 10 ** -rng.uniform(1.0, 3.5)
    return GraphTrap(_simulated(rng, weights, int(10 ** rng.uniform(1.1, 2.0)), noise), ms.Prior(), model)


def _narrow_slab(rng: np.random.Generator) -> GraphTrap:
    """Some weights are so far out in a fixed slab's tail that their node's noise variance has two modes."""
    weights, rows = _common_weights(rng, 2, 6), int(10 ** rng.uniform(1.5, 2.5))
    for child in rng.choice(np.arange(1, 6), 2, replace=False):
        weights[:, rng.integers(child), child] = rng.uniform(1.0, 5.0) * np.sqrt(rows)
    prior = ms.Prior(slab_variance=1.0, noise=str(rng.choice(["shared", "per_task"])))
    return GraphTrap(_simulated(rng, weights, rows), prior, "mussvs")


def _hidden_families(rng: np.random.Generator) -> GraphTrap:
    """On each of three islands a hub follows three to five parents, which nearly cancel, and has children.

    No few of the parents explain it, and its children explain it well.
    """
    rows, parts = int(10 ** rng.uniform(1.8, 2.7)), []
    for size in rng.integers(3, 6, 3):
        x, left = rng.normal(size=(rows, 11)), rng.uniform(0.1, 0.4)
        x[:, 0] = left * x[:, 0] - x[:, 1:size].sum(axis=1)
        x[:, size] = x[:, :size].sum(axis=1) / left + rng.uniform(0.2, 1.0) * x[:, size]
        x[:, size + 1 :] += x[:, [size]]
        parts.append(x)
    return GraphTrap(_as_given([np.hstack(parts)]), ms.Prior([0.003], slab_variance=10.0), "mussvs", 3)


def _changed(rng: np.random.Generator, tasks: int, variables: int) -> GraphTrap:
    """One task is noisier and has changed weights, which other directions can mimic with other noises."""
    weights, noise = _common_weights(rng, tasks, variables), np.ones((tasks, 1, variables))
    weights[-1] *= rng.choice([1.0, 0.0, 0.7, 1.4], weights.shape[1:], p=[0.7, 0.1, 0.1, 0.1])
    noise[-1] = rng.choice([1.0, 1.5], variables)
    data = _simulated(rng, weights, int(10 ** rng.uniform(2.0, 3.7)), noise)
    return GraphTrap(data, ms.Prior(), "differential")


FAMILIES: dict[str, Callable[[np.random.Generator], GraphTrap]] = {
    "dense_dags": lambda rng: _dense(rng, "mususie", int(rng.integers(7, 11))),
    "larger_dense_dags": lambda rng: _dense(rng, "mususie", 16),
    "gold_dense_dags": lambda rng: _dense(rng, "mussvs", int(rng.integers(7, 9))),
    "gold_larger_dense_dags": lambda rng: _dense(rng, "mussvs", *[(10, 2), (13, 1)][rng.integers(2)]),
    "gold_paths": _path,
    "gold_joint_parents": _joint_parents,
    "gold_dense_islands": lambda rng: _islands(rng, lambda rows: _dense_rows(rng, 7, 2, rows), 4),
    "gold_hidden_families": _hidden_families,
    "gold_other_units": lambda rng: _other_units(rng, "mussvs", 7),
    "gold_nearly_exact": lambda rng: _nearly_exact(rng, "mussvs", 1, 10),
    "gold_narrow_slab": _narrow_slab,
    "differential_other_units": lambda rng: _other_units(rng, "differential", 4),
    "differential_nearly_exact": lambda rng: _nearly_exact(rng, "differential", 2, 4),
    "differential_two_tasks": lambda rng: _changed(rng, 2, 5),
    "differential_three_tasks": lambda rng: _changed(rng, 3, 4),
}
