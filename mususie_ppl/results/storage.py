"""Results as netCDF files.

A result is a dataclass. Its arrays become variables of a group, its tables and nested dataclasses
become subgroups, and everything else becomes JSON in an attribute. Nothing is pickled. The types that a file
may hold are declared in `formats`.
"""

import dataclasses
import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.errors import InputError
from mususie_ppl.results import formats, integrity

FORMAT_VERSION = 1
_ROOT = "result"
# An array with fewer entries is not compressed, since that would cost more bytes than it saves.
_COMPRESSED_FROM = 500


def _to_json(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {"$type": formats.stored_type(type(value)), "$fields": formats.stored_fields(value)}
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"A {type(value).__name__} cannot be saved.")


def _from_json(entry: dict[str, Any]) -> Any:
    return formats.build(entry["$type"], entry["$fields"]) if entry.keys() == {"$type", "$fields"} else entry


def _flatten(record: Any, path: str, groups: dict[str, xr.Dataset]) -> None:
    variables: dict[str, Any] = {}
    plain, unlabelled = {}, []
    for name, value in formats.stored_fields(record).items():
        if isinstance(value, xr.DataArray):
            variables[name] = value
        elif isinstance(value, np.ndarray):
            variables[name] = [f"{name}_{axis}" for axis in range(value.ndim)], value
            unlabelled.append(name)
        elif isinstance(value, pd.DataFrame):
            columns = {column: ("row", _column(value[column])) for column in value.columns}
            groups[f"{path}/{name}"] = xr.Dataset(columns, attrs={"columns": json.dumps(list(value.columns))})
        elif dataclasses.is_dataclass(value) and not type(value).__dataclass_params__.frozen:  # type: ignore[union-attr]
            _flatten(value, f"{path}/{name}", groups)
        else:
            plain[name] = value
    attributes = {"fields": json.dumps(plain, default=_to_json), "unlabelled": json.dumps(unlabelled)}
    groups[path] = xr.Dataset(variables, attrs={"type": formats.stored_type(type(record)), **attributes})


def _column(series: pd.Series) -> np.ndarray:
    return series.to_numpy() if series.dtype.kind in "biuf" else series.to_numpy(dtype=str)


def encode(result: Any, trace: Mapping[str, xr.Dataset]) -> bytes:
    """Return a result as a netCDF file, with the groups of its ArviZ trace at the top level."""
    groups: dict[str, xr.Dataset] = {}
    _flatten(result, _ROOT, groups)
    # Groups are siblings, not nested, since a nested group would have to share its parent's dimensions.
    groups = {path.replace("/", "."): group for path, group in groups.items()} | dict(trace)
    header = {
        "mususie_format": FORMAT_VERSION,
        "mususie_version": result.version,
        "prior": json.dumps(result.prior and formats.stored_fields(result.prior)),
        "seed": json.dumps(result.seed),
        integrity.SEALED: "The file's last 32 bytes are the SHA-256 of the rest.",
    }
    encoding = {
        f"/{path}": {
            name: {"fletcher32": True} | ({"zlib": True, "complevel": 1} if v.size > _COMPRESSED_FROM else {})
            for name, v in group.data_vars.items()
            if v.ndim and v.size and v.dtype.kind in "biuf"
        }
        for path, group in groups.items()
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=header), **groups})
    return integrity.sealed(bytes(tree.to_netcdf(engine="h5netcdf", encoding=encoding)))  # type: ignore[call-overload]


def _rebuild(groups: Mapping[str, xr.Dataset], path: str) -> Any:
    group = groups[path]
    if "columns" in group.attrs:
        return pd.DataFrame({name: group[name].to_numpy() for name in json.loads(group.attrs["columns"])})
    values = json.loads(group.attrs["fields"], object_hook=_from_json)
    unlabelled = json.loads(group.attrs["unlabelled"])
    names = {
        dim: pd.Index(index, dtype=object)
        for dim, index in group.indexes.items()
        if index.dtype.kind not in "iuf"
    }
    for name, array in group.assign_coords(names).data_vars.items():
        values[name] = array.to_numpy() if name in unlabelled else array
    for child in groups:
        parent, _, name = child.rpartition(".")
        if parent == path:
            values[name] = _rebuild(groups, child)
    return formats.build(group.attrs["type"], values)


def load(path: str | os.PathLike[str]) -> Any:
    """Return the result that `save` wrote to `path`. No code in it is run, and a damaged file is refused."""
    if Path(path).is_dir():
        raise InputError(f"{str(path)!r} is a folder; give the saved result in it, such as result.nc.")
    if not Path(path).is_file():
        raise InputError(f"There is no file {str(path)!r}; check the path.")
    content = Path(path).read_bytes()
    try:
        with h5py.File(io.BytesIO(content)) as file:
            version = file.attrs.get("mususie_format")
        if version is None:
            raise InputError(f"{str(path)!r} is not a result of mususie_ppl; give a file written by save().")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{str(path)!r} has format {np.max(version)} and this release reads up to {FORMAT_VERSION}; "
                "upgrade mususie_ppl."
            )
        if not integrity.is_intact(content):
            raise ValueError("its bytes have changed since it was saved")
        with xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
            own = (name for name in tree.children if name.partition(".")[0] == _ROOT)
            groups = {name: tree[name].to_dataset().load() for name in own}
        return _rebuild(groups, _ROOT)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The libraries meet damage with errors of every kind.
        raise InputError(
            f"{str(path)!r} is truncated, damaged or not a netCDF file ({error}); give the result.nc of "
            "--out or a file written by save(), or copy it again."
        ) from error
