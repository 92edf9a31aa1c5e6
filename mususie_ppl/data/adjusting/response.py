"""How each task's response varies about the pilot's fit, row by row, and the working response that follows.

A step of either model below is a weighted least-squares problem, with the score and the information that the
true likelihood has at the pilot.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.adjusting.components import Component, Found, adopted, whitened
from mususie_ppl.data.adjusting.pilot import Regression, spread_over_proxies
from mususie_ppl.data.adjusting.rows import Rows
from mususie_ppl.data.adjusting.spread import Tails, heavy_tails, row_weights, uneven
from mususie_ppl.data.contents import Noise
from mususie_ppl.data.stepwise import bars

# Between these z-scores a variable becomes certain.
CERTAIN, _LEAST_GAIN = (5.0, 7.0), 0.25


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
    tails: Tails | None = None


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
            step = Linearised(fit, predictor, residual * factors, (*own, outliers), noise, law)
        steps.append(step)
    return steps


def _tails(
    rows: Sequence[Rows], residuals: Sequence[np.ndarray], inflation: np.ndarray
) -> list[Tails | None]:
    fits = [None if own.has_atom else heavy_tails(r) for own, r in zip(rows, residuals, strict=True)]
    return adopted([Found() if fit is None else Found(fit, fit.gain) for fit in fits], inflation)


def _losses(law: Tails, residuals: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Return the log likelihood that is lost without each of the `effects` (n, s)."""
    without = np.column_stack([residuals, residuals[:, None] + effects])
    heights = np.array([law.log_likelihood(column) for column in (without - np.median(without, axis=0)).T])
    return heights[0] - heights[1:]


def _without_accidents(rows: Sequence[Rows], fits: Sequence[Fitted]) -> list[Fitted]:
    """Drop what least squares took only to explain an outlier, and centre the residuals on their median."""
    coef = np.array([fit.coef for fit in fits])
    losses = np.zeros(coef.shape)
    for k, (own, fit) in enumerate(zip(rows, fits, strict=True)):
        residuals, acting = own.y - fit.predictor(own), np.flatnonzero(fit.coef)
        law = heavy_tails(residuals - np.median(residuals))
        losses[k, acting] = (
            math.inf if own.has_atom else _losses(law, residuals, own.X[:, acting] * fit.coef[acting])
        )
    stays = bars(*coef.shape).strength(2 * losses) > 1
    pruned = []
    for own, fit, kept in zip(rows, fits, coef * (stays & (losses > 0)), strict=True):
        offsets = fit.offsets.copy()
        offsets[0] += 0.0 if own.has_atom else np.median(own.y - Fitted(kept, offsets).predictor(own))
        pruned.append(Fitted(kept, offsets))
    return pruned


def with_true_tails(rows: Rows, step: Linearised, task: Regression) -> Regression:
    """Give each of the pilot's variables its likelihood ratio's z-score, if that is less than it seems.

    A variable with one extreme value can explain an outlier. The t makes little of that, and a quadratic
    much.
    """
    if step.tails is None:
        return task
    acting, coef, weights = np.flatnonzero(step.fitted.coef), step.fitted.coef, step.components[:-1]
    residuals = whitened(rows.y - step.predictor, weights)
    lost = _losses(step.tails, residuals, whitened(rows.X[:, acting] * coef[acting], weights))
    left = whitened(step.residuals, step.components)
    seeming = (
        np.abs(coef[acting])
        * np.linalg.norm(whitened(rows.X[:, acting], step.components), axis=0)
        / left.std()
    )
    gains = true_gains(task, acting, np.minimum(lost, seeming**2 / 2), seeming)
    return Regression.of(task.X * gains, task.y + task.X[:, acting] @ ((gains - 1) * coef)[acting], task.rows)


def true_gains(task: Regression, acting: np.ndarray, lost: np.ndarray, seeming: np.ndarray) -> np.ndarray:
    """Return the columns' factors that turn the `seeming` z-scores into those of the log likelihood `lost`.

    A variable that is certain either way keeps its standard error.
    """
    z = np.sqrt(2 * np.maximum(lost, 0.0))
    lowered = seeming + (z - seeming) * np.interp(z, CERTAIN, (1, 0))
    wanted = np.where(z < seeming, lowered, np.clip(CERTAIN[1], seeming, z))
    return spread_over_proxies(task, acting, np.maximum(wanted / seeming, _LEAST_GAIN))
