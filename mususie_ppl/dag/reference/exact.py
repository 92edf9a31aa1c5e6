"""The gold standard's posterior by enumeration, which shares no arithmetic with the sampler's kernels.

Each node's choices of parents are summed by their union, then over the unions within each predecessor set,
then over orders. What all nodes share, the slab ratio and learned shares, is summed outside by quadrature.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mususie_ppl import limits
from mususie_ppl.dag.edges import new_edge_sums
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.orders import allowed_sets, best_order, sum_orders
from mususie_ppl.dag.reference.choices import NEGLIGIBLE, gauss_rule
from mususie_ppl.dag.reference.target import (
    RATIO_SCALE,
    RATIO_SHAPE,
    log_ratio_prior,
    new_likelihood,
    widest_ratio,
)
from mususie_ppl.dag.reference.tied import TiedChoices, quadrature_size
from mususie_ppl.dag.reference.untied import UntiedChoices

# About how many values of c, or of σ² under a fixed slab, a sum takes.
_GRID_POINTS = 60
# The sum over c goes on until its terms are negligible, and past any second peak: at least this far.
_LEAST_SPAN = 3000.0


def _most_edges(network: Network) -> int:
    counted = np.minimum(np.arange(network.variables), network.resolved.effects).sum()
    return int(min(counted + network.required.sum(), math.comb(network.variables, 2)))


def _share_nodes(network: Network) -> int:
    """The evidence is a polynomial in the shares, of the number of edges, which these nodes sum exactly."""
    return _most_edges(network) // 2 + 2


def _work(network: Network) -> tuple[int, int, int]:
    """A node's most choices, the entries of their stacked matrices, and how often all are weighed."""
    prior, tasks = network.resolved, network.tasks
    parents = int((network.optional | network.required).sum(axis=0).max())
    choices, entries = 2 ** (tasks * parents), 0
    variances = 1 if prior.slab_variance and prior.noise_variance is not None else _GRID_POINTS
    free = int(np.count_nonzero(prior.size_shares)) - 1 if prior.learn_sharing else 0
    if network.differential:
        choices, free = (2 ** (tasks + 1) - tasks - 1) ** parents, free + 1
        noises = (tasks if prior.per_task else 1) - (not prior.slab_variance)
        entries = choices * quadrature_size(noises * (prior.noise_variance is None)) * (parents * tasks) ** 2
        variances = 1 if prior.slab_variance else _GRID_POINTS
    return choices, entries, variances * _share_nodes(network) ** free * network.variables


def summing_seconds(network: Network) -> float:
    """Roughly what `GraphSum` takes; infinite past the limits."""
    if network.variables > limits.EXACT_GRAPH_VARIABLES:
        return math.inf
    choices, entries, passes = _work(network)
    if choices > limits.EXACT_DAG_CHOICES or entries > limits.EXACT_TIED_ENTRIES:
        return math.inf
    each = 3e-4 if network.differential else 1e-3
    return passes * (each + 1e-7 * choices + 1e-6 * 2**network.variables) + 3e-7 * entries * network.variables


def require_summable(network: Network) -> None:
    """Refuse a problem that is too large."""
    model = "differential" if network.differential else "mussvs"
    choices, entries, passes = _work(network)
    remedy = f'use sample_dags(model="{model}"), or fewer variables'
    limits.require_within("variables", network.variables, limits.EXACT_GRAPH_VARIABLES, remedy)
    limits.require_within("choices of parents for a node", choices, limits.EXACT_DAG_CHOICES, remedy)
    limits.require_within("matrix entries for a node", entries, limits.EXACT_TIED_ENTRIES, remedy)
    limits.require_within("terms", (choices + 10**4) * passes, limits.EXACT_DAG_TERMS, remedy)


