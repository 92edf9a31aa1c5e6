"""Summary rows, which would otherwise pass for extreme observations."""

import re

import numpy as np
import pandas as pd

from mususie_ppl.data.files.grid import quote
from mususie_ppl.data.files.table import Table
from mususie_ppl.errors import InputError

_SUMMARY = re.compile(r"(grand |sub-?)?totals?:?|(sum|mean|average|median):?", re.IGNORECASE)
# A printed total may be off by this share of its largest term.
_ROUNDING = 1e-3
# Fewer terms or sums than these add up by chance.
_LEAST_TERMS, _LEAST_SUMS = 3, 2


def refuse_summaries(
    table: Table, frame: pd.DataFrame, row_names: list[int], task: list[int], variables: list[int]
) -> None:
    """Refuse a row that is labelled as a summary, or a last row that is the sum of the others."""
    for column in row_names + task:
        labels = table.texts(column)
        for row, label in enumerate(labels):
            # A task may be called "total", but then it has many rows.
            if _SUMMARY.fullmatch(label) and (column not in task or labels.count(label) == 1):
                raise InputError(
                    f"{table.where(row, column)}: {quote(label)} marks a summary, not an observation. "
                    "Delete it from the file."
                )
    values = frame.select_dtypes("number").to_numpy()
    if _ends_with_sums(values):
        raise InputError(
            f"{table.source}, {table.row_places[-1]} is the total of the observations before it. "
            "Delete it from the file."
        )
    if _SUMMARY.fullmatch(table.names[variables[-1]]):
        where = f"{table.source}, {table.column_places[variables[-1]]}"
        if table.transposed and _ends_with_sums(values[:, -len(variables) :].T):
            raise InputError(f"{where} is the total of the variables before it. Leave it out with --drop.")
        table.reading.notes.append(f"{where} is a variable. If it sums up the others, use --drop.")


def _ends_with_sums(values: np.ndarray) -> bool:
    filled = ~np.isnan(values[-1])
    above, last = np.nan_to_num(values[:-1, filled]), values[-1, filled]
    if len(above) < _LEAST_TERMS or len(last) < _LEAST_SUMS:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        largest = np.abs(above).max(axis=0)
        adds_up = np.abs(above.sum(axis=0) - last) <= _ROUNDING * largest
    # Sparse or two-valued data can add up by chance, but then the sums do not stand out.
    return bool(adds_up.all() and (np.abs(last) > largest).any())
