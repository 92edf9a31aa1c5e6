"""A file of someone else's PIPs or edge probabilities."""

from pathlib import Path
from typing import Any

import pandas as pd

from mususie_ppl.data.files.formats import read_table
from mususie_ppl.data.files.reading import Reading
from mususie_ppl.data.files.table import Table
from mususie_ppl.data.wording import some
from mususie_ppl.errors import InputError

_LABELS = ("task", "variable", "parent", "child", "cs")
_NUMBERS = ("pip", "probability", "coef", "coef_sd")
_NO_SET = ("", "na", "nan", "null")


def _labels(table: Table, column: int) -> list[str]:
    """Undo the apostrophe that keeps a spreadsheet from running a name."""
    return [text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text for text in table.texts(column)]


def read_answer_table(path: Path, reading: Reading) -> pd.DataFrame:
    """Return a long table with the columns that `Approximation` knows. Other columns are left out."""
    table = read_table(path, reading)
    names = [name.lower() for name in table.names]
    for name in (name for name in (*_LABELS, *_NUMBERS) if names.count(name) > 1):
        raise InputError(f"{table.source} has two columns named {name!r}. Keep one.")
    if not ({"variable", "pip"} <= set(names) or {"parent", "child", "probability"} <= set(names)):
        raise InputError(
            f"{table.source} has the columns {some(table.names, 12)}. Give it the columns task, variable "
            "and pip, or for graphs task, parent, child and probability."
        )
    columns: dict[str, Any] = {name: _labels(table, names.index(name)) for name in _LABELS if name in names}
    if "cs" in columns:
        columns["cs"] = [None if text.lower() in _NO_SET else text for text in columns["cs"]]
    numbers = [name for name in _NUMBERS if name in names]
    values = table.numbers([names.index(name) for name in numbers], "Correct it.")
    return pd.DataFrame(columns | dict(zip(numbers, values.T, strict=True)))
