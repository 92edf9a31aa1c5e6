"""Missing values: the codes that stand for them, and filling them with a task's mean."""

import numbers
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data.categories import text_columns
from mususie_ppl.data.checks import column_name, describe_cell, listed
from mususie_ppl.data.wording import counted
from mususie_ppl.errors import InputError


class Codes(NamedTuple):
    """The values that mean "missing". One that reads as a number matches it however it is written."""

    numbers: tuple[float, ...] = ()
    texts: tuple[str, ...] = ()


def read_codes(missing: Any) -> Codes:
    """Return the codes in `missing`, which is one code or a list of them."""
    codes = listed(missing)
    for code in codes:
        if not isinstance(code, str | numbers.Real) or isinstance(code, bool):
            raise InputError(f"missing holds {code!r}; give the numbers or words that stand for no value.")
    values = [float(pd.to_numeric(code, errors="coerce")) for code in codes]
    return Codes(tuple(v for v in values if not np.isnan(v)), tuple(str(code).strip() for code in codes))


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
        cell = describe_cell(table, *index)
        raise InputError(f"{where}, {cell}: {array[tuple(index)]:g} stands for a missing value; {remedy}.")


def _coded(array: np.ndarray, codes: Codes) -> np.ndarray:
    return np.isin(array, np.array(codes.numbers, array.dtype if array.dtype.kind == "f" else float))


def with_nan_for_codes(array: np.ndarray, codes: Codes) -> np.ndarray:
    """Return the values with NaN for the codes."""
    return np.where(_coded(array, codes), np.nan, array) if codes.numbers else array


def with_means(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Put each column's mean in place of its NaNs, and count them. An empty column becomes constant."""
    gaps = np.isnan(array)
    counts = gaps.sum(axis=0)
    if not counts.any():
        return array, counts
    sums = np.where(np.isfinite(array), array, 0.0).sum(axis=0, dtype=float)
    return np.where(gaps, sums / np.maximum(len(array) - counts, 1), array), counts


def filled(table: Any, array: np.ndarray, where: str, allow_absent: bool, notes: list[str]) -> np.ndarray:
    """Return one task's values `with_means`, and note where they were needed, by the labels of `table`."""
    array, counts = with_means(array)
    is_empty = (counts > 0) & (counts == len(array))
    if is_empty.any() and not allow_absent:
        raise InputError(
            f"{where}, column {column_name(table, int(is_empty.argmax()))!r} has no values; leave it out, or "
            "for a variable pass allow_absent=True."
        )
    counts[is_empty] = 0
    if counts.any():
        columns, worst = np.count_nonzero(counts), column_name(table, int(counts.argmax()))
        place = f"{worst!r}" if columns == 1 else f"{columns:,} columns, most often {worst!r},"
        amount = counted(counts.sum(), "missing value")
        notes.append(f"{where}: filled {amount} in {place} with the task's mean.")
    return array
