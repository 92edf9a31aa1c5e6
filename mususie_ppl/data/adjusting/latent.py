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

from mususie_ppl.data.adjusting.components import Component
from mususie_ppl.kernels.compilation import inlined, kernel
from mususie_ppl.kernels.lanes import WIDTH, load, padded, store
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.kernels.vectors import add_multiple, clear, combine_rows, dot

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

    @property
    def whitened(self) -> np.ndarray:
        """T Y."""
        return self.whitening @ self.values

    def divided(self, scale: np.ndarray) -> "Table":
        """Divide the variables by their scales."""
        scale = np.append(scale, np.ones(len(self.ridge)))
        return self._replace(values=self.values / scale, low=self.low / scale, high=self.high / scale)

    def weighted(self, weights: np.ndarray) -> "Table":
        """Fix the whitened rows' weights."""
        return self.filtered([Component(filter=np.sqrt(weights))])

    def filtered(self, components: Sequence[Component]) -> "Table":
        """Whiten the rows further."""
        whitening = self.whitening
        for component in components:
            whitening = component.matrix(len(self.values)) @ whitening
        return self._replace(whitening=whitening)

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
    """The tasks' tables by column, padded to M columns of R rows, and one thread's space to redraw them."""

    variables: int
    shape: np.ndarray  # (K, 2): each task's rows and columns
    rows: np.ndarray  # (K,): how many are left once the known regressors have taken theirs
    low: np.ndarray  # (K, M, R)
    high: np.ndarray
    has_open: np.ndarray  # (K, M)
    ridge: np.ndarray  # (K, M)
    pinned: np.ndarray  # (K, M): the sum that a column is held to, or 0
    starts: np.ndarray  # (K, R + 1): with the next two, T as compressed sparse columns
    targets: np.ndarray
    entries: np.ndarray
    degrees: float  # ν, or 0 once the rows' weights are estimated, and so part of T
    worth: float  # What one row counts for as evidence.
    weights: np.ndarray  # (K, R)
    precision: np.ndarray  # (K, M, M): Ω
    equation: np.ndarray  # (M,)
    whitened: np.ndarray  # (M, R): T Y, for one task
    pull: np.ndarray  # (R,): one column of T Y Ω
    roots: np.ndarray  # (R,): of the diagonal of T' diag(w) T


class Completion(NamedTuple):
    """One draw of the latent data."""

    values: np.ndarray  # (K, M, R)
    products: np.ndarray  # (K, M, M): see `summarise`
    correction: np.ndarray  # (K,): see `redraw`

    def gram(self, k: int, variables: int) -> np.ndarray:
        """Return the Gram matrix of task k's variables, given its regressors."""
        lower = self.products[k, :variables, :variables]
        return lower + lower.T - np.diag(np.diag(lower))

    def filled(self, k: int, table: Table) -> Table:
        """Return task k's table with these values."""
        return table._replace(values=self.values[k].T[: len(table.values), : table.values.shape[1]])


def laid_out(
    tables: Sequence[Table], variables: int, degrees: float = 0.0, worth: float = 1.0
) -> tuple[Latent, Completion]:
    """Arrange the tables for the kernels, and complete them with their guesses."""
    shape, tasks = np.array([table.values.shape for table in tables]), len(tables)
    height, width = (padded(int(most)) for most in shape.max(axis=0))
    (values, low, high), (ridge, pinned) = np.zeros((3, tasks, width, height)), np.zeros((2, tasks, width))
    starts, filters = np.zeros((tasks, height + 1), np.int64), [table.whitening.tocsc() for table in tables]
    for k, (table, (rows, columns)) in enumerate(zip(tables, shape, strict=True)):
        values[k, :columns, :rows], low[k, :columns, :rows], high[k, :columns, :rows] = (
            a.T for a in table[:3]
        )
        ridge[k, variables:columns] = table.ridge
        is_sign = (table.low == 0) != (table.high == 0)
        only_signs = (is_sign | (np.isinf(table.low) & np.isinf(table.high))).all(axis=0)
        pinned[k, :columns] = (np.abs(table.values) * is_sign).sum(axis=0) * only_signs
        starts[k, : rows + 1] = filters[k].indptr + starts.max()
    precision, products = np.zeros((2, tasks, width, width))
    targets = np.hstack([own.indices for own in filters], dtype=np.int64)
    latent = Latent(
        variables, shape, shape[:, 0] - [np.sum(table.ridge == 0) for table in tables],
        low, high, (low < high).sum(axis=2) > 0, ridge, pinned,
        starts, targets, np.hstack([own.data for own in filters]),
        float(degrees), float(worth), np.ones((tasks, height)), precision,
        np.zeros(width), np.zeros((width, height)), np.zeros(height), np.zeros(height),
    )  # fmt: skip
    completion = Completion(values, products, np.zeros(tasks))
    for k in range(tasks):
        whiten(latent, values[k], k)
        summarise(latent, products[k], k)
    return latent, completion


