"""Line up a square matrix with its vector, by their labels where they have any."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data.checks import as_pandas, is_counting, numeric_array, unique_names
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
        return self.labels or tuple(f"x{j + 1}" for j in range(len(self.vector)))


def by_columns(values: Any) -> Any:
    """Return a frame with a column per task as a dict of them, and anything else as it is."""
    values = as_pandas(values) if getattr(values, "ndim", None) == 1 else values
    if not isinstance(values, pd.DataFrame):
        return values
    columns = [column for _, column in values.items()]
    if len(columns) == 1 or is_counting(values.columns):
        return columns
    return dict(zip(unique_names(values.columns, "Task"), columns, strict=True))


def as_vector(vector: Any) -> Any:
    """Return whatever has one value per label as a Series, and anything else as it is."""
    vector = as_pandas(vector)
    if isinstance(vector, pd.DataFrame) and vector.shape[1] == 1:
        return vector.iloc[:, 0]
    return pd.Series(vector) if isinstance(vector, Mapping) else vector


def read_pair(matrix: Any, vector: Any, what: tuple[str, str], task: str) -> Pair:
    """Return the entries that the two have in common. `what` is how messages call them."""
    matrix, vector = as_pandas(matrix), as_vector(vector)
    square = numeric_array(matrix, 2, f"Task {task!r}, {what[0]}").astype(float, copy=False)
    values = numeric_array(vector, 1, f"Task {task!r}, {what[1]}").astype(float, copy=False)
    own = (
        unique_names(vector.index, f"In task {task!r}, {what[1]} entry")
        if isinstance(vector, pd.Series)
        else None
    )
    labels = None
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
    """Put the rows in the columns' order, or where only one axis has the variables' names, use those."""
    columns, rows = unique_names(frame.columns, f"{where}: column"), tuple(map(str, frame.index))
    if set(rows) == set(columns):
        if rows == columns or (is_counting(frame.index) and _is_symmetric(square)):
            return square, columns
        return square[pd.Index(rows).get_indexer(columns)], columns
    in_rows, in_columns = (len(set(wanted).intersection(axis)) for axis in (rows, columns))
    if not is_counting(frame.index) and (in_rows > in_columns or (is_counting(frame.columns) and not wanted)):
        return square, unique_names(rows, f"{where}: row")
    return square, columns


def _is_symmetric(square: np.ndarray) -> bool:
    return bool(np.allclose(square, square.T, equal_nan=True))
