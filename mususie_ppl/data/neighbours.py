"""Which variables are correlated beyond chance.

Every pair is looked at, a strip at a time, in single precision. So that the cost per variable has a bound, a
wide table's rows are first reduced to a random sketch, and in a very wide one only nearby columns are paired.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from mususie_ppl.data.design import Design

# A variable may cost this many multiply-adds. A sketch of `_LEAST_DEPTH` rows still shows a close pair.
_WORK, _LEAST_DEPTH = 10**6, 64
REACH = _WORK // _LEAST_DEPTH
# Each variable has about this many neighbours by chance, and none with a smaller squared correlation than
# this.
_BY_CHANCE, _LEAST = 0.1, 0.04
_STRIP = 128


def _strips(design: Design, k: int, depth: int, rng: np.random.Generator) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each strip's first variable, and its variables' correlations with those from there on."""
    block, squares = design.block(k), design.xtx[k, : design.variables]
    if design.is_gram:
        scale = np.divide(1.0, np.sqrt(squares), out=np.zeros(len(squares)), where=squares > 0)
        for top in range(0, design.variables, _STRIP):
            yield top, block[top : top + _STRIP, top:] * scale[top:] * scale[top : top + _STRIP, None]
        return
    unit = np.multiply(block, 1 / np.sqrt(np.maximum(squares, 1e-300)), out=np.empty(block.shape, np.float32))
    if depth < len(unit):
        unit = rng.standard_normal((depth, len(unit)), np.float32) @ unit
        unit /= np.maximum(np.sqrt(np.einsum("ij,ij->j", unit, unit)), 1e-30)
    unit = np.ascontiguousarray(unit.T)
    for top in range(0, design.variables, _STRIP):
        yield top, unit[top : top + _STRIP] @ unit[top : top + _STRIP + REACH].T


def neighbours(design: Design, most: int, rng: np.random.Generator) -> sparse.csr_array:
    """Return the symmetric matrix of squared correlations that stand out in some task.

    Of the variables that come after each, only the `most` nearest are kept.
    """
    count, found = design.variables, None
    depth = design.rows.max() if design.is_gram else max(2 * _WORK // count, _LEAST_DEPTH)
    for k, rows in enumerate(design.rows):
        freedom = max(1 / (1 / rows + (depth < rows) / depth) - 2, 1.0)
        chance = special.betaincinv(0.5, freedom / 2, 1 - _BY_CHANCE / min(count, 2 * REACH))
        parts = []
        for top, strip in _strips(design, k, int(depth), rng):
            strip[np.tril_indices(len(strip))] = 0.0
            kept = np.square(strip, out=strip) > max(chance, _LEAST)
            if np.count_nonzero(kept) > most and len(crowded := np.flatnonzero(kept.sum(axis=1) > most)):
                kept[crowded] = False
                kept[crowded[:, None], np.argpartition(strip[crowded], -most)[:, -most:]] = True
            row, column = np.divmod(np.flatnonzero(kept), strip.shape[1])
            parts.append((strip[row, column], top + row, top + column))
        squares, left, right = map(np.concatenate, zip(*parts, strict=True))
        own = sparse.csr_array((squares, (left, right)), (count, count), np.float32)
        found = own if found is None else found.maximum(own)
    assert found is not None
    return found + found.T
