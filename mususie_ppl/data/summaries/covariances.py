"""Build tasks for DAGs from covariance or correlation matrices."""

from typing import Any

import numpy as np
import pandas as pd

from mususie_ppl.data import checks
from mususie_ppl.data.contents import Contents
from mususie_ppl.data.labels import without_punctuation
from mususie_ppl.data.summaries import definite
from mususie_ppl.data.summaries.matching import in_column_order, per_task, sample_size
from mususie_ppl.data.summaries.storing import Statistics, store
from mususie_ppl.data.wording import counted, some
from mususie_ppl.errors import InputError


def from_covariances(covariance: Any, n: Any, standardize: bool, allow_absent: bool) -> Contents:
    """Return the tasks whose rows would have these covariances, with divisor n − 1."""
    matrices = checks.name_tasks(checks.as_pandas(covariance), "covariance", single_ndim=2)
    statistics, correlated = {}, []
    notes, concerns = list[str](), list[str]()
    for (task, given), size in zip(matrices.items(), per_task(n, tuple(matrices), "n"), strict=True):
        where = f"Task {task!r}"
        rows = sample_size(f"{where}: n", size)
        matrix, labels = _square(checks.as_pandas(given), where)
        names = labels or checks.default_names(len(matrix))
        matrix = _completed(matrix, names, where, allow_absent)
        variances = np.diag(matrix)
        if variances.any() and np.allclose(variances[variances != 0], 1, rtol=0, atol=definite.PRINTED_SLACK):
            correlated.append(task)
        gram = (rows - 1) * _semidefinite(matrix, names, rows, where, notes, concerns)
        statistics[task] = Statistics(gram, np.zeros(len(gram)), 0.0, labels or len(gram), rows, rows, rows)
    data = store(statistics, standardize, allow_absent, has_response=False)
    data.provenance += [
        "The input was covariance matrices, so the checks that need rows (wild values, skew, and rows that "
        "depend on each other) were not made.",
        *notes,
    ]
    data.concerns += concerns
    if correlated and len(matrices) == 1:
        data.provenance.append("The matrix holds correlations, so weights are in standard deviations.")
    elif correlated:
        data.concerns.append(
            f"A correlation matrix was given for {some(correlated)}, so the variables' own units are lost, "
            "and weights are in each task's standard deviations. Where a variable varies more in one task, "
            "its unchanged edges and its noise then seem to differ between tasks. Give covariances: "
            "multiply each correlation by the standard deviations of its two variables."
        )
    return data


def _square(given: Any, where: str) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """Return the matrix with its rows in the order of its columns, and their names if it has any."""
    matrix = checks.numeric_array(given, 2, f"{where}, covariance").astype(float)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"{where}: covariance has shape {matrix.shape}; give a p × p matrix, or for rows use Tasks(X)."
        )
    if not isinstance(given, pd.DataFrame):
        return matrix, None
    return in_column_order(with_row_names(given, where), matrix, (), f"{where}, covariance")


def with_row_names(matrix: pd.DataFrame, where: str) -> pd.DataFrame:
    """Name the columns as the rows where R has rewritten them, and refuse names that differ by more."""
    rows, columns = (list(map(str, axis)) for axis in matrix.axes)
    if set(rows) == set(columns) or any(map(checks.is_counting, matrix.axes)):
        return matrix
    for row, column in zip(rows, columns, strict=True):
        if without_punctuation(row) != without_punctuation(column):
            raise InputError(
                f"{where} has the row {row!r} in the place of the column {column!r}; give the rows and the "
                "columns the same names."
            )
    return matrix.set_axis(matrix.index, axis=1)


def _completed(matrix: np.ndarray, names: tuple[str, ...], where: str, allow_absent: bool) -> np.ndarray:
    """Mirror a lone triangle, put zeros for absent variables, and refuse any other gap."""
    gaps, above = np.isnan(matrix), np.triu(np.ones(matrix.shape, bool), 1)
    if gaps[above].all() or gaps[above.T].all():
        matrix = np.where(gaps, matrix.T, matrix)
        gaps = np.isnan(matrix)
    # R leaves 1 on the diagonal for a variable that has no correlations.
    absent = gaps.all(axis=1) | ((gaps.sum(axis=1) == len(gaps) - 1) & ~np.diag(gaps) & (len(gaps) > 2))
    if absent.any() and not allow_absent:
        raise InputError(
            f"{where} has no covariances for {some([names[j] for j in np.flatnonzero(absent)])}; leave such "
            "variables out (--drop), or pass allow_absent=True."
        )
    matrix = np.where(absent | absent[:, None], 0.0, matrix)
    definite.require_finite(matrix, names, f"{where}: the covariance")
    return matrix


def _semidefinite(
    matrix: np.ndarray, names: tuple[str, ...], rows: float, where: str, notes: list[str], concerns: list[str]
) -> np.ndarray:
    """Undo what rounding did to symmetry and definiteness, and refuse a matrix that no rows could give."""
    variances = np.diag(matrix)
    impossible = (variances <= 0) & matrix.any(axis=1)
    if impossible.any():
        j = int(impossible.argmax())
        raise InputError(
            f"{where}: the variance of {names[j]!r} is {variances[j]:g}, which no variable with its "
            "covariances can have; give the variances on the diagonal, with enough digits."
        )
    spreads = np.sqrt(np.where(variances > 0, variances, 1.0))
    # Rounding to fixed decimals weighs most on the variable that varies least.
    unit = min(definite.rounding_unit(matrix) / spreads.min() ** 2, definite.COARSEST_UNIT)
    apart = definite.symmetry_slack(unit) * np.outer(spreads, spreads)
    matrix = definite.symmetric(matrix, apart, names, f"{where}: the covariance matrix")
    correlation = matrix / spreads / spreads[:, None]
    lacking, slack = definite.shortfall(correlation), definite.rounding_slack(unit, len(matrix))
    if lacking > slack:
        raise InputError(
            f"{where}: the covariance matrix is not positive semidefinite (as correlations, it has the "
            f"eigenvalue {-lacking:.3g}); compute every entry from the same rows, and keep more digits."
        )
    if lacking:
        raised = f"{where}: raised the variances by a share of {2 * lacking:.1g} to repair rounding."
        if rows > len(matrix):  # Only with fewer rows than variables is the exact matrix singular.
            concerns.append(f"{raised} A near-exact relation may be due to that; give more digits.")
        else:
            notes.append(raised)
    if rows <= len(matrix) and np.linalg.eigvalsh(correlation)[-int(np.ceil(rows))] > slack:
        concerns.append(
            f"{where}: the matrix has a higher rank than {counted(rows, 'row')} can give. Check n, and give "
            "the plain sample covariance, not a shrunken one."
        )
    return matrix + 2 * lacking * np.diag(variances)
