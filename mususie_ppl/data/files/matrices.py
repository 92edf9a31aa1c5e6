"""A square matrix in a file, with names along the top, down the side, both or neither."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data.checks import unique_names
from mususie_ppl.data.files.cells import Cell, Grid, Row, Table, as_text, listing
from mususie_ppl.data.files.layout import find_table, without_titles_and_footnotes
from mususie_ppl.data.files.numerals import is_number, parse, read_numbers
from mususie_ppl.data.missing import Codes
from mususie_ppl.data.wording import counted
from mususie_ppl.errors import InputError


class Entries(NamedTuple):
    """What a matrix holds."""

    largest: float  # a number beyond this, in size, is a name
    noun: str
    remedy: str  # for a file that is not square


# Rounding can put a correlation slightly over 1.
CORRELATIONS = Entries(
    1.01, "correlations", "Give --ld a whole square matrix of r, as PLINK's --r square writes."
)
COVARIANCES = Entries(
    np.inf, "numbers", "Give a square matrix, or for a table of rows leave out --covariance."
)


def read_matrix(
    grid: Grid, entries: Entries, decimal: str | None, codes: Codes, notes: list[str]
) -> pd.DataFrame | np.ndarray:
    """Return a frame if the file names the variables, and otherwise an array."""
    if not grid.rows:
        raise InputError(f"{grid.source} is empty. Check that it is the right file.")
    rows = grid.rows if grid.has_schema else without_titles_and_footnotes(grid, notes)
    has_header = grid.has_schema or _starts_with_names(rows, entries)
    if not has_header:
        used = (any(j < row.size and as_text(row.cell(j)) for row in rows) for j in range(rows[0].size))
        heading = [f"{j + 1}" if is_used else "" for j, is_used in enumerate(used)]
        rows = [Row(rows[0].number, heading), *rows]
    table = find_table(replace(grid, rows=rows, has_schema=True), transpose=False, notes=notes)
    columns = [j for j, name in enumerate(table.names) if name or any(table.texts(j))]
    first, side = table.texts(columns[0]), None
    repeats_header = has_header and set(first) == {table.names[j] for j in columns[1:]}
    if repeats_header or not table.names[columns[0]] or not _are_entries(first, entries):
        side, columns = first, columns[1:]
    if len(columns) != len(table.rows) and (annotated := _among_annotations(table, entries, notes)):
        side, columns = annotated
    if len(columns) != len(table.rows):
        raise InputError(
            f"{grid.source} has {counted(len(table.rows), 'row')} and {counted(len(columns), 'column')} of "
            f"{entries.noun}. {entries.remedy}"
        )
    values = read_numbers(table, columns, decimal, codes, "Correct it, or name it with --missing.")
    top = [table.names[j] for j in columns] if has_header else None
    if top is None or side is None or set(top) != set(side) or top == side:
        top, side = _names(top), _names(side)
    for names in filter(None, (top, side)):
        unique_names(names, f"{grid.source}: the name")
    if top is None and side is None:
        return values
    return pd.DataFrame(values, side or top, top or side)


def _among_annotations(
    table: Table, entries: Entries, notes: list[str]
) -> tuple[list[str], list[int]] | None:
    """Return the row names and the columns that they name, if the other columns hold no entries."""
    names = set(filter(None, table.names))
    for position, cell in enumerate(table.rows[0].cells):
        if as_text(cell) in names and names.issuperset(side := table.texts(position)):
            named = set(side)
            others = [j for j, name in enumerate(table.names) if name and name not in named and j != position]
            # Chromosome 1 passes for a correlation, but no variable's entries are all alike.
            if any(len(set(own := table.texts(j))) > 1 and _are_entries(own, entries) for j in others):
                return None
            if others:
                skipped = listing([table.names[j] for j in others])
                notes.append(f"{table.source}: skipped {skipped} beside the matrix.")
            return side, [j for j, name in enumerate(table.names) if name in named]
    return None


def _starts_with_names(rows: list[Row], entries: Entries) -> bool:
    """Whether the first row is a header. Whole numbers may be names: 0, 1, 2, or the codes of genes."""
    first = [text for text in map(as_text, rows[0].cells) if text]
    if not _are_entries(first[1:] or first, entries):
        return True
    if len(rows) == len(first) + 1 and all(map(str.isdigit, first)):
        return True
    if is_number(first[0]) or len(rows) != len(first):
        return False
    return set(first[1:]) == {next(filter(None, map(as_text, row.cells))) for row in rows[1:]}


def _are_entries(cells: Sequence[Cell], entries: Entries) -> bool:
    """Whether most are, so that one bad cell is refused as such, and does not turn the rest into names."""

    def is_entry(cell: Cell) -> bool:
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
