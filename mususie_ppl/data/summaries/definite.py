"""How far rounding can keep a correlation matrix from being symmetric and positive semidefinite."""

from collections.abc import Sequence

import numpy as np

from mususie_ppl.data.summaries.factors import cholesky, solve
from mususie_ppl.errors import InputError

# Negative eigenvalues of a correlation matrix that count as rounding, however many digits it has.
PRINTED_SLACK = 1e-3
# Correlations are printed with two decimals at the least, and more than nine count as exact.
COARSEST_UNIT, _FINEST_UNIT = 0.01, 1e-9
# What arithmetic in double precision can do to an eigenvalue, per square root of the size.
_DOUBLE = 1e-13
# A decimal that has passed through single precision is within this of what was printed.
_SINGLE = 6e-8
# This many rows are enough to tell how a matrix was rounded.
_SAMPLE_ROWS = 200
# A smaller ridge would be no gain.
_LEAST_RIDGE = 4e-5


def require_finite(matrix: np.ndarray, names: Sequence[str], what: str) -> None:
    """Refuse a matrix with a gap or an infinity."""
    if not np.isfinite(matrix).all():
        i, j = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(
            f"{what} is {matrix[i, j]} between {names[i]!r} and {names[j]!r}; fill in the whole matrix, or "
            "leave out one of the two."
        )


def symmetric(matrix: np.ndarray, slack: float | np.ndarray, names: Sequence[str], what: str) -> np.ndarray:
    """Return the mean of a matrix and its transpose, refusing one in which they differ by over `slack`."""
    gaps = np.subtract(matrix, matrix.T, order="C")
    if (gaps > slack).any():
        i, j = np.argwhere(np.abs(gaps) > slack)[0]
        raise InputError(
            f"{what} is not symmetric at {names[i]!r} and {names[j]!r}, with {matrix[i, j]:g} and "
            f"{matrix[j, i]:g}; give both triangles, with the rows in the order of the columns."
        )
    mean = np.add(matrix, matrix.T, out=gaps)
    mean /= 2
    return mean


def shortfall(correlation: np.ndarray) -> float:
    """Return minus the least eigenvalue, or 0 if the matrix is semidefinite to double precision."""
    if cholesky(correlation, _DOUBLE * np.sqrt(len(correlation))) is not None:
        return 0.0
    return max(-float(np.linalg.eigvalsh(correlation)[0]), _DOUBLE)


def fits(ld: np.ndarray, marginal: np.ndarray) -> bool:
    """Whether semidefinite LD stays so when it is bordered by these correlations with the response."""
    shift = 2 * _DOUBLE * np.sqrt(len(ld))
    factor = cholesky(ld, shift)
    return factor is not None and bool(marginal @ solve(factor, marginal) <= 1 + shift)


def rounding_unit(correlation: np.ndarray) -> float:
    """Return the last place to which the correlations were kept. One decimal is taken as exact."""
    sample = correlation[:: max(1, len(correlation) // _SAMPLE_ROWS)]
    # Under 0.1, a fixed number of significant digits would show more decimals.
    sample = sample[(np.abs(sample) >= 0.1) & (np.abs(sample) < 1)]
    for decimals in range(1, 7):
        if (np.abs(sample - sample.round(decimals)) < _SINGLE).all():
            return 10.0**-decimals if decimals > 1 else _FINEST_UNIT
    for kind in (np.float16, np.float32):
        if (sample == sample.astype(kind)).all():
            return float(np.finfo(kind).epsneg)
    return _FINEST_UNIT


def symmetry_slack(unit: float) -> float:
    """Return how far two entries that should be equal may differ: by one unit, if they were rounded apart."""
    return max(PRINTED_SLACK, 1.01 * unit)


def rounding_slack(unit: float, count: int) -> float:
    """Return how far rounding can push an eigenvalue.

    Independent errors move it by about 0.6 √p units, and those of identical variants add up to more. No
    errors of half a unit can move it by more than p / 2.
    """
    return max(PRINTED_SLACK, unit * min(count / 2, 4 * np.sqrt(count)))


def least_ridge(ld: np.ndarray, unit: float, where: str) -> float:
    """Return 0 for semidefinite LD, and otherwise from 2 to 4 times the size of its least eigenvalue."""
    if cholesky(ld, _DOUBLE * np.sqrt(len(ld))) is not None:
        return 0.0
    ridge, slack = max(unit * np.sqrt(len(ld)) / 2, _LEAST_RIDGE), rounding_slack(unit, len(ld))
    while cholesky(ld, min(ridge, slack)) is None:
        if ridge >= slack:
            raise InputError(
                f"{where}: the correlation matrix is not positive semidefinite (eigenvalue "
                f"{-shortfall(ld):.3g}), by more than rounding explains; compute every entry from the same "
                "people, with missing genotypes filled in, and set none to zero."
            )
        ridge *= 2
    return 2 * ridge
