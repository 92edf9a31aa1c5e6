"""Make matrices positive semidefinite where only rounding keeps them from it."""

from typing import NamedTuple

import numpy as np

from mususie_ppl.data.summaries.factors import cholesky, definite_cholesky, solve
from mususie_ppl.data.summaries.spectrum import raise_eigenvalues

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
# This many rows are rescaled at once, so that the work stays in the processor's cache.
_STRIP = 32


class Repair(NamedTuple):
    """A correlation matrix with no eigenvalue that rounding could have made."""

    matrix: np.ndarray
    lowest: float  # the least eigenvalue that it had, or 0 if nothing was changed
    change: float  # the most that an entry moved


def shortfall(correlation: np.ndarray) -> float:
    """Return minus the least eigenvalue, or 0 if the matrix is semidefinite to double precision."""
    if cholesky(correlation, _DOUBLE * np.sqrt(len(correlation))) is not None:
        return 0.0
    return max(-float(np.linalg.eigvalsh(correlation)[0]), _DOUBLE)


def joint_shortfall(ld: np.ndarray, marginal: np.ndarray, most: float) -> float:
    """Return the `shortfall` of definite LD bordered by the response, or some value over `most`.

    It is the d at which r'(LD + d I)⁻¹ r = 1 + d. Newton's method on the reciprocals nears that from below,
    usually in one step, and stops once twice the value is enough.
    """
    lacking, shift = 0.0, _DOUBLE * np.sqrt(len(ld))
    while lacking <= most:
        coef = solve(definite_cholesky(ld, shift), marginal)
        explained, whole = marginal @ coef, 1 + shift
        if explained <= whole:
            break
        lacking = shift + (1 / whole - 1 / explained) / (coef @ coef / explained**2 + 1 / whole**2)
        shift = 2 * lacking
    return float(lacking)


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


def repaired(correlation: np.ndarray, z: np.ndarray, floor: float, unit: float) -> Repair:
    """Raise the eigenvalues that cannot be told from zero, and restore the unit diagonal.

    Clipping them to zero would not do. Where z has any part along such a direction, two near-twins with
    huge opposite effects would explain it, and with it any share of the response.
    """
    # Singular LD mostly shows it in a corner, at a fraction of the cost.
    corner = len(correlation) // 4 + 1
    if all(cholesky(part, -floor) is not None for part in (correlation[:corner, :corner], correlation)):
        return Repair(correlation, 0.0, 0.0)
    matrix, lowest = raise_eigenvalues(correlation, z, floor, unit)
    lengths, change = np.sqrt(np.diag(matrix)), 0.0
    for top in range(0, len(matrix), _STRIP):
        rows = slice(top, top + _STRIP)
        matrix[rows] /= np.outer(lengths[rows], lengths)
        change = max(change, float(np.abs(matrix[rows] - correlation[rows]).max()))
    return Repair(matrix, lowest, change)
