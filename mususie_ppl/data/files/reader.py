"""The one reader behind every command."""

from collections.abc import Sequence
from pathlib import Path

from mususie_ppl.data.files.cells import as_text
from mususie_ppl.data.files.formats import file_stem, read_grid
from mususie_ppl.data.files.layout import find_table
from mususie_ppl.data.files.numerals import read_numbers
from mususie_ppl.data.files.roles import Wanted, assign_roles, matching, no_such_column
from mususie_ppl.data.files.tasks import Part, Tables, gather
from mususie_ppl.data.files.totals import check_totals
from mususie_ppl.errors import InputError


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
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
    files = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    _check_distinct(files, are_tasks=task is None)
    wanted = Wanted(task, response, id_column, _as_tuple(drop), _as_tuple(covariates))

    notes: list[str] = []
    tables = [
        find_table(
            read_grid(path, sheet=sheet, encoding=encoding, notes=notes), transpose=transpose, notes=notes
        )
        for path in files
    ]
    names = list(dict.fromkeys(name for table in tables for name in table.names))
    for flag, name in [("--id", id_column), *(("--drop", name) for name in wanted.drop)]:
        if name is not None and not matching(names, name):
            raise no_such_column(", ".join(table.source for table in tables), names, flag, name)

    parts = []
    for path, table in zip(files, tables, strict=True):
        roles = assign_roles(table, wanted, notes)
        values = read_numbers(table, roles.numeric, decimal)
        check_totals(table, roles, values, notes)
        labels = [as_text(file_stem(path))] * len(values) if roles.task is None else table.texts(roles.task)
        parts.append(Part(table, roles, values, labels))
    return gather(parts, drop_missing=drop_missing, allow_absent=allow_absent, notes=notes)


def _as_tuple(names: Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _check_distinct(files: list[Path], are_tasks: bool) -> None:
    if not files:
        raise InputError("No input file was given. Name at least one.")
    for i, path in enumerate(files):
        for earlier in files[:i]:
            if path.resolve() == earlier.resolve():
                raise InputError(f"{path} is given twice. Give each file once.")
            if are_tasks and file_stem(path).casefold() == file_stem(earlier).casefold():
                raise InputError(
                    f"{earlier} and {path} would both be the task {file_stem(path)!r}. "
                    "Rename one, or name a column of task labels with --task."
                )
