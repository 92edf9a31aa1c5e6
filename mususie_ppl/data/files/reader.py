"""The one reader behind every command."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mususie_ppl.data.files.cells import Table, as_text, listing
from mususie_ppl.data.files.formats import file_stem, read_grid
from mususie_ppl.data.files.layout import find_table
from mususie_ppl.data.files.levels import Levels, number_levels, text_columns
from mususie_ppl.data.files.numerals import read_numbers
from mususie_ppl.data.files.options import blaming_encoding, check_options
from mususie_ppl.data.files.roles import Roles, Wanted, assign_roles, matching, no_such_column
from mususie_ppl.data.files.samples import join_samples
from mususie_ppl.data.files.squares import refuse_matrix
from mususie_ppl.data.files.tasks import Gaps, Part, Tables, gather
from mususie_ppl.data.files.totals import check_totals
from mususie_ppl.data.missing import Codes, read_codes


def read_tables(
    paths: Sequence[str | Path],
    *,
    task: str | None = None,
    response: str | None = None,
    id_column: str | None = None,
    drop: Sequence[str] = (),
    covariates: Sequence[str] = (),
    transpose: bool = False,
    drop_missing: bool = False,
    allow_absent: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Any = (),
    fill_missing: bool = False,
    samples: str | Path | None = None,
) -> Tables:
    """Read delimited text, Excel or Parquet files into one set of frames per task.

    Parameters
    ----------
    paths
        The files. Text may be compressed with gzip, bzip2 or xz.
    task
        The column of task labels. Without it, each file is a task named by its stem.
    response, covariates
        The columns returned as `y` and `covariates`. Every file must have them.
    id_column, drop
        Columns that are not variables. At least one file must have each.
    transpose
        The files have one row per variable and one column per observation.
    drop_missing
        Drop rows with a missing value, and count them in `notes`, instead of refusing them.
    allow_absent
        Leave a variable out of a task that has no values for it, instead of refusing it.
    sheet
        The sheet to read from each workbook.
    encoding, decimal
        The text encoding and the decimal mark ("." or ","), where the files do not settle them.
    missing
        Codes that stand for a missing value, such as -999.
    fill_missing
        Fill missing variables and covariates with the task's mean, and count them in `notes`.
    samples
        A sample sheet, with a row for each observation, joined to the files by identifier. `task`,
        `response` and `covariates` may name its columns, and `drop` may name observations.

    Raises
    ------
    InputError
        If a file is unreadable or ambiguous. The message names the place and the remedy.

    Examples
    --------
    >>> tables = read_tables(["study.csv"], task="tissue", response="y")  # doctest: +SKIP
    >>> list(tables.X)  # doctest: +SKIP
    ['liver', 'lung']
    """
    files = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    check_options(files, decimal, are_tasks=task is None)
    wanted = Wanted(task, response, id_column, _as_tuple(drop), _as_tuple(covariates))
    codes, levels, notes = read_codes(missing), Levels(), list[str]()
    with blaming_encoding(notes):
        grids = (
            read_grid(path, sheet=sheet, encoding=encoding, notes=notes, transpose=transpose)
            for path in files
        )
        tables = [find_table(grid, transpose=transpose, notes=notes) for grid in grids]
        for table in tables:
            refuse_matrix(table, task)
        if samples is not None:
            grid = read_grid(Path(samples), sheet=None, encoding=encoding, notes=notes)
            listed = find_table(grid, transpose=False, notes=notes)
            tables, wanted = join_samples(tables, listed, wanted, drop_missing, decimal, codes, notes)
        names = list(dict.fromkeys(name for table in tables for name in table.names))
        for flag, name in [("--id", wanted.id_column), *(("--drop", name) for name in wanted.drop)]:
            if name is not None and not matching(names, name):
                raise no_such_column(", ".join(table.source for table in tables), names, flag, name)

        parts = []
        for path, table in zip(files, tables, strict=True):
            roles = assign_roles(table, wanted, notes)
            values, words = _read_values(table, roles, decimal, codes, levels, notes)
            labels = (
                [as_text(file_stem(path))] * len(values) if roles.task is None else table.texts(roles.task)
            )
            parts.append(Part(table, roles, values, labels, words))
        if codes.texts:
            notes.append(f"Took {listing(codes.texts)} to stand for a missing value.")
        return gather(parts, Gaps(drop_missing, fill_missing, allow_absent), levels, notes)


def _read_values(
    table: Table, roles: Roles, decimal: str | None, codes: Codes, levels: Levels, notes: list[str]
) -> tuple[np.ndarray, list[int]]:
    """Return the columns `roles.numeric`, with levels as their numbers, and which of them hold levels."""
    # Without a response the variables are the nodes of a graph, which categories cannot be.
    words = text_columns(table, roles.covariates + roles.variables * len(roles.response), codes)
    is_word = np.isin(roles.numeric, words)
    numbers = read_numbers(table, np.array(roles.numeric)[~is_word].tolist(), decimal, codes)
    check_totals(table, roles, numbers, notes)
    if not words:
        return numbers, words
    values = np.empty((len(numbers), len(is_word)))
    values[:, ~is_word] = numbers
    for position in np.flatnonzero(is_word):
        values[:, position] = number_levels(table, roles.numeric[position], codes, levels)
    return values, words


def _as_tuple(names: Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)
