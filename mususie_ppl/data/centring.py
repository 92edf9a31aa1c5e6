"""Centre, adjust and scale one task's rows, in place in the package's own copy."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data.checks import Positions, require_finite
from mususie_ppl.data.contents import Covariates
from mususie_ppl.errors import InputError
from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.lanes import WIDTH, load, maximum, store

# A spread under this share of a column's mean, or of its spread before adjustment, is rounding error.
_CONSTANT, _EXPLAINED = 1e-13, 1e-10
# Beyond these, squared precisions leave the range of a double.
_SMALLEST, _LARGEST = 1e-30, 1e30
# Covariates are removed from this many rows at a time, so that no second copy of X is made.
_BLOCK = 64


class Centred(NamedTuple):
    """What was taken out of a table's columns, and what is left."""

    offsets: np.ndarray  # (1 + covariates, P): each column's intercept and slopes on the covariates
    squares: np.ndarray  # (P,): the remaining sum of squares, zero for a constant column
    outline: np.ndarray  # (4, P): each column's least, greatest, mean and standard deviation, as given


@kernel
def _survey(
    rows: np.ndarray, first: np.ndarray, sums: np.ndarray, below: np.ndarray, above: np.ndarray
) -> None:
    """Subtract `first` from every row, keeping the sums and the furthest values on each side."""
    for i in range(rows.shape[0]):
        for j in range(0, rows.shape[1], WIDTH):
            value = load(rows, (i, j)) - load(first, (j,))
            store(rows, (i, j), value)
            store(sums, (j,), load(sums, (j,)) + value)
            store(below, (j,), maximum(load(below, (j,)), 0.0 - value))
            store(above, (j,), maximum(load(above, (j,)), value))


@kernel
def _shift(rows: np.ndarray, shift: np.ndarray, squares: np.ndarray) -> None:
    for i in range(rows.shape[0]):
        for j in range(0, rows.shape[1], WIDTH):
            value = load(rows, (i, j)) - load(shift, (j,))
            store(rows, (i, j), value)
            store(squares, (j,), load(squares, (j,)) + value * value)


def _subtract(rows: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Subtract `shift` from every row; return the new sums of squares."""
    squares = lanes.zeros(rows.shape[1])
    _shift(rows, shift, squares)
    return squares


def _precision(table: Any, array: np.ndarray, positions: Positions, width: int) -> np.ndarray:
    """The relative spread under which each column counts as constant, given how it was stored."""
    kinds = table.dtypes.tolist() if isinstance(table, pd.DataFrame) else [array.dtype]
    limits = [2 * np.finfo(np.float32).eps if kind == np.float32 else _CONSTANT for kind in kinds]
    out = np.full(width, _CONSTANT)
    out[positions] = limits
    return out


def centre(
    out: np.ndarray,
    table: Any,
    array: np.ndarray,
    positions: Positions,
    covariates: Covariates | None,
    where: str,
) -> Centred:
    """Copy `array` into `out` (n, P), which is zero, and remove its means and the covariates."""
    out[:, positions] = array
    # Taking the first row out first keeps the mean accurate when it dwarfs the spread.
    first = out[0].copy()
    sums, below, above = lanes.zeros(3, out.shape[1])
    _survey(out, first, sums, below, above)
    remainder = sums / len(out)
    squares = _subtract(out, remainder)
    if not np.isfinite(squares).all():
        require_finite(table, array[:, 0] if np.ndim(table) == 1 else array, where)
        raise InputError(f"{where} holds values too large to square; rescale them to under {_LARGEST:g}.")
    means = first + remainder
    outline = np.array([first - below, first + above, means, np.sqrt(squares / len(out))])
    varies = outline[3] > _precision(table, array, positions, out.shape[1]) * np.abs(means)
    spread = outline[3, varies]
    if len(extreme := spread[(spread < _SMALLEST) | (spread > _LARGEST)]):
        raise InputError(
            f"{where} has a column with standard deviation {extreme[0]:.3g}; "
            f"rescale it to between {_SMALLEST:g} and {_LARGEST:g}."
        )
    offsets = means[None]
    if covariates is not None:
        loadings = covariates.basis.T @ out
        for start in range(0, len(out), _BLOCK):
            out[start : start + _BLOCK] -= covariates.basis[start : start + _BLOCK] @ loadings
        slopes = covariates.to_slopes @ loadings
        offsets = np.vstack([means - covariates.means @ slopes, slopes])
        before, squares = squares, _subtract(out, np.zeros(out.shape[1]))
        varies &= squares > _EXPLAINED**2 * before
    out[:, ~varies & (squares > 0)] = 0.0
    return Centred(offsets, squares * varies, outline)


def prepare_covariates(
    table: Any, array: np.ndarray, positions: Positions, where: str
) -> tuple[Covariates, Centred]:
    """Find an orthonormal basis of the covariates. Redundant ones add nothing to it."""
    count = array.shape[1]
    out = lanes.zeros(len(array), lanes.padded(count))
    centred = centre(out, table, array, positions, None, where)
    lengths = np.sqrt(np.where(centred.squares > 0, centred.squares, 1.0))[:count]
    left, singular, right = np.linalg.svd(out[:, :count] / lengths, full_matrices=False)
    kept = singular > _EXPLAINED
    to_slopes = right[kept].T / singular[kept] / lengths[:, None]
    values = np.empty(array.shape)
    values[:, positions] = array
    return Covariates(values, centred.offsets[0, :count], left[:, kept], to_slopes), centred
