"""Read someone else's answer, in whatever form it comes, as an array over our own labels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.data.checks import numeric_array, unique_names
from mususie_ppl.errors import InputError

Axes = Mapping[str, Sequence[str]]
_LABELLED = (pd.Series, pd.DataFrame, xr.DataArray)
_ALIASES = {"predictor": "variable", "from": "parent", "to": "child"}
# A probability may lie this far outside 0 to 1, as a sum of doubles can.
_ROUNDING = 1e-9


def _dimension(name: Any) -> str:
    return _ALIASES.get(str(name).lower(), str(name).lower())


def _places(labels: Any, names: Sequence[str], dim: str, what: str) -> np.ndarray:
    """Where each label is among `names`."""
    texts = [str(label) for label in labels]
    places = pd.Index(names, dtype=object).get_indexer(texts)
    if (places < 0).any():
        unknown = texts[places.argmin()]
        raise InputError(f"{what} has an unknown {dim}, {unknown!r}; the first few are {list(names[:8])}.")
    return places


def _order(labels: Any, names: Sequence[str], dim: str, what: str) -> np.ndarray:
    """Return what sorts an axis. Labels that only count from 0, and are not our names, mean position."""
    if list(labels) == list(range(len(labels))) and set(map(str, labels)) != set(names):
        return np.arange(len(labels))
    places = _places(unique_names(labels, f"In {what}, {dim}"), names, dim, what)
    if len(lacking := np.setdiff1d(np.arange(len(names)), places)):
        raise InputError(f"{what} lacks {dim} {names[lacking[0]]!r}; give a value for every one.")
    return np.argsort(places)


def _sorted(values: Any, labels: Sequence[Any], axes: Axes, what: str) -> np.ndarray:
    """Return the numbers with each axis in our order. Those of a single task get an axis for it."""
    array, own = _numbers(values, what), list(axes)[-len(labels) :]
    for axis, dim in enumerate(own):
        if labels[axis] is not None:
            array = array.take(_order(labels[axis], axes[dim], dim, what), axis)
    return array if "task" in own else array[None]


def _numbers(values: Any, what: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths; give a rectangular array.") from None
    if array.ndim == 0:
        raise InputError(f"{what} is a {type(values).__name__}; give an array, a DataFrame or a DataArray.")
    return numeric_array(array.ravel(), 1, what).astype(float).reshape(array.shape)


def _from_data_array(array: xr.DataArray, axes: Axes, what: str) -> np.ndarray:
    array = array.rename({dim: _dimension(dim) for dim in array.dims if _dimension(dim) != dim})
    if "task" not in array.dims and array.ndim == len(axes) - 1:
        array = array.drop_vars("task", errors="ignore").expand_dims("task")
    if array.ndim != len(axes):
        raise InputError(f"{what} has dimensions {array.dims}; give one over ({', '.join(axes)}).")
    # Dimensions under other names take the free places in order.
    others = iter([dim for dim in array.dims if dim not in axes])
    array = array.transpose(*(dim if dim in array.dims else next(others) for dim in axes))
    return _sorted(array, [array.indexes.get(dim) for dim in array.dims], axes, what)


def is_long(table: Any, axes: Axes) -> bool:
    """Whether a table has a row per entry, with its labels in columns."""
    return isinstance(table, pd.DataFrame) and set(list(axes)[1:]) <= set(map(_dimension, table.columns))


def long_places(table: pd.DataFrame, axes: Axes, what: str) -> tuple[np.ndarray, ...]:
    """Return the position on each axis of a long table's rows."""
    table = table.rename(columns=_dimension)
    if "task" not in table and len(axes["task"]) > 1:
        raise InputError(f"{what} has no column 'task'; add one with the names {list(axes['task'][:8])}.")
    table = table if "task" in table else table.assign(task=axes["task"][0])
    if len(repeats := table[table.duplicated(list(axes))][list(axes)].to_numpy()):
        raise InputError(f"{what} has more than one row for {', '.join(map(str, repeats[0]))}; keep one.")
    return tuple(_places(table[dim], names, dim, what) for dim, names in axes.items())


