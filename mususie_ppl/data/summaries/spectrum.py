"""Raise the small eigenvalues of a correlation matrix, without finding all the others.

A whole eigendecomposition costs about fifteen Cholesky factorisations, and two common cases need none:

- LD with six decimals or more, from the study's own people, needs so little that all can be raised alike.
- LD from far fewer people than variants has few large eigenvalues, and can be rebuilt from those.

Each shortcut checks that it applies, and the whole decomposition is made where neither does.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy  # It loads `scipy.sparse` at first use, which most LD never needs.
from scipy.linalg import lapack, qr

from mususie_ppl.data.summaries.factors import cholesky, solve

# A direction's eigenvalue is raised until its z-score is within this many standard deviations,
_DEVIATIONS = 3.0
# but no further than this, so that a plain contradiction is still seen, and reported.
_MOST_RAISED = 0.05
# Under this size the whole decomposition takes a few milliseconds.
_LEAST_VARIANTS = 300
# With a larger share of the eigenvalues to find, iteration costs as much as finding all.
_FEW = 1 / 3
# A ridge this small leaves under a fifth of a standard deviation of z = 40 unexplained at a neighbour with
# r = 0.999, so it can invent no signal.
_HARMLESS = 2e-4
# A model holds fewer variants than this, so it can explain no more of z than z has at that many.
_MOST_ACTING = 30
# The share of the floor by which an eigenvalue that was found by iteration may be wrong.
_ACCURACY = 0.1
# Rounding errors give eigenvalues of both signs, and the largest is within this factor of the least.
_LOPSIDED = 1.5
# Random vectors by which to tell that a matrix is zero. All of them miss a direction with negligible chance.
_PROBES = 8
# Lanczos vectors for one eigenvalue to a percent. The default of 20 would cost twice as many solves.
_LANCZOS = 10


class Raised(NamedTuple):
    """A positive definite matrix, and the least eigenvalue of the one that it replaces."""

    matrix: np.ndarray
    lowest: float


def raise_eigenvalues(correlation: np.ndarray, z: np.ndarray, floor: float, unit: float) -> Raised:
    """Raise each eigenvalue under the floor, or under the size of the most negative one, to at least that.

    `unit` is the last place to which the entries were rounded.
    """
    if len(correlation) >= _LEAST_VARIANTS:
        quick = _with_ridge(correlation, z, floor, unit) or _from_the_large(correlation, z, floor, unit)
        if quick:
            return quick
    values, vectors = np.linalg.eigh(correlation)
    floor = max(floor, -values[0])
    low = vectors[:, values < floor]
    root = low * np.sqrt(_wanted(z @ low, floor) - values[values < floor])
    return Raised(correlation + root @ root.T, float(values[0]))


def _wanted(scores: np.ndarray | np.floating, floor: float) -> np.ndarray:
    """Return the eigenvalues for directions under the floor, along which z has these parts."""
    return np.maximum(floor, np.minimum((scores / _DEVIATIONS) ** 2, _MOST_RAISED))


def _with_ridge(matrix: np.ndarray, z: np.ndarray, floor: float, unit: float) -> Raised | None:
    """Raise every eigenvalue by as much as any needs, if that is harmless."""
    # Rounding moves an eigenvalue by less than this, even where copies of a variant repeat its errors.
    shift = max(floor, 2 * np.sqrt(len(matrix)) * unit)
    factor = cholesky(matrix, shift) if shift <= _HARMLESS else None
    if factor is None:
        return None
    inverse = scipy.sparse.linalg.LinearOperator(matrix.shape, partial(solve, factor), dtype=float)
    start = np.random.default_rng(0).normal(size=len(matrix))
    largest = scipy.sparse.linalg.eigsh(
        inverse, k=1, v0=start, ncv=_LANCZOS, tol=_ACCURACY / 10, return_eigenvectors=False
    )[0]
    lowest = 1 / largest - shift
    # The inverse keeps z's part along the small eigenvalues, and all but removes the rest.
    strain = np.linalg.norm(np.sort(np.abs(shift * solve(factor, z)))[-_MOST_ACTING:])
    ridge = max(shift, float(_wanted(strain, max(floor, -lowest))) - min(lowest, 0.0))
    if ridge > _HARMLESS:
        return None
    raised = matrix.copy()
    raised.flat[:: len(matrix) + 1] += ridge
    return Raised(raised, float(lowest))


def _ritz(matrix: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the best eigenvalues and eigenvectors within an orthonormal basis, and each pair's error."""
    image = matrix @ basis
    values, rotation = np.linalg.eigh(basis.T @ image)
    vectors = basis @ rotation
    return values, vectors, np.linalg.norm(image @ rotation - vectors * values, axis=0)


