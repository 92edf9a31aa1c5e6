"""Missing values in the files' rows: refused with their place, dropped, or left for `Tasks`."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data.files.roles import IDENTIFIER, TASK
from mususie_ppl.data.wording import counted
from mususie_ppl.errors import InputError


class Gaps(NamedTuple):
    """What the user asked to be done about missing values."""

    drop: bool = False
    fill: bool = False
    allow_absent: bool = False


def without_gaps(
    frame: pd.DataFrame,
    response: str | None,
    covariates: list[str],
    variants: list[str],
    gaps: Gaps,
    notes: list[str],
) -> pd.DataFrame:
    """Return the rows that `Tasks` can take. It takes the gaps of a graph's nodes, and any that it fills."""
    if (unlabelled := frame[TASK].isna().to_numpy()).any():
        if not gaps.drop or unlabelled.all():
            raise InputError(
                f"On {frame.index[unlabelled][0]}, the task label is missing. Fill it in, or drop such rows "
                "with --drop-missing."
            )
        notes.append(f"Dropped {unlabelled.sum()} of {len(frame)} rows with no task label.")
    names, is_missing, kept = frame.columns, frame.isna().to_numpy(), ~unlabelled
    is_variable = ~names.isin([TASK, IDENTIFIER, response, *covariates])
    is_needed = (names == response) | (names.isin(covariates) & (not gaps.fill))
    if not gaps.fill and (response is not None or gaps.drop):
        is_needed |= is_variable
    is_needed &= ~names.isin(variants) | (names == response)
    for task, rows in frame.groupby(TASK, sort=False).indices.items():
        is_empty = is_missing[rows].all(axis=0) & ~names.isin([IDENTIFIER, *variants])
        if (is_refused := is_empty & ~(is_variable & gaps.allow_absent)).any():
            j = is_refused.argmax()
            raise InputError(
                f"{names[j]!r} has no values in task {task!r}, which starts on {frame.index[rows[0]]}. "
                + ("Leave it out with --drop, or use --allow-absent." if is_variable[j] else "Fill it in.")
            )
        lacking = is_missing[rows] & is_needed & ~is_empty
        incomplete, worst = lacking.any(axis=1), names[lacking.sum(axis=0).argmax()]
        if not incomplete.any():
            continue
        if not gaps.drop:
            i, j = np.argwhere(lacking)[0]
            raise InputError(
                f"On {frame.index[rows[i]]}, the value of {names[j]!r} is missing. Fill it in, or use "
                f"--drop-missing to drop incomplete rows ({incomplete.sum()} of {len(rows)} in task {task!r})"
                + (
                    "."
                    if names[j] == response
                    else ", or --fill-missing to put the task's mean in its place."
                )
            )
        if incomplete.all():
            raise InputError(
                f"Every row of task {task!r} has a missing value, most often in {worst!r}. Leave out such "
                "columns with --drop, or use --fill-missing."
            )
        notes.append(
            f"Task {task!r}: dropped {incomplete.sum()} of {counted(len(rows), 'row')} with missing values, "
            f"most often in {worst!r}."
        )
        kept[rows[incomplete]] = False
    return _with_calls_filled(frame if kept.all() else frame[kept], variants, notes)


def _with_calls_filled(frame: pd.DataFrame, variants: list[str], notes: list[str]) -> pd.DataFrame:
    """Nearly every sample lacks some call, so those get the task's mean count, as in association tests."""
    columns = frame.columns[frame.columns.isin(variants) & frame.isna().any().to_numpy()]
    if not len(columns):
        return frame
    counts, filled = frame[columns].to_numpy(copy=True), 0
    for rows in frame.groupby(TASK).indices.values():
        called = np.count_nonzero(~np.isnan(counts[rows]), axis=0)
        # A variant that no sample of the task has a call for becomes constant, and so cannot act there.
        means = np.nansum(counts[rows], axis=0) / np.maximum(called, 1)
        counts[rows] = np.where(np.isnan(counts[rows]), means, counts[rows])
        filled += (len(rows) - called)[called > 0].sum()
    notes.append(f"Filled {counted(filled, 'missing call')} with the variant's mean count in the task.")
    others = frame.drop(columns=columns)
    return pd.concat([others, pd.DataFrame(counts, frame.index, columns)], axis=1)[frame.columns]
