"""A header with rows under it, from which names, numbers and a frame are taken."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from mususie_ppl.data.files.cells import as_name, doubles, is_number, parse
from mususie_ppl.data.files.grid import Grid
from mususie_ppl.data.files.reading import Reading
from mususie_ppl.data.missing import with_nan_for_codes
from mususie_ppl.data.wording import counted, quote, some
from mususie_ppl.errors import InputError


@dataclass
class Table:
    """A rectangle of cells, and where each stands in its file."""

    source: str
    reading: Reading
    names: list[str]
    cells: np.ndarray
    header_place: str
    row_places: list[str]
    column_places: list[str]
    delimiter: str | None = None
    index_names: tuple[str, ...] | None = None  # as in `Grid`

    @property
    def transposed(self) -> bool:
        """Whether the table's rows are the file's columns."""
        return self.reading.transpose

    def __len__(self) -> int:
        return len(self.cells)

    def where(self, row: int | None = None, column: int | None = None) -> str:
        """Return the file and the place in it of a row, a column or a cell."""
        places = [] if row is None else [self.row_places[row]]
        places += [] if column is None else [self.column_places[column]]
        return ", ".join([self.source, *(reversed(places) if self.transposed else places)])

    def note(self, sentence: str) -> None:
        """Record something that was skipped or assumed in this file."""
        self.reading.notes.append(f"{self.source}: {sentence}")

    def warn(self, sentence: str) -> None:
        """Record something that is in doubt in this file."""
        self.reading.concerns.append(f"{self.source}: {sentence}")

    def texts(self, column: int) -> list[str]:
        """Return a column as names, each as it is written."""
        return [as_name(cell) for cell in self.cells[:, column].tolist()]

    def with_rows(self, rows: Sequence[int]) -> Self:
        """Return the table with only these rows, which keep their places in the file."""
        places = [self.row_places[i] for i in rows]
        return replace(self, cells=self.cells.take(np.array(rows, int), 0), row_places=places)

    def numbers(self, columns: list[int], remedy: str, infinite: bool = False) -> np.ndarray:
        """Return some columns as doubles, with NaN for missing values. `remedy` is for a bad cell."""
        values, is_text = self.doubles(columns)
        self._refuse(is_text if infinite else is_text | np.isinf(values), columns, remedy)
        return values

    def frame(self, columns: list[int], categories: list[int]) -> pd.DataFrame:
        """Return some columns as doubles or, for those of `categories` that hold only words, as text."""
        values, is_text = self.doubles(columns)
        words = {}
        for k in np.flatnonzero(is_text.any(axis=0) & np.isnan(values).all(axis=0)):
            texts, name = pd.Series(self.texts(columns[k]), dtype=object), self.names[columns[k]]
            levels = set(texts[is_text[:, k]])
            # A spreadsheet's error, such as #DIV/0!, is no level, and nor is a repeated header.
            if columns[k] in categories and not any(t == name or t[0] == "#" or is_number(t) for t in levels):
                words[name], is_text[:, k] = texts.where(is_text[:, k]), False
        self._refuse(is_text | np.isinf(values), columns, None)
        return pd.DataFrame(values, columns=[self.names[j] for j in columns], copy=False).assign(**words)

    def doubles(self, columns: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return some columns' values, with NaN for gaps and their codes, and which cells are no numbers."""
        cells, codes = self.cells.take(np.array(columns, int), 1), self.reading.codes
        for code in codes.texts:
            cells[np.strings.strip(cells) == code] = ""
        values, is_text = doubles(
            cells, self.reading.decimal, self.delimiter, lambda i, k: self.where(i, columns[k])
        )
        return with_nan_for_codes(values, codes), is_text

    def _refuse(self, is_bad: np.ndarray, columns: list[int], remedy: str | None) -> None:
        if not is_bad.any():
            return
        row, k = np.argwhere(is_bad)[0]
        cell, name = as_name(self.cells[row, columns[k]]), self.names[columns[k]]
        if is_number(cell) and None in (parse(cell), parse(cell, ",")):
            problem = "does not use the file's decimal mark. Use one mark throughout, or correct --decimal."
        elif not cell.isprintable():
            problem = "has a stray character. Delete that, or check the file's encoding (--encoding)."
        elif cell == name:
            problem = "repeats the header. Delete that row."
        elif row == 0 and not any(map(is_number, self.cells[0])) and any(map(is_number, self.cells[-1])):
            problem = "is not a number, nor is anything beside it. Delete any units or second header."
        elif remedy or any(map(is_number, self.texts(columns[k]))):
            remedy = remedy or "Correct it or, if it stands for a missing value, name it with --missing."
            problem = f"is not a {'finite ' * (parse(cell) is not None)}number. {remedy}"
        else:
            problem = (
                f"is not a number. Code {name!r} as numbers, leave it out with --drop, or name it with "
                "--task or --id." + " If variables are in rows, use --transpose." * (not self.transposed)
            )
        raise InputError(f"{self.where(row, columns[k])}: {quote(cell)} {problem}")


