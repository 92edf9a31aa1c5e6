"""Sort the ways of passing X, y and covariates into one entry per task."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data import checks
from mususie_ppl.data.square import refuse_matrix


class Arranged(NamedTuple):
    """The user's own objects, by task."""

    tables: dict[str, Any]
    responses: dict[str, Any] | None
    covariates: dict[str, Any] | None


def arrange(X: Any, y: Any, covariates: Any) -> Arranged:
    """Name the tasks. One X with several responses gives a task for each of them."""
    tables = checks.name_tasks(checks.as_pandas(X), "X", single_ndim=2)
    y, covariates = checks.as_pandas(y), checks.as_pandas(covariates)
    for task, table in tables.items():
        _require_observations(table, y is not None, f"Task {task!r}")
    is_shared = getattr(X, "ndim", None) == 2
    if _is_matrix_of_columns(y, tables):
        if isinstance(y, pd.DataFrame):
            named = dict(
                zip(checks.unique_names(y.columns, "Response"), (v for _, v in y.items()), strict=True)
            )
            y = list(named.values()) if checks.is_counting(y.columns) else named
            if isinstance(y, dict) and not isinstance(X, Mapping) and len(y) == len(tables):
                tables = dict(zip(y, tables.values(), strict=True))
        else:
            y = list(np.asarray(y).T)
    if is_shared and isinstance(y, list | tuple) and y and not np.ndim(y[0]):
        y = [y]
    if is_shared and (isinstance(y, list | tuple | Mapping) or getattr(y, "ndim", None) == 2):
        names = checks.name_tasks(y, "y", single_ndim=1)
        tables = dict.fromkeys(names, next(iter(tables.values())))
    if isinstance(covariates, pd.Series):
        covariates = covariates.to_frame()
    if is_shared and getattr(covariates, "ndim", None) == 2:
        covariates = [covariates] * len(tables)

    def by_task(values: Any, what: str, ndim: int) -> dict[str, Any] | None:
        if values is None:
            return None
        return dict(zip(tables, checks.match_tasks(values, tuple(tables), what, ndim), strict=True))

    adjusted = by_task(covariates, "covariates", 2)
    if adjusted is not None:
        adjusted = {task: z.to_frame() if isinstance(z, pd.Series) else z for task, z in adjusted.items()}
    return Arranged(tables, by_task(y, "y", 1), adjusted)


def _require_observations(table: Any, has_response: bool, where: str) -> None:
    if getattr(table, "ndim", None) != 2 or table.shape[0] != table.shape[1]:
        return
    frame = pd.DataFrame(table.toarray() if hasattr(table, "toarray") else table).select_dtypes("number")
    values = frame.to_numpy(float, na_value=np.nan)
    # A regression on a kernel, as in deconvolution, has a symmetric design too, but with no negative entry.
    if not has_response or (values < 0).any():
        refuse_matrix(values, list(map(str, frame.columns)), list(map(str, frame.index)), where)


def _is_matrix_of_columns(y: Any, tables: dict[str, Any]) -> bool:
    """Whether y has a column per task. A plain matrix with a row per task is a list of responses."""
    if isinstance(y, pd.DataFrame):
        return True
    if getattr(y, "ndim", None) != 2 or len(y) == len(tables):
        return False
    first = next(iter(tables.values()))
    return bool(len(y) == (first.shape[0] if hasattr(first, "shape") else len(first)))
