"""One node's choices of parents, their prior, and their sums within each set of predecessors."""

from abc import ABC, abstractmethod
from functools import reduce

import numpy as np

from mususie_ppl.dag.edges import EdgeSums
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.orders import over_subsets
from mususie_ppl.dag.reference.evidence_tables import NodeTables, over_tasks
from mususie_ppl.dag.reference.target import Likelihood, log_size_prior
from mususie_ppl.dag.reference.tied_tables import TiedTables
from mususie_ppl.results.models import subset_members

# Grid points and choices with less posterior probability than this add nothing to the weights.
NEGLIGIBLE = 1e-11
_CHOICES_AT_ONCE = 2000


def possible_parents(network: Network) -> np.ndarray:
    """Return (parent, child): whether the edge can be in any graph."""
    return ((network.totals > 0) & ~network.precedes.T) | network.required


class Choices(ABC):
    """What a node's choices have in common under either model."""

    tables: NodeTables | TiedTables
    union: np.ndarray  # By choice: the parents that act in any task, as bits.
    sizes: list[np.ndarray]  # By parent and choice: the tasks that it acts in.

    def __init__(self, network: Network, child: int) -> None:
        self.network, self.child = network, child
        self.candidates = np.flatnonzero(possible_parents(network)[:, child])
        self.totals, self.seen = network.totals[self.candidates, child], network.seen[self.candidates, child]
        self.unit = (network.scale[:, child, None] / network.scale[:, self.candidates]).T
        effects, free = network.resolved.effects, self.totals > 0  # A required parent uses no effect.
        counted = subset_members(len(self.candidates)) & free
        symmetric = np.tile(np.eye(effects + 1)[0], (len(counted), 1))
        for column, total in zip(counted.T, self.totals, strict=True):
            symmetric[column, 1:] += total * symmetric[column, :-1]
        self.size_prior = log_size_prior(symmetric, counted.sum(axis=1))
        self.of_size = np.where(counted.sum(axis=1)[:, None] == np.arange(effects + 1), 0.0, -np.inf)
        bits = 1 << np.arange(len(self.candidates))
        self.visible = subset_members(network.variables)[:, self.candidates] @ bits

    def log_prior(self, shares: np.ndarray, equal: float) -> np.ndarray:
        """By choice, the terms for its edges."""
        chances = self.network.chances(shares)[self.network.kind[self.candidates, self.child]]
        chances = np.column_stack([np.ones(len(chances)), chances * self.totals[:, None]])
        required = self.totals == 0
        chances[required] = np.arange(len(shares) + 1) == self.seen[required, None]
        with np.errstate(divide="ignore"):
            terms = np.log(chances)
        return sum(
            (own[sizes] for own, sizes in zip(terms, self.sizes, strict=True)), np.zeros(len(self.union))
        )

    def log_evidence(self, joint: np.ndarray) -> np.ndarray:
        """By predecessor set (2^p,), given each choice's evidence and edge terms."""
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
        for parent, sizes, seen in zip(self.candidates, self.sizes, self.seen, strict=True):
            by_size = np.bincount(sizes, posterior, self.network.tasks + 1)
            sums.anywhere[parent, self.child] += by_size[1:].sum()
            sums.everywhere[parent, self.child] += by_size[seen]

    def add_weights(self, posterior: np.ndarray, ratio: float, sums: EdgeSums) -> None:
        """Add what they say of the weights."""
        likely = np.flatnonzero(posterior > NEGLIGIBLE)
        for first in range(0, len(likely) if len(self.candidates) else 0, _CHOICES_AT_ONCE):
            chosen = likely[first : first + _CHOICES_AT_ONCE]
            self._add_weights(chosen, posterior[chosen], ratio, sums)

    @abstractmethod
    def _add_weights(self, chosen: np.ndarray, chance: np.ndarray, ratio: float, sums: EdgeSums) -> None: ...


