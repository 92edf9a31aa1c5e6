"""A polygenic background: a response that follows very many variables a little.

If every standardised variable has a Gaussian coefficient of variance h, the response gains h times each
eigenvalue along the principal components of X.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.adjusting.components import OCCAM, Component
from mususie_ppl.data.adjusting.pilot import CLEAR, Pilot, Regression
from mususie_ppl.data.stepwise import backward

# The excess of the squared scores, in standard deviations, at which the principal components are worth
# finding.
_WORTH_A_LOOK = 2.3
# Scores whose variance is inflated by less than this give no false variables.
_HARMFUL = 1.35
# Variables are linked if the squared correlations of each with all add up to this.
_LINKED, _SEVERAL = 1.8, 3
# So many columns show what share of them all the pilot's variables explain.
_SAMPLED = 48
# With more rows and more variables than this, evenly spaced variables carry the background.
_LARGEST = 3000
# The background's variance over the noise's.
_SIZES = np.append(0.0, np.geomspace(0.002, 20, 33))
# Larger sizes are not tried once one is this many nats behind.
_HOPELESS = 10.0
# Linked variables may span only a few dozen directions, as in one locus. Unless the large effects are strong,
# they then look much like the background, whose whole removal would bury most of them; and few directions
# give few chances of a false set. So with this many, half of the background's variance is removed.
_FEW_DIRECTIONS = 50.0
_RANK = 1e-9


class Signs(NamedTuple):
    """What a few passes over X suggest, and so whether the principal components are worth finding."""

    own: bool  # a background in some task
    shared: bool


def dense_signs(tasks: Sequence[Regression], pilot: Pilot) -> Signs:
    """Ask whether the variables' scores are too large to be noise: each task's, and their sums over tasks.

    With correlations R, null z-scores have z′z of mean tr R and variance 2 tr R², and z′Rz / z′z estimates
    tr R² / tr R.
    """
    z, count = pilot.z, len(tasks)
    total = z.sum(axis=0)
    each = [_spreads(task, pilot.coef[k] != 0, np.array([z[k], total])) for k, task in enumerate(tasks)]
    traces, own, pooled = np.array(each).T

    # Each task alone, then all of them, then their sum. The noise variance came from the same residuals,
    # which takes out the variance of their length.
    squares = np.append((z**2).sum(axis=1), [(z**2).sum(), total @ total])
    spreads = np.append(own * traces, [own @ traces, pooled.sum() * traces.sum()])
    fixed = traces**2 / pilot.freedom
    traces = np.append(traces, [traces.sum()] * 2) + _RANK
    spreads = np.maximum(spreads - np.append(fixed, [fixed.sum()] * 2), traces / 10)
    inflation, variance = squares / traces, 2 * spreads / (3 * traces) ** 2
    deviations = (np.cbrt(inflation) - 1 + variance) / np.sqrt(variance)  # As for a chi-square.
    deviations[:count] -= math.log(count) / 3
    is_excessive = (deviations > _WORTH_A_LOOK) & (inflation > _HARMFUL) & (traces > 1)

    # Among linked variables a few false ones can absorb the excess, and leave only a hint of it.
    weak = pilot.is_weak()
    is_hinted = weak.sum() >= 2 or deviations[-1] > _WORTH_A_LOOK * _SEVERAL / (len(weak) + 1)
    is_absorbed = len(weak) >= _SEVERAL and is_hinted and spreads[-2] > _LINKED * traces[-2]
    is_own, is_shared = bool(is_excessive[:-1].any()), bool(is_excessive[-1] or is_absorbed)
    return Signs(is_own or (is_shared and count == 1), is_shared and count > 1)


def _sample(task: Regression) -> np.ndarray:
    """Return some evenly spaced columns, scaled to unit length."""
    present = np.flatnonzero(task.xtx)
    sampled = present[:: len(present) // _SAMPLED + 1]
    return task.X[:, sampled] / task.lengths[sampled]


def _spreads(task: Regression, acting: np.ndarray, scores: np.ndarray) -> list[float]:
    """Return tr R and z′Rz / z′z of both `scores` (2, p), given the `acting` variables."""
    directions = scores / np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), _RANK)
    # Two products with a vector take half as long as one with both.
    columns = np.column_stack([*(task.X @ own for own in directions / task.lengths), _sample(task)])
    fitted, squares = task.X[:, acting], np.einsum("ij,ij->j", columns, columns)
    products = fitted.T @ columns
    left = squares - (np.linalg.solve(fitted.T @ fitted, products) * products).sum(axis=0)
    return [left[2:].sum() / max(len(left) - 2, 1) * np.count_nonzero(task.xtx), left[0], left[1]]


def sparse_evidence(gram: np.ndarray, factors: int, rows: float, price: float) -> tuple[float, float]:
    """Return the log evidence of the best sparse fit, up to a constant, and how many times over it pays.

    `gram` holds the products of some factors of unit length, of the effects that each pay a price to stay,
    and last of the response. The factors together may explain about as much as the noise.
    """
    deviance, variance = 0.0, rows / 2 / max(factors, 1)
    for _ in range(factors):
        deviance += math.log1p(gram[0, 0] * variance)
        gram = gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:]) / (gram[0, 0] + 1 / variance)
    products, cross = gram[None, :-1, :-1], gram[None, -1, :-1]
    noise = (gram[-1, -1] - np.vdot(backward(products, cross, 0.0), cross)) / (rows - cross.size)
    coef = backward(products, cross, price * noise)
    explained, cost = np.vdot(coef, cross), price * np.count_nonzero(coef)
    return -(deviance + rows * math.log(gram[-1, -1] - explained) + cost) / 2, explained / noise / (cost or 1)


class Spectrum:
    """The principal components of some rows, with their columns scaled to unit length."""

    def __init__(self, X: np.ndarray) -> None:
        self.X, lengths = X, np.linalg.norm(X, axis=0)
        used = np.flatnonzero(lengths)
        if min(len(X), len(used)) > _LARGEST:
            used = used[np.linspace(0, len(used) - 1, _LARGEST).astype(int)]
        self.weights = np.zeros(X.shape[1])
        self.weights[used] = 1 / lengths[used]
        unit, is_tall = X[:, used] * self.weights[used], len(X) > len(used)
        values, vectors = np.linalg.eigh(unit.T @ unit if is_tall else unit @ unit.T)
        kept = np.flatnonzero(values > _RANK)[::-1]
        self.values = values[kept]
        self.basis = unit @ (vectors[:, kept] / np.sqrt(self.values)) if is_tall else vectors[:, kept]
        self.spreads = self.values * len(X) / max(len(used), 1)  # What a background of size 1 adds to each.
        linkage = self.values @ self.values / max(len(used), 1) - len(used) / len(X)
        directions = self.values.sum() ** 2 / max(self.values @ self.values, _RANK)
        self.removed = max(1 / max(linkage, 1.0), directions**2 / (directions**2 + _FEW_DIRECTIONS**2))

    def best(
        self, effects: np.ndarray, y: np.ndarray, rows: float, price: float, factors: int = 0
    ) -> "Dense":
        """Weigh each size of background, beside some `factors` and then `effects` (n, ·) that pay a price.

        False variables absorb much of a background, and it absorbs true ones. So each size selects its own.
        """
        both = np.column_stack([effects, y])
        gram, along = both.T @ both, self.basis.T @ both
        heights, strengths = np.full((2, len(_SIZES)), -np.inf)
        for i, size in enumerate(_SIZES):
            variances = 1 + size * self.spreads
            own = gram - (along.T * (1 - 1 / variances)) @ along
            heights[i], strengths[i] = sparse_evidence(own, factors, rows, price)
            heights[i] -= np.log(variances).sum() / 2 + OCCAM * (size > 0)
            if heights[i] < heights.max() - _HOPELESS:
                break
        weights = np.exp(heights[1:] - heights[1:].max())
        size = math.exp(np.average(np.log(_SIZES[1:]), weights=weights))
        removed = 1.0 if strengths[heights.argmax()] > CLEAR else self.removed
        return Dense(self, size, removed, heights.max(), heights[1:].max() - heights[0])

    def coefficients(self, loads: np.ndarray) -> np.ndarray:
        """Return the coefficients (·, p) of least length that fit `basis @ loads`."""
        return (self.basis @ (loads.T / self.values).T).T @ self.X * self.weights**2


class Dense(NamedTuple):
    """A fit of the background."""

    spectrum: Spectrum
    size: float  # the background's variance over the noise's
    removed: float  # the share of it that is whitened away
    height: float  # the log evidence, up to a constant
    gain: float  # the log Bayes factor for the background

    def component(self) -> Component:
        """Return the whitening."""
        share, spectrum = self.size / (1 + self.size), self.spectrum
        kept = (1 + self.removed * self.size * spectrum.spreads) ** -0.5
        words = (
            f"a background of many small effects explains {share:.0%} of what the large ones leave, so it "
            "was treated as a random effect"
        )
        return Component("background", share, words, basis=spectrum.basis, kept=kept)

    def coefficients(self, residuals: np.ndarray) -> np.ndarray:
        """Return the posterior mean of the small effects."""
        variances = self.size * self.spectrum.spreads
        return self.spectrum.coefficients(variances / (1 + variances) * (residuals @ self.spectrum.basis))
