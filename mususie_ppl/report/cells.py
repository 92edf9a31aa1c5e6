"""Tables as text."""

import numpy as np
import pandas as pd

from mususie_ppl.errors import printable

_HEADINGS = {
    "pip": "PIP",
    "pip_reference": "ref PIP",
    "probability_reference": "ref probability",
    "pip_mcse": "MC error",
    "mcse": "MC error",
    "coef_sd": "sd",
    "coef_reference": "ref coef",
    "coef_sd_reference": "ref sd",
    "largest_gap": "largest gap",
    "calls_changed": "calls changed",
    "max_error": "max error",
    "mean_error": "mean error",
    "mean_max_error": "mean max error",
    "spread_ratio": "spread ratio",
    "set_mass": "set mass",
    "set_size": "set size",
    "median_seconds": "median seconds",
    "elpd_difference": "difference",
    "difference_se": "its standard error",
    "high_khat": "with k-hat over 0.7",
    "reweighted_pip": "reweighted PIP",
    "p_value": "p-value",
    "rhat": "R-hat",
    "ess": "ESS",
    "largest": "largest anywhere",
    "at_largest_gap": "at the largest gap",
}
_DECIMALS = {"ess": 0, "sweeps": 0, "elpd_loo": 1, "elpd_difference": 1, "difference_se": 1}
# Columns in the user's units, or that span orders of magnitude.
_SIGNIFICANT = ("coef", "weight", "p_value", "sd", "seconds", "median_seconds")
# What is this far under its column's largest value is rounding error.
_ROUNDING = 1e-9


def without_rounding(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with zeros in place of rounding error. A p-value may be as small as it likes."""
    numbers = table.select_dtypes("float").drop(columns="p_value", errors="ignore")
    return table.assign(**numbers.mask(numbers.abs() < _ROUNDING * numbers.abs().max(), 0.0))


def as_lines(table: pd.DataFrame, number: str) -> list[str]:
    """Return a table as `print` shows it, with its floats in the format `number`."""
    if not len(table):
        return []
    escaped = table.map(lambda cell: printable(cell) if isinstance(cell, str) else cell)
    return escaped.rename(columns=printable).to_string(index=False, float_format=number.format).split("\n")


def _numbers(name: str, values: np.ndarray, in_units: bool) -> list[str]:
    counts = name == "calls_changed" and not (values % 1 > 0).any()
    form = "z#.3g" if in_units else f"z.{0 if counts else _DECIMALS.get(name, 3)}f"
    return ["" if np.isnan(value) else format(value, form).removesuffix(".") for value in values]


def cells(table: pd.DataFrame) -> tuple[list[str], list[bool], list[list[str]]]:
    """Return a table's headings, which columns are numbers, and its rows as text."""
    columns = []
    for name, values in without_rounding(table).items():
        if values.dtype.kind == "f":
            in_units = name.startswith(_SIGNIFICANT) or (name == "difference" and "sd" in table)
            columns.append(_numbers(name, values.to_numpy(), in_units))
        else:
            is_flag = values.dtype.kind == "b"
            columns.append([("no", "yes")[cell] if is_flag else str(cell) for cell in values.tolist()])
    headings = [_HEADINGS.get(name, name) for name in table]
    numeric = [values.dtype.kind in "if" for _, values in table.items()]
    return headings, numeric, [list(row) for row in zip(*columns, strict=True)]
