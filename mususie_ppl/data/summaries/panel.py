"""LD from a reference panel, which differs from the study's by sampling error."""

from typing import NamedTuple

import numpy as np

from mususie_ppl.data.bars import bars
from mususie_ppl.data.summaries.factors import solve

# More signals than any locus has, so the search ends for want of evidence.
_MOST_SIGNALS = 30
# Added to the chi-square that a null variant passes now and then, so that only clear signals count.
_CLEAR = 4.0
# A likelihood ratio is nearer its chi-square with this many degrees of freedom taken off, and with fewer
# than the second it says nothing.
_BARTLETT, _LEAST_FREEDOM = 1.5, 4
# Less than these shares of a variant's variance, and of the response's, is rounding error.
_COLLINEAR, _LEAST_LEFT = 1e-8, 1e-12
# A panel's errors can make the signals seem to explain everything, which would leave no rows at all.
_MOST_EXPLAINED = 0.9
# Variants that agree in all B people of a panel may still differ in about this many out of B.
_UNSEEN = 1.0
# The strongest variants, whose errors of scale are the only ones large enough to matter.
_MOST_RESCALED = 500


class Signals(NamedTuple):
    """A least-squares fit of the response on the variants that clearly act."""

    chosen: list[int]
    residual: np.ndarray  # each variant's covariance with what the fit leaves
    left: float  # the share of the response's variance that it leaves


def signals(ld: np.ndarray, marginal: np.ndarray, rows: float) -> Signals:
    """Return the clear signals, from the variants' correlations with each other and with the response.

    This is `stepwise.forward` for one task. It is in NumPy, so that reading statistics compiles nothing.
    """
    bar, chosen, left = bars(1, len(ld)).single + _CLEAR, list[int](), 1.0
    residual, variances, factor = marginal.copy(), np.ones(len(ld)), np.zeros((0, len(ld)))
    while len(chosen) < _MOST_SIGNALS and left > _LEAST_LEFT:
        freedom = rows - 1 - len(chosen)
        explained = residual**2 / np.where(variances > _COLLINEAR, variances, np.inf)
        j = int(explained.argmax())
        share_left = max(1 - explained[j] / left, _LEAST_LEFT)
        if freedom < _LEAST_FREEDOM or -(freedom - _BARTLETT) * np.log(share_left) <= bar:
            break
        row = (ld[j] - factor[:, j] @ factor) / np.sqrt(variances[j])
        residual -= row * residual[j] / row[j]
        variances, factor, left = variances - row**2, np.vstack([factor, row]), left * share_left
        chosen.append(j)
    return Signals(chosen, residual, left)


def eigenvalue_floor(panel_size: float) -> float:
    """Return the least eigenvalue that a panel can vouch for."""
    return _UNSEEN / panel_size


def effective_rows(ld: np.ndarray, marginal: np.ndarray, rows: float, panel_size: float) -> float:
    """Return the size of a study with its own LD that would be as informative.

    If the signals explain a share h of the response, a panel of B people mispredicts the other variants'
    correlations with it by a variance of h / B, beside the study's own (1 − h) / n. Counting fewer rows
    allows for that, and unlike smaller z-scores leaves the coefficients as they are. The signals are
    found twice, since at the full n the panel's errors pass for signals too.
    """
    effective = rows
    for _ in range(2):
        explained = min(1 - signals(ld, marginal, effective).left, _MOST_EXPLAINED)
        effective = 1 / (1 / rows + explained / (1 - explained) / panel_size)
    return effective


def without_scale_errors(
    ld: np.ndarray, factor: np.ndarray, marginal: np.ndarray, rows: float, panel_size: float
) -> np.ndarray:
    """Return the correlations with the response, less what the panel's standard deviations put there.

    Each deviation is off by a relative variance of 1 / 2B. Where one variant is nearly a sum of others, the
    panel then has the sum's weights wrong, and a strong signal breaks it by far more than `effective_rows`
    allows for: the variants seem to act jointly. What the clear signals leave is shrunk along just those
    directions in which this error exceeds the allowance. No pair of variants makes one, however tight.
    `factor` is the LD's Cholesky factor.
    """
    chosen, residual, _ = signals(ld, marginal, rows)
    strong = np.argsort(-np.abs(marginal))[:_MOST_RESCALED]
    values, vectors = np.linalg.eigh(ld[np.ix_(strong, strong)] ** 2 / (2 * panel_size))
    errors = np.zeros((len(ld), len(strong)))
    errors[strong] = marginal[strong, None] * vectors * np.sqrt(np.maximum(values, 0.0))
    weighted = rows * solve(factor, errors)
    ratios, directions = np.linalg.eigh(errors[strong].T @ weighted[strong])
    ratios = np.maximum(ratios, 1.0)
    excess = errors @ (directions @ ((1 - 1 / ratios) / ratios * (residual @ weighted @ directions)))
    own = np.linalg.solve(ld[np.ix_(chosen, chosen)], excess[chosen])
    return marginal - excess + own @ ld[chosen]  # The signals keep their size.


def noise_rows(factor: np.ndarray, marginal: np.ndarray, rows: float) -> float:
    """Return how many rows the response's sum of squares must count for the variants to leave half of it.

    With a panel's LD, all the variants together can seem to explain more than everything. Rows of pure
    noise keep the joint matrix definite, and hold the noise variance near 1, without touching X'X or X'y.
    """
    explained = float(marginal @ solve(factor, marginal))
    return 1 + (rows - 1) * max(1.0, 2 * explained)
