"""Each variable's most correlated neighbours.

Every pair is looked at, so this is the one part of a run whose cost grows as p². It runs in single precision,
a tile at a time, on one triangle.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.lanes import WIDTH, load, splat, total
from mususie_ppl.reference.seats.products import Products

_NEIGHBOURS = 24
# A correlation that about this many variables reach by chance is too weak to be among the nearest.
_CROWD = 100
# With more variables than this, only those within half as many columns of each other are compared.
_SPAN = 30_000
# A sketch of this many rows still shows a close pair.
_LEAST_DEPTH = 64
# The side of a tile that fits in the processor's cache.
_TILE = 1024


@kernel
def _keep(squares: np.ndarray, nearest: np.ndarray, square: float, other: int) -> float:
    """Put a neighbour in the place of the weakest. Return the least squared correlation that is left."""
    weakest = 0
    for place in range(len(squares)):
        weakest = place if squares[place] < squares[weakest] else weakest
    squares[weakest], nearest[weakest] = square, other
    for kept in squares:
        square = min(square, kept)
    return square


@kernel
def _scan(
    tile: np.ndarray, top: int, left: int, bar: np.ndarray, squares: np.ndarray, nearest: np.ndarray
) -> None:
    """Offer each pair above the diagonal to both of its variables. `bar` (p,) is what each must beat."""
    for row in range(tile.shape[0]):
        i = top + row
        for j in range(max(left, i + 1), left + tile.shape[1]):
            square = tile[row, j - left] * tile[row, j - left]
            if square > bar[i]:
                bar[i] = _keep(squares[i], nearest[i], square, j)
            if square > bar[j]:
                bar[j] = _keep(squares[j], nearest[j], square, i)


@kernel
def _products_within(rows: np.ndarray, first: int, stop: int, members: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (G, m, m) with the products of `rows` within groups (G, m), four at a time."""
    for g in range(len(members)):
        group = members[g]
        for a in range(len(group)):
            for b in range(0, a + 1, 4):
                others = b, min(b + 1, a), min(b + 2, a), min(b + 3, a)
                i, j0, j1, j2, j3 = group[a], group[b], group[others[1]], group[others[2]], group[others[3]]
                s0 = s1 = s2 = s3 = splat(0.0)
                for row in range(first, stop, WIDTH):
                    own = load(rows, (i, row))
                    s0, s1 = s0 + own * load(rows, (j0, row)), s1 + own * load(rows, (j1, row))
                    s2, s3 = s2 + own * load(rows, (j2, row)), s3 + own * load(rows, (j3, row))
                sums = total(s0), total(s1), total(s2), total(s3)
                for place in range(4):
                    out[g, a, others[place]] = out[g, others[place], a] = sums[place]


class Correlations:
    """One task's correlations."""

    def __init__(self, products: Products, k: int) -> None:
        design = products.design
        self.count, self.rows, self.is_gram = design.variables, design.rows[k], design.is_gram
        squares = design.xtx[k, : self.count]
        self.scale = np.divide(1.0, np.sqrt(squares), out=np.zeros(self.count), where=squares > 0)
        self.block = design.matrix[design.first_row[k] : design.first_row[k + 1]]
        self.transposed, self.span = products.transposed, (int(products.first[k]), int(products.first[k + 1]))

    def among(self, members: np.ndarray) -> np.ndarray:
        """Return the correlations (G, m, m) within groups (G, m)."""
        if self.is_gram:
            products = self.block[members[:, :, None], members[:, None]]
        else:
            products = np.empty((*members.shape, members.shape[1]))
            _products_within(self.transposed, *self.span, np.ascontiguousarray(members), products)
        return products * self.scale[members][:, :, None] * self.scale[members][:, None]

    def _tiles(self, budget: float, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, int, int]]:
        """Yield tiles of correlations, approximate past the budget, with their first row and column."""
        reach = self.count if self.is_gram or self.count <= _SPAN else _SPAN // 2
        if not self.is_gram:
            unit = self.transposed[:, slice(*self.span)].astype(np.float32)
            depth = max(_LEAST_DEPTH, int(budget / self.count / min(self.count, _SPAN)))
            if depth < unit.shape[1]:
                unit = unit @ rng.standard_normal((unit.shape[1], depth), np.float32)
            unit /= np.maximum(np.sqrt(np.einsum("ij,ij->i", unit, unit)), 1e-30)[:, None]
        for top in range(0, self.count, _TILE):
            for left in range(top, min(top + _TILE + reach, self.count), _TILE):
                down, across = (slice(first, min(first + _TILE, self.count)) for first in (top, left))
                if self.is_gram:
                    tile = (self.block[down, across] * self.scale[across] * self.scale[down, None]).astype(
                        np.float32
                    )
                else:
                    tile = unit[down] @ unit[across].T
                yield tile, top, left

    def neighbourhoods(self, least: float, budget: float, rng: np.random.Generator) -> np.ndarray:
        """Return (G, 1 + M): each variable with a squared correlation over `least`, then its neighbours."""
        own, width = np.arange(self.count)[:, None], min(_NEIGHBOURS, self.count - 1)
        by_chance = special.chdtri(1, min(_CROWD / self.count, 1.0)) / self.rows
        bar = np.full(self.count, min(by_chance, least), np.float32)
        # Until they are displaced, the next columns stand in.
        squares, nearest = bar[:, None].repeat(width, axis=1), (own + 1 + np.arange(width)) % self.count
        for tile, top, left in self._tiles(budget, rng):
            _scan(tile, top, left, bar, squares, nearest)
        return np.column_stack([own, nearest])[squares.max(axis=1) > np.float32(least)]