class UntiedChoices(Choices):
    """The gold standard's: each task has any set of parents."""

    tables: NodeTables

    def __init__(self, network: Network, like: Likelihood, child: int) -> None:
        super().__init__(network, child)
        self.tables = NodeTables(like, child, self.candidates)
        inside = self.tables.inside
        self.union = reduce(np.bitwise_or.outer, [np.arange(len(inside))] * network.tasks).ravel()
        self.sizes = [over_tasks([column.astype(np.int8)] * network.tasks) for column in inside.T]

    def add_probabilities(self, posterior: np.ndarray, sums: EdgeSums) -> None:
        """Add each task's edges too."""
        super().add_probabilities(posterior, sums)
        inside = self.tables.inside
        for k in range(self.network.tasks):
            by_set = posterior.reshape(len(inside) ** k, len(inside), -1).sum(axis=(0, 2))
            sums.probability[k, self.candidates, self.child] += by_set @ inside

    def _add_weights(self, chosen: np.ndarray, chance: np.ndarray, ratio: float, sums: EdgeSums) -> None:
        tasks, tables, parents, child = self.network.tasks, self.tables, self.candidates, self.child
        # (m, K, K): from the tasks' weights to each one's excess over the others' mean, in the user's units.
        others = (1 - np.eye(tasks)) / np.maximum(self.seen - 1, 1)[:, None, None]
        contrast = (np.eye(tasks) - others) * self.unit[:, None]
        contrast *= (tables.possible.T * (self.seen > 1)[:, None])[..., None]
        sets = np.array(np.unravel_index(chosen, [len(tables.inside)] * tasks))
        mean, second, one_sign = tables.weights(sets, ratio)
        shared = chance[:, None] * (np.transpose([sizes[chosen] for sizes in self.sizes]) == self.seen)
        first_moments = np.einsum("ni,nil->il", shared, mean)
        moments = np.einsum("ni,nilm->ilm", shared, second)
        sums.weight[:, parents, child] += (np.tensordot(chance, mean, 1) * self.unit).T
        sums.contrast[:, parents, child] += np.einsum("ikl,il->ki", contrast, first_moments)
        sums.contrast_square[:, parents, child] += np.einsum("ikl,ilm,ikm->ki", contrast, moments, contrast)
        sums.sign_change[parents, child] += (shared * (1 - one_sign)).sum(axis=0)


class TiedChoices(Choices):
    """The differential model's: a parent in two or more tasks may also be tied."""

    tables: TiedTables

    def __init__(self, network: Network, like: Likelihood, child: int) -> None:
        super().__init__(network, child)
        self.tables = TiedTables(like, child, self.candidates)
        sizes, tied = self.tables.member.sum(axis=2), self.tables.tied
        self.union, self.sizes = (sizes > 0) @ (1 << np.arange(len(self.candidates))), list(sizes.T)
        self._counts = np.array([tied, (sizes > 1) & ~tied]).sum(axis=2)
        self._differs = (sizes > 0) & (self.seen > 1) & ~(tied & (sizes == self.seen))

    def log_prior(self, shares: np.ndarray, equal: float) -> np.ndarray:
        """Add the terms for being tied or not."""
        return super().log_prior(shares, equal) + np.log([equal, 1 - equal]) @ self._counts

    def add_probabilities(self, posterior: np.ndarray, sums: EdgeSums) -> None:
        """Add each task's edges too, and those that differ."""
        super().add_probabilities(posterior, sums)
        sums.probability[:, self.candidates, self.child] += np.tensordot(posterior, self.tables.member, 1).T
        sums.differs[self.candidates, self.child] += posterior @ self._differs

    def _add_weights(self, chosen: np.ndarray, chance: np.ndarray, ratio: float, sums: EdgeSums) -> None:
        mean, square = np.einsum("n,snik->sik", chance, self.tables.moments(chosen, ratio))
        sums.weight[:, self.candidates, self.child] += (mean * self.unit).T
        sums.weight_square[:, self.candidates, self.child] += (square * self.unit**2).T
