"""Rows whose noise is larger than others': predictably, or as heavy tails and outliers.

Residuals are (n,) or (n, m). Columns count as independent, and should have about the same variance.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.adjusting.components import OCCAM, Component

_STEPS, _SETTLED = 50, 1e-3
# Under this chi-square of a score test, a fit is not worth its time.
_HINT = 3.0
# No row's variance is taken to be further than this factor from the typical one.
_WIDEST = 1e3
_DEGREES = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 9.0, 14.0, 20.0)
# A row whose Student t weight is under this share of the greatest is an outlier.
_OUTLYING = 0.2


def uneven(residuals: np.ndarray, features: np.ndarray, degrees: float = math.inf) -> Component:
    """Fit a log variance that is linear in `features` (n, f), for Student t noise with these degrees."""
    squares, columns = _squares(residuals)
    basis, level = features - features.sum(axis=0) / len(squares), _level(squares, columns, degrees)
    gram, information = basis.T @ basis, columns / 2 / (1 + (columns + 2) / degrees)
    ratios = squares / math.exp(level)
    scores = (_weights(ratios, columns, degrees) * ratios) @ basis / 2
    if (scores**2 <= 2 * _HINT * information * gram.diagonal()).all():
        return Component()
    inverse, slopes = np.linalg.pinv(gram, hermitian=True), np.zeros(len(gram))
    plain = best = _log_likelihood(squares, level, columns, degrees)
    logs, length = np.zeros(len(squares)), 1.0
    for _ in range(_STEPS):
        ratios = squares * np.exp(-level - logs)
        score = (_weights(ratios, columns, degrees) * ratios - columns) / 2 * (length / information)
        step = inverse @ (score @ basis)
        trial = np.clip(basis @ (slopes + step), -math.log(_WIDEST), math.log(_WIDEST))
        gain = _log_likelihood(squares, level + score.mean() + trial, columns, degrees) - best
        if gain > 0:
            level, slopes, logs, best = level + score.mean(), slopes + step, trial, best + gain
        length = 1.0 if gain > 0 else length / 2
        if abs(gain) < _SETTLED:
            break
    variances = np.exp(logs) / np.exp(logs).mean()
    low, high = np.sqrt(np.quantile(variances, [0.1, 0.9]))
    words = (
        f"the noise follows a row's size or its fitted value, and is {high / low:.1f} times as large in the "
        "noisiest tenth of rows as in the quietest, so the rows were weighted"
    )
    return Component("uneven", high / low, words, best - plain - OCCAM * (len(slopes) - 1), variances**-0.5)


class Tails(NamedTuple):
    """A Student t for the noise. With several columns it is the multivariate one."""

    degrees: float = math.inf
    variance: float = 1.0  # its squared scale
    gain: float = 0.0  # in log likelihood, over the Gaussian

    def log_likelihood(self, residuals: np.ndarray) -> float:
        """Return the log density of the residuals, up to a constant."""
        squares, columns = _squares(residuals)
        return _log_likelihood(squares, math.log(self.variance), columns, self.degrees)

    def linearised(self, residuals: np.ndarray) -> tuple[Component, np.ndarray]:
        """Return row weights, and factors for the residuals, that give least squares the t's score and slope.

        The weights of EM would do for an estimate, but make a tested variable look too weak and a fitted one
        too sure. So all rows count alike but the outliers, whose variables must tell nothing.
        """
        weights = 1 / (1 + residuals**2 / self.variance / self.degrees)
        counted = np.minimum(1.0, weights / _OUTLYING)
        slope = max((weights * (2 * weights - 1)).sum(), weights.sum() / 4) / counted.sum()
        words = (
            f"the noise has heavy tails, like a Student t with {self.degrees:g} degrees of freedom, so large "
            f"residuals count for less; {np.count_nonzero(counted < 1)} of the rows are outliers"
        )
        return Component("tails", self.degrees, words, filter=np.sqrt(counted)), weights / (counted * slope)


def heavy_tails(residuals: np.ndarray) -> Tails:
    """Fit a Student t about zero."""
    squares, columns = _squares(residuals)
    variance = squares.sum() / len(squares) / columns
    kurtosis = squares @ squares / len(squares) / variance**2 - columns * (columns + 2)
    if kurtosis < math.sqrt(_HINT * 8 * columns * (columns + 2) / len(squares)):  # Mardia's test.
        return Tails(variance=variance)
    fits = []
    for degrees in (math.inf, *reversed(_DEGREES)):
        level = _level(squares, columns, degrees)
        fits.append((_log_likelihood(squares, level, columns, degrees), degrees, math.exp(level)))
        if fits[-1] < max(fits):
            break
    height, degrees, variance = max(fits)
    return Tails(degrees, variance, height - fits[0][0])


def _squares(residuals: np.ndarray) -> tuple[np.ndarray, int]:
    values = residuals.reshape(len(residuals), -1)
    return np.einsum("ij,ij->i", values, values), values.shape[1]


def _weights(ratios: np.ndarray, columns: int, degrees: float) -> np.ndarray:
    return (1 + columns / degrees) / (1 + ratios / degrees)


def _level(squares: np.ndarray, columns: int, degrees: float) -> float:
    """Return the likeliest log squared scale."""
    variance = squares.sum() / len(squares) / columns
    for _ in range(_STEPS if degrees < math.inf else 0):
        weights = _weights(squares / variance, columns, degrees)
        before, variance = variance, weights @ squares / weights.sum() / columns
        if abs(variance / before - 1) < _SETTLED:
            break
    return math.log(variance)


def _log_likelihood(squares: np.ndarray, logs: np.ndarray | float, columns: int, degrees: float) -> float:
    ratios = squares * np.exp(-logs)
    if degrees == math.inf:
        return float(-0.5 * (ratios + columns * logs).sum())
    half = degrees / 2
    constant = math.lgamma(half + columns / 2) - math.lgamma(half) - columns / 2 * math.log(half)
    return float((constant - columns / 2 * logs - (half + columns / 2) * np.log1p(ratios / degrees)).sum())
