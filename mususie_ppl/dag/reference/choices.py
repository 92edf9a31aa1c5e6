"""For enumeration: one node's choices of parents, their prior, and their sums by set of predecessors."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import linalg

from mususie_ppl.dag.edges import EdgeSums
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.orders import over_subsets
from mususie_ppl.dag.reference.target import Likelihood, log_size_prior
from mususie_ppl.results.models import subset_members

# Grid points and choices with less posterior probability than this add nothing to the weights.
NEGLIGIBLE = 1e-11
_CHOICES_AT_ONCE = 2000


def gauss_rule(diagonal: np.ndarray, beside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of a distribution's Gauss rule, from its polynomials' recurrence."""
    nodes, vectors = linalg.eigh_tridiagonal(diagonal, beside)
    return nodes, vectors[0] ** 2


class Choices(ABC):
    """Every way in which a node's m possible parents can act. A set of those is written as bits."""

    union: np.ndarray  # By choice: the set of parents that act in any task.
    sizes: list[np.ndarray]  # By parent and choice: the tasks that it acts in.

    def __init__(self, network: Network, like: Likelihood, child: int) -> None:
        self.network, self.like, self.child, self.rows = network, like, child, like.rows[child]
        self.parents = parents = np.flatnonzero((network.optional | network.required)[:, child])
        self.totals, self.seen = network.totals[parents, child], network.seen[parents, child]
        # Parents are scaled so that one ridge serves them all. `unit` (m, K) restores the user's units.
        scaling = np.ones(len(parents)) if like.slab else like.pooled[parents] ** -0.5
        self.unit = (network.scale[:, child, None] / network.scale[:, parents] * scaling).T
        self.xtx = like.gram[:, parents[:, None], parents] * scaling * scaling[:, None]
        self.xty, self.yty = (
            like.gram[:, parents, child] * scaling,
            like.gram[:, child, child] * (self.rows > 0),
        )
        self.possible = (np.einsum("kii->ki", self.xtx) > 0) & (self.rows > 0)[:, None]  # (K, m)
        effects, free = network.resolved.effects, self.totals > 0  # A required parent uses no effect.
        counted = subset_members(len(self.parents)) & free
        symmetric = np.tile(np.eye(effects + 1)[0], (len(counted), 1))
        for column, total in zip(counted.T, self.totals, strict=True):
            symmetric[column, 1:] += total * symmetric[column, :-1]
        self.size_prior = log_size_prior(symmetric, counted.sum(axis=1))
        self.of_size = np.where(counted.sum(axis=1)[:, None] == np.arange(effects + 1), 0.0, -np.inf)
        bits = 1 << np.arange(len(self.parents))
        self.visible = subset_members(network.variables)[:, self.parents] @ bits

    def log_prior(self, shares: np.ndarray, equal: float) -> np.ndarray:
        """By choice, the terms for its edges."""
        chances = self.network.chances(shares)[self.network.kind[self.parents, self.child]]
        chances = np.column_stack([np.ones(len(chances)), chances * self.totals[:, None]])
        required = self.totals == 0
        chances[required] = np.arange(len(shares) + 1) == self.seen[required, None]
        with np.errstate(divide="ignore"):
            terms = np.log(chances)
        by_parent = (own[sizes] for own, sizes in zip(terms, self.sizes, strict=True))
        return sum(by_parent, np.zeros(len(self.union)))

    @abstractmethod
    def log_evidence(self, ratio: float) -> np.ndarray:
        """By choice, given the slab ratio c."""

    def by_predecessors(self, joint: np.ndarray) -> np.ndarray:
        """Return the log evidence of each set of predecessors (2^p,), given each choice's with its prior."""
        top = np.full(len(self.size_prior), -1e300)
        np.maximum.at(top, self.union, joint)
        with np.errstate(divide="ignore"):
            by_union = top + np.log(np.bincount(self.union, np.exp(joint - top[self.union])))
        within = over_subsets(by_union[:, None] + self.of_size)
        return np.logaddexp.reduce(within + self.size_prior, axis=1)[self.visible]

    def posterior(self, joint: np.ndarray, log_factor: np.ndarray) -> np.ndarray:
        """By choice, given each predecessor set's log probability less its log evidence."""
        by_set = np.full(len(self.size_prior), -np.inf)
        np.logaddexp.at(by_set, self.visible, log_factor)
        around = over_subsets((by_set[:, None] + self.size_prior)[::-1])[::-1]  # Over supersets.
        return np.exp(joint + (around + self.of_size).max(axis=1)[self.union])

    def add_probabilities(self, posterior: np.ndarray, sums: EdgeSums) -> None:
        """Add what the choices say of the edges' presence."""
        for parent, sizes, seen in zip(self.parents, self.sizes, self.seen, strict=True):
            by_size = np.bincount(sizes, posterior, self.network.tasks + 1)
            sums.anywhere[parent, self.child] += by_size[1:].sum()
            sums.everywhere[parent, self.child] += by_size[seen]

    def add_weights(self, posterior: np.ndarray, ratio: float, sums: EdgeSums) -> None:
        """Add what they say of the weights."""
        likely = np.flatnonzero(posterior > NEGLIGIBLE)
        for first in range(0, len(likely) if len(self.parents) else 0, _CHOICES_AT_ONCE):
            chosen = likely[first : first + _CHOICES_AT_ONCE]
            self._add_weights(chosen, posterior[chosen], ratio, sums)

    @abstractmethod
    def _add_weights(self, chosen: np.ndarray, chance: np.ndarray, ratio: float, sums: EdgeSums) -> None: ...
