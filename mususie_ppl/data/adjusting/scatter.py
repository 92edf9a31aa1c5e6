"""The tails of a graph's rows: a multivariate t's scatter matrix, and what a row is then worth."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.adjusting.components import is_strong
from mususie_ppl.data.adjusting.spread import Tails, heavy_tails

# EM learns ν in its first steps, and ends when the weights move by less than this.
_MOST_STEPS, _STEPS_FOR_DEGREES, _SETTLED, _MOST_DEGREES = 60, 8, 1e-3, 20.0
# The chance that some pair of normal variables seems to need a discount.
_CHANCE = 0.002
# Autocorrelations are summed up to this lag, if there are so many rows for each.
_LAGS, _ROWS_PER_LAG = 200, 5


class Scatter(NamedTuple):
    """One task's fit."""

    matrix: np.ndarray  # (p, p)
    weights: np.ndarray  # (n,), of mean 1
    residuals: np.ndarray  # (n, p): each row times the root of its weight
    standardised: np.ndarray  # (n, ·): without the weights, and uncorrelated
    root: np.ndarray  # (·, p): the `inverse_root` of the matrix


def inverse_root(covariance: np.ndarray, rows: float) -> np.ndarray:
    """Return A (·, p), for which A'A is the precision of the variables that vary.

    The correlations are shrunk, by next to nothing unless the variables are nearly as many as the rows.
    """
    varies = np.diag(covariance) > 0
    spreads, shrinkage = np.sqrt(np.diag(covariance)[varies]), (varies.sum() / rows) ** 2 + 1e-9
    correlation = covariance[np.ix_(varies, varies)] / spreads / spreads[:, None]
    lower = np.linalg.cholesky((correlation + shrinkage * np.eye(len(spreads))) / (1 + shrinkage))
    root = np.zeros((len(spreads), len(varies)))
    root[:, varies] = np.linalg.inv(lower) / spreads
    return root


def scatter(table: np.ndarray, count: int, weights: np.ndarray | float = 1.0) -> Scatter:
    """Regress a table's first `count` columns on the rest, by weighted least squares."""
    values, regressors = np.hsplit(table, [count])
    roots = np.sqrt(np.ones(len(table)) * weights / np.mean(weights))[:, None]
    residuals = values - regressors @ np.linalg.lstsq(roots * regressors, roots * values, rcond=None)[0]
    weighted, rows = roots * residuals, len(table) - regressors.shape[1]
    matrix = weighted.T @ weighted / rows
    root = inverse_root(matrix, rows)
    return Scatter(matrix, roots[:, 0] ** 2, weighted, residuals @ root.T, root)


def _tails(fits: Sequence[Scatter]) -> list[Tails]:
    return [heavy_tails(fit.standardised) for fit in fits if fit.standardised.size]


def fit_scatter(tables: Sequence[np.ndarray], count: int) -> tuple[list[Scatter], float]:
    """Fit a multivariate t, if the evidence for heavy tails is strong. Otherwise its ν is given as 0.

    On skewed data the scatter matrix depends on ν, so a ν for each task would make equal networks differ.
    All get the least.
    """
    fits = [scatter(table, count) for table in tables]
    tails = _tails(fits)
    if not is_strong([own.gain for own in tails]):
        return fits, 0.0
    for step in range(_MOST_STEPS):
        if step and step < _STEPS_FOR_DEGREES:
            tails = _tails(fits)
        degrees = min(_MOST_DEGREES, *(own.degrees for own in tails))
        weights = [1 / (degrees + (fit.standardised**2).sum(axis=1)) for fit in fits]
        before, fits = fits, [scatter(table, count, own) for table, own in zip(tables, weights, strict=True)]
        if all(np.abs(a.weights - b.weights).mean() < _SETTLED for a, b in zip(before, fits, strict=True)):
            break
    return fits, degrees


def row_worth(fits: Sequence[Scatter], degrees: float, is_serial: bool) -> float:
    """Return what a row counts for: 1, less a little for a t, and less if some pair's tails are heavier.

    The sandwich variance of each partial correlation is set against the model's. Where two variables are
    wild together, or one's noise grows with the other, it is larger, and chance would pass for a difference.
    So it is where both keep some memory, since one filter cannot suit every series. The worst pair decides.
    """
    count = len(fits[0].matrix)
    second, fourth, rows = np.zeros((3, count, count))
    for fit in fits:
        root = inverse_root(fit.matrix, len(fit.residuals))
        scores, varies = fit.residuals @ root.T @ root, root.any(axis=0)
        scores /= np.where(varies, np.sqrt(np.mean(scores**2, axis=0)), 1.0)
        squares, partial = scores**2, (scores.T @ scores / len(scores)) ** 2
        memory = _memory(scores) if is_serial else 1.0
        second += (squares.T @ squares - len(scores) * partial) / (1 + partial) * memory
        fourth += (squares**2).T @ squares**2 / (1 + partial) ** 2
        rows += len(scores) * np.outer(varies, varies)
    efficiency = (degrees + count) / (degrees + count + 2) if degrees else 1.0
    pairs = np.triu(rows > 0, 1)
    ratio, error = second[pairs] / rows[pairs] / efficiency**2, np.sqrt(fourth[pairs]) / rows[pairs]
    # Rows that are plainly not normal get less benefit of the doubt.
    errors = math.sqrt(2 * math.log(count**2 / _CHANCE)) / (2 if degrees else 1)
    return 1 / float((ratio - errors * error).max(initial=1 / efficiency))


def _memory(scores: np.ndarray) -> np.ndarray:
    """Return (p, p): Bartlett's factor for the variance of two series' correlation, given unit variances."""
    own = np.zeros((min(len(scores) // _ROWS_PER_LAG, _LAGS), scores.shape[1]))
    for lag in range(1, len(own) + 1):
        own[lag - 1] = np.einsum("ij,ij->j", scores[lag:], scores[:-lag]) / len(scores)
    return 1 + 2 * own.T @ own
