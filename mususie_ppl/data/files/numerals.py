"""From cells to doubles, under one decimal mark per file."""

import math
import re
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from mususie_ppl.data.files.cells import Cell, Table, as_text, quote
from mususie_ppl.data.missing import Codes
from mususie_ppl.errors import InputError

_WORDS = {
    **dict.fromkeys(["", ".", "na", "#na", "n/a", "#n/a", "<na>", "nan", "-nan", "null"], math.nan),
    **dict.fromkeys(["inf", "+inf", "-inf", "infinity", "-infinity"], math.inf),
    "true": 1.0,
    "false": 0.0,
}
_SPELLINGS = str.maketrans("０１２３４５６７８９．＋－−\u202f\u2009’", "0123456789.+--  '")
_OTHER_MARK = {".": ",", ",": "."}
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}((?P=group)\d{{3}})*)"
        rf"([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER_MARK.items()
}


def parse(cell: Cell, mark: str) -> float | None:
    """The cell's value under a decimal mark: NaN if it is missing, and None if it is not a number."""
    if isinstance(cell, int | float | Decimal):
        return float(cell)
    if not isinstance(cell, str):
        return None
    text = as_text(cell).translate(_SPELLINGS)
    match = _PATTERNS[mark].fullmatch(text)
    if match is None:
        return _WORDS.get(text.lower())
    if match["group"]:
        text = text.replace(match["group"], "")
    return float(text.replace(",", "."))


def is_number(cell: Cell) -> bool:
    """Whether the cell is written in digits, under either decimal mark."""
    text = as_text(cell).translate(_SPELLINGS)
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def read_numbers(
    table: Table, columns: list[int], decimal: str | None, codes: Codes, remedy: str = ""
) -> np.ndarray:
    """The given columns as doubles, with NaN for missing values.

    A `remedy` replaces the advice to leave a bad value or column out, for commands that cannot.
    """
    mark = decimal or _find_mark(table, columns)
    values = np.empty((len(table.rows), len(columns)))
    for i, row in enumerate(_selected(table, columns)):
        try:
            values[i] = _plain_row(row, mark)
        except (ValueError, TypeError):
            for j, cell in enumerate(row):
                value = math.nan if codes.texts and as_text(cell) in codes.texts else parse(cell, mark)
                if value is None:
                    raise _not_a_number(table, i, columns[j], mark, remedy) from None
                if decimal is None and _is_ambiguous(cell) and _OTHER_MARK[mark] in cell:
                    raise _ambiguous(table, i, columns[j]) from None
                values[i, j] = value
    if codes.numbers:
        values[np.isin(values, codes.numbers)] = np.nan
    if np.isinf(values).any():
        i, j = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"{table.where(i, columns[j])}: {quote(table.cell(i, columns[j]))} is not a finite number. "
            + (remedy or "Correct it, or empty the cell and use --drop-missing.")
        )
    return values


def _selected(table: Table, columns: list[int]) -> Iterator[list[Cell]]:
    for row in table.rows:
        cells = row.cells
        yield [cells[j] for j in columns]


def _joined_text(row: list[Cell]) -> str:
    try:
        return "\0".join(row)
    except TypeError:
        return "\0".join([cell for cell in row if isinstance(cell, str)])


def _plain_row(row: list[Cell], mark: str) -> np.ndarray:
    """A row of ordinary numbers at the speed of `float`, which rounds correctly. Raises for any other."""
    text = _joined_text(row)
    # float() would take 2024_01 for 202401.
    if "_" in text or _OTHER_MARK[mark] in text:
        raise ValueError
    if mark == ",":
        row = [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in row]
    try:
        return np.fromiter(map(float, row), float, len(row))
    except ValueError:
        return np.fromiter((math.nan if cell in ("", "NA") else float(cell) for cell in row), float, len(row))


def _is_ambiguous(cell: Cell) -> bool:
    """Whether the two decimal marks give two values, as for 1,234."""
    if not isinstance(cell, str) or not is_number(cell):
        return False
    point, comma = parse(cell, "."), parse(cell, ",")
    return point is not None and comma is not None and point != comma


def _find_mark(table: Table, columns: list[int]) -> str:
    """The mark of the first number that can be read in one way only, such as 0,5 or 1.25."""

    def marked() -> Iterator[tuple[int, int, str]]:
        for i, row in enumerate(_selected(table, columns)):
            text = _joined_text(row)
            if "." in text or "," in text:
                for j, cell in enumerate(row):
                    if isinstance(cell, str) and ("." in cell or "," in cell) and is_number(cell):
                        yield i, columns[j], cell

    # Semicolons go with locales in which a point groups thousands.
    suspect, doubt = ".," if table.grid.delimiter == ";" else ",", None
    for row, column, cell in marked():
        if not _is_ambiguous(cell):
            return "," if parse(cell, ".") is None else "."
        if doubt is None and any(mark in cell for mark in suspect):
            doubt = _ambiguous(table, row, column)
    if doubt:
        raise doubt
    return "."


def _ambiguous(table: Table, row: int, column: int) -> InputError:
    cell = table.cell(row, column)
    return InputError(
        f"{table.where(row, column)}: {quote(cell)} is ambiguous. Give --decimal . if it means "
        f"{as_text(parse(cell, '.'))}, or --decimal , if it means {as_text(parse(cell, ','))}."
    )


def _not_a_number(table: Table, row: int, column: int, mark: str, remedy: str) -> InputError:
    cell, name = table.cell(row, column), table.names[column]
    if is_number(cell) and isinstance(cell, str):
        problem = f"does not use the decimal mark {mark!r}. Use one mark throughout, or correct --decimal."
    elif is_number("".join(c for c in as_text(cell) if c.isascii() and c.isprintable())):
        problem = (
            "is a number with a stray character. Delete that, or check the file's encoding (--encoding)."
        )
    elif as_text(cell) == name:
        problem = "repeats the header. Delete that row."
    elif (
        row == 0
        and not any(map(is_number, table.rows[0].cells))
        and any(map(is_number, table.rows[-1].cells))
    ):
        problem = "is not a number, nor is anything beside it. Delete any units or second header."
    elif remedy:
        problem = f"is not a number. {remedy}"
    elif any(map(is_number, table.texts(column))):
        problem = "is not a number. Correct it or, if it stands for a missing value, name it with --missing."
    else:
        kind = "a date or time, " if hasattr(cell, "isoformat") else ""
        problem = (
            f"is {kind}not a number. Code {name!r} as numbers, leave it out with --drop, or name it with "
            "--task or --id." + ("" if table.transposed else " If variables are in rows, use --transpose.")
        )
    return InputError(f"{table.where(row, column)}: {quote(cell)} {problem}")