@kernel
def whiten(latent: Latent, values: np.ndarray, k: int) -> None:
    """Fill `whitened` from task k's values."""
    starts, whitened = latent.starts[k], latent.whitened
    for j in range(latent.shape[k, 1]):
        clear(whitened[j], latent.shape[k, 0])
    for i in range(latent.shape[k, 0]):
        for at in range(starts[i], starts[i + 1]):
            target, entry = latent.targets[at], latent.entries[at]
            for j in range(latent.shape[k, 1]):
                whitened[j, target] += entry * values[j, i]


@kernel
def summarise(latent: Latent, products: np.ndarray, k: int) -> None:
    """Fill the lower triangle of task k's products from `whitened`, and integrate out the regressors.

    The variables are left with their Gram matrix. A regressor keeps its products with the columns before it,
    given those after it.
    """
    rows, columns, weighted = latent.shape[k, 0], latent.shape[k, 1], latent.pull
    for j in range(columns):
        for i in range(0, rows, WIDTH):
            store(weighted, (i,), load(latent.weights, (k, i)) * load(latent.whitened, (j, i)))
        for m in range(j + 1):
            products[j, m] = dot(weighted, latent.whitened[m], rows)
    for c in range(columns - 1, latent.variables - 1, -1):
        products[c, c] += latent.ridge[k, c]
        for j in range(c):
            for m in range(j + 1):
                products[j, m] -= products[c, j] * products[c, m] / products[c, c]


@kernel
def add_equation(
    latent: Latent, products: np.ndarray, k: int, noise: float, rng: np.random.Generator
) -> None:
    """Add one variable's regression to task k's Ω, with a draw of the regressors' coefficients.

    `latent.equation` must hold 1 for the variable and minus the weights of its parents. It is left at zero.
    """
    equation, columns = latent.equation, latent.shape[k, 1]
    for c in range(latent.variables, columns):
        spread = math.sqrt(noise * products[c, c]) * rng.standard_normal()
        equation[c] = (spread - dot(products[c], equation, c)) / products[c, c]
    for j in range(columns):
        if equation[j] != 0.0:
            add_multiple(latent.precision[k, j], equation[j] / noise, equation, columns)
    clear(equation, columns)


@inlined
def _within(now: float, low: float, high: float, rng: np.random.Generator) -> float:
    """Move a standard normal variable that is confined to an interval, by slice sampling."""
    reach = math.sqrt(now * now + 2.0 * rng.standard_exponential())
    low, high = max(low, -reach), min(high, reach)
    return low + rng.random() * (high - low)


@kernel
def _fill_pull(latent: Latent, k: int, j: int) -> None:
    rows, columns = latent.shape[k, 0], latent.shape[k, 1]
    combine_rows(latent.pull, latent.whitened, np.int64(0), columns, latent.precision[k, j], rows)


@inlined
def _redraw_weights(latent: Latent, k: int, dimensions: int, rng: np.random.Generator) -> None:
    rows, distances, shape = latent.shape[k, 0], latent.roots, 0.5 * (latent.degrees + dimensions)
    clear(distances, rows)
    for j in range(latent.shape[k, 1]):
        _fill_pull(latent, k, j)
        for i in range(0, rows, WIDTH):
            store(
                distances,
                (i,),
                load(distances, (i,)) + load(latent.pull, (i,)) * load(latent.whitened, (j, i)),
            )
    for i in range(rows):
        latent.weights[k, i] = 2.0 * rng.standard_gamma(shape) / (latent.degrees + distances[i])


