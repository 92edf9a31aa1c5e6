"""The order sampler of muSuSiE-DAG, in plain NumPy. Run it, or copy it together with `ibss.py`.

This is Section 4.2 of Li and Zhou, "Bayesian Multi-task Variable Selection with an Application to
Differential DAG Analysis", whose equations the comments name. It has the target of `sample_dags`, and the
proposal of `moves="adjacent"`.

X is a list of K centred arrays, each with a column for every one of the p nodes.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

if __package__:
    from .ibss import ibss, subsets
else:  # Run as a script, or copied out of this folder.
    from ibss import ibss, subsets  # type: ignore[no-redef]


class Node(NamedTuple):
    """One node's regression on the nodes before it."""

    score: float  # Its term in the log of Equation (15)
    edges: np.ndarray  # (K, p): the probability of each parent


NodeFitter = Callable[[int, frozenset[int]], Node]


def node_fitter(X: list[np.ndarray], probabilities: np.ndarray, L: int) -> NodeFitter:
    """Return a function that fits a node on a set of predecessors, once for each set.

    A fit depends on that set alone, and not on its order, so a swap of two neighbours needs just two fits.
    """
    K, p, n = len(X), X[0].shape[1], sum(map(len, X))
    log_pi = np.log(probabilities)[subsets(K).sum(axis=1) - 1]

    @cache
    def fit_node(child: int, predecessors: frozenset[int]) -> Node:
        before = sorted(predecessors)
        fit = ibss([x[:, before] for x in X], [x[:, child] for x in X], probabilities, L)  # Equation (16)

        # Equation (17): the likelihood at the posterior means.
        error = sum(np.sum((x[:, child] - x[:, before] @ b) ** 2) for x, b in zip(X, fit.beta, strict=True))
        log_likelihood = -0.5 * (n * np.log(2 * np.pi * fit.sigma2) + error / fit.sigma2)

        # Equation (18): each parent and subset costs its log prior, times the chance that it is picked.
        # As in the paper's tables, the prior probabilities stand for p^−ω.
        picked = 1 - np.prod([1 - effect.alpha for effect in fit.effects], axis=0)
        penalty = np.sum(log_pi[:, None] * picked)

        # Equation (19) adds up the subsets, which can pass 1. These are the PIPs of Equation (13).
        edges = np.zeros((K, p))
        edges[:, before] = fit.pip
        return Node(float(log_likelihood + penalty), edges)

    return fit_node


def fit_order(fit_node: NodeFitter, order: Sequence[int]) -> tuple[float, np.ndarray]:
    """Return an order's log posterior, Equation (15), and its edges over (task, parent, child)."""
    nodes = {child: fit_node(child, frozenset(order[:place])) for place, child in enumerate(order)}
    edges = np.stack([nodes[child].edges for child in sorted(nodes)], axis=-1)
    return sum(node.score for node in nodes.values()), edges


def sample_orders(
    fit_node: NodeFitter, start: Sequence[int], steps: int, burn_in: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the edge probabilities over (task, parent, child), from `steps` steps after the burn-in."""
    order = list(start)
    score, edges = fit_order(fit_node, order)
    total = np.zeros_like(edges)
    for step in range(burn_in + steps):
        # Swap two neighbours. The proposal is symmetric, so it drops out of Equation (20).
        j, proposal = rng.integers(len(order) - 1), order.copy()
        proposal[j], proposal[j + 1] = order[j + 1], order[j]
        new_score, new_edges = fit_order(fit_node, proposal)
        if np.log(rng.random()) < new_score - score:
            order, score, edges = proposal, new_score, new_edges
        if step >= burn_in:
            total += edges
    return total / steps  # Equation (21)


if __name__ == "__main__":
    # Two tasks. Both have 0 → 2 ← 1, and the first has 2 → 3 as well.
    rng = np.random.default_rng(1)
    X = list(rng.normal(size=(2, 200, 4)))
    for x, weight in zip(X, (0.8, 0.0), strict=True):
        x[:, 2] += 0.8 * x[:, 0] + 0.8 * x[:, 1]
        x[:, 3] += weight * x[:, 2]
        x -= x.mean(axis=0)
    fitter = node_fitter(X, np.array([0.005, 0.01]), L=3)
    probability = sample_orders(fitter, start=[0, 1, 2, 3], steps=5000, burn_in=1000, rng=rng)
    print("Edge probabilities by task, parent (row) and child (column):", probability.round(2), sep="\n")
