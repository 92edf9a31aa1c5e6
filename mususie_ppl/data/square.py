"""Telling a correlation or covariance matrix that is given where rows are expected."""

from collections.abc import Sequence

import numpy as np

from mususie_ppl.data.contents import LEAST_ROWS
from mususie_ppl.errors import InputError

# Columns that may stand beside a matrix: its task, its row names, and row numbers that a program added.
_MOST_BESIDE = 3
# The two triangles may have been rounded apart, in the third digit at worst.
_ROUNDING = 1e-2


def is_nearly_square(rows: int, columns: int) -> bool:
    """Whether a table has the shape of a matrix with a few columns of labels."""
    return rows >= LEAST_ROWS and 0 <= columns - rows <= _MOST_BESIDE


def refuse_matrix(values: np.ndarray, columns: Sequence[str], rows: Sequence[str], where: str) -> None:
    """Refuse a table whose last columns are a covariance matrix, or one triangle of one."""
    if not is_nearly_square(*values.shape):
        return
    values, columns = values[:, -len(values) :], columns[-len(values) :]
    if sorted(rows) == sorted(columns):
        values = values[[list(rows).index(name) for name in columns]]
    diagonal, above = np.diag(values), np.triu_indices(len(values), 1)
    upper, lower = np.nan_to_num(values[above]), np.nan_to_num(values.T[above])
    bound = np.nan_to_num(np.sqrt(np.abs(diagonal[above[0]] * diagonal[above[1]])))
    is_mirrored = not (upper.any() and lower.any()) or (np.abs(upper - lower) <= _ROUNDING * bound).all()
    entries = upper if upper.any() else lower
    is_bounded = (np.abs(entries) <= (1 + _ROUNDING) * bound).all() and not (diagonal < 0).any()
    # A few rows of 0 and 1, or an identity matrix as a design, are symmetric by chance.
    if is_mirrored and is_bounded and not np.isin(entries, (-1, 0, 1)).all():
        kind = "correlation" if np.allclose(diagonal[diagonal > 0], 1, _ROUNDING) else "covariance"
        raise InputError(
            f"{where} is square and symmetric, so it is a {kind} matrix and not a table of observations. For "
            "graphs, use Tasks.from_covariance (--covariance and --n, with a file for each task). For "
            "selection, use Tasks.from_summary (z-scores and --ld) or Tasks.from_sufficient."
        )
