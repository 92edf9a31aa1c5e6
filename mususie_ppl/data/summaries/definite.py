"""How far rounding can keep a correlation matrix from being positive semidefinite."""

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


def bordered(matrix: np.ndarray, vector: np.ndarray, corner: float) -> np.ndarray:
    """Return the joint matrix of X and y."""
    return np.block([[matrix, vector[:, None]], [vector[None], np.array([[corner]])]])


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
