"""Latent data: what a graph's rows lack before the paper's model holds for them, and how it is redrawn.

A task's table Y has the variables, then its *regressors*: the intercept, the covariates and any hidden
factors, of which every variable is a child. Each cell is known to lie in an interval, which is a point if it
was measured, and the whole line if it is missing or belongs to a factor. With a whitening T, the rows of T Y
are independent, and row i has the precision wᵢ Ω, where wᵢ is 1 or, for heavy tails, Gamma(ν / 2, ν / 2).

A column that is known only by its signs has no scale. A prior *pins* the sum of its absolute values.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mususie_ppl.kernels.compilation import inlined, kernel
from mususie_ppl.kernels.padding import padded
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.kernels.vectors import add_multiple, add_rows, clear, dot

# A pinned sum has a standard deviation of this many cells' worth, so that a cell can still move freely.
_SLACK = 4.0


class Table(NamedTuple):
    """One task's rows. The arrays are (n, columns)."""

    values: np.ndarray  # A guess, where a cell is open.
    low: np.ndarray
    high: np.ndarray
    whitening: sparse.sparray
    ridge: np.ndarray  # By regressor, its coefficients' prior precision over the noise's; 0 but for a factor.

    @classmethod
    def measured(cls, values: np.ndarray) -> "Table":
        """Return independent rows with no open cell, and no regressor."""
        return cls(values, values, values, sparse.eye_array(len(values), format="csr"), np.zeros(0))

    def divided(self, scale: np.ndarray) -> "Table":
        """Divide the variables by their scales."""
        scale = np.append(scale, np.ones(len(self.ridge)))
        return self._replace(values=self.values / scale, low=self.low / scale, high=self.high / scale)

    def weighted(self, weights: np.ndarray) -> "Table":
        """Fix the whitened rows' weights."""
        return self._replace(whitening=sparse.diags_array(np.sqrt(weights)) @ self.whitening)

    def with_columns(self, values: np.ndarray, ridge: float = 0.0) -> "Table":
        """Add regressors (n, ·): known ones, or with a `ridge` hidden ones that start at these values."""
        width = np.inf if ridge else 0.0
        return Table(
            np.hstack([self.values, values]),
            np.hstack([self.low, values - width]),
            np.hstack([self.high, values + width]),
            self.whitening,
            np.append(self.ridge, np.full(values.shape[1], ridge)),
        )


@by_pointer
class Latent(NamedTuple):
    """The tasks' tables stacked, with M padded columns, and one thread's space for redrawing them."""

    variables: int
    first: np.ndarray  # (K + 1,): where each task's rows start
    rows: np.ndarray  # (K,): how many are left once the known regressors have taken theirs
    is_open: np.ndarray  # (K,): whether a task has anything to redraw
    low: np.ndarray  # (N, M)
    high: np.ndarray
    ridge: np.ndarray  # (K, M)
    pinned: np.ndarray  # (K, M): the sum that a column is held to, or 0
    starts: np.ndarray  # (N + 1,): with the next two, T as compressed sparse columns
    targets: np.ndarray
    entries: np.ndarray
    degrees: float  # ν, or 0 for normal tails
    worth: float  # What one row counts for as evidence.
    whitened: np.ndarray  # (N, M): T Y
    weights: np.ndarray  # (N,)
    precision: np.ndarray  # (K, M, M): Ω
    vector: np.ndarray  # (M,)
    excess: np.ndarray  # (M,): over `pinned`


class Completion(NamedTuple):
    """One draw of the latent data."""

    values: np.ndarray  # (N, M)
    products: np.ndarray  # (K, M, M): see `summarise`
    correction: np.ndarray  # (K,): see `redraw`


