"""The cells of a file, in the forms that the stages of reading pass to each other."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

# Text as written or, from Excel and Parquet, a typed value. An empty cell is "".
Cell = Any

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


class Row:
    """One row of cells, with its line or row number as an editor shows it.

    A row of text is kept as one string and split on demand. A string for every cell of a large file
    would take several times the memory, and most of the reading time.
    """

    def __init__(self, number: int, cells: Sequence[Cell]) -> None:
        self.number, self.size = number, len(cells)
        self._cells: str | list[Cell]
        try:
            packed = "\0".join(cells)
            self._cells = packed if packed.count("\0") == self.size - 1 else list(cells)
        except TypeError:
            self._cells = list(cells)

    @property
    def cells(self) -> list[Cell]:
        return self._cells.split("\0") if isinstance(self._cells, str) else self._cells

    def cell(self, column: int) -> Cell:
        if not isinstance(self._cells, str):
            return self._cells[column]
        if 2 * column < self.size:
            return self._cells.split("\0", column + 1)[column]
        return self._cells.rsplit("\0", self.size - column)[1]


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not blank, before any is known to be the header."""

    source: str
    rows: list[Row]
    delimiter: str | None = None
    has_schema: bool = False  # the format itself says that the first row holds the names
    index_names: tuple[str, ...] = ()  # columns that the format marks as row names

    def place(self, row: Row) -> str:
        """How a message refers to `row`."""
        return f"{'line' if self.delimiter else 'row'} {row.number}"


@dataclass(frozen=True)
class Table:
    """A rectangle of cells with one row per observation, and where each stands in the file."""

    grid: Grid
    names: list[str]
    rows: list[Row]
    header_place: str
    row_places: list[str]
    column_places: list[str]
    transposed: bool = False

    @property
    def source(self) -> str:
        return self.grid.source

    def where(self, row: int, column: int) -> str:
        """The file, line and column of one cell."""
        places = [self.row_places[row], self.column_places[column]]
        return ", ".join([self.source, *(reversed(places) if self.transposed else places)])

    def cell(self, row: int, column: int) -> Cell:
        return self.rows[row].cell(column)

    def texts(self, column: int) -> list[str]:
        return [as_text(row.cell(column)) for row in self.rows]

    def with_rows(self, rows: list[int]) -> "Table":
        """The same table with only these rows, which keep their places in the file."""
        return replace(self, rows=[self.rows[i] for i in rows], row_places=[self.row_places[i] for i in rows])


def as_text(cell: Cell) -> str:
    """A cell as a name or label: trimmed, and with accents in one Unicode form."""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else repr(cell).removesuffix(".0")
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE)).replace("\xa0", " ")
    return text.strip()


def is_blank(cells: Sequence[Cell]) -> bool:
    return not any(as_text(cell) for cell in cells)


def quote(cell: Cell) -> str:
    """A cell for a message: quoted, short and on one line."""
    text = as_text(cell)
    return repr(text if len(text) <= 50 else text[:47] + "...")


def listing(cells: Sequence[Cell], limit: int = 6) -> str:
    """The first few of `cells`, for a message."""
    shown = ", ".join(quote(cell) for cell in cells[:limit])
    return shown if len(cells) <= limit else f"{shown} and {len(cells) - limit} more"
