"""Columns of the Gram matrices X'X, and products with them, for kernels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.design import Design
from mususie_ppl.kernels import lanes, padding
from mususie_ppl.kernels.compilation import inlined, kernel, viewing
from mususie_ppl.kernels.lanes import WIDTH, if_positive, load, maximum, splat, total
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.kernels.vectors import add_multiple, add_rows, clear, combine_rows, dot

CACHE_ENTRIES = 2**24
# A product with this many non-zero coefficients or fewer is a sum of cached Gram columns.
_FEW = 4


@by_pointer
class Columns(NamedTuple):
    """Gram columns, computed when first asked for. The oldest makes room for the newest."""

    values: np.ndarray  # (capacity, P)
    place: np.ndarray  # (K × P,): the row of `values` that holds a column, or −1
    owner: np.ndarray  # (capacity,): the inverse of `place`
    clock: np.ndarray  # (1,)


def new_columns(design: Design, at_least: int) -> Columns:
    """Return a cache with room for `at_least` columns per task. One thread uses it at a time."""
    tasks, width = design.xtx.shape
    if design.is_gram:
        values = design.matrix
    else:
        capacity = min(tasks * design.variables, max(tasks * at_least, CACHE_ENTRIES // width))
        values = padding.empty(capacity, width)
    return Columns(values, np.full(tasks * width, -1), np.full(len(values), -1), np.zeros(1, np.int64))


@kernel
def gram_column(design: Design, columns: Columns, k: int, j: int) -> int:
    """Return the row of `columns.values` that holds X'x_j for task k, until the next call."""
    first, stop = design.first_row[k], design.first_row[k + 1]
    if design.is_gram:
        return first + j
    key = k * design.xtx.shape[1] + j
    if columns.place[key] < 0:
        row = columns.clock[0] % len(columns.owner)
        columns.clock[0] += 1
        if columns.owner[row] >= 0:
            columns.place[columns.owner[row]] = -1
        columns.owner[row], columns.place[key] = key, row
        combine_rows(
            columns.values[row], design.matrix, first, stop, design.matrix[first:, j], design.variables
        )
    return columns.place[key]


@kernel
def _through_rows(design: Design, k: int, coef: np.ndarray, out: np.ndarray) -> None:
    """out = X'(X coef), four rows at a time so that each is read from memory once."""
    matrix, count, last = design.matrix, design.variables, design.first_row[k + 1] - 1
    clear(out, count)
    for i in range(design.first_row[k], last + 1, 4):
        i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        s0 = s1 = s2 = s3 = splat(0.0)
        for j in range(0, count, WIDTH):
            b = load(coef, (j,))
            s0 += b * load(matrix, (i, j))
            s1 += b * load(matrix, (i1, j))
            s2 += b * load(matrix, (i2, j))
            s3 += b * load(matrix, (i3, j))
        add_rows(out, matrix, i, last, (total(s0), total(s1), total(s2), total(s3)), count)


@inlined
def _used(coef: np.ndarray, first: int, stop: int) -> float:
    """How many coefficients are not zero, in the lanes that cover first..stop."""
    used = splat(0.0)
    for j in range(first, stop, WIDTH):
        values = load(coef, (j,))
        used += if_positive(maximum(values, 0.0 - values), 1.0, 0.0)
    return total(used)


@kernel
def gram_product(design: Design, columns: Columns, k: int, coef: np.ndarray, out: np.ndarray) -> None:
    """out = X'X coef for task k."""
    count = design.variables
    if _used(coef, np.int64(0), count) <= _FEW:
        clear(out, count)
        for first in range(0, count, WIDTH):
            for j in range(first, min(first + WIDTH, count) if _used(coef, first, first + 1) else 0):
                if coef[j] != 0.0:
                    add_multiple(out, coef[j], columns.values[gram_column(design, columns, k, j)], count)
    elif design.is_gram:
        combine_rows(out, design.matrix, design.first_row[k], design.first_row[k] + count, coef, count)
    else:
        _through_rows(design, k, coef, out)


class Residuals(NamedTuple):
    """Each task's residual r, for an engine that moves one coefficient at a time and keeps many in use."""

    columns: np.ndarray  # (K, p, ·): what a unit of each coefficient takes from `values`
    values: np.ndarray  # (K, ·): r itself, or where there are no rows X'r
    is_gram: bool


def new_residuals(design: Design, responses: Sequence[np.ndarray]) -> Residuals:
    """Return the residuals of the empty model."""
    tasks, count = len(design.rows), design.variables
    if design.is_gram:
        return Residuals(design.grams(), lanes.pad(design.xty), True)
    width = lanes.padded(max(map(len, responses)))
    columns, values = lanes.zeros(tasks, count, width), lanes.zeros(tasks, width)
    for k, y in enumerate(responses):
        columns[k, :, : len(y)], values[k, : len(y)] = design.block(k).T, y
    return Residuals(columns, values, False)


@kernel
def residual_score(residuals: Residuals, k: int, j: int) -> float:
    """x_j'r in task k."""
    values = residuals.values[k]
    return values[j] if residuals.is_gram else dot(residuals.columns[k, j], values, len(values))


@kernel
def add_to_residual(residuals: Residuals, k: int, j: int, amount: float) -> None:
    """r += amount × x_j in task k."""
    add_multiple(residuals.values[k], amount, residuals.columns[k, j], residuals.values.shape[1])


def residual_squares(design: Design, residuals: Residuals, coef: np.ndarray) -> np.ndarray:
    """Return each task's r'r, where `coef` (K, p) is what has been taken from it."""
    if not residuals.is_gram:
        return (residuals.values**2).sum(axis=1)
    count = design.variables
    return design.yty - (coef * (design.xty[:, :count] + residuals.values[:, :count])).sum(axis=1)


def over_grams(grams: np.ndarray) -> Design:
    """Return a design that reads Gram matrices (K, p, P) in place, with zeros for the caller to fill."""
    tasks, count, width = grams.shape
    (xtx, xty), (yty, rows) = lanes.zeros(2, tasks, width), np.zeros((2, tasks))
    return Design(count, xtx, xty, yty, rows, grams.reshape(-1, width), count * np.arange(tasks + 1), True)


@viewing
def first_variables(design: Design, count: int) -> Design:
    """A view of a design that has only its first variables."""
    return Design(
        count,
        design.xtx,
        design.xty,
        design.yty,
        design.rows,
        design.matrix,
        design.first_row,
        design.is_gram,
    )