def stacked(
    tables: Sequence[Table], variables: int, degrees: float = 0.0, worth: float = 1.0
) -> tuple[Latent, Completion]:
    """Lay out the tables for the kernels, and complete them with their guesses."""
    width = padded(max(table.values.shape[1] for table in tables))
    first = np.cumsum([0, *(len(table.values) for table in tables)])
    (values, low, high), ridge = np.zeros((3, first[-1], width)), np.zeros((len(tables), width))
    for k, table in enumerate(tables):
        rows, columns = slice(*first[k : k + 2]), table.values.shape[1]
        values[rows, :columns], low[rows, :columns], high[rows, :columns] = table[:3]
        ridge[k, variables:columns] = table.ridge
    whitening = sparse.block_diag([table.whitening for table in tables], "csc", float)
    starts, targets = whitening.indptr.astype(np.int64), whitening.indices.astype(np.int64)
    precision, products = np.zeros((2, len(tables), width, width))
    free = np.diff(first) - [np.sum(table.ridge == 0) for table in tables]
    is_sign = (low == 0) != (high == 0)
    only_signs = np.logical_and.reduceat(is_sign | (np.isinf(low) & np.isinf(high)), first[:-1])
    pinned = np.add.reduceat(np.abs(values) * is_sign, first[:-1]) * only_signs
    is_open = np.array([bool(degrees) or (table.low < table.high).any() for table in tables])
    latent = Latent(
        variables, first, free, is_open, low, high, ridge, pinned, starts, targets, whitening.data, float(degrees),
        float(worth), whitening @ values, np.ones(len(values)), precision, *np.zeros((2, width)),
    )  # fmt: skip
    completion = Completion(values, products, np.zeros(len(tables)))
    for k in range(len(tables)):
        summarise(latent, completion, k)
    return latent, completion


@kernel
def summarise(latent: Latent, completion: Completion, k: int) -> None:
    """Fill the lower triangle of task k's products from the whitened rows, and integrate out the regressors.

    The variables are left with their Gram matrix. A regressor keeps its products with the columns before it,
    given those after it.
    """
    products, rows, weights, last = (
        completion.products[k],
        latent.whitened,
        latent.weights,
        latent.first[k + 1] - 1,
    )
    products[:] = 0.0
    for i in range(latent.first[k], last + 1, 4):
        i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        w0, w1, w2, w3 = weights[i], weights[i1], weights[i2], weights[i3]
        for j in range(len(products)):
            factors = w0 * rows[i, j], w1 * rows[i1, j], w2 * rows[i2, j], w3 * rows[i3, j]
            add_rows(products[j], rows, i, last, factors, j + 1)
    for c in range(len(products) - 1, latent.variables - 1, -1):
        products[c, c] += latent.ridge[k, c]
        for j in range(c if products[c, c] > 0.0 else 0):
            add_multiple(products[j], -products[c, j] / products[c, c], products[c], j + 1)


@kernel
def add_equation(
    latent: Latent, completion: Completion, k: int, noise: float, rng: np.random.Generator
) -> None:
    """Add one variable's regression to task k's Ω, with a draw of the regressors' coefficients.

    `latent.vector` must hold 1 for the variable and minus the weights of its parents. It is left at zero.
    """
    products, vector, width = completion.products[k], latent.vector, len(latent.vector)
    for c in range(latent.variables, width):
        if products[c, c] > 0.0:
            spread = math.sqrt(noise * products[c, c]) * rng.standard_normal()
            vector[c] = (spread - dot(products[c], vector, c)) / products[c, c]
    for j in range(width):
        if vector[j] != 0.0:
            add_multiple(latent.precision[k, j], vector[j] / noise, vector, width)
    clear(vector, width)


@inlined
def _within(now: float, low: float, high: float, rng: np.random.Generator) -> float:
    """Move a standard normal variable within an interval: by a fresh draw if one fits, or by a slice."""
    if high - low == math.inf:
        fresh = rng.standard_normal()
        if low < fresh < high:
            return fresh
    reach = math.sqrt(now * now + 2.0 * rng.standard_exponential())
    low, high = max(low, -reach), min(high, reach)
    return low + rng.random() * (high - low)


