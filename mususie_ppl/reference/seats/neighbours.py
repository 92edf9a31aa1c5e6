"""Each variable's most correlated neighbours.

Every pair is looked at, so this is the one part of a run whose cost grows as p². It runs in single precision,
a tile at a time, on one triangle. Without a Gram matrix the neighbours are ranked by rough correlations.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from mususie_ppl.data.entries import Products
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.lanes import WIDTH, load, splat, total
from mususie_ppl.reference.seats.pairs import Tile, paired_products

_NEIGHBOURS = 24
# A correlation that about this many variables reach by chance is too weak to be among the nearest.
_CROWD = 100
# With more variables than this, only those within half as many columns of each other are compared.
_SPAN = 30_000
# A sketch of this many rows still shows a close pair.
_LEAST_DEPTH = 64
# The rows of a Gram matrix that are read at once: few, so that little lies below the diagonal.
_STRIP = 64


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
def _offer(
    tile: np.ndarray, entries: np.ndarray, top: int, left: int, bar: np.ndarray, squares: np.ndarray,
    nearest: np.ndarray,
) -> None:  # fmt: skip
    """Offer some pairs of a tile, if above the diagonal, to both variables. Each must beat its `bar` (p,)."""
    row, width = 0, tile.shape[1]
    for entry in entries:
        while entry >= (row + 1) * width:
            row += 1
        column = entry - row * width
        i, j, square = top + row, left + column, tile[row, column]
        if j > i and square > bar[i]:
            bar[i] = _keep(squares[i], nearest[i], square, j)
        if j > i and square > bar[j]:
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

    def _tiles_of_gram(self) -> Iterator[Tile]:
        for top in range(0, self.count, _STRIP):
            down, across = slice(top, min(top + _STRIP, self.count)), slice(top, self.count)
            tile = self.block[down, across] * self.scale[across]
            tile *= self.scale[down, None]
            yield tile.astype(np.float32), top, top

    def _tiles_of_rows(self, budget: float, rng: np.random.Generator) -> Iterator[Tile]:
        unit = self.transposed[:, slice(*self.span)].astype(np.float32)
        depth = max(_LEAST_DEPTH, int(budget / self.count / min(self.count, _SPAN)))
        if depth < unit.shape[1]:
            unit = unit @ rng.standard_normal((unit.shape[1], depth), np.float32)
        unit /= np.maximum(np.sqrt(np.einsum("ij,ij->i", unit, unit)), 1e-30)[:, None]
        return paired_products(unit, self.count if self.count <= _SPAN else _SPAN // 2, rng.spawn(1)[0])

    def neighbourhoods(self, least: float, budget: float, rng: np.random.Generator) -> np.ndarray:
        """Return (G, 1 + M): each variable with a squared correlation over `least`, then its neighbours."""
        own, width = np.arange(self.count)[:, None], min(_NEIGHBOURS, self.count - 1)
        by_chance = special.chdtri(1, min(_CROWD / self.count, 1.0)) / self.rows
        bar = np.full(self.count, min(by_chance, least), np.float32)
        # Until they are displaced, the next columns stand in.
        squares, nearest = bar[:, None].repeat(width, axis=1), (own + 1 + np.arange(width)) % self.count
        for tile, top, left in self._tiles_of_gram() if self.is_gram else self._tiles_of_rows(budget, rng):
            np.square(tile, out=tile)
            lowest = min(bar[top : top + tile.shape[0]].min(), bar[left : left + tile.shape[1]].min())
            _offer(tile, np.flatnonzero(tile > lowest), top, left, bar, squares, nearest)
        return np.column_stack([own, nearest])[squares.max(axis=1) > np.float32(least)]
