"""How each task's response varies about the pilot's fit, row by row, and the working response that follows.

A step of either model below is a weighted least-squares problem, with the score and the information that the
true likelihood has at the pilot.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.adjusting.components import Component, Found, adopted, whitened
from mususie_ppl.data.adjusting.rows import Rows
from mususie_ppl.data.adjusting.spread import Tails, heavy_tails, row_weights, uneven
from mususie_ppl.data.bars import bars
from mususie_ppl.data.contents import Noise


class Fitted(NamedTuple):
    """One task's linear predictor, as coefficients on the rows as given."""

    coef: np.ndarray  # (p,)
    offsets: np.ndarray  # (q,): on `Rows.flat`

    def predictor(self, rows: Rows) -> np.ndarray:
        """Return its values."""
        acting = np.flatnonzero(self.coef)
        return rows.X[:, acting] @ self.coef[acting] + rows.flat @ self.offsets


class Linearised(NamedTuple):
    """One task's working response, before any allowance for dependent rows."""

    fitted: Fitted
    predictor: np.ndarray
    residuals: np.ndarray  # The working response is `predictor` plus these.
    components: tuple[Component, ...] = ()  # Row weights.
    noise: Noise = Noise()


def gaussian_step(
    rows: Sequence[Rows], fits: Sequence[Fitted], inflation: np.ndarray, is_first: bool
) -> list[Linearised]:
    """Weight the rows whose noise is predictably larger, and then tame what heavy tails remain.

    `inflation` is how many of each task's rows are worth one.
    """
    predictors = [fit.predictor(own) for own, fit in zip(rows, fits, strict=True)]
    residuals = [own.y - predictor for own, predictor in zip(rows, predictors, strict=True)]
    tails = _tails(rows, residuals, inflation)
    if is_first and any(tails):
        return gaussian_step(rows, _without_accidents(rows, fits), inflation, False)
    weights = adopted(
        [
            Found()
            if own.has_atom
            else uneven(r, np.column_stack([own.log_sizes, eta]), t.degrees if t else math.inf)
            for own, r, eta, t in zip(rows, residuals, predictors, tails, strict=True)
        ],
        inflation,
    )
    known = [() if weight is None else (weight,) for weight in weights]
    if any(known):
        tails = _tails(rows, list(map(whitened, residuals, known)), inflation)
    steps = []
    for fit, predictor, residual, own, law in zip(fits, predictors, residuals, known, tails, strict=True):
        step = Linearised(fit, predictor, residual, own, Noise(own))
        if law is not None:
            outliers, factors = law.linearised(whitened(residual, own))
            working = whitened(residual * factors, (*own, outliers))
            variance = law.variance / np.mean(working**2)
            unit = row_weights("tails", law.degrees, "", np.full(len(working), 1 / variance))
            noise = Noise((*own, unit), variance, law.degrees, is_linear=False)
            step = Linearised(fit, predictor, residual * factors, (*own, outliers), noise)
        steps.append(step)
    return steps


def _tails(
    rows: Sequence[Rows], residuals: Sequence[np.ndarray], inflation: np.ndarray
) -> list[Tails | None]:
    fits = [None if own.has_atom else heavy_tails(r) for own, r in zip(rows, residuals, strict=True)]
    return adopted([Found() if fit is None else Found(fit, fit.gain) for fit in fits], inflation)


def _without_accidents(rows: Sequence[Rows], fits: Sequence[Fitted]) -> list[Fitted]:
    """Drop what least squares took only to explain an outlier, and centre the residuals on their median."""
    coef = np.array([fit.coef for fit in fits])
    losses = np.zeros(coef.shape)
    for k, (own, fit) in enumerate(zip(rows, fits, strict=True)):
        residual = own.y - fit.predictor(own)
        law = heavy_tails(residual - np.median(residual))
        height = law.log_likelihood(residual - np.median(residual))
        for j in np.flatnonzero(fit.coef):
            without = residual + own.X[:, j] * fit.coef[j]
            losses[k, j] = (
                math.inf if own.has_atom else height - law.log_likelihood(without - np.median(without))
            )
    bar = bars(*coef.shape)
    stays = (2 * losses.max(axis=0) > bar.single) | (2 * losses.sum(axis=0) > bar.joint)
    pruned = []
    for own, fit, kept in zip(rows, fits, coef * (stays & (losses > 0)), strict=True):
        offsets = fit.offsets.copy()
        offsets[0] += 0.0 if own.has_atom else np.median(own.y - Fitted(kept, offsets).predictor(own))
        pruned.append(Fitted(kept, offsets))
    return pruned
