"""Tables as text."""

import numpy as np
import pandas as pd

_HEADINGS = {
    "pip": "PIP",
    "pip_reference": "ref PIP",
    "probability_reference": "ref probability",
    "pip_mcse": "MC error",
    "mcse": "MC error",
    "coef_sd": "sd",
    "coef_reference": "ref coef",
    "coef_sd_reference": "ref sd",
    "rhat": "R-hat",
    "ess": "ESS",
    "largest": "largest anywhere",
    "at_largest_gap": "at the largest gap",
}
_WHOLE = ("ess", "sweeps")
# Columns in the user's units, or that span orders of magnitude.
_SIGNIFICANT = ("coef", "weight", "p_value", "sd", "seconds", "median_seconds")


def _numbers(name: str, values: np.ndarray, in_units: bool) -> list[str]:
    if in_units and name != "p_value":  # What is this far under the column's largest value is rounding error.
        values = values * (np.abs(values) > 1e-9 * np.nanmax(np.abs(values), initial=0.0))
    whole = name in _WHOLE or (name == "calls_changed" and not (values % 1 > 0).any())
    form = "z.3g" if in_units else "z.0f" if whole else "z.3f"
    return ["" if np.isnan(value) else format(value, form) for value in values]


def cells(table: pd.DataFrame) -> tuple[list[str], list[bool], list[list[str]]]:
    """Return a table's headings, which columns are numbers, and its rows as text."""
    columns = []
    for name, values in table.items():
        if values.dtype.kind == "f":
            in_units = name.startswith(_SIGNIFICANT) or (name == "difference" and "sd" in table)
            columns.append(_numbers(name, values.to_numpy(), in_units))
        else:
            columns.append(
                [("no", "yes")[v] if values.dtype.kind == "b" else str(v) for v in values.tolist()]
            )
    numeric = [values.dtype.kind in "if" for _, values in table.items()]
    return (
        [_HEADINGS.get(name, name) for name in table],
        numeric,
        [list(row) for row in zip(*columns, strict=True)],
    )
