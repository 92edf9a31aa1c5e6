"""A file of someone else's PIPs or edge probabilities."""

from pathlib import Path
from typing import Any

import pandas as pd

from mususie_ppl.data.files.cells import Table, listing
from mususie_ppl.data.files.formats import read_grid
from mususie_ppl.data.files.layout import find_table
from mususie_ppl.data.files.numerals import read_numbers
from mususie_ppl.data.missing import Codes
from mususie_ppl.errors import InputError

_LABELS = ("task", "variable", "parent", "child", "cs")
_NUMBERS = ("pip", "probability", "coef", "coef_sd")
_NO_SET = ("", "na", "nan", "null")


def _labels(table: Table, column: int) -> list[str]:
    """Undo the apostrophe that keeps a spreadsheet from running a name."""
    return [text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text for text in table.texts(column)]


def read_answer_table(
    path: Path, notes: list[str], *, sheet: str | None, encoding: str | None, decimal: str | None
) -> pd.DataFrame:
    """Return a long table with the columns that `Approximation` knows. Other columns are left out."""
    table = find_table(
        read_grid(path, sheet=sheet, encoding=encoding, notes=notes), transpose=False, notes=notes
    )
    names = [name.lower() for name in table.names]
    for name in (name for name in (*_LABELS, *_NUMBERS) if names.count(name) > 1):
        raise InputError(f"{table.source} has two columns named {name!r}. Keep one.")
    if not ({"variable", "pip"} <= set(names) or {"parent", "child", "probability"} <= set(names)):
        raise InputError(
            f"{table.source} has the columns {listing(table.names, 12)}. "
            "Give it the columns task, variable and pip, "
            "or for graphs task, parent, child and probability."
        )
    columns: dict[str, Any] = {name: _labels(table, names.index(name)) for name in _LABELS if name in names}
    if "cs" in columns:
        columns["cs"] = [None if text.lower() in _NO_SET else text for text in columns["cs"]]
    numbers = [name for name in _NUMBERS if name in names]
    values = read_numbers(table, [names.index(name) for name in numbers], decimal, Codes(), "Correct it.")
    return pd.DataFrame(columns | dict(zip(numbers, values.T, strict=True)))