def _beta_rule(a: float, b: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Beta(a, b)'s Gauss rule, from the continued fraction of its moments."""
    n = np.arange(1, count)
    odd = np.append(a / (a + b), (n + a) * (n + a + b - 1) / ((2 * n + a + b - 1) * (2 * n + a + b)))
    even = n * (n + b - 1) / ((2 * n + a + b - 2) * (2 * n + a + b - 1))
    return gauss_rule(odd + np.append(0.0, even), np.sqrt(odd[:-1] * even))


def _share_rule(network: Network) -> list[tuple[np.ndarray, float]]:
    """Shares and their log weights. A Dirichlet draw breaks a stick at independent beta fractions."""
    if not network.resolved.learn_sharing:
        return [(network.resolved.size_shares, 0.0)]
    concentration, rule = network.sharing.concentration, []
    used = concentration[concentration > 0]
    breaks = [
        zip(*_beta_rule(a, used[i + 1 :].sum(), _share_nodes(network)), strict=True)
        for i, a in enumerate(used[:-1])
    ]
    for point in itertools.product(*breaks):
        fractions, weights = np.transpose(point)
        shares = np.zeros(len(concentration))
        shares[concentration > 0] = np.append(fractions, 1.0) * np.cumprod(np.append(1.0, 1 - fractions))
        rule.append((shares, float(np.log(weights).sum())))
    return rule


class _Point(NamedTuple):
    """One node of the quadrature over the learned shares."""

    shares: np.ndarray
    equal: float  # The share of edges that are tied.
    log_weight: float
    log_priors: list[np.ndarray]  # By node and choice.


class GraphSum:
    """The sum over all orders and graphs of one problem."""

    def __init__(self, network: Network, weights: bool = True) -> None:
        self.network, self.like = network, new_likelihood(network)
        kind = TiedChoices if network.differential else UntiedChoices
        self.nodes = [kind(network, self.like, child) for child in range(network.variables)]
        equals = _beta_rule(1.0, 1.0, _share_nodes(network)) if self.like.ties else ([0.5], [1.0])
        self._points = points = [
            _Point(shares, equal, weight + math.log(mass), [n.log_prior(shares, equal) for n in self.nodes])
            for shares, weight in _share_rule(network)
            for equal, mass in zip(*equals, strict=True)
        ]
        ratios, masses, factors = zip(*self._grid(), strict=True)
        self.log_score = float(np.logaddexp.reduce(masses, axis=None))
        posterior = np.exp(np.array(masses) - self.log_score)  # By c and point.
        self.shares = posterior.sum(axis=0) @ [point.shares for point in points]
        equal = float(posterior.sum(axis=0) @ [point.equal for point in points])
        self.equal_share = equal if self.like.ties else None
        self.sums = new_edge_sums(network.tasks, network.variables)
        for ratio, chances, own_factors in zip(ratios, posterior, factors, strict=True):
            for j, node in enumerate(self.nodes if chances.sum() > NEGLIGIBLE else ()):
                evidence, by_choice = node.log_evidence(ratio), np.zeros(len(node.union))
                for i in np.flatnonzero(chances > NEGLIGIBLE):
                    by_choice += chances[i] * node.posterior(
                        evidence + points[i].log_priors[j], own_factors[i][j]
                    )
                node.add_probabilities(by_choice, self.sums)
                if weights:
                    node.add_weights(by_choice, ratio, self.sums)

    def _ratios(self) -> Iterator[tuple[float, float]]:
        """Values of c, rising without end, and their log weights; or one, if the slab is fixed."""
        if self.like.slab:
            yield 1.0, 0.0
            return
        step = min(0.4, math.sqrt(2 / (self.network.tasks * _most_edges(self.network) + 2)))
        for i in itertools.count():
            ratio = RATIO_SCALE * math.exp(i * step - 4.5)
            prior = RATIO_SHAPE * math.log(RATIO_SCALE) - math.lgamma(RATIO_SHAPE) + log_ratio_prior(ratio)
            yield ratio, prior + math.log(step)

    def _grid(self) -> Iterator[tuple[float, list[float], list[np.ndarray]]]:
        """Yield each c with, by point, its log mass and each set's log probability less its log evidence."""
        top, span = -math.inf, max(_LEAST_SPAN, widest_ratio(self.like))
        allowed = allowed_sets(self.network.precedes)
        for ratio, weight in self._ratios():
            evidences, masses, factors = [node.log_evidence(ratio) for node in self.nodes], [], []
            for point in self._points:
                terms = zip(self.nodes, evidences, point.log_priors, strict=True)
                scores = np.array([node.by_predecessors(evidence + prior) for node, evidence, prior in terms])
                scores[~allowed] = -np.inf
                log_total, log_shares = sum_orders(scores)
                masses.append(log_total + point.log_weight + weight)
                factors.append(log_shares - np.where(allowed, scores, 0.0))
                if masses[-1] > top:
                    top, self.order = masses[-1], best_order(scores)
            yield ratio, masses, factors
            if max(masses) < top - 16 and ratio > span:
                return
