"""Columns that name or number the rows, and so are not variables.

`find_row_names` finds those that are clear, and are left out. `identifier_concerns` warns of the rest.
"""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from mususie_ppl.data.checks import Positions
from mususie_ppl.data.wording import some

# What pandas, readr and R's merge call row names that were read as a column.
_ROW_NAMES = re.compile(r"Unnamed: 0(\.\d+)*|\.\.\.1|__index_level_\d+__|[Rr]ow[._]?names?")
# Names that programs give to row names, and that people also give to variables.
PERHAPS_ROW_NAMES = re.compile(r"X(\.\d+)?|index|level_\d+")
# Text under one of these names says whose row it is. Under the first kind, it may do so for many rows.
_PERSON = re.compile(r"(?i)(subject|patient|donor|participant|person|individual)([ _.]?id)?")
_SAMPLE = re.compile(r"(?i)i?id|sample([ _.]?(id|name))?")
# Whole numbers under one of these are more likely identifiers than a variable.
ID_NAME = re.compile(r"(?i:(.*[ _.])?id|row|obs|sample|subject|patient)|.*[a-z]I[Dd]")
_OTHER_ID_NAME = re.compile(r"(?i:[efi]id|index|level_\d+|unnamed: \d+|participant|record)")
# With fewer rows, whole numbers fall in order or fill a range by chance.
_LEAST_ROWS = 12
# From this many rows on, numbers with no repeat may leave a third of their range empty, and still count.
_MANY_ROWS, _SLACK = 30, 1.5
# A glance at this many rows dismisses nearly every column that is not of whole numbers.
_GLANCE = 8


def counts_rows(texts: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2 and so on, or 1, 2, 3."""
    starts = len(texts) > 2 and texts[0] in ("0", "1")
    return starts and all(text == str(i) for i, text in enumerate(texts, int(texts[0])))


def find_row_names(
    names: Mapping[int, str], texts: Callable[[int], list[str]], known: Sequence[int] = ()
) -> list[int]:
    """Return the positions, among `names`, of the columns that label the rows, the best identifiers first.

    `texts` gives a column's cells, and `known` are the columns that the file's layout shows to be such.
    """

    def holds_labels(j: int) -> bool:
        if j in known or _ROW_NAMES.fullmatch(names[j]):
            return True
        is_identifier = _PERSON.fullmatch(names[j]) or _SAMPLE.fullmatch(names[j])
        if not is_identifier and not PERHAPS_ROW_NAMES.fullmatch(names[j]):
            return False
        cells = pd.Series(texts(j), dtype=object)
        is_text = 2 * pd.to_numeric(cells.str.replace(",", "."), errors="coerce").count() < cells.nunique()
        if is_identifier:  # Two values, as in patient = yes or no, are a category.
            return is_text and cells.nunique() > 2
        return counts_rows(cells.tolist()) or (is_text and cells.is_unique)

    found = filter(holds_labels, names)
    return sorted(found, key=lambda j: (not _PERSON.fullmatch(names[j]), counts_rows(texts(j))))


def identifier_concerns(
    variables: Sequence[str], arrays: list[np.ndarray], positions: list[Positions]
) -> list[str]:
    """Name the variables that look like counters or identifiers, from each task's values as given."""
    found: dict[int, list[np.ndarray]] = {}
    for array, place in zip(arrays, positions, strict=True):
        top = array[:: max(1, len(array) // _GLANCE)].astype(float, copy=False)
        whole = np.flatnonzero(top[0] == np.rint(top[0]))
        top = top[:, whole]
        columns = np.arange(len(variables))[place]
        # Genotypes and indicators are whole too, but span 2 at most.
        for j in whole[(top == np.rint(top)).all(axis=0) & (np.ptp(top, axis=0) > 2)]:
            found.setdefault(int(columns[j]), []).append(array[:, j])
    names = [variables[j] for j in sorted(found) if _is_identifier(variables[j], found[j])]
    if not names:
        return []
    subject = f"Column {some(names)} looks like a counter or an ID"
    if len(names) > 1:
        subject = f"Columns {some(names)} look like counters or IDs"
    return [
        f"{subject}, and would pick up any drift or batch in the order of the rows. "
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