@inlined
def _redraw_weights(latent: Latent, k: int, rng: np.random.Generator) -> float:
    precision, shape, correction = latent.precision[k], 0.5 * latent.degrees, 0.0
    for j in range(len(precision)):
        shape += 0.5 * (precision[j, j] > 0.0 and (j < latent.variables or latent.ridge[k, j] > 0.0))
    for i in range(latent.first[k], latent.first[k + 1]):
        row, distance = latent.whitened[i], 0.0
        for j in range(len(precision)):
            distance += row[j] * dot(precision[j], row, len(row))
        rate = 0.5 * (latent.degrees + distance)
        latent.weights[i] = rng.standard_gamma(shape) / rate
        correction += 0.5 * latent.weights[i] * distance - shape * math.log(rate)
    return correction


@inlined
def _redraw_row(latent: Latent, row: np.ndarray, k: int, i: int, rng: np.random.Generator) -> float:
    precision, pull, width = latent.precision[k], latent.vector, len(row)
    weight, correction = 0.0, 0.0
    for at in range(latent.starts[i], latent.starts[i + 1]):
        target, entry = latent.targets[at], latent.entries[at]
        add_multiple(pull, latent.weights[target] * entry, latent.whitened[target], width)
        weight += latent.weights[target] * entry * entry
    for j in range(width):
        low, high = latent.low[i, j], latent.high[i, j]
        if low == high:
            continue
        root = math.sqrt(weight * precision[j, j])
        now = dot(precision[j], pull, width) / root
        new = _within(now, now + (low - row[j]) * root, now + (high - row[j]) * root, rng)
        if low == -math.inf and high == math.inf:
            correction += 0.5 * new * new - math.log(root)
        step = (new - now) / root
        if latent.pinned[k, j] and (low == 0.0 or high == 0.0):
            growth = abs(row[j] + step) - abs(row[j])
            slack = _SLACK * latent.pinned[k, j] / (latent.first[k + 1] - latent.first[k])
            if growth * (latent.excess[j] + 0.5 * growth) > slack * slack * rng.standard_exponential():
                continue
            latent.excess[j] += growth
        row[j], pull[j] = row[j] + step, pull[j] + weight * step
        for at in range(latent.starts[i], latent.starts[i + 1]):
            latent.whitened[latent.targets[at], j] += latent.entries[at] * step
    clear(pull, width)
    return correction


@kernel
def redraw(latent: Latent, completion: Completion, k: int, rng: np.random.Generator) -> None:
    """Draw task k's row weights and open cells given Ω, summarise them, and clear Ω.

    The evidence of completed rows is no guide to a graph's merit, since it rewards latent data that copy a
    variable. The `correction` adds their log prior and takes off the log density of drawing them, as in
    Chib's identity, which leaves about the evidence of what was observed. Bounded cells have no such term.
    """
    values, products, rows = (
        completion.values,
        completion.products[k],
        range(latent.first[k], latent.first[k + 1]),
    )
    width, correction, children = len(products), 0.0, 0
    for i in rows:
        clear(latent.whitened[i], width)
    for i in rows:
        for at in range(latent.starts[i], latent.starts[i + 1]):
            add_multiple(latent.whitened[latent.targets[at]], latent.entries[at], values[i], width)
    for j in range(width):
        children += j < latent.variables and latent.precision[k, j, j] > 0.0
        latent.precision[k, j, j] += latent.ridge[k, j] > 0.0  # A factor's prior is standard normal.
        latent.excess[j] = -latent.pinned[k, j]
        for i in range(latent.first[k], latent.first[k + 1] if latent.pinned[k, j] else 0):
            latent.excess[j] += abs(values[i, j]) * (latent.low[i, j] == 0.0 or latent.high[i, j] == 0.0)
    if latent.degrees:
        correction += _redraw_weights(latent, k, rng)
    for i in rows:
        correction += _redraw_row(latent, values[i], k, i, rng)
    summarise(latent, completion, k)
    for c in range(latent.variables, width):
        if latent.ridge[k, c]:
            correction -= (
                0.5 * children * math.log(latent.worth * products[c, c] / latent.ridge[k, c]) / latent.worth
            )
            for i in rows:
                correction -= 0.5 * latent.weights[i] * latent.whitened[i, c] ** 2
    completion.correction[k] = latent.worth * correction
    latent.precision[k][:] = 0.0
