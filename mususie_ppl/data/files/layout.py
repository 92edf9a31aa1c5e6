"""Finding the table in a grid: titles, the header, footnotes, row lengths and orientation."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mususie_ppl.data.files.formats import read_grid
from mususie_ppl.data.files.grid import TEXT, Grid, as_name, quote
from mususie_ppl.data.files.numbers import is_number
from mususie_ppl.data.files.reading import Reading
from mususie_ppl.data.files.table import Table
from mususie_ppl.data.wording import counted
from mususie_ppl.errors import InputError


def read_table(path: Path, reading: Reading, transpose: bool = False) -> Table:
    """Return a file's table, with one row per observation."""
    return as_table(without_remarks(read_grid(path, reading, transpose), reading), reading, transpose)


def without_remarks(grid: Grid, reading: Reading) -> Grid:
    """Return the header and the rows of data, without titles and footnotes. Two header rows become one."""
    if grid.index_names is not None or len(grid) < 2:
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
    header = start
    for top in (start, start - 1):
        if top >= 0 and _has_two_header_rows(grid[top:stop]):
            reading.notes.append(f"{grid.source}: the header is {grid.place(top)} and {grid.place(top + 1)}.")
            start, header = top, top + 1
            grid.cells[header] = np.where(grid.cells[header] == "", grid.cells[top], grid.cells[header])
            break
    for skipped, side in ((grid[:start], "above"), (grid[stop:], "below")):
        if len(skipped):
            text, more = next(filter(None, skipped.texts(0)), ""), f" and {len(skipped) - 1} more"
            reading.notes.append(
                f"{grid.source}: skipped {skipped.place(0)} ({quote(text)}){more * (len(skipped) > 1)} "
                f"{side} the table."
            )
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


def with_header(grid: Grid, names: list[str]) -> Grid:
    """Return a grid that has no header with this one."""
    cells = np.vstack([np.array(names + [""] * (grid.cells.shape[1] - len(names)), TEXT), grid.cells])
    sizes, lines = np.append(len(names), grid.sizes), np.append(grid.lines[0], grid.lines)
    return replace(grid, cells=cells, sizes=sizes, lines=lines)


def as_table(grid: Grid, reading: Reading, transpose: bool = False) -> Table:
    """Take the first row for the header or, with `transpose`, the first column."""
    if len(grid) < 2:
        raise InputError(f"{grid.source} has no rows of data. It needs a header and rows below it.")
    cells, rows = _rectangle(grid), [grid.place(i) for i in range(len(grid))]
    columns = [f"column {j + 1}" for j in range(cells.shape[1])]
    if transpose:
        used = np.flatnonzero((cells != "").any(axis=0))
        if len(used) < 2:
            raise InputError(f"{grid.source} has one column, so --transpose leaves no data. Check the file.")
        cells, rows, columns = (
            cells.T.take(used, 0),
            [f"{columns[j]} ({quote(cells[0, j])})" for j in used],
            rows,
        )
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
    known = transpose, grid.delimiter, grid.index_names
    return Table(grid.source, reading, names, cells[1:], rows[0], rows[1:], columns, *known)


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
