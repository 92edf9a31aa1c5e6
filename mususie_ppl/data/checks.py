"""Turn what users pass (arrays, frames, lists, dicts) into named numeric arrays, or say what is wrong."""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mususie_ppl import limits
from mususie_ppl.data.wording import counted
from mususie_ppl.errors import InputError

# The name of an index whose labels say where in a file each row stands, such as "line 7".
PLACE = "place in the file"

Positions = np.ndarray | slice  # where a task's columns go among the variables


def as_pandas(values: Any) -> Any:
    """Return a labelled array of one or two axes as a Series or a frame, and anything else as it is."""
    xarray = sys.modules.get("xarray")  # It is slow to import, and whoever has such an array has done so.
    is_labelled = xarray and isinstance(values, xarray.DataArray) and values.ndim in (1, 2) and values.indexes
    return values.to_pandas() if is_labelled else values


def listed(values: Any) -> list[Any]:
    """Return an argument that may be none, one or several things as a list."""
    if values is None:
        return []
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def default_names(count: int) -> tuple[str, ...]:
    """Return the names of variables that have none."""
    return tuple([f"x{j + 1}" for j in range(count)])


def is_counting(labels: pd.Index) -> bool:
    """Whether the labels are 0, 1, 2 and so on, which pandas gives where there were none."""
    return labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))


def unique_names(labels: Iterable[Any], what: str) -> tuple[str, ...]:
    """Return the labels as text, refusing repeats."""
    names = tuple(map(str, labels))
    if len(set(names)) < len(names):
        repeated = Counter(names).most_common(1)[0][0]
        raise InputError(f"{what} {repeated!r} appears more than once; give each a name of its own.")
    return names


def split_columns(frame: pd.DataFrame, what: str) -> dict[str, pd.Series] | list[pd.Series]:
    """Return a frame's columns by name, or as a list if they have no names."""
    columns = [column for _, column in frame.items()]
    if is_counting(frame.columns):
        return columns
    return dict(zip(unique_names(frame.columns, what), columns, strict=True))


def name_tasks(values: Any, what: str, single_ndim: int) -> dict[str, Any]:
    """Name the entries of a list or dict. A lone array with `single_ndim` axes is one task."""
    if isinstance(values, Mapping):
        named = dict(zip(unique_names(values, "Task"), values.values(), strict=True))
    elif getattr(values, "ndim", None) == single_ndim:
        named = {"task1": values}
    elif isinstance(values, Iterable) and not isinstance(values, str):
        named = {f"task{k + 1}": value for k, value in enumerate(values)}
    else:
        raise InputError(f"{what} is a {type(values).__name__}; give a list or dict with an entry per task.")
    if not named:
        raise InputError(f"{what} is empty; give at least one task.")
    limits.require_within(
        "tasks", len(named), limits.TASKS, "check the column of task labels, or leave out some tasks"
    )
    return named


def match_tasks(values: Any, tasks: Sequence[str], what: str, single_ndim: int) -> list[Any]:
    """Return one entry per task: by name from a dict or a labelled Series, by position otherwise."""
    values = as_pandas(values)
    if isinstance(values, pd.Series) and (single_ndim == 0 or values.map(np.ndim).any()):
        labels = unique_names(values.index, f"In {what}, task")
        unnamed = list(tasks) == [f"task{k + 1}" for k in range(len(tasks))]
        by_name = set(labels) == set(tasks) or not (unnamed or is_counting(values.index))
        values = dict(zip(labels, values, strict=True)) if by_name else list(values)
    named = name_tasks(values, what, single_ndim)
    if isinstance(values, Mapping):
        if unmatched := set(named) ^ set(tasks):
            name = min(unmatched)
            problem = "has an unknown" if name in named else "lacks"
            raise InputError(f"{what} {problem} task {name!r}; the tasks are {', '.join(tasks)}.")
        return [named[name] for name in tasks]
    if len(named) != len(tasks):
        entries = "1 entry" if len(named) == 1 else f"{len(named)} entries"
        raise InputError(f"{what} has {entries} for {counted(len(tasks), 'task')}; give one per task.")
    return list(named.values())


def describe_cell(table: Any, row: int, column: int | None = None) -> str:
    """Name a cell by the table's own labels where it has them."""
    place = f"row {row}"
    if isinstance(table, pd.DataFrame | pd.Series):
        place = str(table.index[row]) if table.index.name == PLACE else f"row {table.index[row]}"
    return place if column is None else f"column {column_name(table, column)!r}, {place}"


