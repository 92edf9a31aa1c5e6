"""A file's cells as text, before any row is known to be the header."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

# NumPy's own strings take a quarter of the memory of Python's. Pick rows and columns of them with `take`:
# in NumPy 2.2 and before, indexing them by a list can give the wrong text.
TEXT = "T"
# The cells that are held at once as Python's strings.
_BATCH = 100_000
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank, filled up with "" to one length."""

    source: str
    cells: np.ndarray
    sizes: np.ndarray  # the cells that each row has in the file
    lines: np.ndarray  # each row's number, as an editor shows it
    delimiter: str | None = None
    index_names: tuple[str, ...] | None = None  # of a format that knows its header: its columns of row names

    @classmethod
    def of_rows(cls, source: str, rows: Iterable[tuple[int, Sequence[str]]], **known: Any) -> "Grid":
        """Gather numbered rows."""
        lines, sizes, batches, batch = [], [], [], list[str]()
        for line, row in rows:
            if any(map(str.strip, row)):
                lines.append(line)
                sizes.append(len(row))
                batch += row
            if len(batch) > _BATCH:
                batches.append(np.array(batch, TEXT))
                batch.clear()
        flat, width = np.concatenate([*batches, np.array(batch, TEXT)]), max(sizes, default=0)
        if len(flat) < len(sizes) * width:
            given, flat = flat, np.zeros(len(sizes) * width, TEXT)
            flat[(np.arange(width) < np.array(sizes)[:, None]).ravel()] = given
        return cls(source, flat.reshape(len(sizes), width), np.array(sizes), np.array(lines), **known)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: slice) -> "Grid":
        return replace(self, cells=self.cells[rows], sizes=self.sizes[rows], lines=self.lines[rows])

    def texts(self, row: int) -> list[str]:
        """Return a row's cells as names."""
        return [as_name(cell) for cell in self.cells[row]]

    def place(self, row: int) -> str:
        """Return how a message refers to a row."""
        return f"{'line' if self.delimiter else 'row'} {self.lines[row]}"


def as_name(text: str) -> str:
    """Return a cell as a name or label: trimmed, and with accents in one Unicode form."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).replace("\xa0", " ")
    return text.strip()


def quote(text: str) -> str:
    """Return a cell for a message: quoted, short and on one line."""
    text = as_name(text)
    return repr(text if len(text) <= 50 else text[:47] + "...")


def listing(texts: Sequence[str], limit: int = 6) -> str:
    """Return the first few cells for a message."""
    shown = ", ".join(map(quote, texts[:limit]))
    return shown if len(texts) <= limit else f"{shown} and {len(texts) - limit} more"
