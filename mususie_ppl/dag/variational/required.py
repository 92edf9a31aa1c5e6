"""Required edges in the paper's method: a node's required parents are regressed out, as covariates are.

They take no effect and add no prior term, their weights have a flat prior, and each costs its task a row.
"""

from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.network import Network
from mususie_ppl.errors import InputError
from mususie_ppl.kernels.pointers import by_pointer

# What a node's own regression needs: a noise variance, and something left over to estimate it from.
_SPARE_ROWS = 3


@by_pointer
class RequiredParents(NamedTuple):
    """The R required edges, sorted by child. With Z the child's required parents, in each task:"""

    first: np.ndarray  # (p + 1,): where each child's edges start
    parent: np.ndarray  # (R,)
    basis: np.ndarray  # (R, K, p): Q'X, where Q is an orthonormal basis of Z
    slopes: np.ndarray  # (R, K, p): (Z'Z)⁻¹ Z'X
    variance: np.ndarray  # (R, K): the diagonal of (Z'Z)⁻¹; zero where the edge cannot exist


def required_parents(network: Network) -> RequiredParents:
    """Regress every variable on each node's required parents."""
    gram, count, data = network.gram, network.variables, network.data
    children, parents = np.nonzero(network.required.T)
    basis, slopes = np.zeros((2, len(parents), network.tasks, count))
    variance = np.zeros((len(parents), network.tasks))
    for child in np.unique(children):
        for k in range(network.tasks):
            edges = np.flatnonzero((children == child) & network.possible[k, parents, child])
            if len(edges) and len(edges) > gram.rows[k] - _SPARE_ROWS:
                raise InputError(
                    f"Task {data.names[k]!r} has too few rows for the {len(edges)} required parents of "
                    f'{data.variables[child]!r}; require fewer edges, or use model="mussvs".'
                )
            products = gram.gram(k)[parents[edges]]
            inverse_root = np.linalg.inv(np.linalg.cholesky(products[:, parents[edges]]))
            basis[edges, k] = inverse_root @ products
            slopes[edges, k] = inverse_root.T @ basis[edges, k]
            variance[edges, k] = (inverse_root**2).sum(axis=0)
    first = np.searchsorted(children, np.arange(count + 1))
    return RequiredParents(first, parents.copy(), basis, slopes, variance)
