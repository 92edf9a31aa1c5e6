"""Rows that cannot stay: summaries, which would pass for extreme observations, and rows with gaps."""

import re

import numpy as np
import pandas as pd

from mususie_ppl.data.files.reading import Reading
from mususie_ppl.data.files.table import Table
from mususie_ppl.data.missing import with_means
from mususie_ppl.data.wording import counted, quote
from mususie_ppl.errors import InputError

# The frame's columns for each row's task and identifier, whatever the files call them.
TASK, IDENTIFIER = "(task)", "(identifier)"
_SUMMARY = re.compile(r"(grand |sub-?)?totals?:?|(sum|mean|average|median):?", re.IGNORECASE)
# A printed total may be off by this share of its largest term.
_ROUNDING = 1e-3
# Fewer terms or sums than these add up by chance.
_LEAST_TERMS, _LEAST_SUMS = 3, 2


def refuse_summaries(
    table: Table, frame: pd.DataFrame, row_names: list[int], task: list[int], variables: list[int]
) -> None:
    """Refuse a row that is labelled as a summary, or a last row that is the sum of the others."""
    for column in row_names + task:
        labels = table.texts(column)
        for row, label in enumerate(labels):
            # A task may be called "total", but then it has many rows.
            if _SUMMARY.fullmatch(label) and (column not in task or labels.count(label) == 1):
                raise InputError(
                    f"{table.where(row, column)}: {quote(label)} marks a summary, not an observation. "
                    "Delete it from the file."
                )
    values = frame.select_dtypes("number").to_numpy()
    if _ends_with_sums(values):
        raise InputError(f"{table.where(-1)} is the total of the observations before it. Delete it.")
    if _SUMMARY.fullmatch(table.names[variables[-1]]):
        where = table.where(column=variables[-1])
        if table.transposed and _ends_with_sums(values[:, -len(variables) :].T):
            raise InputError(f"{where} is the total of the variables before it. Leave it out with --drop.")
        table.reading.notes.append(f"{where} is a variable. If it sums up the others, use --drop.")


def _ends_with_sums(values: np.ndarray) -> bool:
    filled = ~np.isnan(values[-1])
    above, last = np.nan_to_num(values[:-1, filled]), values[-1, filled]
    if len(above) < _LEAST_TERMS or len(last) < _LEAST_SUMS:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        largest = np.abs(above).max(axis=0)
        adds_up = np.abs(above.sum(axis=0) - last) <= _ROUNDING * largest
    # Sparse or two-valued data can add up by chance, but then the sums do not stand out.
    return bool(adds_up.all() and (np.abs(last) > largest).any())


def without_gaps(
    frame: pd.DataFrame, response: str | None, covariates: list[str], reading: Reading
) -> pd.DataFrame:
    """Return the rows that `Tasks` can take. It takes the gaps of a graph's nodes, and any that it fills."""
    kept = _labelled_rows(frame, reading)
    names, is_missing = frame.columns, frame.isna().to_numpy()
    is_response, is_variant = names == response, names.isin(list(reading.alleles))
    is_variable = ~names.isin([TASK, IDENTIFIER, response, *covariates])
    is_needed = names.isin(covariates) | (is_variable & (response is not None or reading.drop_missing))
    is_needed = is_response | (is_needed & ~is_variant & (not reading.fill_missing))
    may_be_empty = (names == IDENTIFIER) | is_variant | (is_variable & reading.allow_absent)
    for task, rows in frame.groupby(TASK, sort=False).indices.items():
        is_empty = is_missing[rows].all(axis=0) & ~is_variant
        if (is_refused := is_empty & ~may_be_empty).any():
            j = is_refused.argmax()
            raise InputError(
                f"{names[j]!r} has no values in task {task!r}, which starts on {frame.index[rows[0]]}. "
                + ("Leave it out with --drop, or use --allow-absent." if is_variable[j] else "Fill it in.")
            )
        lacking = is_missing[rows] & is_needed & ~is_empty
        incomplete, worst = lacking.any(axis=1), names[lacking.sum(axis=0).argmax()]
        if not incomplete.any():
            continue
        if not reading.drop_missing:
            i, j = np.argwhere(lacking)[0]
            filling = "" if is_response[j] else ", or --fill-missing to put the task's mean in its place"
            raise InputError(
                f"On {frame.index[rows[i]]}, the value of {names[j]!r} is missing. Fill it in, or use "
                f"--drop-missing to drop incomplete rows ({incomplete.sum()} of {len(rows)} in task {task!r})"
                f"{filling}."
            )
        if incomplete.all():
            raise InputError(
                f"Every row of task {task!r} has a missing value, most often in {worst!r}. Leave out such "
                "columns with --drop, or use --fill-missing."
            )
        reading.notes.append(
            f"Task {task!r}: dropped {incomplete.sum()} of {counted(len(rows), 'row')} with missing values, "
            f"most often in {worst!r}."
        )
        kept[rows[incomplete]] = False
    return _with_calls_filled(frame if kept.all() else frame[kept], is_variant, reading.notes)


def _labelled_rows(frame: pd.DataFrame, reading: Reading) -> np.ndarray:
    unlabelled = frame[TASK].isna().to_numpy()
    if unlabelled.any():
        if not reading.drop_missing or unlabelled.all():
            raise InputError(
                f"On {frame.index[unlabelled][0]}, the task label is missing. Fill it in, or drop such rows "
                "with --drop-missing."
            )
        reading.notes.append(f"Dropped {unlabelled.sum()} of {len(frame)} rows with no task label.")
    return ~unlabelled


def _with_calls_filled(frame: pd.DataFrame, is_variant: np.ndarray, notes: list[str]) -> pd.DataFrame:
    """Nearly every sample lacks some call, so those get the task's mean count, as in association tests."""
    columns = frame.columns[is_variant & frame.isna().any().to_numpy()]
    if not len(columns):
        return frame
    counts, filled = frame[columns].to_numpy(copy=True), 0
    for rows in frame.groupby(TASK).indices.values():
        counts[rows], gaps = with_means(counts[rows])
        filled += gaps[gaps < len(rows)].sum()
    notes.append(f"Filled {counted(filled, 'missing call')} with the variant's mean count in the task.")
    others = frame.drop(columns=columns)
    return pd.concat([others, pd.DataFrame(counts, frame.index, columns)], axis=1)[frame.columns]