def _from_long(table: pd.DataFrame, axes: Axes, what: str, column: Sequence[str]) -> np.ndarray:
    places, table = long_places(table, axes, what), table.rename(columns=_dimension)
    rest = [name for name in table if name not in axes]
    chosen = [name for name in column if name in rest] or rest
    if len(chosen) != 1 and chosen is rest:
        raise InputError(
            f"{what} has columns {list(table.columns)}; name the one with the values {column[0]!r}."
        )
    values = np.zeros([len(names) for names in axes.values()])
    given = np.zeros(values.shape, bool)
    values[places], given[places] = numeric_array(table[chosen[0]], 1, f"{what}, column {chosen[0]!r}"), True
    # A list of edges leaves out those with no probability. A table of PIPs with gaps is more likely a slip.
    if "variable" in axes and not given.all():
        k, j = np.argwhere(~given)[0]
        raise InputError(
            f"{what} has no row for {axes['variable'][j]} in {axes['task'][k]}; add one, with 0 if need be."
        )
    return values


def _from_wide(table: pd.DataFrame, axes: Axes, what: str) -> np.ndarray:
    rows, columns = (set(map(str, labels)) for labels in table.axes)
    variables = set(axes.get("variable", ()))
    if variables and columns != variables and (columns == set(axes["task"]) or rows == variables):
        table = table.T
    return _sorted(table, table.axes, axes, what)


def labelled_values(values: Any, axes: Axes, what: str, column: Sequence[str]) -> np.ndarray:
    """Return finite values over `axes`, of which the first is "task", matched by any labels they have.

    They may be an array, a DataArray, a wide table, a long one with the values under a name in `column`, a
    Series, or a dict or list with an entry per task.
    """
    tasks, shape = axes["task"], tuple(len(names) for names in axes.values())
    if isinstance(values, pd.Series) and values.index.nlevels == len(axes):
        named = set(map(_dimension, values.index.names)) == set(axes)
        values = (values if named else values.rename_axis(list(axes))).rename(column[0]).reset_index()
    if isinstance(values, Mapping) and not isinstance(values, xr.Dataset):
        entries = list(values.values())
        values = [entries[i] for i in _order(list(values), tasks, "task", what)]
    if isinstance(values, list | tuple) and any(isinstance(entry, _LABELLED) for entry in values):
        own = ({**axes, "task": [task]} for task in tasks)
        array = np.array([labelled_values(entry, next(own, axes), what, column)[0] for entry in values])
    elif isinstance(values, xr.DataArray):
        array = _from_data_array(values, axes, what)
    elif is_long(values, axes):
        array = _from_long(values, axes, what, column)
    elif isinstance(values, pd.DataFrame):
        array = _from_wide(values, axes, what)
    elif isinstance(values, pd.Series) and "variable" in axes:
        array = _sorted(values, [values.index], axes, what)
    else:
        array = _numbers(values, what)
    array = array[None] if array.shape == shape[1:] and len(tasks) == 1 else array
    if array.shape != shape:
        hint = "transpose it" if array.shape == shape[::-1] else f"give one over ({', '.join(axes)})"
        raise InputError(f"{what} has shape {array.shape}, and the data need {shape}; {hint}.")
    _refuse(~np.isfinite(array), array, axes, what, "give a finite number")
    return array


def probabilities(values: Any, axes: Axes, what: str) -> np.ndarray:
    """Return `labelled_values` that are probabilities."""
    array = labelled_values(values, axes, what, ("pip", "probability", "edge_probability"))
    is_outside = (array < -_ROUNDING) | (array > 1 + _ROUNDING)
    _refuse(is_outside, array, axes, what, "give a probability from 0 to 1")
    return np.clip(array, 0.0, 1.0)


def _refuse(bad: np.ndarray, array: np.ndarray, axes: Axes, what: str, remedy: str) -> None:
    if bad.any():
        at = np.argwhere(bad)[0]
        task, *names = (labels[i] for labels, i in zip(axes.values(), at, strict=True))
        raise InputError(f"{what} has {array[tuple(at)]:g} for {' → '.join(names)} in {task}; {remedy}.")
