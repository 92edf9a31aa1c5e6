"""LD from a reference panel, which differs from the study's by sampling error."""

import numpy as np

from mususie_ppl.data.stepwise import Bars, Path, bars, forward

_MOST_SIGNALS = 30
_MOST_EXPLAINED = 0.9
# Variants that agree in all B people of a panel may still differ in about this many out of B.
_UNSEEN = 1.0
# The strongest variants, whose errors of scale are the only ones large enough to matter.
_MOST_RESCALED = 500


def signals(ld: np.ndarray, marginal: np.ndarray, rows: float) -> Path:
    """Return the clear signals, from the variants' correlations with each other and with the response."""
    bar = bars(1, len(ld)).single + 4
    return forward(ld[None], marginal[None], np.ones(1), np.array([rows]), Bars(bar, bar), _MOST_SIGNALS)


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
        explained = min(1 - signals(ld, marginal, effective).left[0], _MOST_EXPLAINED)
        effective = 1 / (1 / rows + explained / (1 - explained) / panel_size)
    return effective


def without_scale_errors(ld: np.ndarray, marginal: np.ndarray, rows: float, panel_size: float) -> np.ndarray:
    """Return the correlations with the response, less what the panel's standard deviations put there.

    Each deviation is off by a relative variance of 1 / 2B. Where one variant is nearly a sum of others, the
    panel then has the sum's weights wrong, and a strong signal breaks it by far more than `effective_rows`
    allows for: the variants seem to act jointly. What the clear signals leave is shrunk along just those
    directions in which this error exceeds the allowance. No pair of variants makes one, however tight.
    """
    path, strong = signals(ld, marginal, rows), np.argsort(-np.abs(marginal))[:_MOST_RESCALED]
    values, vectors = np.linalg.eigh(ld[np.ix_(strong, strong)] ** 2 / (2 * panel_size))
    errors = np.zeros((len(ld), len(strong)))
    errors[strong] = marginal[strong, None] * vectors * np.sqrt(np.maximum(values, 0.0))
    weighted = rows * np.linalg.solve(ld, errors)
    ratios, directions = np.linalg.eigh(errors.T @ weighted)
    ratios, residual = np.maximum(ratios, 1.0), marginal - path.coef[0] @ ld[path.chosen]
    excess = errors @ (directions @ ((1 - 1 / ratios) / ratios * (residual @ weighted @ directions)))
    own = np.linalg.solve(ld[np.ix_(path.chosen, path.chosen)], excess[path.chosen])
    return marginal - excess + own @ ld[path.chosen]  # The signals keep their size.


def noise_rows(ld: np.ndarray, marginal: np.ndarray, rows: float) -> float:
    """Return how many rows the response's sum of squares must count for the variants to leave half of it.

    With a panel's LD, all the variants together can seem to explain more than everything. Rows of pure
    noise keep the joint matrix definite, and hold the noise variance near 1, without touching X'X or X'y.
    """
    explained = float(marginal @ np.linalg.solve(ld, marginal))
    return 1 + (rows - 1) * max(1.0, 2 * explained)
