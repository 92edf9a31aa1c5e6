"""The gold standard's posterior, laid out for the kernels and for enumeration.

The order is uniform. Given it, each node follows a muSSVS regression on those before it. Variances that
the `Prior` does not fix have priors that follow the data's units:

    σ² ~ InverseGamma(0.5, 0.00005 var(child)),  for each node, and each task with noise="per_task"
    a weight ~ N(0, c σ² / var(parent)),  with one c ~ InverseGamma(1, 0.25) for the whole network

Scaling the slab by σ² lets σ² be integrated out, so that an edge can turn round without waiting for it.

In the differential model an edge in two or more tasks may be *tied*: it has one weight in all of them, whose
σ² above is the harmonic mean of theirs. The share of such edges that are tied is uniform on (0, 1).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mususie_ppl.dag.network import Network
from mususie_ppl.data.units import NOISE_PRIOR
from mususie_ppl.errors import InputError
from mususie_ppl.kernels.pointers import by_pointer

NOISE_SHAPE, _NOISE_SCALE = NOISE_PRIOR
RATIO_SHAPE, RATIO_SCALE = 1.0, 0.25


@by_pointer
class Likelihood(NamedTuple):
    """What a node's evidence depends on, besides its parents."""

    gram: np.ndarray  # (K, p, p), of the columns divided by `Network.scale`
    rows: np.ndarray  # (p, K): those that a node's regression counts; zero where it has no parents
    pooled: np.ndarray  # (p,): each column's variance, over the tasks where it varies
    slab: float  # Zero if c is learned.
    noise: np.ndarray  # (K,): zeros if it is learned
    noise_scale: np.ndarray  # (p, K)
    per_task: bool
    ties: bool  # Whether an edge may be tied.


def new_likelihood(network: Network) -> Likelihood:
    """Lay out the data and the variances. One row of each task is spent on the intercept."""
    prior = network.resolved
    if network.totals.sum(axis=0).max() > 1 - 1e-11:
        raise InputError(
            "The prior leaves no mass for 'no edge', so muSSVS's odds are infinite; lower the probabilities."
        )
    unit = network.data.scale / network.scale
    gram = np.array([network.gram.gram(k) for k in range(network.tasks)])
    gram = np.ascontiguousarray(gram * unit[:, None] * unit[:, :, None])
    squares, rows = np.einsum("kjj->jk", gram), (network.gram.rows - 1) * network.data.informative.T
    counted = rows * network.regressed.T
    if prior.per_task:
        units = squares / np.maximum(rows, 1)
    else:
        shared = (squares * network.regressed.T).sum(axis=1) / np.maximum(counted.sum(axis=1), 1)
        units = np.tile(shared[:, None], network.tasks)
    return Likelihood(
        gram=gram,
        rows=np.ascontiguousarray(counted),
        pooled=squares.sum(axis=1) / rows.sum(axis=1),
        slab=float(prior.slab_variance or 0.0),
        noise=np.zeros(network.tasks) if prior.noise_variance is None else prior.noise_variance,
        noise_scale=np.ascontiguousarray(_NOISE_SCALE * units),
        per_task=prior.per_task,
        ties=network.differential and network.tasks > 1,
    )


def require_enough_rows(network: Network) -> None:
    """Refuse tasks so small that the posterior would favour parents which fit every node exactly.

    The prior of each learned σ² pays such a fit about as much as two parents cost.
    """
    prior, rows = network.resolved, int(network.gram.rows.max())
    noises = 0 if prior.noise_variance is not None else network.tasks if prior.per_task else 1
    most = min(2 * noises, prior.effects, network.variables - 1)
    if rows - 1 <= most:
        raise InputError(
            f"No task has more than {rows} rows, so any {rows - 1} parents fit a variable exactly, and "
            f"the data cannot tell edges from chance; give at least {most + 2} rows, or state noise_variance."
        )


def log_ratio_prior(ratio: Any) -> Any:
    """Return the log prior density of log c, up to a constant."""
    return -RATIO_SHAPE * np.log(ratio) - RATIO_SCALE / ratio


def inverse_correlations(like: Likelihood) -> Iterator[np.ndarray]:
    """Yield each task's inverse correlation matrix, with a ridge that serves fewer rows than columns."""
    for gram, rows in zip(like.gram, like.rows.max(axis=0), strict=True):
        lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), np.inf))
        correlation = gram / lengths / lengths[:, None]
        np.fill_diagonal(correlation, 1 + (1e-9 if rows > len(gram) else 0.5 * len(gram) / max(rows, 1)))
        yield np.linalg.inv(correlation)


