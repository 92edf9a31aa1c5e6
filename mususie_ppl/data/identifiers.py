"""Columns that number the rows or name them, and so should not be variables."""

import re
from collections.abc import Sequence

import numpy as np

from mususie_ppl.data.row_names import ID_NAME
from mususie_ppl.data.wording import some

_OTHER_ID_NAME = re.compile(r"(?i:[efi]id|index|level_\d+|unnamed: \d+|participant|record)")
# With fewer rows, whole numbers fall in order or fill a range by chance.
_LEAST_ROWS = 12
# From this many rows on, numbers with no repeat may leave a third of their range empty, and still count.
_MANY_ROWS, _SLACK = 30, 1.5
# A glance at this many rows dismisses nearly every column that is not of whole numbers.
_GLANCE = 8


def identifier_concerns(
    variables: Sequence[str], arrays: Sequence[np.ndarray], positions: Sequence[np.ndarray | None]
) -> list[str]:
    """Name the variables that look like counters or identifiers, from each task's values as given."""
    found: dict[int, list[np.ndarray]] = {}
    for array, place in zip(arrays, positions, strict=True):
        top = array[:: max(1, len(array) // _GLANCE)].astype(float, copy=False)
        whole = np.flatnonzero(top[0] == np.rint(top[0]))
        top = top[:, whole]
        # Genotypes and indicators are whole too, but span 2 at most.
        for j in whole[(top == np.rint(top)).all(axis=0) & (np.ptp(top, axis=0) > 2)]:
            found.setdefault(int(j if place is None else place[j]), []).append(array[:, j])
    names = [variables[j] for j, columns in sorted(found.items()) if _is_identifier(variables[j], columns)]
    if not names:
        return []
    subject = (
        "Column {} looks like a counter or an ID"
        if len(names) == 1
        else "Columns {} look like counters or IDs"
    )
    return [
        f"{subject.format(some(names))}, and would pick up any drift or batch in the order of the rows. "
        "Leave such a column out, with id= or drop= in from_frame, or with --id or --drop."
    ]


def _is_identifier(name: str, columns: list[np.ndarray]) -> bool:
    pooled = np.concatenate(columns).astype(float)
    if (pooled != np.rint(pooled)).any():
        return False
    if ID_NAME.fullmatch(name) or _OTHER_ID_NAME.fullmatch(name):
        return True
    parts = [column.astype(float) for column in columns if len(column) >= _LEAST_ROWS]
    return any(map(_counts, parts)) or (len(pooled) >= _LEAST_ROWS and _counts(pooled))


def _counts(values: np.ndarray) -> bool:
    """Whether whole numbers rise or fall at every row, or all but fill a range with no repeat."""
    steps = np.diff(values)
    if (steps > 0).all() or (steps < 0).all():
        return True
    slack = 1.0 if len(values) < _MANY_ROWS else _SLACK
    return bool(np.ptp(values) < slack * len(values) and len(np.unique(values)) == len(values))
