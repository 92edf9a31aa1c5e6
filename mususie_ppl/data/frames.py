"""Split a long table into tasks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data import checks
from mususie_ppl.data.arrangement import Arranged
from mususie_ppl.data.wording import some
from mususie_ppl.errors import InputError


class Split(NamedTuple):
    """A long table's parts, by task."""

    parts: Arranged
    people: list[pd.Index] | None
    notes: list[str]


def split_frame(
    frame: pd.DataFrame, task: Any, response: Any, covariates: Sequence[Any], id: Any, drop: Sequence[Any]
) -> Split:
    """Group the rows by `task`, in order of first appearance, and give each column its role."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"frame is a {type(frame).__name__}; give a pandas DataFrame.")
    checks.unique_names(frame.columns, "Column")
    for role, name in {"task": task, "response": response, "id": id}.items():
        if isinstance(name, list | np.ndarray | pd.Series | pd.Index):
            remedy = " For several responses on the same rows, use Tasks(X, Y)." * (role == "response")
            raise InputError(f"{role} is a {type(name).__name__}; give the name of one column.{remedy}")
    adjusted, unused = _listed(covariates), [*_listed(id), *_listed(drop)]
    special = [name for name in (task, response, *adjusted, *unused) if name is not None]
    checks.unique_names(special, "Among task, response, covariates, id and drop, column")
    if unknown := [name for name in special if name not in frame.columns]:
        raise InputError(f"There is no column {unknown[0]!r}; the first few are {list(frame.columns[:8])}.")
    if task is not None and frame[task].isna().any():
        row = frame.index[frame[task].isna()][0]
        raise InputError(
            f"Column {task!r}, row {row}: the task label is missing; fill it in or drop the row."
        )
    groups = [("task1", frame)] if task is None else frame.groupby(task, sort=False, observed=True)
    parts = dict(iter(groups))
    return Split(
        Arranged(
            {name: part.drop(columns=special) for name, part in parts.items()},
            None if response is None else {name: part[response] for name, part in parts.items()},
            {name: part[adjusted] for name, part in parts.items()} if adjusted else None,
        ),
        None if id is None else [pd.Index(part[id]) for part in parts.values()],
        [f"Left out of the variables: {some(unused, 20)}."] if unused else [],
    )


def _listed(names: Any) -> list[Any]:
    return [] if names is None else [names] if np.isscalar(names) else list(names)
