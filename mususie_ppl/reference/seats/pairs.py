"""Rough products of all pairs of unit vectors, two for the price of one.

A single-precision number has seven digits, and ranking neighbours needs two. So one matrix product carries
two answers: if a and b hold whole numbers and c is short, a · (b + c) has a · b before the point and a · c
after it. The whole numbers are the vectors stretched, and rounded up or down at random so that no product is
biased. Each product then has a standard error of about 0.01 or less, whatever the vectors' dimension.
"""

from collections.abc import Iterator

import numpy as np

# Some products, with their first row and column.
Tile = tuple[np.ndarray, int, int]

# The length of a and b. Longer ones would round better, and leave fewer digits after the point.
_STRETCH = 90.0
# a · c for equal vectors. It must stay under a half, errors included.
_FRACTION = 0.4
# The side of a tile that fits in the processor's cache.
_SIDE = 512


def paired_products(unit: np.ndarray, reach: int, rng: np.random.Generator) -> Iterator[Tile]:
    """Yield tiles that hold each pair i < j of the rows of `unit` (p, ·) once, if j − i ≤ `reach`."""
    whole = rng.random(unit.shape, np.float32)
    for top in range(0, len(unit), _SIDE):
        part = whole[top : top + _SIDE]
        np.floor(part + _STRETCH * unit[top : top + _SIDE], out=part)
    for left in range(0, len(unit), 2 * _SIDE):
        packed, second = whole[left : left + _SIDE].copy(), unit[left + _SIDE : left + 2 * _SIDE]
        packed[: len(second)] += second * (_FRACTION / _STRETCH)
        for top in range(max(left - reach, 0), min(left + 2 * _SIDE, len(unit)), 2 * _SIDE):
            after = whole[top : top + 2 * _SIDE] @ packed.T
            before = np.rint(after)
            after -= before
            before *= _STRETCH**-2
            yield before, top, left
            if len(second):
                yield after[:, : len(second)] * (1 / _FRACTION), top, left + _SIDE
