"""Sort the ways of passing rows into one entry per task. Long frames and files go through `split_frame`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data import checks
from mususie_ppl.data.identifiers import find_row_names
from mususie_ppl.data.square import is_nearly_square, refuse_matrix
from mususie_ppl.data.wording import some
from mususie_ppl.errors import InputError


class Arranged(NamedTuple):
    """The user's own objects, by task."""

    tables: dict[str, Any]
    responses: dict[str, Any] | None
    covariates: dict[str, Any] | None
    people: dict[str, Any] | None


def arrange(X: Any, y: Any, covariates: Any, people: Any) -> Arranged:
    """Name the tasks. One X with several responses gives a task for each of them."""
    tables = checks.name_tasks(checks.as_pandas(X), "X", single_ndim=2)
    y, covariates = checks.as_pandas(y), checks.as_pandas(covariates)
    for task, table in tables.items():
        _require_observations(table, y is not None, f"Task {task!r}")
    is_shared = getattr(X, "ndim", None) == 2  # One X, which serves every task.
    if isinstance(y, pd.DataFrame):
        y = checks.split_columns(y, "Response")
        if isinstance(y, dict) and not isinstance(X, Mapping) and len(y) == len(tables):
            tables = dict(zip(y, tables.values(), strict=True))
    elif _has_column_per_task(y, tables):
        y = list(np.asarray(y).T)
    if is_shared and isinstance(y, list | tuple) and y and not np.ndim(y[0]):
        y = [y]
    if is_shared and (isinstance(y, list | tuple | Mapping) or getattr(y, "ndim", None) == 2):
        tables = dict.fromkeys(checks.name_tasks(y, "y", single_ndim=1), next(iter(tables.values())))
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
    return Arranged(tables, by_task(y, "y", 1), adjusted, by_task(people, "id", 1))


def _require_observations(table: Any, has_response: bool, where: str) -> None:
    if getattr(table, "ndim", None) != 2 or table.shape[0] != table.shape[1]:
        return
    frame = pd.DataFrame(table.toarray() if hasattr(table, "toarray") else table).select_dtypes("number")
    # A regression on a kernel, as in deconvolution, has a symmetric design too, but with no negative entry.
    if not has_response or (frame < 0).any(axis=None):
        refuse_matrix(frame, where)


def _has_column_per_task(y: Any, tables: dict[str, Any]) -> bool:
    """Whether y has a column per task. A plain matrix with a row per task is a list of responses."""
    if getattr(y, "ndim", None) != 2 or len(y) == len(tables):
        return False
    first = next(iter(tables.values()))
    return bool(len(y) == (first.shape[0] if hasattr(first, "shape") else len(first)))


def split_frame(
    frame: pd.DataFrame, task: Any, response: Any, covariates: Any, id: Any, drop: Any, allow_absent: bool
) -> tuple[Arranged, list[str]]:
    """Group the rows by `task`, in order of first appearance. Also return notes on what was left out."""
    adjusted, unused = checks.listed(covariates), checks.listed(drop)
    special = _named_columns(frame, {"task": task, "response": response, "id": id}, adjusted + unused)
    free = {j: str(name) for j, name in enumerate(frame.columns) if name not in special}
    found = find_row_names(free, lambda j: list(map(str, frame.iloc[:, j].dropna())))
    row_names = list(frame.columns[found])
    notes = [f"Left out of the variables: {some(unused + row_names, 20)}."] if unused + row_names else []
    id = row_names[0] if id is None and row_names else id
    if task is not None and frame[task].isna().any():
        row = frame.index[frame[task].isna()][0]
        raise InputError(f"Column {task!r}, row {row}: the task label is missing; give one or drop the row.")
    parts = {"task1": frame} if task is None else dict(iter(frame.groupby(task, sort=False, observed=True)))
    tables = {}
    for name, part in parts.items():
        if is_nearly_square(*part.shape):
            labelled = part if id is None else part.set_index(id, drop=False)
            refuse_matrix(labelled.drop(columns=checks.listed(task)), f"Task {str(name)!r}")
        tables[name] = table = part.drop(columns=special + row_names)
        if allow_absent and (is_empty := table.isna().all().to_numpy()).any():
            notes.append(f"Task {str(name)!r} has no values for {some(table.columns[is_empty])}.")
            tables[name] = table.loc[:, ~is_empty]

    def by_task(columns: Any) -> dict[str, Any] | None:
        return None if columns is None else {name: part[columns] for name, part in parts.items()}

    return Arranged(tables, by_task(response), by_task(adjusted or None), by_task(id)), notes


def _named_columns(frame: pd.DataFrame, single: dict[str, Any], others: list[Any]) -> list[Any]:
    """Return the columns that the arguments name, refusing any that is unknown or named twice."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"frame is a {type(frame).__name__}; give a pandas DataFrame.")
    checks.unique_names(frame.columns, "Column")
    for role, name in single.items():
        if isinstance(name, list | np.ndarray | pd.Series | pd.Index):
            remedy = " For several responses on the same rows, use Tasks(X, Y)." * (role == "response")
            raise InputError(f"{role} is a {type(name).__name__}; give the name of one column.{remedy}")
    named = [name for name in (*single.values(), *others) if name is not None]
    checks.unique_names(named, "Among task, response, covariates, id and drop, column")
    if unknown := [name for name in named if name not in frame.columns]:
        raise InputError(f"There is no column {unknown[0]!r}; the first few are {list(frame.columns[:8])}.")
    return named