@inlined
def _redraw_column(latent: Latent, values: np.ndarray, k: int, j: int, rng: np.random.Generator) -> float:
    low, high, starts, weights = latent.low[k, j], latent.high[k, j], latent.starts[k], latent.weights[k]
    rows, pinned, precision = latent.shape[k, 0], latent.pinned[k, j], latent.precision[k, j, j]
    correction, excess, slack, column_root = 0.0, -pinned, (_SLACK * pinned / rows) ** 2, math.sqrt(precision)
    for i in range(rows if pinned else 0):
        excess += abs(values[i]) * (low[i] == 0.0 or high[i] == 0.0)
    _fill_pull(latent, k, j)
    for i in range(rows):
        if low[i] == high[i]:
            continue
        root, now = latent.roots[i] * column_root, 0.0
        spread = 1.0 / root
        for at in range(starts[i], starts[i + 1]):
            now += spread * latent.entries[at] * weights[latent.targets[at]] * latent.pull[latent.targets[at]]
        is_free = max(low[i], -high[i]) == -math.inf
        if is_free:
            new = rng.standard_normal()
            correction += 0.5 * new * new - math.log(root)
        else:
            new = _within(now, now + (low[i] - values[i]) * root, now + (high[i] - values[i]) * root, rng)
        step = (new - now) * spread
        if pinned and not is_free:
            growth = abs(values[i] + step) - abs(values[i])
            if growth * (excess + 0.5 * growth) > slack * rng.standard_exponential():
                continue
            excess += growth
        values[i] += step
        for at in range(starts[i], starts[i + 1]):
            latent.whitened[j, latent.targets[at]] += latent.entries[at] * step
            latent.pull[latent.targets[at]] += latent.entries[at] * step * precision
    return correction


@inlined
def _turn(first: np.ndarray, second: np.ndarray, count: int, angle: float) -> None:
    cosine, sine = math.cos(angle), math.sin(angle)
    for i in range(count):
        first[i], second[i] = cosine * first[i] + sine * second[i], cosine * second[i] - sine * first[i]


@kernel
def _untangle(latent: Latent, values: np.ndarray, k: int) -> None:
    """Rotate the factors with their loadings, pair by pair, toward where they are independent given Ω.

    The model cannot tell one rotation from another. In this one, drawing the factors in turn is drawing them
    together, so they move freely and the density of the draw is that of Chib's identity.
    """
    rows, columns, precision = latent.shape[k, 0], latent.shape[k, 1], latent.precision[k]
    for j in range(columns):
        for m in range(j):
            if latent.ridge[k, j] and latent.ridge[k, m]:
                angle = 0.5 * math.atan2(2.0 * precision[m, j], precision[m, m] - precision[j, j])
                _turn(values[m], values[j], rows, angle)
                _turn(precision[m], precision[j], columns, angle)
                for i in range(columns):
                    _turn(precision[i, m:], precision[i, j:], 1, angle)


@kernel
def redraw(latent: Latent, completion: Completion, k: int, rng: np.random.Generator) -> None:
    """Draw task k's row weights and open cells given Ω, summarise them, and clear Ω.

    The evidence of completed rows is no guide to a graph's merit, since it rewards latent data that copy a
    variable. The `correction` adds their log prior and takes off the log density of drawing them, as in
    Chib's identity, which leaves about the evidence of what was observed. Bounded cells have no such term.
    """
    values, products, precision = completion.values[k], completion.products[k], latent.precision[k]
    rows, columns, children, factors, correction = latent.shape[k, 0], latent.shape[k, 1], 0, 0, 0.0
    for j in range(columns):
        children += j < latent.variables and precision[j, j] > 0.0
        if latent.ridge[k, j]:  # A factor's prior is standard normal.
            precision[j, j], factors = precision[j, j] + 1.0, factors + 1
    _untangle(latent, values, k)
    whiten(latent, values, k)
    if latent.degrees:
        _redraw_weights(latent, k, children + factors, rng)
    for i in range(rows):
        total = 0.0
        for at in range(latent.starts[k, i], latent.starts[k, i + 1]):
            total += latent.weights[k, latent.targets[at]] * latent.entries[at] ** 2
        latent.roots[i] = math.sqrt(total)
    for j in range(columns):
        if latent.has_open[k, j]:
            correction += _redraw_column(latent, values[j], k, j, rng)
        for i in range(rows if latent.ridge[k, j] else 0):
            correction -= 0.5 * latent.weights[k, i] * latent.whitened[j, i] ** 2
    summarise(latent, products, k)
    completion.correction[k] = latent.worth * correction
    for j in range(columns):
        clear(precision[j], columns)
        if latent.ridge[k, j]:  # What the loadings cost.
            completion.correction[k] -= (
                0.5 * children * math.log(latent.worth * products[j, j] / latent.ridge[k, j])
            )
