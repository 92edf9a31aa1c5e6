"""Cells as names, and as doubles. `float` reads those, once the file's decimal mark has been settled."""

import math
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

from mususie_ppl.data.wording import quote
from mususie_ppl.errors import InputError

# NumPy's own strings take a quarter of the memory of Python's. Pick rows and columns of them with `take`:
# in NumPy 2.2 and before, indexing them by a list can give the wrong text.
TEXT = "T"
Where = Callable[[int, int], str]

_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_GAPS = ("", ".", "na", "#na", "n/a", "#n/a", "<na>", "nan", "null")
_WORDS = {**dict.fromkeys(_GAPS, "nan"), "true": "1", "false": "0"}
_TYPESET, _SWAPPED_MARKS = str.maketrans("−－＋．", "--+."), str.maketrans(",.", ".,")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,\s'’])\d{3}(\1\d{3})*(\.\d*)?")


def as_name(text: str) -> str:
    """Return a cell as a name or label: trimmed, and with accents in one Unicode form."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).replace("\xa0", " ")
    return text.strip()


def is_gap(text: str) -> bool:
    """Whether a trimmed cell is one of the ways of writing that there is no value."""
    return text.lower() in _GAPS


def parse(text: str, mark: str = ".") -> float | None:
    """Return a cell's value under a decimal mark: NaN if it is missing, and None if it is no number."""
    text = as_name(text).translate(_TYPESET)
    text = _WORDS.get(text.lower(), text.translate(_SWAPPED_MARKS) if mark == "," else text)
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    try:
        return None if "_" in text else float(text)  # float would take 2024_01 for 202401.
    except ValueError:
        return None


def is_number(text: str) -> bool:
    """Whether a cell is written in digits, under either decimal mark."""
    return any(map(str.isdigit, text)) and (parse(text) is not None or parse(text, ",") is not None)


def doubles(
    cells: np.ndarray, decimal: str | None, delimiter: str | None, where: Where
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells' values, with NaN for gaps, and which cells are no numbers."""
    has = {mark: np.strings.find(cells, mark) >= 0 for mark in ",_"}
    mark = decimal or _decimal_mark(cells, has[","], delimiter, where)
    has_other = has[","] if mark == "." else np.strings.find(cells, ".") >= 0
    for i, j in np.argwhere(has_other) if decimal is None else ():
        if _is_ambiguous(cells[i, j]):
            raise _ambiguous(cells[i, j], where(i, j))
    values, is_text = np.empty(cells.shape), np.zeros(cells.shape, bool)
    is_plain = (has_other | has["_"]).sum(axis=0) == 0
    value_of = cache(lambda text: parse(text, mark))
    plain = np.strings.replace(cells, ",", ".") if mark == "," else cells
    if (is_empty := (cells == "") | (cells == "NA")).any():
        plain = np.where(is_empty, "nan", plain)
    for j, column in enumerate(cells.T):
        with suppress(ValueError):
            if is_plain[j]:
                values[:, j] = plain[:, j].astype(float)
                continue
        parsed = list(map(value_of, column))
        is_text[:, j] = [value is None for value in parsed]
        values[:, j] = [math.nan if value is None else value for value in parsed]
    return values, is_text


def _decimal_mark(cells: np.ndarray, has_comma: np.ndarray, delimiter: str | None, where: Where) -> str:
    """Return the mark of the first number that can be read in one way only, such as 0,5 or 1.25."""
    # Semicolons go with locales in which a point groups thousands.
    if delimiter != ";" and not has_comma.any():
        return "."
    doubt = None
    for i, j in np.argwhere(has_comma | (np.strings.find(cells, ".") >= 0)):
        if _is_ambiguous(text := cells[i, j]):
            doubt = doubt or (_ambiguous(text, where(i, j)) if delimiter == ";" or "," in text else None)
        elif is_number(text):
            return "," if parse(text) is None else "."
    if doubt:
        raise doubt
    return "."


def _is_ambiguous(text: str) -> bool:
    """Whether the two decimal marks give two values, as for 1,234."""
    point, comma = parse(text), parse(text, ",")
    return point is not None and comma is not None and abs(point - comma) > 0


def _ambiguous(text: str, place: str) -> InputError:
    point, comma = parse(text), parse(text, ",")
    return InputError(
        f"{place}: {quote(as_name(text))} is ambiguous. Give --decimal . if it means {point:g}, or "
        f"--decimal , if it means {comma:g}."
    )
