"""Every variable's regression on the current model, kept up to date as coefficients enter and leave.

For one task with active columns S and a diagonal ridge Λ, write A = (X_S'X_S + Λ)⁻¹ and P = I − X_S A X_S'.
What adding variable j does to the marginal likelihood depends only on x_j'P x_j and x_j'P y. Holding
H = A X_S'X as well gives those for the model without any one coefficient in O(p), and updates everything
in O(sp) when the model does change. The rows of X are never touched.

Only the first `count` columns are kept up, so a caller may work on a few variables in the same space. It
names each coefficient by a key: an effect, or the variable itself.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.lanes import WIDTH, load, store
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.kernels.vectors import add_multiple, combine_rows


@by_pointer
class Conditional(NamedTuple):
    """The state for all tasks. S is the capacity, and a task's first `size` positions are in use."""

    size: np.ndarray  # (K,)
    key: np.ndarray  # (K, S): of the coefficient at each position
    position: np.ndarray  # (K, keys): the inverse, or −1
    column: np.ndarray  # (K, S): its variable
    ridge: np.ndarray  # (K, S): Λ
    inverse: np.ndarray  # (K, S, S): A
    loadings: np.ndarray  # (K, S, P): H
    coef: np.ndarray  # (K, S): A X_S'y
    xpx: np.ndarray  # (K, P)
    xpy: np.ndarray  # (K, P)
    ypy: np.ndarray  # (K,)
    factors: np.ndarray  # (S,) scratch
    lower: np.ndarray  # (S, S) scratch: A's Cholesky factor


def new_conditional(tasks: int, width: int, capacity: int, keys: int) -> Conditional:
    """Allocate the fits; `empty` must be called for each task before use."""
    xpx, xpy = lanes.zeros(2, tasks, width)
    return Conditional(
        size=np.zeros(tasks, np.int64),
        key=np.zeros((tasks, capacity), np.int64),
        position=np.full((tasks, keys), -1),
        column=np.zeros((tasks, capacity), np.int64),
        ridge=np.zeros((tasks, capacity)),
        inverse=np.zeros((tasks, capacity, capacity)),
        loadings=lanes.zeros(tasks, capacity, width),
        coef=np.zeros((tasks, capacity)),
        xpx=xpx,
        xpy=xpy,
        ypy=np.zeros(tasks),
        factors=np.zeros(capacity),
        lower=np.zeros((capacity, capacity)),
    )


@kernel
def empty(fits: Conditional, k: int, xtx: np.ndarray, xty: np.ndarray, yty: float, count: int) -> None:
    """Give task k the empty model, from the diagonal of its X'X, its X'y and its y'y."""
    for i in range(fits.size[k]):
        fits.position[k, fits.key[k, i]] = -1
    fits.size[k], fits.ypy[k] = 0, yty
    for j in range(0, count, WIDTH):
        store(fits.xpx, (k, j), load(xtx, (j,)))
        store(fits.xpy, (k, j), load(xty, (j,)))


@kernel
def _shift(fits: Conditional, k: int, row: np.ndarray, of_square: float, of_row: float, count: int) -> None:
    """xpx += of_square × row², and xpy += of_row × row."""
    for j in range(0, count, WIDTH):
        value = load(row, (j,))
        store(fits.xpx, (k, j), load(fits.xpx, (k, j)) + of_square * value * value)
        store(fits.xpy, (k, j), load(fits.xpy, (k, j)) + of_row * value)


