"""Finding the table in a grid: titles, the header, footnotes, row lengths and orientation."""

import re
from collections.abc import Sequence

from mususie_ppl.data.files.cells import Cell, Grid, Row, Table, as_text, is_blank, quote
from mususie_ppl.data.files.numerals import is_number
from mususie_ppl.errors import InputError

# The table's width is that of the fullest among this many rows, evenly spaced.
_SAMPLE_ROWS = 30


def find_table(grid: Grid, *, transpose: bool, notes: list[str]) -> Table:
    """The grid's data as a rectangle with one row per observation."""
    if len(grid.rows) < 2:
        raise InputError(f"{grid.source} has no rows of data. It needs a header and rows below it.")
    rows = grid.rows if grid.has_schema else without_titles_and_footnotes(grid, notes)
    if len(rows) < 2:
        raise InputError(f"{grid.source} has no rows of data below {grid.place(rows[0])}. Check the file.")
    rows = _rectangle(grid, rows)
    places = [grid.place(row) for row in rows]
    if transpose:
        columns = enumerate(zip(*(row.cells for row in rows), strict=True), 1)
        rows = [Row(number, cells) for number, cells in columns if not is_blank(cells)]
        if len(rows) < 2:
            raise InputError(f"{grid.source} has one column, so --transpose leaves no data. Check the file.")
        header_place, positions = f"column {rows[0].number}", places
        row_places = [f"column {row.number} ({quote(row.cell(0))})" for row in rows]
    else:
        header_place, row_places = places[0], places
        positions = [f"column {j + 1}" for j in range(rows[0].size)]

    names = [_name(cell, grid.source, place) for cell, place in zip(rows[0].cells, positions, strict=True)]
    names[0] = names[0].removeprefix("# ")  # numpy.savetxt writes its header as a comment
    column_places = [
        position if not name else f"{position} ({name!r})" if transpose else f"column {name!r}"
        for name, position in zip(names, positions, strict=True)
    ]
    return Table(grid, names, rows[1:], header_place, row_places[1:], column_places, transpose)


def _name(cell: Cell, source: str, place: str) -> str:
    if hasattr(cell, "isoformat"):
        raise InputError(
            f"{source}, {place}: the name is a date, {quote(cell)}. Spreadsheets turn names such as SEPT2 "
            "into dates. Format the cell as text and type the name again."
        )
    return re.sub(r"\s*\n\s*", " ", as_text(cell))


def _filled(row: Row) -> int:
    return sum(bool(as_text(cell)) for cell in row.cells)