def column_name(table: Any, column: int) -> str:
    """Return a column's own name, or the one that it gets as a variable."""
    return str(table.columns[column]) if isinstance(table, pd.DataFrame) else f"x{column + 1}"


def _parse_objects(table: Any, array: np.ndarray, where: str) -> np.ndarray:
    out = np.empty(array.shape)
    for index, value in np.ndenumerate(array):
        try:
            if isinstance(value, str | bytes | complex | np.datetime64 | np.timedelta64):
                raise TypeError
            out[index] = np.nan if value is None or value is pd.NA else float(value)
        except (TypeError, ValueError):
            raise InputError(
                f"{where}, {describe_cell(table, *index)}: {str(value)!r} is a {type(value).__name__}, not a "
                "real number; convert the column to numbers or leave it out."
            ) from None
    return out


def numeric_array(table: Any, ndim: int, where: str) -> np.ndarray:
    """Return `table` as a real array with `ndim` axes, without copying where it already is one."""
    if isinstance(table, np.ma.MaskedArray):
        table = np.ma.filled(table.astype(float), np.nan)
    try:
        array = np.asarray(table.toarray() if hasattr(table, "toarray") else table)
    except ValueError:
        raise InputError(f"{where} has rows of different lengths; give a rectangular table.") from None
    if ndim == 1 and array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != ndim:
        wanted = "a table of rows by variables" if ndim == 2 else "a flat list of numbers"
        raise InputError(f"{where} has shape {array.shape}; give {wanted}.")
    if array.dtype.kind in "US":  # One string in a nested list turns every entry into text.
        array = np.asarray(table, dtype=object).reshape(array.shape)
    return array if array.dtype.kind in "biuf" else _parse_objects(table, array, where)


def require_finite(table: Any, array: np.ndarray, where: str) -> None:
    """Raise at the first NaN or infinity in `array`, naming it by the labels of `table`."""
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0]
        cell = describe_cell(table, *index)
        raise InputError(f"{where}, {cell}: the value is {array[tuple(index)]}; drop the row or fill it in.")


def finite_array(table: Any, ndim: int, where: str) -> np.ndarray:
    """Return `table` as finite doubles."""
    array = numeric_array(table, ndim, where)
    require_finite(table, array, where)
    return array.astype(float, copy=False)


def require_same_rows(table: Any, other: Any, count: int, where: str) -> None:
    """Refuse a response or covariates whose rows cannot be those of `table`, in the same order."""
    if count != len(table):
        raise InputError(
            f"{where} has {counted(count, 'row')} and X has {len(table)}; give one for each row of X."
        )
    if isinstance(table, pd.DataFrame) and isinstance(other, pd.DataFrame | pd.Series):
        left, right = table.index, other.index
        if not left.equals(right) and left.isin(right).all() and right.isin(left).all():
            raise InputError(f"{where} has the row labels of X in another order; reindex it to match X.")


def match_columns(
    labels: Mapping[str, Sequence[Any] | int], allow_absent: bool
) -> tuple[tuple[str, ...], list[Positions]]:
    """Return the variables, and each task's place among them. A plain array has a count for its labels."""
    counts = {task: own for task, own in labels.items() if isinstance(own, int)}
    framed = {task: own for task, own in labels.items() if not isinstance(own, int)}
    if counts:
        first, count = next(iter(counts.items()))
        if framed:
            raise InputError(
                f"Task {next(iter(framed))!r} has column names and task {first!r} has none; "
                "give frames for all tasks or for none."
            )
        if odd := [task for task in counts if counts[task] != count]:
            raise InputError(
                f"Task {odd[0]!r} has {counted(counts[odd[0]], 'column')} and task {first!r} has "
                f"{count}; give every task the same variables."
            )
        return default_names(count), [slice(count)] * len(counts)
    names = {task: unique_names(own, f"In task {task!r}, column") for task, own in framed.items()}
    variables = tuple(dict.fromkeys(name for own in names.values() for name in own))
    for task, own in names.items():
        if len(own) < len(variables) and not allow_absent:
            raise InputError(
                f"Task {task!r} lacks column {min(set(variables) - set(own))!r}; add it, drop it from the "
                "other tasks, or pass allow_absent=True."
            )
    index, in_place = pd.Index(variables, dtype=object), slice(len(variables))
    return variables, [in_place if own == variables else index.get_indexer(own) for own in names.values()]