@kernel
def enter(fits: Conditional, k: int, key: int, j: int, gram: np.ndarray, ridge: float, count: int) -> None:
    """Give task k a coefficient on variable j, whose X'x_j is `gram`."""
    size, factors = fits.size[k], fits.factors
    loadings, inverse = fits.loadings[k], fits.inverse[k]
    row = loadings[size]
    for i in range(size):
        factors[i] = -gram[fits.column[k, i]]
    combine_rows(row, loadings, np.int64(0), size, factors, count)
    pivot = max(row[j] + gram[j], 0.0) + ridge
    coef, scale = fits.xpy[k, j] / pivot, 1.0 / pivot
    for column in range(0, count, WIDTH):  # X'P x_j / pivot
        store(row, (column,), scale * (load(row, (column,)) + load(gram, (column,))))
    for i in range(size):
        factors[i] = loadings[i, j]
    for i in range(size):
        add_multiple(loadings[i], -factors[i], row, count)
        fits.coef[k, i] -= factors[i] * coef
        share = factors[i] * scale
        for other in range(size):
            inverse[i, other] += share * factors[other]
        inverse[i, size] = inverse[size, i] = -share
    _shift(fits, k, row, -pivot, -coef * pivot, count)
    inverse[size, size], fits.coef[k, size] = scale, coef
    fits.ypy[k] -= coef * coef * pivot
    fits.key[k, size], fits.column[k, size], fits.ridge[k, size] = key, j, ridge
    fits.position[k, key], fits.size[k] = size, size + 1


@kernel
def leave(fits: Conditional, k: int, key: int, count: int) -> None:
    """Remove a coefficient from task k. The last position moves into its place."""
    at, last = fits.position[k, key], fits.size[k] - 1
    loadings, inverse = fits.loadings[k], fits.inverse[k]
    pivot, coef = 1.0 / inverse[at, at], fits.coef[k, at]
    _shift(fits, k, loadings[at], pivot, coef * pivot, count)
    fits.ypy[k] += coef * coef * pivot
    for i in range(last + 1):
        if i != at:
            share = inverse[at, i] * pivot
            add_multiple(loadings[i], -share, loadings[at], count)
            fits.coef[k, i] -= share * coef
            for other in range(last + 1):
                inverse[i, other] -= share * inverse[at, other]
    for column in range(0, count, WIDTH):
        store(loadings, (at, column), load(loadings, (last, column)))
    for i in range(last + 1):
        inverse[at, i] = inverse[last, i]
    for i in range(last + 1):
        inverse[i, at] = inverse[i, last]
    fits.coef[k, at], fits.key[k, at] = fits.coef[k, last], fits.key[k, last]
    fits.column[k, at], fits.ridge[k, at] = fits.column[k, last], fits.ridge[k, last]
    fits.position[k, fits.key[k, at]] = at
    fits.position[k, key], fits.size[k] = -1, last


@kernel
def without(fits: Conditional, k: int, key: int, j: int) -> tuple[float, float]:
    """Return x_j'P x_j and x_j'P y for the model without that coefficient on j, whether or not it is in."""
    at = fits.position[k, key]
    if at < 0:
        return max(fits.xpx[k, j], 0.0), fits.xpy[k, j]
    pivot = 1.0 / fits.inverse[k, at, at]
    return max(pivot - fits.ridge[k, at], 0.0), fits.coef[k, at] * pivot


@kernel
def factorise(fits: Conditional, k: int) -> None:
    """Put the Cholesky factor of task k's A in `lower`."""
    lower = fits.lower
    for i in range(fits.size[k]):
        for j in range(i + 1):
            rest = fits.inverse[k, i, j]
            for m in range(j):
                rest -= lower[i, m] * lower[j, m]
            lower[i, j] = rest / lower[j, j] if j < i else math.sqrt(max(rest, 1e-16 * fits.inverse[k, i, i]))


@kernel
def draw_coefficients(
    fits: Conditional, k: int, variance: float, rng: np.random.Generator, out: np.ndarray
) -> float:
    """Draw out ~ N(coef, variance × A) by position. Return (out − coef)' A⁻¹ (out − coef)."""
    factorise(fits, k)
    normal, length = fits.factors, 0.0
    for i in range(fits.size[k]):
        normal[i] = math.sqrt(variance) * rng.standard_normal()
        length += normal[i] ** 2
        out[i] = fits.coef[k, i]
        for j in range(i + 1):
            out[i] += fits.lower[i, j] * normal[j]
    return length
