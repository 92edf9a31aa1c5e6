"""Starting states that lie far apart, so that agreement between chains means something."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from mususie_ppl.data.design import Design

_LARGEST_SOLVE = 2500
_RIDGE = 1e-6


def _full_fit(design: Design, k: int) -> np.ndarray:
    """Task k's coefficients with all variables in, at unit length and lightly penalised.

    Where X'X can be inverted they are divided by their standard errors. Otherwise conjugate gradients
    give the shortest solution, at any p.
    """
    count = design.variables
    scale = 1 / np.sqrt(np.where(design.xtx[k, :count] > 0, design.xtx[k, :count], np.inf))
    target = design.xty[k, :count] * scale / np.sqrt(design.yty[k])
    if count <= _LARGEST_SOLVE and count < design.rows[k]:
        gram = design.gram(k) * scale * scale[:, None]
        inverse = np.linalg.inv(gram + _RIDGE * np.eye(count))
        return inverse @ target / np.sqrt(np.abs(np.diag(inverse)))

    def product(vector: np.ndarray) -> np.ndarray:
        return scale * design.product(k, scale * vector) + _RIDGE * vector

    return cg(LinearOperator((count, count), product, dtype=float), target, rtol=1e-3, maxiter=100)[0]


def _strength(design: Design, chain: int, rng: np.random.Generator) -> np.ndarray:
    """Rank the variables for a chain. A fit of all at once shows those that matter only together."""
    if chain == 1:
        return np.sum([_full_fit(design, k) ** 2 for k in range(len(design.rows))], axis=0)
    if chain == 2:
        explained = design.xty**2 / np.where(design.xtx > 0, design.xtx, np.inf) / design.yty[:, None]
        return explained.sum(axis=0)[: design.variables]
    return rng.random(design.variables)


def distant_indicators(
    design: Design, possible: np.ndarray, size: int, chains: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Return a state per chain: empty, the strongest in a full fit, the strongest alone, then random ones.

    `possible` (K, p) says where a variable may act, and no state has more than `size` variables.
    """
    states = [np.zeros(possible.shape, np.int8) for _ in range(chains)]
    for chain in range(1, chains):
        chosen = np.argsort(-np.round(_strength(design, chain, rng), 10), kind="stable")[:size]
        states[chain][:, chosen] = possible[:, chosen]
    return states
