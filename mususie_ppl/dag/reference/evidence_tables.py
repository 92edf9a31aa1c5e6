"""One node's evidence for every choice of parents in every task, in NumPy alone, for enumeration.

A set is some of the node's m possible parents, written as bits. A choice gives each task a set, and choices
are numbered as the entries of an array with an axis per task.
"""

import math
from functools import reduce

import numpy as np
from scipy import linalg, special

from mususie_ppl.dag.reference.target import NOISE_SHAPE, Likelihood
from mususie_ppl.results.models import subset_members

_GAUSS_NODES = 6


def gauss_rule(diagonal: np.ndarray, beside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of a distribution's Gauss rule, from its polynomials' recurrence."""
    nodes, vectors = linalg.eigh_tridiagonal(diagonal, beside)
    return nodes, vectors[0] ** 2


def _gamma_rule(shape: float) -> tuple[np.ndarray, np.ndarray]:
    steps = np.arange(_GAUSS_NODES)
    return gauss_rule(2 * steps + shape, np.sqrt(steps[1:] * (steps[1:] + shape - 1)))


def over_tasks(parts: list[np.ndarray]) -> np.ndarray:
    """Return, by choice, the sum of each task's term for its set."""
    return reduce(np.add.outer, parts).ravel()


class NodeTables:
    """The spectra of X'X for every set, from which any ridge's fit follows."""

    def __init__(self, like: Likelihood, child: int, candidates: np.ndarray) -> None:
        self.like, self.rows, self.scale = like, like.rows[child], like.noise_scale[child]
        self.tasks, self.inside = len(self.rows), subset_members(len(candidates))
        self.unit = np.ones(len(candidates)) if like.slab else like.pooled[candidates] ** -0.5
        gram = like.gram[:, candidates[:, None], candidates] * self.unit * self.unit[:, None]
        cross = like.gram[:, candidates, child] * self.unit
        self.values, self.vectors = np.linalg.eigh(
            gram[:, None] * self.inside[:, None] * self.inside[:, :, None]
        )
        self.values = np.maximum(self.values, 0.0)
        self.scores = np.einsum("ksij,ksi->ksj", self.vectors, cross[:, None] * self.inside)
        self.total = like.gram[:, child, child] * (self.rows > 0)
        barred = (np.einsum("kii->ki", gram) <= 0) | (self.rows == 0)[:, None]
        self.possible, self.allowed = ~barred, ~(barred[:, None] & self.inside).any(axis=2)
        self.groups = [[k] for k in range(self.tasks)] if like.per_task else [list(range(self.tasks))]

    def _fit(
        self, k: int, ridge: np.ndarray | float, sets: np.ndarray | slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return half the log determinant, and y'Py. `ridge` broadcasts against the sets."""
        values, ridges = self.values[k, sets], np.asarray(ridge)[..., None]
        explained = (self.scores[k, sets] ** 2 / (values + ridges)).sum(axis=-1)
        half = np.where(self.allowed[k, sets], 0.5 * np.log1p(values / ridges).sum(axis=-1), np.inf)
        return half, np.maximum(self.total[k] - explained, 0.0)

    def _at_noise(
        self, k: int, ratio: float, noise: np.ndarray | float, sets: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        half, error = self._fit(k, noise / self.like.slab if self.like.slab else 1 / ratio, sets)
        return -half - 0.5 * (self.rows[k] * np.log(2 * np.pi * noise) + error / noise)

    def _lattice(self, group: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return values of σ² that span every choice's posterior, and their log prior weights."""
        shape, scale = NOISE_SHAPE + self.rows[group].sum() / 2, self.scale[group[0]]
        step = 0.6 / math.sqrt(shape + 3)
        least = sum(self._fit(k, 1e-9 * scale / self.like.slab)[1].min() for k in group)
        low, high = np.log((scale + np.array([least, self.total[group].sum()]) / 2) / shape)
        logs = np.arange(low - 12 * step, high + 12 * step + 18 / shape, step)
        prior = NOISE_SHAPE * (math.log(scale) - logs) - math.lgamma(NOISE_SHAPE) - scale * np.exp(-logs)
        return np.exp(logs), prior + math.log(step)

    def _group_evidence(self, group: list[int], ratio: float) -> np.ndarray:
        rows, noise, scale = self.rows[group].sum(), self.like.noise[group[0]], self.scale[group[0]]
        if noise or not rows:
            return over_tasks([self._at_noise(k, ratio, noise or 1.0) for k in group])
        if self.like.slab:
            terms = (
                weight + over_tasks([self._at_noise(k, ratio, value) for k in group])
                for value, weight in zip(*self._lattice(group), strict=True)
            )
            return reduce(np.logaddexp, terms)
        half, error = (
            over_tasks(list(parts)) for parts in zip(*(self._fit(k, 1 / ratio) for k in group), strict=True)
        )
        shape = NOISE_SHAPE + rows / 2
        constant = NOISE_SHAPE * math.log(scale) + math.lgamma(shape) - math.lgamma(NOISE_SHAPE)
        return constant - rows / 2 * math.log(2 * math.pi) - half - shape * np.log(scale + error / 2)

    def log_evidence(self, ratio: float) -> np.ndarray:
        """Return the log evidence of every choice; −inf where it has a parent that cannot act."""
        return over_tasks([self._group_evidence(group, ratio) for group in self.groups])

    def _noise_rule(self, group: list[int], sets: np.ndarray, ratio: float) -> tuple[np.ndarray, np.ndarray]:
        """Return values of σ² and their posterior weights, (Q, choices) each or broadcastable to that."""
        rows, noise = self.rows[group].sum(), self.like.noise[group[0]]
        if noise or not rows:
            return np.full((1, 1), noise or 1.0), np.ones((1, 1))
        if self.like.slab:
            values, prior = (part[:, None] for part in self._lattice(group))
            weights = special.softmax(
                prior + sum(self._at_noise(k, ratio, values, sets[k]) for k in group), axis=0
            )
            kept = weights.max(axis=1) > 1e-12
            return values[kept], weights[kept]
        nodes, weights = _gamma_rule(NOISE_SHAPE + rows / 2)
        error = sum(self._fit(k, 1 / ratio, sets[k])[1] for k in group)
        return (self.scale[group[0]] + error / 2) / nodes[:, None], weights[:, None]

    def weights(self, sets: np.ndarray, ratio: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For some choices (K, N), return the weights' posterior, on the scale of the fit.

        That is their means (N, m, K), their second moments (N, m, K, K), and the chance (N, m) that those of
        the tasks where the parent can act all have one sign.
        """
        shape = sets.shape[1], len(self.unit), self.tasks
        mean, covariance, signs = np.zeros(shape), np.zeros((*shape, self.tasks)), np.ones((2, *shape[:2]))
        for group in self.groups:
            noise, chance = self._noise_rule(group, sets, ratio)
            ridge = noise / self.like.slab if self.like.slab else np.full((1, 1), 1 / ratio)
            chance = chance[..., None]
            centres, spreads, sides = [], [], np.ones((2, 1, 1, 1))
            for k in group:
                inverse, vectors = 1 / (self.values[k, sets[k]] + ridge[..., None]), self.vectors[k, sets[k]]
                unit = self.unit * self.inside[sets[k]]
                centre = np.einsum("nij,qnj->qni", vectors, inverse * self.scores[k, sets[k]]) * unit
                spread = noise[..., None] * np.einsum("nij,qnj->qni", vectors**2, inverse) * unit**2
                z = centre / np.sqrt(np.maximum(spread, 1e-300))
                sides = sides * np.where(self.possible[k], special.ndtr([z, -z]), 1.0)
                mean[..., k] = (chance * centre).sum(axis=0)
                centres.append(centre - mean[..., k])
                spreads.append(spread)
            signs *= (chance * sides).sum(axis=1)
            for k, own, spread in zip(group, centres, spreads, strict=True):
                covariance[..., k, k] = (chance * spread).sum(axis=0)
                for other, theirs in zip(group, centres, strict=True):
                    covariance[..., k, other] += (chance * own * theirs).sum(axis=0)
        return mean, covariance + mean[..., None] * mean[..., None, :], signs.sum(axis=0)
