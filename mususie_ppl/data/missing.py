"""Missing values: the codes that stand for them, and filling them with a task's mean."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data.categories import text_columns
from mususie_ppl.data.checks import column_name, describe_cell
from mususie_ppl.data.wording import counted
from mususie_ppl.errors import InputError


class Codes(NamedTuple):
    """The values that mean "missing". One that reads as a number matches it however it is written."""

    numbers: tuple[float, ...] = ()
    texts: tuple[str, ...] = ()


def read_codes(missing: Any) -> Codes:
    """Return the codes in `missing`, which is one code or a list of them."""
    listed = [] if missing is None else [missing] if np.isscalar(missing) else list(missing)
    values = []
    for code in listed:
        if not isinstance(code, str | numbers.Real) or isinstance(code, bool):
            raise InputError(f"missing holds {code!r}; give the numbers or words that stand for no value.")
        values.append(float(pd.to_numeric(code, errors="coerce")))
    return Codes(tuple(v for v in values if not np.isnan(v)), tuple(str(code).strip() for code in listed))


def without_text_codes(table: Any, codes: Codes) -> Any:
    """Put NaN for the codes in a frame's text columns, which become numeric if only numbers are left."""
    if not codes.texts or not isinstance(table, pd.DataFrame) or not table.columns.is_unique:
        return table
    table = table.copy(deep=False)
    for name in text_columns(table):
        column = table[name]
        coded = column.astype(str).str.strip().isin(codes.texts)
        if coded.any():
            table[name] = column = column.mask(coded)
            values = pd.to_numeric(column.astype(object), errors="coerce")
            if not isinstance(column.dtype, pd.CategoricalDtype) and values.count() == column.count():
                table[name] = values
    return table


def refuse_codes(table: Any, array: np.ndarray, codes: Codes, where: str, remedy: str) -> None:
    """Raise at the first code in `array`, naming it by the labels of `table`."""
    if codes.numbers and (is_code := _coded(array, codes)).any():
        index = np.argwhere(is_code)[0]
        cell = describe_cell(table, index[0], index[1] if array.ndim > 1 else None)
        raise InputError(f"{where}, {cell}: {array[tuple(index)]:g} stands for a missing value; {remedy}.")


def _coded(array: np.ndarray, codes: Codes) -> np.ndarray:
    return np.isin(array, np.array(codes.numbers, array.dtype if array.dtype.kind == "f" else float))


def with_nan_for_codes(array: np.ndarray, codes: Codes) -> np.ndarray:
    """Return a copy in doubles, with NaN for the codes."""
    return np.where(_coded(array, codes), np.nan, array.astype(float))


def filled_with_means(
    table: Any, array: np.ndarray, codes: Codes, where: str, allow_absent: bool, notes: list[str]
) -> np.ndarray:
    """Put each column's mean in place of its NaNs and codes. An empty column becomes constant."""
    gaps = np.isnan(array) | _coded(array, codes)
    counts = gaps.sum(axis=0)
    if not counts.any():
        return array
    empty = counts == len(array)
    if empty.any() and not allow_absent:
        j = int(empty.argmax())
        raise InputError(
            f"{where}, column {column_name(table, j)!r} has no values; leave it out, or "
            "for a variable pass allow_absent=True."
        )
    means = np.where(gaps | np.isinf(array), 0.0, array).sum(axis=0, dtype=float) / np.maximum(
        len(array) - counts, 1
    )
    counts[empty] = 0
    if counts.any():
        notes.append(_filled_note(where, counts, column_name(table, int(counts.argmax()))))
    return np.where(gaps, means, array)


def _filled_note(where: str, counts: Sequence[int] | np.ndarray, worst: str) -> str:
    columns = np.count_nonzero(counts)
    place = f"{worst!r}" if columns == 1 else f"{columns:,} columns, most often {worst!r},"
    return f"{where}: filled {counted(np.sum(counts), 'missing value')} in {place} with the task's mean."