def _extent(cells: Sequence[Cell]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((j for j in range(len(cells), 0, -1) if as_text(cells[j - 1])), 0)


def without_titles_and_footnotes(grid: Grid, notes: list[str]) -> list[Row]:
    """The header and the rows of data. A header in two rows becomes one."""
    rows = grid.rows
    start, stop = _marked_table(rows)
    width = max(_filled(row) for row in rows[start : stop : max(1, (stop - start) // _SAMPLE_ROWS)])
    while start + 1 < stop and _is_title(rows[start], rows[start + 1], width):
        start += 1
    while stop - 1 > start and _is_footnote(rows[start:stop], width):
        stop -= 1
    table = rows[start:stop]
    for top in (start, start - 1):
        if top >= 0 and (header := _joined_header(rows[top:stop])):
            notes.append(
                f"{grid.source}: the header is {grid.place(rows[top])} and {grid.place(rows[top + 1])}."
            )
            start, table = top, [header, *rows[top + 2 : stop]]
            break
    for skipped, side in ((rows[:start], "above"), (rows[stop:], "below")):
        if skipped:
            text = next(cell for cell in skipped[0].cells if as_text(cell))
            more = f" and {len(skipped) - 1} more" if len(skipped) > 1 else ""
            notes.append(
                f"{grid.source}: skipped {grid.place(skipped[0])} ({quote(text)}){more} {side} the table."
            )
    return table


def _marked_table(rows: list[Row]) -> tuple[int, int]:
    """Where the table starts and stops in a series matrix from GEO, which marks both. Otherwise all rows."""
    if as_text(rows[-1].cell(0)) == "!series_matrix_table_end":
        for i, row in enumerate(rows[:-2]):
            if as_text(row.cell(0)) == "!series_matrix_table_begin":
                return i + 1, len(rows) - 1
    return 0, len(rows)


def _joined_header(rows: list[Row]) -> Row | None:
    """One header, if the top row names some columns itself, and heads groups that the next row names."""
    if len(rows) < 3 or not rows[0].size == rows[1].size == rows[2].size:
        return None
    upper, lower = ([as_text(cell) for cell in row.cells] for row in rows[:2])
    if any(map(is_number, upper + lower)) or not any(map(is_number, rows[2].cells)):
        return None
    own = [j for j, name in enumerate(upper) if name and not lower[j]]
    grouped = [
        j for j in range(1, len(upper)) if lower[j] and lower[j - 1] and not upper[j] and any(upper[:j])
    ]
    if not own or not grouped or _filled(rows[0]) < 2:
        return None
    # A title may stand over the empty heading of the row names.
    if (
        len(own) == 1
        and len({as_text(row.cell(own[0])) for row in rows[2:] if own[0] < row.size}) == len(rows) - 2
        and own[0] < grouped[0]
        and not any(lower[: own[0]])
    ):
        return None
    return Row(
        rows[1].number,
        [
            below if as_text(below) else above
            for above, below in zip(rows[0].cells, rows[1].cells, strict=True)
        ],
    )


def _is_title(row: Row, below: Row, width: int) -> bool:
    """Whether `row` is too sparse to be the header, or the row below makes a fuller one."""
    filled = _filled(row)
    if any(map(is_number, below.cells)):
        return 2 * filled <= width and width > 2
    is_comment = as_text(row.cell(0)).startswith("#") and filled != _filled(below)
    # A header may lack one name, that of the row names.
    margin = next(j for j, cell in enumerate(below.cells) if as_text(cell))
    names = filled + is_blank(row.cells[: margin + 1])
    return 2 * filled <= width or is_comment or names < _filled(below)


def _is_footnote(rows: list[Row], width: int) -> bool:
    """Whether the last row is a remark, and not a row of data that lost its values."""
    last = rows[-1]
    texts = [text for text in map(as_text, last.cells) if text]
    if width < 2 or any(map(is_number, texts)) or not (len(texts) == 1 or 2 * len(texts) <= width):
        return False
    column = [as_text(cell) for cell in last.cells].index(texts[0])
    if any(as_text(row.cell(column)) == texts[0] for row in rows[:-1] if column < row.size):
        return False
    return last.number > rows[-2].number + 1 or texts[0].startswith(("#", "*", "```")) or " " in texts[0]


def _rectangle(grid: Grid, rows: list[Row]) -> list[Row]:
    """The header and the rows at one length, refusing rows with cells too few or too many."""
    header, body = rows[0].cells, rows[1:]
    if _lacks_row_name_heading(grid, header, body):
        header = ["", *header]
    width, named = len(header), _extent(header)
    even = [Row(rows[0].number, header)]
    for row in body:
        size = row.size
        if size < named or (size > width and _extent(row.cells) > width):
            cause = "Fill in the missing cells" if size < named else "Quote any cell that holds the delimiter"
            raise InputError(
                f"{grid.source}, {grid.place(row)} has {size} cell{'s' * (size != 1)}, but the header on "
                f"{grid.place(rows[0])} has {named}. {cause}, or correct the header."
            )
        even.append(row if size == width else Row(row.number, row.cells[:width] + [""] * (width - size)))
    return even


def _lacks_row_name_heading(grid: Grid, header: list[Cell], body: list[Row]) -> bool:
    """Whether this is R's write.table layout: each row starts with a name that has no heading."""
    if any(row.size != len(header) + 1 for row in body[:2]) or not as_text(header[-1]):
        return False
    if len(header) == 1 and grid.delimiter == ",":  # more likely one column with decimal commas
        return False
    first = [as_text(row.cell(0)) for row in body]
    are_names = len(set(first)) == len(first) and all(t.isdigit() or not is_number(t) for t in first)
    last_is_used = any(as_text(row.cell(row.size - 1)) for row in body if row.size > len(header))
    return are_names and (last_is_used or first == [str(i + 1) for i in range(len(first))])
