"""Files of observations become one long frame, which then goes the way of any frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data.categories import likeness, with_indicators
from mususie_ppl.data.files.genotypes import aligned, read_genotypes
from mususie_ppl.data.files.grid import as_name, listing
from mususie_ppl.data.files.incomplete import Gaps, without_gaps
from mususie_ppl.data.files.layout import read_table
from mususie_ppl.data.files.reading import Reading, file_stem, require_distinct, without_folders
from mususie_ppl.data.files.roles import IDENTIFIER, TASK, Named, observations_frame
from mususie_ppl.data.files.samples import joined_frames
from mususie_ppl.data.files.table import Table, matching, no_such_column
from mususie_ppl.data.frames import split_frame
from mususie_ppl.data.missing import read_codes
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.errors import InputError


class Observations(NamedTuple):
    """All the files' rows, labelled by their places, and the roles of columns as `from_frame` takes them."""

    frame: pd.DataFrame
    roles: dict[str, Any]
    alleles: dict[str, str]  # the counted allele of each variant from a file of genotypes


def read_observations(
    files: list[Path], samples: Path | None, named: Named, transpose: bool, gaps: Gaps, reading: Reading
) -> Observations:
    """Read the files, join any sample sheet, and deal with missing values as `gaps` says."""
    require_distinct(files, are_tasks=named.task is None)
    tables = [read_genotypes(path, reading) or read_table(path, reading, transpose) for path in files]
    tables, alleles = aligned(tables)
    if reading.region is not None and not alleles:
        raise InputError(
            "--region is for genotypes in .bed or VCF, and for summary statistics. Leave it out."
        )
    if samples is not None:
        frames = joined_frames(tables, read_table(samples, replace(reading, sheet=None)), named, gaps.drop)
    else:
        _require_named_columns(tables, named, bool(alleles))
        frames = [observations_frame(table, named, named.response is not None) for table in tables]

    wanted = [name for name in (named.response, *named.covariates) if name is not None]
    spelled = [[frame.columns[matching(list(frame), name)[0]] for name in wanted] for frame in frames]
    for k, path in enumerate(files):
        frames[k] = frames[k].rename(columns=dict(zip(spelled[k], spelled[0], strict=True)))
        if named.task is None:
            frames[k][TASK] = as_name(file_stem(path))
    _require_same_variables(files, frames, gaps.allow_absent)
    frame, fixed = pd.concat(frames), list(dict.fromkeys(spelled[0]))
    _require_distinct_labels(frame[TASK])
    response = None if named.response is None else fixed.pop(0)
    frame = without_gaps(frame, response, fixed, list(alleles), gaps, reading.notes)
    roles = {"task": TASK, "response": response, "covariates": fixed, "id": None}
    return Observations(frame, roles | ({"id": IDENTIFIER} if IDENTIFIER in frame else {}), alleles)


def _require_named_columns(tables: list[Table], named: Named, are_genotypes: bool) -> None:
    names = list(dict.fromkeys(name for table in tables for name in table.names))
    if are_genotypes and any(name and not matching(names, name) for name in (named.task, named.response)):
        raise InputError(
            f"{tables[0].source} holds only genotypes. Give --samples a table with each sample's name, "
            "response and task."
        )
    for flag, name in [("--id", named.id_column), *(("--drop", name) for name in named.drop)]:
        if name is not None and not matching(names, name):
            raise no_such_column(", ".join(table.source for table in tables), names, flag, name)


def _require_same_variables(files: list[Path], frames: list[pd.DataFrame], allow_absent: bool) -> None:
    owners = {
        name: k for k, frame in reversed(list(enumerate(frames))) for name in frame if name != IDENTIFIER
    }
    for path, frame in zip(files, frames, strict=True):
        folded = {name.casefold(): name for name in frame}
        lacking = [name for name in owners if name not in frame]
        for name in lacking:
            twin = folded.get(name.casefold())
            if twin and not any(name in other and twin in other for other in frames):
                raise InputError(
                    f"{twin!r} in {path} and {name!r} in {files[owners[name]]} differ only in letter case. "
                    "Spell them alike if they are one variable, or rename one."
                )
        if lacking and not allow_absent:
            raise InputError(
                f"{path} lacks {listing(lacking)} (found in {files[owners[lacking[0]]]}). Use --drop to "
                "leave a variable out everywhere, or --allow-absent to use it where it exists."
            )


def _require_distinct_labels(labels: pd.Series) -> None:
    seen: dict[str, tuple[Any, str]] = {}
    for place, label in labels.dropna().drop_duplicates().items():
        other_place, other = seen.setdefault(likeness(label), (place, label))
        if other != label:
            raise InputError(
                f"The task labels {other!r} ({other_place}) and {label!r} ({place}) differ only in letter "
                "case, spacing or a final period. Spell them alike, or rename one."
            )


def read_tasks(
    files: list[Path],
    samples: Path | None,
    named: Named,
    transpose: bool,
    gaps: Gaps,
    reading: Reading,
    **options: Any,
) -> Tasks:
    """Return `Tasks.from_frame` of the files, with `options`. Its messages name the files' lines."""
    frame, roles, alleles = read_observations(files, samples, named, transpose, gaps, reading)
    data = Tasks.from_frame(frame, **roles, allow_absent=gaps.allow_absent, fill_missing=gaps.fill, **options)
    sources = [*files, samples] if samples else files
    data.alleles.update(alleles)
    data.provenance[:] = reading.provenance(sources) + without_folders(data.provenance, sources)
    data.reword(lambda sentences: without_folders(sentences, sources))
    return data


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
    region: str | None = None,
) -> Tables:
    """Read tables or genotypes into one set of frames per task.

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
    files = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    lists = [(names,) if isinstance(names, str) else tuple(names) for names in (covariates, drop)]
    named = Named(task, response, lists[0], id_column, lists[1])
    gaps = Gaps(drop_missing, fill_missing, allow_absent)
    reading = Reading(sheet, encoding, decimal, read_codes(missing), region)
    frame, roles, _ = read_observations(
        files, Path(samples) if samples else None, named, transpose, gaps, reading
    )
    (X, y, Z), people, notes = split_frame(frame, **roles, drop=(), allow_absent=allow_absent)
    reading.notes.extend(notes)
    labels = dict(zip(X, people or [pd.RangeIndex(len(rows)) for rows in X.values()], strict=True))

    def finished(parts: dict[str, Any], is_adjusted: bool = False) -> dict[str, Any]:
        parts = with_indicators(parts, reading.notes, every_level=not is_adjusted)
        for name, part in parts.items():
            if fill_missing and (count := np.count_nonzero(part.isna())):
                reading.notes.append(f"Task {name!r}: filled {count:,} missing values with the task's mean.")
                parts[name] = part.fillna(part.mean())
        return {name: part.set_axis(labels[name].rename(None)) for name, part in parts.items()}

    return Tables(finished(X), y and finished(y), Z and finished(Z, True), reading.notes)
