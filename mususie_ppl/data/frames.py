"""Split a long table into tasks. Frames and files both come this way."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data import checks
from mususie_ppl.data.arrangement import Arranged
from mususie_ppl.data.row_names import find_row_names
from mususie_ppl.data.square import is_nearly_square, refuse_matrix
from mususie_ppl.data.wording import some
from mususie_ppl.errors import InputError


class Split(NamedTuple):
    """A long table's parts, by task."""

    parts: Arranged
    people: list[pd.Index] | None
    notes: list[str]


def split_frame(
    frame: pd.DataFrame,
    task: Any,
    response: Any,
    covariates: Sequence[Any],
    id: Any,
    drop: Sequence[Any],
    allow_absent: bool = False,
) -> Split:
    """Group the rows by `task`, in order of first appearance, and give each column its role."""
    adjusted, unused = _listed(covariates), _listed(drop)
    special = _named_columns(frame, {"task": task, "response": response, "id": id}, adjusted + unused)
    free = {j: str(name) for j, name in enumerate(frame.columns) if name not in special}
    found = find_row_names(free, lambda j: list(map(str, frame.iloc[:, j].dropna())))
    row_names = list(frame.columns[found])
    notes = [f"Left out of the variables: {some(unused + row_names, 20)}."] if unused + row_names else []
    id = row_names[0] if id is None and row_names else id
    if task is not None and frame[task].isna().any():
        row = frame.index[frame[task].isna()][0]
        raise InputError(
            f"Column {task!r}, row {row}: the task label is missing; fill it in or drop the row."
        )
    parts = {"task1": frame} if task is None else dict(iter(frame.groupby(task, sort=False, observed=True)))
    tables = {}
    for name, part in parts.items():
        if is_nearly_square(*part.shape):
            numbers = part.drop(columns=_listed(task)).select_dtypes("number")
            labels = list(map(str, part.index if id is None else part[id]))
            values = numbers.to_numpy(float, na_value=np.nan)
            refuse_matrix(values, list(map(str, numbers)), labels, f"Task {str(name)!r}")
        tables[name] = table = part.drop(columns=special + row_names)
        if allow_absent and (is_empty := table.isna().all().to_numpy()).any():
            notes.append(f"Task {str(name)!r} has no values for {some(table.columns[is_empty])}.")
            tables[name] = table.loc[:, ~is_empty]
    return Split(
        Arranged(
            tables,
            None if response is None else {name: part[response] for name, part in parts.items()},
            {name: part[adjusted] for name, part in parts.items()} if adjusted else None,
        ),
        None if id is None else [pd.Index(part[id]) for part in parts.values()],
        notes,
    )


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


def _listed(names: Any) -> list[Any]:
    return [] if names is None else [names] if np.isscalar(names) else list(names)
