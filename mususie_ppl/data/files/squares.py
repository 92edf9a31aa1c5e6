"""Telling a correlation or covariance matrix that is given where rows are expected."""

import math
from itertools import combinations

from mususie_ppl.data.contents import LEAST_ROWS
from mususie_ppl.data.files.cells import Cell, Table
from mususie_ppl.data.files.numerals import parse
from mususie_ppl.data.files.roles import matching
from mususie_ppl.errors import InputError

# Columns that may stand beside a matrix: its task, its row names, and row numbers that a program added.
_MOST_BESIDE = 3
# Symmetry among this many variables is no accident, so the rest of a large matrix is not read.
_MOST_COMPARED = 40
# The two triangles may have been rounded apart, in the third digit at worst.
_ROUNDING = 1e-2


def refuse_matrix(table: Table, task: str | None) -> None:
    """Refuse a table that is a symmetric matrix, or that stacks such matrices under task labels."""
    labelled = matching(table.names, task)[:1] if task is not None else []
    groups: dict[str, list[int]] = {"": list(range(len(table.rows)))}
    for row, label in enumerate(table.texts(labelled[0]) if labelled else ()):
        groups.setdefault(f", task {label!r},", []).append(row)
    for which, rows in groups.items():
        if (diagonal := _diagonal(table, rows, labelled)) is not None:
            kind = (
                "correlation"
                if all(math.isclose(d, 1, rel_tol=_ROUNDING) for d in diagonal)
                else "covariance"
            )
            raise InputError(
                f"{table.source}{which} is square and symmetric, so it is a {kind} matrix and not a table of "
                "observations. For graphs, give each task's matrix in a file of its own, with --covariance "
                "and --n. For selection, give z-scores with --ld, or use Tasks.from_sufficient."
            )


def _diagonal(table: Table, rows: list[int], ignored: list[int]) -> list[float] | None:
    """Return the start of the diagonal if these rows are a covariance matrix, or one triangle of one."""
    columns = [j for j, name in enumerate(table.names) if name and j not in ignored]
    if len(rows) < LEAST_ROWS or not 0 <= len(columns) - len(rows) <= _MOST_BESIDE:
        return None
    columns = columns[-len(rows) :]
    names = [table.names[j] for j in columns]
    for side in range(columns[0]):  # Row names, if there are any, say which row goes with which column.
        texts = table.texts(side)
        by_name = {texts[row]: row for row in rows}
        if set(by_name) == set(names):
            rows = [by_name[name] for name in names]
    cells = [table.rows[row].cells for row in rows[:_MOST_COMPARED]]
    block = [[_value(own[j]) for j in columns[:_MOST_COMPARED]] for own in cells]
    diagonal = [block[i][i] for i in range(len(block))]
    pairs = [(block[i][j], block[j][i], i, j) for i, j in combinations(range(len(block)), 2)]
    is_triangle = any(all(math.isnan(pair[half]) for pair in pairs) for half in (0, 1))
    related = set()
    for upper, lower, i, j in pairs:
        known = [value for value in (upper, lower) if not math.isnan(value)]
        if not known:
            continue
        bound = math.sqrt(abs(diagonal[i] * diagonal[j]))
        is_mirrored = is_triangle or abs(upper - lower) <= _ROUNDING * bound
        if not (is_mirrored and abs(known[0]) <= (1 + _ROUNDING) * bound and diagonal[i] >= 0):
            return None
        if known[0]:
            related.add(known[0])
    # A few rows of 0 and 1, or an identity matrix as a design, are symmetric by chance.
    return [d for d in diagonal if d > 0] if related - {1.0, -1.0} else None


def _value(cell: Cell) -> float:
    values = (parse(cell, mark) for mark in ".,")
    return next((value for value in values if value is not None), math.nan)