def as_table(grid: Grid) -> Table:
    """Take the first row for the header or, with --transpose, the first column."""
    if len(grid) < 2:
        raise InputError(f"{grid.source} has no rows of data. It needs a header and rows below it.")
    cells, rows = _rectangle(grid), [grid.place(i) for i in range(len(grid))]
    columns, transpose = [f"column {j + 1}" for j in range(cells.shape[1])], grid.reading.transpose
    if transpose:
        used = np.flatnonzero((cells != "").any(axis=0))
        if len(used) < 2:
            raise InputError(f"{grid.source} has one column, so --transpose leaves no data. Check the file.")
        rows, columns = [f"{columns[j]} ({quote(as_name(cells[0, j]))})" for j in used], rows
        cells = cells.T.take(used, 0)
    names = [re.sub(r"\s*\n\s*", " ", as_name(cell)) for cell in cells[0]]
    names[0] = names[0].removeprefix("# ")  # numpy.savetxt writes its header as a comment.
    for j, name in enumerate(names):
        if grid.delimiter is None and re.fullmatch(r"\d{4}-\d\d-\d\d 00:00:00", name):
            raise InputError(
                f"{grid.source}, {columns[j]}: the name is a date, {name[:10]}. Spreadsheets turn names such "
                "as SEPT2 into dates. Format the cell as text and type the name again."
            )
        if name:
            columns[j] = f"{columns[j]} ({name!r})" if transpose else f"column {name!r}"
    known = grid.delimiter, grid.index_names
    return Table(grid.source, grid.reading, names, cells[1:], rows[0], rows[1:], columns, *known)


def _rectangle(grid: Grid) -> np.ndarray:
    """Return the cells under the header, refusing rows with too few or too many."""
    cells, width = grid.cells, grid.sizes[0]
    if _lacks_heading_of_row_names(grid):
        cells[0], width = np.roll(cells[0], 1), width + 1
    named = np.flatnonzero(cells[0] != "")[-1] + 1
    is_uneven = (grid.sizes[1:] < named) | (cells[1:, width:] != "").any(axis=1)
    if is_uneven.any():
        row = int(is_uneven.argmax()) + 1
        size = grid.sizes[row]
        cause = "Fill in the missing cells" if size < named else "Quote any cell that holds the delimiter"
        raise InputError(
            f"{grid.source}, {grid.place(row)} has {counted(size, 'cell')}, but the header on "
            f"{grid.place(0)} has {named}. {cause}, or correct the header."
        )
    return cells[:, :width]


def _lacks_heading_of_row_names(grid: Grid) -> bool:
    """Whether this is R's write.table layout: each row starts with a name that has no heading."""
    width = grid.sizes[0]
    if (grid.sizes[1:3] != width + 1).any() or not grid.cells[0, width - 1] or width == 1:
        return False
    first = [as_name(cell) for cell in grid.cells[1:, 0]]
    are_names = len(set(first)) == len(first) and all(t.isdigit() or not is_number(t) for t in first)
    counts = first == [str(i + 1) for i in range(len(first))]
    return are_names and (counts or bool((grid.cells[1:, width] != "").any()))


def matching(names: list[str], wanted: str) -> list[int]:
    """Return the positions of `wanted` as written or, failing that, in another letter case."""
    wanted = as_name(wanted)
    exact = [j for j, name in enumerate(names) if name == wanted]
    return exact or [j for j, name in enumerate(names) if name.casefold() == wanted.casefold()]


def named_columns(source: str, names: list[str], flag: str, wanted: str) -> list[int]:
    """Return the `matching` positions, refusing an option that names no column."""
    if found := matching(names, wanted):
        return found
    by_lower_case = {name.casefold(): name for name in names}
    close = [by_lower_case[name] for name in difflib.get_close_matches(wanted.casefold(), by_lower_case, n=1)]
    hint = f"Did you mean {close[0]!r}?" if close else "Check the name, the header and --transpose."
    if close and not close[0].isprintable():
        hint = f"{close[0]!r} holds a stray byte. Retype it, or check the file's encoding (--encoding)."
    raise InputError(f"{source}: {flag} {wanted!r} is not among the names {some(names, 8)}. {hint}")