def _from_the_large(matrix: np.ndarray, z: np.ndarray, floor: float, unit: float) -> Raised | None:
    """Rebuild the matrix from its large eigenvalues, if they are few.

    A pivoted Cholesky factorisation finds variants whose columns span their vectors. In all other directions
    the matrix is zero but for rounding, so any orthonormal basis serves there.
    """
    count = len(matrix)
    order, rank = lapack.dpstrf(matrix.T, tol=unit, lower=True)[1:3]
    if rank > _FEW * count:
        return None
    basis = _Basis(matrix[order[:rank] - 1].T)
    span, lowest, highest = basis.columns(np.arange(rank)), 0.0, 0.0
    probes = np.random.default_rng(0).normal(size=(count, _PROBES))
    if np.linalg.norm(matrix @ (probes - span @ (span.T @ probes))) > _ACCURACY * floor:
        # Rounding has tilted the columns. One step of power iteration turns them back.
        basis = _Basis(matrix @ span)
        span = basis.columns(np.arange(rank))
        lowest, highest = _extremes_outside(matrix, span, probes[:, 0])
    values, vectors, errors = _ritz(matrix, span)
    lowest = min(lowest, values[0])
    floor = max(floor, -lowest)
    if highest > _LOPSIDED * floor or errors.max() > floor:
        return None
    values = np.where(values < floor, _wanted(z @ vectors, floor), values)
    others = _wanted(basis.coordinates(z)[rank:], floor)
    strained = np.flatnonzero(others > floor)
    root = np.hstack([vectors, basis.columns(rank + strained)])
    root *= np.sqrt(np.append(values, others[strained]) - floor)
    rebuilt = root @ root.T
    rebuilt.flat[:: count + 1] += floor
    return Raised(rebuilt, float(lowest))


def _extremes_outside(matrix: np.ndarray, span: np.ndarray, start: np.ndarray) -> tuple[float, float]:
    """Return the least and the largest eigenvalue at right angles to `span`, by Lanczos iteration."""

    def product(vector: np.ndarray) -> np.ndarray:
        image = matrix @ (vector - span @ (vector @ span))
        return image - span @ (image @ span)

    outside = scipy.sparse.linalg.LinearOperator(matrix.shape, product, dtype=float)
    ends = scipy.sparse.linalg.eigsh(
        outside, k=2, which="BE", v0=start, tol=_ACCURACY / 2, return_eigenvectors=False
    )
    return float(ends.min()), float(ends.max())


class _Basis:
    """An orthonormal basis of the whole space that starts by spanning some columns, held as reflections."""

    # LAPACK applies the reflections in blocks, if it has this much room for each column.
    _ROOM = 128

    def __init__(self, columns: np.ndarray) -> None:
        self._reflections = qr(columns, mode="raw", check_finite=False)[0]

    def _apply(self, way: str, vectors: np.ndarray) -> np.ndarray:
        room = self._ROOM * (vectors.shape[1] + self._ROOM)
        return lapack.dormqr("L", way, *self._reflections, vectors, room)[0] if vectors.size else vectors

    def columns(self, chosen: np.ndarray) -> np.ndarray:
        vectors = np.zeros((len(self._reflections[0]), len(chosen)), order="F")
        vectors[chosen, np.arange(len(chosen))] = 1.0
        return self._apply("N", vectors)

    def coordinates(self, vector: np.ndarray) -> np.ndarray:
        return self._apply("T", vector[:, None])[:, 0]
