"""Columns of a frame or a file that name or number the rows, and so are not variables."""

import re
from collections.abc import Callable, Mapping, Sequence

import pandas as pd

# What pandas, readr and R's merge call row names that were read as a column.
_ROW_NAMES = re.compile(r"Unnamed: 0(\.\d+)*|\.\.\.1|__index_level_\d+__|[Rr]ow[._]?names?")
# Names that programs give to row names, and that people also give to variables.
PERHAPS_ROW_NAMES = re.compile(r"X(\.\d+)?|index|level_\d+")
# Text under one of these names says whose row it is. Under the first kind, it may do so for many rows.
_PERSON = re.compile(r"(?i)(subject|patient|donor|participant|person|individual)([ _.]?id)?")
_SAMPLE = re.compile(r"(?i)i?id|sample([ _.]?(id|name))?")
# Whole numbers under one of these are more likely identifiers than a variable.
ID_NAME = re.compile(r"(?i:(.*[ _.])?id|row|obs|sample|subject|patient)|.*[a-z]I[Dd]")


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
