"""A file's cells as text, and where its table stands among titles and footnotes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mususie_ppl.data.files.cells import TEXT, as_name, is_number
from mususie_ppl.data.files.reading import Reading
from mususie_ppl.data.wording import quote

# The cells that are held at once as Python's strings.
_BATCH = 100_000

NumberedRows = Iterable[tuple[int, Sequence[str]]]


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank, filled up with "" to one length."""

    source: str
    reading: Reading
    cells: np.ndarray
    sizes: np.ndarray  # the cells that each row has in the file
    lines: np.ndarray  # each row's number, as an editor shows it
    delimiter: str | None = None
    index_names: tuple[str, ...] | None = None  # of a format that knows its header: its columns of row names

    @classmethod
    def of_rows(
        cls, source: str, reading: Reading, rows: NumberedRows, delimiter: str | None = None
    ) -> "Grid":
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
        cells = flat.reshape(len(sizes), width)
        return cls(source, reading, cells, np.array(sizes), np.array(lines), delimiter)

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

    def with_header(self, names: list[str]) -> "Grid":
        """Return a grid that has no header with this one."""
        cells = np.vstack([np.array(names + [""] * (self.cells.shape[1] - len(names)), TEXT), self.cells])
        sizes, lines = np.append(len(names), self.sizes), np.append(self.lines[0], self.lines)
        return replace(self, cells=cells, sizes=sizes, lines=lines)


def without_remarks(grid: Grid) -> Grid:
    """Return the header and the rows of data, without titles and footnotes. Two header rows become one."""
    if len(grid) < 2:
        return grid
    start, stop, first = 0, len(grid), grid.cells[:, 0]
    if first[-1] == "!series_matrix_table_end":  # GEO marks both ends of its tables.
        start, stop = int((first == "!series_matrix_table_begin").argmax()) + 1, stop - 1
    filled = (grid.cells != "").sum(axis=1)
    width = filled[start:stop].max(initial=0)
    while start + 1 < stop and _is_title(grid.texts(start), grid.texts(start + 1), width):
        start += 1
    while stop - 1 > start and _is_footnote(grid[start:stop], width):
        stop -= 1
    header, notes = start, grid.reading.notes
    for top in (start, start - 1):
        if top >= 0 and _has_two_header_rows(grid[top:stop]):
            notes.append(f"{grid.source}: the header is {grid.place(top)} and {grid.place(top + 1)}.")
            start, header = top, top + 1
            grid.cells[header] = np.where(grid.cells[header] == "", grid.cells[top], grid.cells[header])
            break
    for skipped, side in ((grid[:start], "above"), (grid[stop:], "below")):
        if len(skipped):
            text = quote(next(filter(None, skipped.texts(0)), ""))
            more = f" and {len(skipped) - 1} more" * (len(skipped) > 1)
            notes.append(f"{grid.source}: skipped {skipped.place(0)} ({text}){more} {side} the table.")
    return grid[header:stop]


def _is_title(row: list[str], below: list[str], width: int) -> bool:
    """Whether `row` is too sparse to be the header, or the row below makes a fuller one."""
    filled, filled_below = sum(map(bool, row)), sum(map(bool, below))
    if any(map(is_number, below)):
        return 2 * filled <= width and width > 2
    # A header may lack one name, that of the row names.
    margin = next((j for j, text in enumerate(below) if text), 0)
    names = filled + (not any(row[: margin + 1]))
    return 2 * filled <= width or (row[0].startswith("#") and filled != filled_below) or names < filled_below


def _is_footnote(grid: Grid, width: int) -> bool:
    """Whether the last row is a remark, and not a row of data that lost its values."""
    last = grid.texts(-1)
    texts = list(filter(None, last))
    if not texts or any(map(is_number, texts)) or not (len(texts) == 1 or 2 * len(texts) <= width):
        return False
    if (grid.cells[:-1, last.index(texts[0])] == texts[0]).any():
        return False
    return grid.lines[-1] > grid.lines[-2] + 1 or texts[0].startswith(("#", "*", "```")) or " " in texts[0]


def _has_two_header_rows(grid: Grid) -> bool:
    """Whether the top row names some columns itself, and heads groups that the next row names."""
    if len(grid) < 3 or np.ptp(grid.sizes[:3]):
        return False
    upper, lower = grid.texts(0), grid.texts(1)
    if any(map(is_number, lower + upper)) or not any(map(is_number, grid.cells[2])):
        return False
    own = [j for j, name in enumerate(upper) if name and not lower[j]]
    grouped = [j for j in range(1, len(upper)) if lower[j] and lower[j - 1] and not upper[j]]
    return bool(own and grouped) and sum(map(bool, upper)) > 1 and any(upper[: grouped[-1]])
