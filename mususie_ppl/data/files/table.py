"""A header with rows under it, from which names, numbers and a frame are taken."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from mususie_ppl.data import square
from mususie_ppl.data.files.grid import as_name, listing, quote
from mususie_ppl.data.files.numbers import doubles, is_number, parse
from mususie_ppl.data.files.reading import Reading
from mususie_ppl.errors import InputError


@dataclass(frozen=True)
class Table:
    """A rectangle of cells, and where each stands in its file."""

    source: str
    reading: Reading
    names: list[str]
    cells: np.ndarray
    header_place: str
    row_places: list[str]
    column_places: list[str]
    transposed: bool = False
    delimiter: str | None = None
    index_names: tuple[str, ...] | None = None  # as in `Grid`

    def __len__(self) -> int:
        return len(self.cells)

    def where(self, row: int, column: int) -> str:
        """Return the file, line and column of one cell."""
        places = [self.row_places[row], self.column_places[column]]
        return ", ".join([self.source, *(reversed(places) if self.transposed else places)])

    def texts(self, column: int) -> list[str]:
        """Return a column as names, each as it is written."""
        return [as_name(cell) for cell in self.cells[:, column].tolist()]

    def with_rows(self, rows: Sequence[int]) -> Self:
        """Return the table with only these rows, which keep their places in the file."""
        return replace(
            self, cells=self.cells.take(np.array(rows, int), 0), row_places=[self.row_places[i] for i in rows]
        )

    def numbers(self, columns: list[int], remedy: str, infinite: bool = False) -> np.ndarray:
        """Return some columns as doubles, with NaN for missing values. `remedy` is for a bad cell."""
        values, is_text = self._doubles(columns)
        self._refuse(is_text if infinite else is_text | np.isinf(values), columns, remedy)
        return values

    def frame(self, columns: list[int], categories: list[int]) -> pd.DataFrame:
        """Return some columns as doubles or, for those of `categories` that hold only words, as text."""
        values, is_text = self._doubles(columns)
        words = {}
        for k in np.flatnonzero(is_text.any(axis=0) & np.isnan(values).all(axis=0)):
            texts, name = pd.Series(self.texts(columns[k]), dtype=object), self.names[columns[k]]
            levels = set(texts[is_text[:, k]])
            # A spreadsheet's error, such as #DIV/0!, is no level, and nor is a repeated header.
            if columns[k] in categories and not any(t == name or t[0] == "#" or is_number(t) for t in levels):
                words[name], is_text[:, k] = texts.where(is_text[:, k]), False
        self._refuse(is_text | np.isinf(values), columns, None)
        return pd.DataFrame(values, columns=[self.names[j] for j in columns], copy=False).assign(**words)

    def refuse_matrix(self, task: list[int]) -> None:
        """Refuse a covariance matrix, or several under the labels in the column `task`."""
        columns = [j for j, name in enumerate(self.names) if name and j not in task]
        groups = pd.DataFrame({0: self.texts(task[0])}).groupby(0).indices.values() if task else ()
        for rows in (range(len(self)), *groups) if len(self.names) == self.cells.shape[1] else ():
            if square.is_nearly_square(len(rows), len(columns)):
                part, names = self.with_rows(rows), [self.names[j] for j in columns]
                square.refuse_matrix(part._doubles(columns)[0], names, part.texts(0), self.source)

    def _doubles(self, columns: list[int]) -> tuple[np.ndarray, np.ndarray]:
        cells, codes = self.cells.take(np.array(columns, int), 1), self.reading.missing
        for code in codes.texts:
            cells[np.strings.strip(cells) == code] = ""
        values, is_text = doubles(
            cells, self.reading.decimal, self.delimiter, lambda i, k: self.where(i, columns[k])
        )
        if codes.numbers:
            values[np.isin(values, codes.numbers)] = np.nan
        return values, is_text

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


def matching(names: list[str], wanted: str) -> list[int]:
    """Return the positions of `wanted` as written or, failing that, in another letter case."""
    wanted = as_name(wanted)
    exact = [j for j, name in enumerate(names) if name == wanted]
    return exact or [j for j, name in enumerate(names) if name.casefold() == wanted.casefold()]


def no_such_column(source: str, names: list[str], flag: str, wanted: str) -> InputError:
    """Return the refusal of an option that names no column."""
    by_lower_case = {name.casefold(): name for name in names}
    close = [by_lower_case[name] for name in difflib.get_close_matches(wanted.casefold(), by_lower_case, n=1)]
    hint = f"Did you mean {close[0]!r}?" if close else "Check the name, the header and --transpose."
    if close and not close[0].isprintable():
        hint = f"{close[0]!r} holds a stray byte. Retype it, or check the file's encoding (--encoding)."
    return InputError(f"{source}: {flag} {wanted!r} is not among the names {listing(names)}. {hint}")
