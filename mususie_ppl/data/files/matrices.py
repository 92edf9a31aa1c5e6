"""A square matrix in a file, with names along the top, down the side, both or neither."""

import io
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import scipy

from mususie_ppl.data.checks import unique_names
from mususie_ppl.data.files.cells import is_number, parse
from mususie_ppl.data.files.formats import NPY, read_bytes, read_grid
from mususie_ppl.data.files.grid import Grid
from mususie_ppl.data.files.reading import Reading
from mususie_ppl.data.files.table import Table, as_table
from mususie_ppl.data.wording import counted, some
from mususie_ppl.errors import InputError

# A zip archive whose first member is an array.
_NPZ = rb"(?s)PK\x03\x04.{26}[^/]{1,200}?\.npy"


class Entries(NamedTuple):
    """What a matrix holds."""

    largest: float  # a number beyond this, in size, is a name
    noun: str
    remedy: str  # for a file that is not square


# Rounding can put a correlation slightly over 1.
CORRELATIONS = Entries(
    1.01, "correlations", "Give --ld a whole square matrix of r, as PLINK's --r square writes."
)
COVARIANCES = Entries(np.inf, "numbers", "Give a square matrix, or for rows leave out --covariance.")

Matrix: TypeAlias = pd.DataFrame | np.ndarray
Labelled = tuple[np.ndarray, list[str] | None, list[str] | None]  # entries, names along the top and the side


def read_matrix(path: Path, entries: Entries, reading: Reading) -> Matrix:
    """Return a frame if the file names the variables, and otherwise an array."""
    data = read_bytes(path)
    if re.match(NPY, data) or re.match(_NPZ, data):
        values, top, side = _from_numpy(data, path, entries)
    else:
        values, top, side = _from_grid(read_grid(path, reading, data), entries)
    if top is None or side is None or set(top) != set(side) or top == side:
        top, side = _names(top), _names(side)
    # In LD, the alleles at one site may share a name, if nothing has to be matched by it.
    if entries is COVARIANCES or (top and side and top != side):
        unique_names(top or (), f"{path}: the name")
        unique_names(side or (), f"{path}: the name")
    return values if top is None and side is None else pd.DataFrame(values, side or top, top or side)


def _from_numpy(data: bytes, path: Path, entries: Entries) -> Labelled:
    """Return the one square array, and any one array of as many names. A sparse one may be a triangle."""
    try:
        loaded = np.load(io.BytesIO(data), allow_pickle=False)  # Loading a pickle would run its code.
        arrays = [loaded] if isinstance(loaded, np.ndarray) else list(loaded.values())
        if not isinstance(loaded, np.ndarray) and {"format", "shape"} <= set(loaded):
            arrays = [scipy.sparse.load_npz(io.BytesIO(data)).toarray()]
    except (ValueError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is damaged or holds Python objects ({error}). Save it again, with any names as "
            "np.array(names, dtype=str)."
        ) from error
    squares = [a for a in arrays if a.ndim == 2 and len(a) == a.shape[1] > 0 and a.dtype.kind in "iuf"]
    if len(squares) != 1:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise InputError(f"{path} has arrays of shape {shapes}. Save one square matrix of {entries.noun}.")
    values = squares[0].astype(float)
    if entries is CORRELATIONS and not (np.triu(values, 1).any() and np.tril(values, -1).any()):
        diagonal = np.diag(values).copy()  # Some halve it, so that the matrix plus its transpose is whole.
        values = values + values.T
        np.fill_diagonal(values, np.where(diagonal == 0.5, 1.0, diagonal))
    texts = [a.astype(str).tolist() for a in arrays if a.shape == (len(values),) and a.dtype.kind in "US"]
    names = [own for own in texts if len(set(own)) == len(own)] if len(texts) > 1 else texts
    if texts and len(names) != 1:
        raise InputError(f"{path} has {len(texts)} arrays of text. Keep only the one with the names.")
    return values, names[0] if names else None, None


def _from_grid(grid: Grid, entries: Entries) -> Labelled:
    has_header = grid.index_names is not None or _starts_with_names(grid, entries)
    if not has_header:
        used = (grid.cells[:, : grid.sizes[0]] != "").any(axis=0)
        grid = grid.with_header([f"{j + 1}" if is_used else "" for j, is_used in enumerate(used)])
    table = as_table(grid)
    columns = [j for j, name in enumerate(table.names) if name or any(table.texts(j))]
    first, side = table.texts(columns[0]), None
    repeats_header = has_header and set(first) == {table.names[j] for j in columns[1:]}
    if repeats_header or not table.names[columns[0]] or not _are_entries(first, entries):
        side, columns = first, columns[1:]
    if len(columns) != len(table) and (annotated := _among_annotations(table, entries)):
        side, columns = annotated
    if len(columns) != len(table):
        raise InputError(
            f"{grid.source} has {counted(len(table), 'row')} and {counted(len(columns), 'column')} of "
            f"{entries.noun}. {entries.remedy}"
        )
    values = table.numbers(columns, "Correct it, or name it with --missing.")
    return values, [table.names[j] for j in columns] if has_header else None, side


def _among_annotations(table: Table, entries: Entries) -> tuple[list[str], list[int]] | None:
    """Return the row names and the columns that they name, if the other columns hold no entries."""
    names = set(filter(None, table.names))
    for position, cell in enumerate(table.cells[0]):
        if cell.strip() in names and names.issuperset(side := table.texts(position)):
            named = set(side)
            others = [j for j, name in enumerate(table.names) if name and name not in named and j != position]
            # Chromosome 1 passes for a correlation, but no variable's entries are all alike.
            if any(len(set(own := table.texts(j))) > 1 and _are_entries(own, entries) for j in others):
                return None
            if others:
                table.note(f"skipped {some([table.names[j] for j in others])} beside the matrix.")
            return side, [j for j, name in enumerate(table.names) if name in named]
    return None


def _starts_with_names(grid: Grid, entries: Entries) -> bool:
    """Whether the first row is a header. Whole numbers may be names: 0, 1, 2, or the codes of genes."""
    first = list(filter(None, grid.texts(0)))
    if not _are_entries(first[1:] or first, entries):
        return True
    if len(grid) == len(first) + 1 and all(map(str.isdigit, first)):
        return True
    if is_number(first[0]) or len(grid) != len(first):
        return False
    return set(first[1:]) == {next(filter(None, row)).strip() for row in grid.cells[1:]}


def _are_entries(cells: Sequence[str], entries: Entries) -> bool:
    """Whether most are, so that one bad cell is refused as such, and does not turn the rest into names."""

    def is_entry(cell: str) -> bool:
        values = [parse(cell, mark) for mark in ".,"]
        return any(value is not None and not abs(value) > entries.largest for value in values)

    return 2 * sum(map(is_entry, cells)) > len(cells)


def _names(labels: list[str] | None) -> list[str] | None:
    """Return the labels, unless they only count: 0, 1, 2, or R's V1, V2, V3."""
    if labels is None:
        return None
    bare = [label.lstrip("VX") for label in labels]
    counts = any(bare == [str(j + start) for j in range(len(bare))] for start in (0, 1))
    return None if counts else labels
