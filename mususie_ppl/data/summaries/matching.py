"""Line up a square matrix with its vector and its sample sizes, by their labels where they have any."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data import checks
from mususie_ppl.data.checks import as_pandas, is_counting, numeric_array, unique_names
from mususie_ppl.data.contents import LEAST_ROWS
from mususie_ppl.data.wording import counted, some
from mususie_ppl.errors import InputError


class Pair(NamedTuple):
    """A matrix and a vector in one order, which is the matrix's."""

    matrix: np.ndarray
    vector: np.ndarray
    labels: tuple[str, ...] | None
    only_in_matrix: tuple[str, ...] = ()
    only_in_vector: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The labels, or the names that variables get without any."""
        return self.labels or checks.default_names(len(self.vector))


def by_columns(values: Any) -> Any:
    """Return a frame with a column per task as a dict of them, and anything else as it is."""
    values = as_pandas(values) if getattr(values, "ndim", None) == 1 else values
    if not isinstance(values, pd.DataFrame):
        return values
    return [values.iloc[:, 0]] if values.shape[1] == 1 else checks.split_columns(values, "Task")


def _as_vector(vector: Any) -> Any:
    """Return whatever has one value per label as a Series, and anything else as it is."""
    vector = as_pandas(vector)
    if isinstance(vector, pd.DataFrame) and vector.shape[1] == 1:
        return vector.iloc[:, 0]
    return pd.Series(vector) if isinstance(vector, Mapping) else vector


def read_pair(matrix: Any, vector: Any, what: tuple[str, str], task: str) -> Pair:
    """Return the entries that the two have in common. `what` is how messages call them."""
    matrix, vector = as_pandas(matrix), _as_vector(vector)
    square = numeric_array(matrix, 2, f"Task {task!r}, {what[0]}").astype(float, copy=False)
    values = numeric_array(vector, 1, f"Task {task!r}, {what[1]}").astype(float, copy=False)
    own = labels = None
    if isinstance(vector, pd.Series):
        own = unique_names(vector.index, f"In task {task!r}, {what[1]} entry")
    if isinstance(matrix, pd.DataFrame) and square.shape[0] == square.shape[1]:
        square, labels = in_column_order(matrix, square, own or (), f"Task {task!r}, {what[0]}")
        if own is not None and is_counting(matrix.columns) and is_counting(matrix.index):
            labels = labels if set(own) <= set(labels) else None  # It was read without a header.
    if labels is None or own is None or (is_counting(vector.index) and set(own) != set(labels)):
        if square.shape != (len(values), len(values)):
            raise InputError(
                f"Task {task!r}: {what[0]} has shape {square.shape} and {what[1]} has "
                f"{counted(len(values), 'value')}; give a p × p matrix and p values, or label both by "
                "variable."
            )
        return Pair(square, values, labels or own)
    source = pd.Index(own).get_indexer(labels)
    shared = np.flatnonzero(source >= 0)
    if not len(shared):
        raise InputError(
            f"Task {task!r}: {what[0]} names {some(labels, 2)}, and {what[1]} names {some(own, 2)}, with "
            "none in common; give both the same names."
        )
    known = set(labels)
    return Pair(
        square if len(shared) == len(square) else square[np.ix_(shared, shared)],
        values[source[shared]],
        tuple(labels[j] for j in shared),
        tuple(labels[j] for j in np.flatnonzero(source < 0)),
        tuple(name for name in own if name not in known),
    )


def in_column_order(
    frame: pd.DataFrame, square: np.ndarray, wanted: tuple[str, ...], where: str
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Put the rows in the columns' order, or where only one axis has the variables' names, use those.

    R, for one, rewrites column names such as 1:234 as X1.234.
    """
    columns, rows = unique_names(frame.columns, f"{where}: column"), tuple(map(str, frame.index))
    if set(rows) == set(columns):
        if rows == columns or (is_counting(frame.index) and np.allclose(square, square.T, equal_nan=True)):
            return square, columns
        return square[pd.Index(rows).get_indexer(columns)], columns
    in_rows, in_columns = (len(set(wanted).intersection(axis)) for axis in (rows, columns))
    if not is_counting(frame.index) and (in_rows > in_columns or (is_counting(frame.columns) and not wanted)):
        return square, unique_names(rows, f"{where}: row")
    return square, columns


def per_task(values: Any, tasks: Sequence[str], what: str) -> list[Any]:
    """Return one entry per task. A lone number, or None, holds for all of them."""
    if values is None or np.isscalar(values) or getattr(values, "ndim", None) == 0:
        return [values[()] if isinstance(values, np.ndarray) else values] * len(tasks)
    if isinstance(values, pd.DataFrame) and values.shape == (len(tasks), 1):
        values = values.iloc[:, 0]
    return checks.match_tasks(by_columns(values), tasks, what, single_ndim=0)


def sample_size(name: str, value: Any) -> float:
    """Return a number of people, which need not be whole."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and LEAST_ROWS <= value < math.inf):
        shown = counted(len(value), "value") if np.ndim(value) else repr(value)
        raise InputError(f"{name} is {shown}; give one number of at least {LEAST_ROWS}.")
    return float(value)


def variant_sizes(n: Any, z: Any, names: Sequence[str], used: np.ndarray, task: str) -> np.ndarray:
    """Return the sample sizes of the variants `names[used]`. Unlabelled ones are in the order of `z`."""
    n, z, where = _as_vector(n), _as_vector(z), f"Task {task!r}: n"
    if not np.ndim(n):
        return np.full(len(used), sample_size(where, n))
    values = numeric_array(n, 1, where).astype(float)
    if isinstance(n, pd.Series) and not is_counting(n.index):
        labels: Sequence[str] = unique_names(n.index, f"{where} of variant")
    elif len(values) != len(z):
        raise InputError(
            f"{where} has {counted(len(values), 'value')} for {counted(len(z), 'variant')}; give one number, "
            "or one for each variant."
        )
    else:
        own = tuple(map(str, z.index)) if isinstance(z, pd.Series) else ()
        labels = own if set(names) <= set(own) else names
    sizes = pd.Series(values, labels).reindex([names[j] for j in used])
    if not (usable := (sizes >= LEAST_ROWS) & (sizes < math.inf)).all():
        name, size = usable.idxmin(), sizes[usable.idxmin()]
        shown = "missing" if np.isnan(size) else f"{size:g}"
        raise InputError(f"{where} of {name!r} is {shown}; give a number of at least {LEAST_ROWS}.")
    return sizes.to_numpy()