def widest_ratio(like: Likelihood) -> float:
    """About the largest c that any edge could call for, and so the end of the range of its modes.

    A weight is large against the noise if the other variables explain most of the child, or of the parent, or
    if the parent varies far less in one task than in all together.
    """
    widest = 1.0
    for inverse, gram, rows in zip(inverse_correlations(like), like.gram, like.rows.max(axis=0), strict=True):
        inflation, varies = np.diag(inverse), np.diag(gram) > 0
        narrowness = like.pooled[varies] * rows / np.diag(gram)[varies]
        widest = max(widest, inflation.max() * (narrowness * inflation[varies]).max(initial=1.0))
    return float(widest)


def edge_prices(network: Network) -> np.ndarray:
    """Return (child, parent): roughly the log likelihood that a parent in every task must add, to pay.

    It is the prior's price, Schwarz's for one weight, and what the other tasks' weights gain by chance.
    """
    odds = network.totals.T * min(network.resolved.effects, network.variables) + network.required.T
    with np.errstate(divide="ignore"):
        price = (np.log(network.gram.rows.mean()) + network.tasks - 1) / 2 - np.log(odds)
    return np.where(network.required.T, -1e3, price)


@by_pointer
class SizePrior(NamedTuple):
    """The part of a node's prior that depends on its predecessors.

    Most of a child's possible parents have one and the same total probability, so only their number
    matters, and the term is tabulated. Any others are `odd`, and are multiplied in when it is needed.
    """

    is_usual: np.ndarray  # (child, parent)
    table_of: np.ndarray  # (p,): by child, its row of the next two
    symmetric: np.ndarray  # (·, p, L + 1): [m, s] is C(m, s) × the usual totalˢ
    table: np.ndarray  # (·, p, L + 1): [m, s] is the log term, with no odd predecessors
    first_odd: np.ndarray  # (p + 1,): where each child's odd parents begin in `odd`
    odd: np.ndarray
    odd_totals: np.ndarray
    required: np.ndarray  # (p,): how many of a child's parents are required, and so use no effect


@by_pointer
class EdgePrior(NamedTuple):
    """The part of a node's prior that is a product over its edges. Arrays are (child, parent)."""

    totals: np.ndarray  # 1 for a required edge
    kind: np.ndarray  # Its row of `edge_chances`.
    required: np.ndarray
    spare: float  # About how many effects a new parent finds free. It only guides proposals.


def log_size_prior(symmetric: np.ndarray, predecessors: np.ndarray) -> np.ndarray:
    """Return (…, L + 1): the log prior's term for s parents, given the totals' symmetric sums (…, L + 1).

    With m predecessors there are min(L, m) effects, and each parent's odds are over 1 − the first sum.
    """
    sizes = np.arange(symmetric.shape[-1])
    effects = np.minimum(predecessors, sizes[-1])[..., None]
    with np.errstate(divide="ignore"):
        steps = np.log(np.maximum(effects - sizes + 1, 0) / np.maximum(1 - symmetric[..., 1:2], 1e-300))
        terms = np.cumsum(np.where(sizes > 0, steps, 0.0), axis=-1)
        return terms - np.logaddexp.reduce(terms + np.log(symmetric), axis=-1, keepdims=True)


def new_size_prior(network: Network) -> SizePrior:
    """Tabulate the prior's terms."""
    totals, count, effects = network.totals.T.copy(), network.variables, network.resolved.effects
    usual = np.zeros(count)
    for child, row in enumerate(totals):
        values, counts = np.unique(row[row > 0], return_counts=True)
        usual[child] = values[counts.argmax()] if len(values) else 0.0
    is_usual = (totals == usual[:, None]) & (totals > 0)
    values, table_of = np.unique(usual, return_inverse=True)
    symmetric = np.zeros((len(values), count, effects + 1))
    symmetric[:, :, 0] = 1.0
    for m in range(1, count):
        symmetric[:, m, 1:] = symmetric[:, m - 1, 1:] + values[:, None] * symmetric[:, m - 1, :-1]
    children, odd = np.nonzero((totals > 0) & ~is_usual)
    table = log_size_prior(symmetric, np.arange(count))
    first, required = np.searchsorted(children, np.arange(count + 1)), network.required.sum(axis=0)
    return SizePrior(is_usual, table_of, symmetric, table, first, odd.copy(), totals[children, odd], required)


def new_edge_prior(network: Network) -> EdgePrior:
    """Lay out the terms for edges."""
    kind = network.kind + len(network.sharing.overlap) * network.required
    spare = max(min(network.resolved.effects, network.variables / 2) - 1.0, 1.0)
    return EdgePrior(
        (network.totals + network.required).T.copy(), kind.T.copy(), network.required.T.copy(), spare
    )


def edge_chances(network: Network, shares: np.ndarray | None = None) -> np.ndarray:
    """Return `Network.chances`, then as many rows for required edges, which have only one subset."""
    largest = np.arange(1, network.tasks + 1) == np.unique(network.seen)[:, None]
    return np.vstack([network.chances(shares), largest])
