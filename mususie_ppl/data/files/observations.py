"""Files of observations become one long frame, which then goes the way of any frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from mususie_ppl.data.arrangement import split_frame
from mususie_ppl.data.categories import look_alikes, with_indicators
from mususie_ppl.data.checks import listed
from mususie_ppl.data.files.formats import read_table
from mususie_ppl.data.files.genotypes import align, read_genotypes
from mususie_ppl.data.files.reading import Reading, file_stem, require_distinct, require_same_variables
from mususie_ppl.data.files.roles import OPTIONAL, observations_frame
from mususie_ppl.data.files.samples import joined_frames
from mususie_ppl.data.files.table import Table, matching, named_columns
from mususie_ppl.data.files.unusable import IDENTIFIER, TASK, without_gaps
from mususie_ppl.data.missing import filled
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.errors import InputError


def read_tasks(files: list[Path], reading: Reading, **options: Any) -> Tasks:
    """Return `Tasks.from_frame` of the files, with `options`. Its messages name the files' lines."""
    frame, roles = _read_frame(files, reading)
    data = Tasks.from_frame(frame, **roles, fill_missing=reading.fill_missing, **options)
    return reading.recorded_in(data, [*files, Path(reading.samples)] if reading.samples else files)


def _read_frame(files: list[Path], reading: Reading) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return all the files' rows, labelled by their places, and the arguments that split them into tasks."""
    require_distinct(files, are_tasks=reading.task is None)
    tables = [read_genotypes(path, reading) or read_table(path, reading) for path in files]
    align(tables)
    if reading.region is not None and not reading.alleles:
        raise InputError("--region is for genotypes in .bed or VCF, and summary statistics. Leave it out.")
    if reading.samples:
        sheet = read_table(Path(reading.samples), replace(reading, sheet=None, transpose=False))
        frames = joined_frames(tables, sheet, reading)
    else:
        _require_named_columns(tables, reading)
        frames = [observations_frame(table, reading.named) for table in tables]

    # The response and the covariates are spelled as in the first file.
    wanted = [name for flag, name in reading.named if flag in ("--response", "--covariate")]
    spelled = [[frame.columns[matching(list(frame), name)[0]] for name in wanted] for frame in frames]
    variables = {}
    for k, path in enumerate(files):
        frames[k] = frames[k].rename(columns=dict(zip(spelled[k], spelled[0], strict=True)))
        if reading.task is None:
            frames[k][TASK] = file_stem(path)
        variables[path] = frames[k].columns.drop(IDENTIFIER, errors="ignore")
    require_same_variables(variables, reading.allow_absent, "--allow-absent to use it where it exists")
    frame, covariates = pd.concat(frames), list(dict.fromkeys(spelled[0]))
    _require_distinct_labels(frame[TASK])
    response = None if reading.response is None else covariates.pop(0)
    frame = without_gaps(frame, response, covariates, reading)
    people = IDENTIFIER if IDENTIFIER in frame else None
    roles = {"task": TASK, "response": response, "covariates": covariates, "id": people}
    return frame, roles | {"allow_absent": reading.allow_absent}


def _require_named_columns(tables: list[Table], reading: Reading) -> None:
    names = list(dict.fromkeys(name for table in tables for name in table.names))
    for flag, name in reading.named:
        if flag in OPTIONAL:
            named_columns(", ".join(table.source for table in tables), names, flag, name)
        elif reading.alleles and flag != "--covariate" and not matching(names, name):
            raise InputError(
                f"{tables[0].source} holds only genotypes. Give --samples a table with each sample's name, "
                "response and task."
            )


def _require_distinct_labels(labels: pd.Series) -> None:
    places = {label: place for place, label in labels.dropna().drop_duplicates().items()}
    if alike := look_alikes(places):
        first, second = (f"{label!r} ({places[label]})" for label in alike)
        raise InputError(
            f"The task labels {first} and {second} differ only in letter case, spacing or a final period. "
            "Spell them alike, or rename one."
        )


@dataclass(frozen=True)
class Tables:
    """What was read, by task in order of first appearance, as `Tasks` takes it.

    `y` and `covariates` are None if none was asked for. The rows are labelled by their identifiers, if they
    have any. `notes` has a line for each thing that was skipped, dropped or assumed.
    """

    X: dict[str, pd.DataFrame]
    y: dict[str, pd.Series] | None
    covariates: dict[str, pd.DataFrame] | None
    notes: list[str]


def read_tables(paths: Sequence[str | Path], **options: Any) -> Tables:
    """Read tables or genotypes into one set of frames per task. All options are keywords.

    Parameters
    ----------
    paths
        Delimited text, Excel, Parquet, PLINK's .bed or VCF. Text may be compressed with gzip, bzip2 or xz.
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
        The encoding of text that is not Unicode, and the decimal mark ("." or ",") where it is in doubt.
    missing
        Codes that stand for a missing value, such as -999.
    fill_missing
        Fill missing variables and covariates with the task's mean, and count them in `notes`.
    samples
        A sample sheet, with a row for each observation, joined to the files by identifier. `task`,
        `response` and `covariates` may name its columns, and `drop` may name observations.
    region
        The genotypes to read, as in "6:29000000-34000000".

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
    reading = Reading(**options)
    frame, roles = _read_frame([Path(path) for path in listed(paths)], reading)
    (X, y, covariates, people), notes = split_frame(frame, **roles, drop=())
    reading.notes += notes
    labels = {task: people[task].to_numpy() if people else range(len(rows)) for task, rows in X.items()}

    def finished(parts: dict[str, Any], every_level: bool = True) -> dict[str, Any]:
        parts = with_indicators(parts, reading.notes, every_level)
        for task, part in parts.items():
            if reading.fill_missing and part.ndim == 2:
                values = filled(part, part.to_numpy(), f"Task {task!r}", True, reading.notes)
                parts[task] = pd.DataFrame(values, columns=part.columns)
        return {task: part.set_axis(labels[task]) for task, part in parts.items()}

    return Tables(finished(X), y and finished(y), covariates and finished(covariates, False), reading.notes)
