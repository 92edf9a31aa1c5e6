"""Attach task and variable names to arrays."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mususie_ppl.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


class Labels:
    """The names along the axes of results. Each index is built once, since that is the slow part."""

    def __init__(self, tasks: Sequence[str], variables: Sequence[str]) -> None:
        by_variable = pd.Index(variables, dtype=object)
        self._indexes = dict.fromkeys(("variable", "parent", "child"), by_variable)
        self._indexes["task"] = pd.Index(tasks, dtype=object)
        self._coordinates: dict[tuple[str, ...], xr.Coordinates] = {}

    def names(self, dim: str) -> list[str]:
        """Return the labels of a dimension."""
        return self._indexes[dim].tolist()

    def wrap(self, values: np.ndarray, *dims: str, name: str | None = None) -> "xr.DataArray":
        """Label `values`, by default over (task, variable). Other dimensions get no coordinates."""
        import xarray as xr  # Reading data does not wait for it.

        dims = dims or ("task", "variable")
        known = tuple(dim for dim in dims if dim in self._indexes)
        if known not in self._coordinates:
            self._coordinates[known] = xr.Coordinates({dim: self._indexes[dim] for dim in known})
        return xr.DataArray(values, self._coordinates[known], dims, name)


def names_along(array: "xr.DataArray", dim: str) -> list[str]:
    """Return the labels of one dimension."""
    return array[dim].to_numpy().tolist()


def without_punctuation(name: str) -> str:
    """Return a name's letters and digits, less the X that R puts before a digit: HLA-A matches HLA.A."""
    return re.sub(r"^x(?=\d)", "", re.sub(r"[\W_]", "", name.casefold()))


def positions_of(wanted: Any, names: Sequence[str], what: str) -> np.ndarray:
    """Return the positions of some names, refusing unknown ones."""
    place = {name: position for position, name in enumerate(names)}
    listed = [str(name) for name in ([wanted] if np.isscalar(wanted) else wanted)]
    if unknown := [name for name in listed if name not in place]:
        raise InputError(f"There is no {what} {unknown[0]!r}; the first few are {list(names[:8])}.")
    return np.array([place[name] for name in listed], dtype=np.int64)
