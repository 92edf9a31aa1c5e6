"""Telling a correlation or covariance matrix that is given where rows are expected."""

import numpy as np
import pandas as pd

from mususie_ppl.data.contents import LEAST_ROWS
from mususie_ppl.errors import InputError

# Columns that may stand beside a matrix: its task, its row names, and row numbers that a program added.
_MOST_BESIDE = 3
# The two triangles may have been rounded apart, in the third digit at worst.
_ROUNDING = 1e-2


def is_nearly_square(rows: int, columns: int) -> bool:
    """Whether a table has the shape of a matrix with a few columns of labels."""
    return rows >= LEAST_ROWS and 0 <= columns - rows <= _MOST_BESIDE


def refuse_matrix(table: pd.DataFrame, where: str) -> None:
    """Refuse a table whose last columns of numbers are a covariance matrix, or one triangle of one."""
    table = table.select_dtypes("number")
    if not is_nearly_square(*table.shape):
        return
    table = table.iloc[:, -len(table) :]
    rows, columns = (list(map(str, axis)) for axis in table.axes)
    values = table.to_numpy(float, na_value=np.nan)
    if sorted(rows) == sorted(columns):
        values = values[[rows.index(name) for name in columns]]
    diagonal, above = np.diag(values), np.triu_indices(len(values), 1)
    upper, lower = np.nan_to_num(values[above]), np.nan_to_num(values.T[above])
    spreads = np.sqrt(np.abs(np.nan_to_num(diagonal)))
    bound = spreads[above[0]] * spreads[above[1]]
    is_mirrored = not (upper.any() and lower.any()) or (np.abs(upper - lower) <= _ROUNDING * bound).all()
    entries = upper if upper.any() else lower
    is_bounded = (np.abs(entries) / (1 + _ROUNDING) <= bound).all() and not (diagonal < 0).any()
    # A few rows of 0 and 1, or an identity matrix as a design, are symmetric by chance.
    if is_mirrored and is_bounded and not np.isin(entries, (-1, 0, 1)).all():
        kind = "correlation" if np.allclose(diagonal[diagonal > 0], 1, _ROUNDING) else "covariance"
        raise InputError(
            f"{where} is square and symmetric, so it is a {kind} matrix and not a table of observations. For "
            "graphs, use Tasks.from_covariance (--covariance and --n, with a file for each task). For "
            "selection, use Tasks.from_summary (z-scores and --ld) or Tasks.from_sufficient."
        )
