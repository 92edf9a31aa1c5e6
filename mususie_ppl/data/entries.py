"""Entries of the Gram matrices X'X, for data too wide to hold those whole.

Most sweeps read a few entries among likely variables, which are tabulated. Whole columns are computed when a
sweep over all variables asks for them, and cached. Any other entry is one product of two variables' rows.
"""

from typing import NamedTuple

import numpy as np

from mususie_ppl.data.design import Design
from mususie_ppl.data.products import Columns, new_columns
from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.kernels.vectors import dot

# The table may cost this many multiply-adds for each sweep that it serves, about a twentieth of what a sweep
# spends on products without it; a larger one is seldom read. It has at most this many entries in all: 270 MB.
_TABLE_WORK, _TABLE_ENTRIES = 3e5, 2**25
# A matrix product takes about as long as this many columns, computed one by one.
_WORTH_A_PASS = 3


@by_pointer
class Products(NamedTuple):
    """The data, and what has been computed from them. Only `columns` is ever written to."""

    design: Design
    columns: Columns
    transposed: np.ndarray  # (p, ·): each variable's rows, task after task, each task's padded
    first: np.ndarray  # (K + 1,): where each task starts in `transposed`
    table: np.ndarray  # (K, m, m): X'X among m likely variables
    place: np.ndarray  # (p,): a variable's place in `table`, or −1


def new_products(design: Design, effects: int) -> Products:
    """Prepare the data for one chain."""
    rows = np.diff(design.first_row) * (not design.is_gram)
    first = np.cumsum([0, *map(lanes.padded, rows)])
    transposed = lanes.zeros(design.variables, first[-1])
    for start, source, count in zip(first, design.first_row, rows, strict=False):
        transposed[:, start : start + count] = design.matrix[source : source + count, : design.variables].T
    table, place = np.zeros((len(rows), 0, 0)), np.full(design.variables, -1)
    return Products(design, new_columns(design, 2 * effects), transposed, first, table, place)


def for_another_chain(products: Products, effects: int) -> Products:
    """Share all but the cache of columns."""
    return products._replace(columns=new_columns(products.design, 2 * effects))


def prefetch(products: Products, k: int, variables: np.ndarray) -> None:
    """Cache several of task k's Gram columns in one pass over its rows. The kernel makes a pass for each."""
    design, columns = products.design, products.columns
    keys = k * design.xtx.shape[1] + variables
    missing = keys[columns.place[keys] < 0]
    if design.is_gram or len(missing) < _WORTH_A_PASS:
        return
    rows = (columns.clock[0] + np.arange(len(missing))) % len(columns.owner)
    evicted = columns.owner[rows]
    columns.place[evicted[evicted >= 0]] = -1
    columns.owner[rows], columns.place[missing] = missing, rows
    columns.clock[0] += len(missing)
    block = design.matrix[design.first_row[k] : design.first_row[k + 1]]
    columns.values[rows] = block[:, missing % design.xtx.shape[1]].T @ block


def tabulated(products: Products, ranked: np.ndarray, sweeps: int) -> Products:
    """Tabulate the first of some variables: as many as will repay their cost in that many sweeps."""
    design, tasks = products.design, len(products.table)
    entries = min(_TABLE_WORK * sweeps / design.rows.sum(), _TABLE_ENTRIES / tasks)
    kept = ranked[: int(entries**0.5)]
    if design.is_gram or products.table.shape[1] == design.variables:
        return products
    table, place = np.empty((tasks, len(kept), len(kept))), np.full(design.variables, -1)
    place[kept] = np.arange(len(kept))
    for out, block in zip(
        table, np.split(products.transposed[kept], products.first[1:-1], axis=1), strict=True
    ):
        np.matmul(block, block.T, out=out)
    return products._replace(table=table, place=place)


@kernel
def gram_entries(products: Products, k: int, j: int, others: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the products of variable j with some others in task k. Nothing is evicted."""
    design, columns = products.design, products.columns
    offset = k * design.xtx.shape[1]
    row = design.first_row[k] + j if design.is_gram else columns.place[offset + j]
    if row >= 0:
        for i in range(len(others)):
            out[i] = columns.values[row, others[i]]
        return
    first, stop, place = products.first[k], products.first[k + 1], products.place[j]
    for i in range(len(others)):
        other = others[i]
        if place >= 0 and products.place[other] >= 0:
            out[i] = products.table[k, place, products.place[other]]
        elif columns.place[offset + other] >= 0:
            out[i] = columns.values[columns.place[offset + other], j]
        else:
            out[i] = dot(products.transposed[j][first:], products.transposed[other][first:], stop - first)
