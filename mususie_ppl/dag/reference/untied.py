"""The gold standard's choices of parents for one node, with their evidence, in NumPy alone.

A choice gives each task a set of parents. Choices are numbered as the entries of an array with an axis per
task.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import special

from mususie_ppl.dag.edges import EdgeSums
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference.choices import Choices, gauss_rule
from mususie_ppl.dag.reference.target import NOISE_SHAPE, Likelihood
from mususie_ppl.results.models import subset_members

_GAUSS_NODES = 6


def _gamma_rule(shape: float) -> tuple[np.ndarray, np.ndarray]:
    steps = np.arange(_GAUSS_NODES)
    return gauss_rule(2 * steps + shape, np.sqrt(steps[1:] * (steps[1:] + shape - 1)))


def _over_tasks(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Return, by choice, the sum of each task's term for its set."""
    return reduce(np.add.outer, parts).ravel()


class UntiedChoices(Choices):
    """It holds the spectrum of X'X for every task and set, from which any ridge's fit follows."""

    def __init__(self, network: Network, like: Likelihood, child: int) -> None:
        super().__init__(network, like, child)
        self.tasks, self.scale = network.tasks, like.noise_scale[child]
        self.inside = inside = subset_members(len(self.parents))
        self.union = reduce(np.bitwise_or.outer, [np.arange(len(inside))] * self.tasks).ravel()
        self.sizes = [_over_tasks([column.astype(np.int8)] * self.tasks) for column in inside.T]
        values, self.vectors = np.linalg.eigh(self.xtx[:, None] * inside[:, None] * inside[:, :, None])
        self.values = np.maximum(values, 0.0)
        self.scores = np.einsum("ksij,ksi->ksj", self.vectors, self.xty[:, None] * inside)
        self.allowed = ~(~self.possible[:, None] & inside).any(axis=2)
        # The tasks that share each noise variance.
        self.groups = [[k] for k in range(self.tasks)] if like.per_task else [list(range(self.tasks))]

    def _fit(
        self, k: int, ridge: np.ndarray | float, sets: np.ndarray | slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return half the log determinant, and y'Py. `ridge` broadcasts against the sets."""
        values, ridges = self.values[k, sets], np.asarray(ridge)[..., None]
        explained = (self.scores[k, sets] ** 2 / (values + ridges)).sum(axis=-1)
        half = np.where(self.allowed[k, sets], 0.5 * np.log1p(values / ridges).sum(axis=-1), np.inf)
        return half, np.maximum(self.yty[k] - explained, 0.0)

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
        low, high = np.log((scale + np.array([least, self.yty[group].sum()]) / 2) / shape)
        logs = np.arange(low - 12 * step, high + 12 * step + 18 / shape, step)
        prior = NOISE_SHAPE * (math.log(scale) - logs) - math.lgamma(NOISE_SHAPE) - scale * np.exp(-logs)
        return np.exp(logs), prior + math.log(step)

    def _group_evidence(self, group: list[int], ratio: float) -> np.ndarray:
        rows, noise, scale = self.rows[group].sum(), self.like.noise[group[0]], self.scale[group[0]]
        if noise or not rows:
            return _over_tasks([self._at_noise(k, ratio, noise or 1.0) for k in group])
        if self.like.slab:
            terms = (
                weight + _over_tasks([self._at_noise(k, ratio, value) for k in group])
                for value, weight in zip(*self._lattice(group), strict=True)
            )
            return reduce(np.logaddexp, terms)
        halves, errors = zip(*(self._fit(k, 1 / ratio) for k in group), strict=True)
        half, error = _over_tasks(halves), _over_tasks(errors)
        shape = NOISE_SHAPE + rows / 2
        constant = NOISE_SHAPE * math.log(scale) + math.lgamma(shape) - math.lgamma(NOISE_SHAPE)
        return constant - rows / 2 * math.log(2 * math.pi) - half - shape * np.log(scale + error / 2)

    def log_evidence(self, ratio: float) -> np.ndarray:
        """Return the log evidence of every choice; −inf where it has a parent that cannot act."""
        return _over_tasks([self._group_evidence(group, ratio) for group in self.groups])

    def _noise_rule(self, group: list[int], sets: np.ndarray, ratio: float) -> tuple[np.ndarray, np.ndarray]:
        """Return values of σ² and their posterior weights, (Q, choices) each or broadcastable to that."""
        rows, noise = self.rows[group].sum(), self.like.noise[group[0]]
        if noise or not rows:
            return np.full((1, 1), noise or 1.0), np.ones((1, 1))
        if self.like.slab:
            values, prior = (part[:, None] for part in self._lattice(group))
            fits = sum(self._at_noise(k, ratio, values, sets[k]) for k in group)
            weights = special.softmax(prior + fits, axis=0)
            kept = weights.max(axis=1) > 1e-12
            return values[kept], weights[kept]
        nodes, weights = _gamma_rule(NOISE_SHAPE + rows / 2)
        error = sum(self._fit(k, 1 / ratio, sets[k])[1] for k in group)
        return (self.scale[group[0]] + error / 2) / nodes[:, None], weights[:, None]

    def _weights(self, sets: np.ndarray, ratio: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For some choices (K, N), return the weights' posterior, in the user's units.

        That is their means (N, m, K), their second moments (N, m, K, K), and the chance (N, m) that those of
        the tasks where the parent can act all have one sign.
        """
        shape = sets.shape[1], len(self.parents), self.tasks
        mean, covariance, signs = np.zeros(shape), np.zeros((*shape, self.tasks)), np.ones((2, *shape[:2]))
        for group in self.groups:
            noise, chance = self._noise_rule(group, sets, ratio)
            ridge = noise / self.like.slab if self.like.slab else np.full((1, 1), 1 / ratio)
            chance = chance[..., None]
            centres, spreads, sides = [], [], np.ones((2, 1, 1, 1))
            for k in group:
                inverse, vectors = 1 / (self.values[k, sets[k]] + ridge[..., None]), self.vectors[k, sets[k]]
                unit = self.unit[:, k] * self.inside[sets[k]]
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

    def add_probabilities(self, posterior: np.ndarray, sums: EdgeSums) -> None:
        """Add each task's edges too."""
        super().add_probabilities(posterior, sums)
        for k in range(self.tasks):
            by_set = posterior.reshape(len(self.inside) ** k, len(self.inside), -1).sum(axis=(0, 2))
            sums.probability[k, self.parents, self.child] += by_set @ self.inside

    def _add_weights(self, chosen: np.ndarray, chance: np.ndarray, ratio: float, sums: EdgeSums) -> None:
        parents, child, same = self.parents, self.child, np.eye(self.tasks)
        # (m, K, K): from the tasks' weights to each one's excess over the others' mean.
        contrast = same - (1 - same) / np.maximum(self.seen - 1, 1)[:, None, None]
        contrast *= (self.possible.T * (self.seen > 1)[:, None])[..., None]
        sets = np.array(np.unravel_index(chosen, [len(self.inside)] * self.tasks))
        mean, second, one_sign = self._weights(sets, ratio)
        shared = chance[:, None] * (np.transpose([sizes[chosen] for sizes in self.sizes]) == self.seen)
        first_moments = np.einsum("ni,nil->il", shared, mean)
        moments = np.einsum("ni,nilm->ilm", shared, second)
        sums.weight[:, parents, child] += np.tensordot(chance, mean, 1).T
        sums.contrast[:, parents, child] += np.einsum("ikl,il->ki", contrast, first_moments)
        sums.contrast_square[:, parents, child] += np.einsum("ikl,ilm,ikm->ki", contrast, moments, contrast)
        sums.sign_change[parents, child] += (shared * (1 - one_sign)).sum(axis=0)
