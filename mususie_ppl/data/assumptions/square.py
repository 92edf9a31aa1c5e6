"""Whether a task's "rows" are a covariance matrix, or another table of variables by variables."""

import numpy as np

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.wording import in_tasks

# Entries that differ by less than this share of the largest are equal: single precision is far finer.
_EQUAL = 1e-5


def square_concerns(data: Tasks) -> list[str]:
    """Say if a task has as many rows as columns, and is symmetric, triangular or labelled like them."""
    found = {task: words for k, task in enumerate(data.names) if (words := _describe(data, k))}
    if not found:
        return []
    remedy = (
        "For a regression, pass such a matrix to Tasks.from_summary with z-scores, or to "
        "Tasks.from_sufficient."
        if data.has_response
        else "Pass the matrices to Tasks.from_covariance with their sample sizes (--covariance --n)."
    )
    return [
        f"{in_tasks(list(found))}, the table is square and {next(iter(found.values()))}, like a covariance "
        f"or correlation matrix. Its rows were taken as observations; if they are not, the answer means "
        f"nothing. {remedy}"
    ]


def _describe(data: Tasks, k: int) -> str | None:
    count = len(data.variables)
    # Some of the matrix's columns may have been taken for the response and the covariates.
    if not data.has_rows or not 0 <= data.n[k] - count <= data.has_response + len(data.covariates):
        return None
    labels, response = data.observations[k].labels, data.observations[k].response
    if labels.dtype.kind not in "iu" and set(map(str, labels)) >= set(data.variables):
        return "names its rows after its columns"
    if data.covariates:
        return None
    values = data.X[k] * data.scale[k] * data.response_scale[k] + data.x_offsets[k, 0]
    if response is None or data.n[k] == count:
        return _shape(values)
    # In a symmetric matrix, row i without its diagonal entry adds up to what column i does without it.
    place = int(np.abs(values.sum(axis=1) + response - response.sum()).argmin())
    return _shape(np.insert(values, place, response, axis=1))


def _shape(values: np.ndarray) -> str | None:
    tolerance = _EQUAL * np.abs(values).max()
    if np.abs(values - values.T).max() <= tolerance:
        return "symmetric"
    if min(np.abs(np.triu(half, 1)).max() for half in (values, values.T)) <= tolerance:
        return "triangular"
    return None
