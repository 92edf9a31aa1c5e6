"""The differential model's choices of parents for one node, with their evidence, in NumPy alone.

A choice gives each of the node's m possible parents a subset of tasks, and says whether it is tied. It is one
regression on the tasks' rows stacked, with m K columns, of which a tied parent uses only one.
Learned noise variances are summed by Gauss-Hermite quadrature around each choice's own estimates. With a
learned slab their common scale has a closed form, which leaves only their ratios.
"""

import itertools
import math

import numpy as np
from scipy import special

from mususie_ppl.dag.edges import EdgeSums
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference.choices import Choices
from mususie_ppl.dag.reference.target import NOISE_SHAPE, RATIO_SCALE, RATIO_SHAPE, Likelihood
from mususie_ppl.results.models import subset_members

# Quadrature nodes along each dimension, for one dimension and for more.
_NODES_ALONE, _NODES_EACH = 13, 7
# The estimates of the noise come from this many steps of EM, which start from a wide slab.
_EM_STEPS, _WIDE_RATIO = 10, 1e3


def quadrature_size(dimensions: int) -> int:
    """The nodes of the rule in so many dimensions."""
    return _NODES_ALONE if dimensions == 1 else _NODES_EACH**dimensions


def _normal_rule(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes (Q, d) and log weights that integrate a function shaped like this normal density."""
    count = len(covariance)
    nodes, weights = special.roots_hermitenorm(_NODES_ALONE if count == 1 else _NODES_EACH)
    grid, lower = np.array(list(np.ndindex(*[len(nodes)] * count)), int), np.linalg.cholesky(covariance)
    logs = (np.log(weights) + nodes**2 / 2)[grid].sum(axis=1) + np.log(np.diag(lower)).sum()
    return nodes[grid] @ lower.T, logs


def _states(possible: np.ndarray) -> list[np.ndarray]:
    """List what one parent may do in the tasks where it can act: K flags, then whether it is tied."""
    subsets = [subset for subset in subset_members(len(possible)) if not (subset & ~possible).any()]
    return [np.append(subset, tied) for subset in subsets for tied in (False, True)[: 1 + (subset.sum() > 1)]]


class TiedChoices(Choices):
    """It holds the spectrum of each choice's stacked X'X at each node of the quadrature, to serve any c."""

    def __init__(self, network: Network, like: Likelihood, child: int) -> None:
        super().__init__(network, like, child)
        tasks, count = self.possible.shape
        choices = list(itertools.product(*map(_states, self.possible.T)))
        states = np.array(choices, bool).reshape(len(choices), count, tasks + 1)
        self.member, tied = states[..., :-1], states[..., -1]  # (choice, m, K) and (choice, m)
        sizes = self.member.sum(axis=2)
        self.union, self.sizes = (sizes > 0) @ (1 << np.arange(count)), list(sizes.T)
        self._tied_and_untied = np.array([tied, (sizes > 1) & ~tied]).sum(axis=2)
        self._differs = (sizes > 0) & (self.seen > 1) & ~(tied & (sizes == self.seen))
        own = np.where(tied[..., None], self.member.argmax(axis=2, keepdims=True), np.arange(tasks))
        column = own + tasks * np.arange(count)[:, None]
        # (choice, m, K, column): which column of the stacked design holds a parent in a task.
        self._placed = 1.0 * (self.member[..., None] & (column[..., None] == np.arange(count * tasks)))
        self._xtx = np.einsum("nikd,kij,njke->nkde", self._placed, self.xtx, self._placed, optimize=True)
        self._xty, self._uses = np.einsum("nikd,ki->nkd", self._placed, self.xty), self._placed.sum(axis=1)
        # (K, group): the tasks that share each learned noise variance.
        groups = (np.eye(tasks) if like.per_task else np.ones((tasks, 1))) * (self.rows > 0)[:, None]
        self._groups = groups[:, groups.any(axis=0) & ~like.noise.any()]
        self._shapes = NOISE_SHAPE + self.rows @ self._groups / 2
        self._scales = like.noise_scale[child, self._groups.argmax(axis=0)]
        self._closed_form = len(self._shapes) > 0 and not like.slab
        self._decompose(*self._noise_rule())

    def _prior_precision(self, precision: np.ndarray) -> np.ndarray:
        """Return each column's prior precision, but for the ridge, given the tasks' (choice, Q, K)."""
        used = self._uses.sum(axis=1)[:, None]
        mean = precision @ self._uses / np.maximum(used, 1)
        return np.where((used == 0) | (self.like.slab > 0), 1.0, mean)

    def _estimated_precisions(self) -> np.ndarray:
        """Return (choice, group): about where each 1 / σ² lies."""
        groups, used = self._groups, self._uses.any(axis=1)
        precision = np.tile(2 * self._shapes / (self.yty @ groups), (len(used), 1))
        slab = np.full((len(used), 1), self.like.slab or _WIDE_RATIO)
        for _ in range(_EM_STEPS):
            by_task = precision @ groups.T
            prior = self._prior_precision(by_task[:, None])[:, 0]
            ridge = (prior / slab)[..., None] * np.eye(used.shape[1])
            covariance = np.linalg.inv(np.einsum("nk,nkde->nde", by_task, self._xtx) + ridge)
            mean = np.einsum("nde,nk,nke->nd", covariance, by_task, self._xty, optimize=True)
            second = covariance + mean[..., None] * mean[:, None]
            errors = self.yty - 2 * np.einsum("nkd,nd->nk", self._xty, mean)
            errors += np.einsum("nkde,nde->nk", self._xtx, second)
            precision = self._shapes / (self._scales + np.maximum(errors @ groups, 0.0) / 2)
            if not self.like.slab:
                spread = (np.einsum("ndd->nd", second) * prior * used).sum(axis=1, keepdims=True)
                slab = (RATIO_SCALE + spread / 2) / (RATIO_SHAPE + used.sum(axis=1, keepdims=True) / 2)
        return precision

    def _noise_rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the tasks' precisions (choice, Q, K), and the log weights with all terms in those alone."""
        constant, choices = -self.rows.sum() / 2 * math.log(2 * math.pi), len(self.member)
        if not len(self._shapes):
            precision = 1 / np.where(self.like.noise > 0, self.like.noise, 1.0)
            self._least = np.zeros((choices, 1))
            return np.tile(precision, (choices, 1, 1)), constant + self.rows @ np.log(precision) / 2
        centre, variance = np.log(self._estimated_precisions()), special.polygamma(1, self._shapes)
        if self._closed_form:
            steps, weights = _normal_rule(np.diag(variance[1:]) + variance[0])
            logs = (centre - centre[:, :1])[:, None] + np.pad(steps, ((0, 0), (1, 0)))
        else:
            steps, weights = _normal_rule(np.diag(variance))
            logs = centre[:, None] + steps
        self._least = np.exp(logs) @ self._scales
        constant += (NOISE_SHAPE * np.log(self._scales) - math.lgamma(NOISE_SHAPE)).sum()
        return np.exp(logs) @ self._groups.T, constant + weights + logs @ self._shapes

    def _decompose(self, precision: np.ndarray, log_weights: np.ndarray) -> None:
        self._log_weights, self._root = log_weights, self._prior_precision(precision) ** -0.5
        matrix = np.einsum("nqk,nkde->nqde", precision, self._xtx)
        values, self._vectors = np.linalg.eigh(matrix * self._root[..., None] * self._root[..., None, :])
        self._scores = np.einsum("nqde,nqd->nqe", self._vectors, precision @ self._xty * self._root)
        self._values, self._total = np.maximum(values, 0.0), precision @ self.yty

    def _fit(self, ratio: float, chosen: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return, by choice and node, the log mass, the inverted spectrum and the mean common scale of σ²."""
        ridge = 1 / (self.like.slab or ratio)
        inverse = 1 / (self._values[chosen] + ridge)
        error = np.maximum(self._total[chosen] - (self._scores[chosen] ** 2 * inverse).sum(axis=2), 0.0)
        scale, shape = self._least[chosen] + error / 2, self._shapes.sum()
        mass = np.broadcast_to(self._log_weights, self._total.shape)[chosen]
        mass = mass + 0.5 * np.log((ridge * inverse).prod(axis=2))
        if self._closed_form:
            return mass + math.lgamma(shape) - shape * np.log(scale), inverse, scale / max(shape - 1, 0.5)
        return mass - scale, inverse, np.ones_like(scale)

    def log_evidence(self, ratio: float) -> np.ndarray:
        """Return the log evidence of every choice."""
        return special.logsumexp(self._fit(ratio, slice(None))[0], axis=1)

    def log_prior(self, shares: np.ndarray, equal: float) -> np.ndarray:
        """Add the terms for being tied or not."""
        return super().log_prior(shares, equal) + np.log([equal, 1 - equal]) @ self._tied_and_untied

    def add_probabilities(self, posterior: np.ndarray, sums: EdgeSums) -> None:
        """Add each task's edges too, and those that differ."""
        super().add_probabilities(posterior, sums)
        sums.probability[:, self.parents, self.child] += np.tensordot(posterior, self.member, 1).T
        sums.differs[self.parents, self.child] += posterior @ self._differs

    def _add_weights(self, chosen: np.ndarray, chance: np.ndarray, ratio: float, sums: EdgeSums) -> None:
        mass, inverse, noise = self._fit(ratio, chosen)
        vectors, root = self._vectors[chosen], self._root[chosen]
        mean = np.einsum("nqde,nqe->nqd", vectors, inverse * self._scores[chosen]) * root
        variance = np.einsum("nqde,nqe->nqd", vectors**2, inverse) * root**2 * noise[..., None]
        by_column = np.einsum("nq,snqd->snd", special.softmax(mass, axis=1), [mean, mean**2 + variance])
        first, second = np.einsum("n,snd,nikd->ski", chance, by_column, self._placed[chosen])
        sums.weight[:, self.parents, self.child] += first * self.unit.T
        sums.weight_square[:, self.parents, self.child] += second * self.unit.T**2
