"""Tables as CSV that a spreadsheet will not run."""

from typing import Any

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")


def _as_text(value: Any) -> Any:
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r")):
        return "'" + value
    return value


def to_csv(table: pd.DataFrame) -> bytes:
    """Return UTF-8 CSV, with an apostrophe before any text that a spreadsheet would read as a formula."""
    texts = {name: table[name].map(_as_text) for name in table if table[name].dtype.kind not in "biuf"}
    safe = table.assign(**texts).rename(columns=_as_text)
    return safe.to_csv(index=False, lineterminator="\r\n").encode()
