"""Sums and products of padded vectors."""

import numpy as np

from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.lanes import WIDTH, load, splat, store, total


@kernel
def clear(vector: np.ndarray, count: int) -> None:
    """Set the first `count` entries, and their padding, to zero."""
    for j in range(0, count, WIDTH):
        store(vector, (j,), splat(0.0))


@kernel
def add_multiple(out: np.ndarray, factor: float, vector: np.ndarray, count: int) -> None:
    """out += factor * vector."""
    for j in range(0, count, WIDTH):
        store(out, (j,), load(out, (j,)) + factor * load(vector, (j,)))


@kernel
def dot(left: np.ndarray, right: np.ndarray, count: int) -> float:
    """The inner product of the first `count` entries."""
    running = splat(0.0)
    for j in range(0, count, WIDTH):
        running += load(left, (j,)) * load(right, (j,))
    return total(running)


@kernel
def add_rows(
    out: np.ndarray, matrix: np.ndarray, i: int, last: int, factors: tuple[float, ...], count: int
) -> None:
    """Add multiples of the four rows from i on, or of as many as come up to `last`."""
    i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
    f0, f1, f2, f3 = factors[0], factors[1] * (i < last), factors[2] * (i1 < last), factors[3] * (i2 < last)
    for j in range(0, count, WIDTH):
        near = f0 * load(matrix, (i, j)) + f1 * load(matrix, (i1, j))
        far = f2 * load(matrix, (i2, j)) + f3 * load(matrix, (i3, j))
        store(out, (j,), load(out, (j,)) + near + far)


@kernel
def combine_rows(
    out: np.ndarray, matrix: np.ndarray, first: int, stop: int, factors: np.ndarray, count: int
) -> None:
    """out = Σ_i factors[i − first] * matrix[i], over the rows first..stop."""
    clear(out, count)
    end = stop - first - 1
    for i in range(0, end + 1, 4):
        four = factors[i], factors[min(i + 1, end)], factors[min(i + 2, end)], factors[min(i + 3, end)]
        add_rows(out, matrix, first + i, stop - 1, four, count)
