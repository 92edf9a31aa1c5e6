"""How each task's response varies about the pilot's fit, row by row, and the working response that follows.

A step of either model below is a weighted least-squares problem, with the score and the information that the
true likelihood has at the pilot.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.adjusting.components import Component, adopted, whitened
from mususie_ppl.data.adjusting.pilot import Regression, spread_over_proxies
from mususie_ppl.data.adjusting.rows import Rows, Whitened
from mususie_ppl.data.adjusting.spread import Tails, heavy_tails, uneven
from mususie_ppl.data.contents import Noise
from mususie_ppl.data.stepwise import bars

# Between these z-scores a variable becomes certain.
CERTAIN, _LEAST_GAIN = (5.0, 7.0), 0.25


class Linearised(NamedTuple):
    """One task's working response about a fit to its rows as given, and what whitens it."""

    coef: np.ndarray  # (p,)
    predictor: np.ndarray
    residuals: np.ndarray  # The working response is `predictor` plus these.
    weights: tuple[Component, ...] = ()  # Of the rows.
    dependence: tuple[Component, ...] = ()  # Of the weighted rows.
    noise: Noise = Noise()
    tails: Tails | None = None

    @classmethod
    def at(cls, rows: Rows, coef: np.ndarray, loadings: Whitened) -> "Linearised":
        """Return the response itself, about these coefficients and the offsets that go with them."""
        acting, offsets = np.flatnonzero(coef), loadings.y_loadings - loadings.x_loadings @ coef
        predictor = rows.X[:, acting] @ coef[acting] + rows.flat @ offsets
        return cls(coef, predictor, rows.y - predictor)

    def effects(self, rows: Rows) -> np.ndarray:
        """Return (n, s): what each variable that acts adds to the predictor."""
        acting = np.flatnonzero(self.coef)
        return rows.X[:, acting] * self.coef[acting]

    @property
    def weighted(self) -> np.ndarray:
        """The residuals under the rows' weights."""
        return whitened(self.residuals, self.weights)

    @property
    def inflation(self) -> float:
        """How many rows tell as much about the noise's size as one independent row."""
        return math.prod(component.inflation for component in self.dependence)


def gaussian_step(
    rows: Sequence[Rows], fits: list[Linearised], inflation: np.ndarray, is_first: bool
) -> list[Linearised]:
    """Weight the rows whose noise is predictably larger, and then tame what heavy tails remain."""

    def tails_of(fits: list[Linearised]) -> list[Tails | None]:
        laws = [
            Tails() if own.has_atom else heavy_tails(fit.weighted)
            for own, fit in zip(rows, fits, strict=True)
        ]
        return adopted(laws, inflation)

    tails = tails_of(fits)
    if is_first and any(tails):
        fits = _without_accidents(rows, fits)
        tails = tails_of(fits)
    weights = adopted(list(map(_uneven, rows, fits, tails)), inflation)
    if any(weights):
        fits = [
            fit._replace(weights=(weight,), noise=Noise((weight,))) if weight else fit
            for fit, weight in zip(fits, weights, strict=True)
        ]
        tails = tails_of(fits)
    return [_with_tails(fit, law) if law else fit for fit, law in zip(fits, tails, strict=True)]


def _uneven(rows: Rows, fit: Linearised, law: Tails | None) -> Component:
    if rows.has_atom:
        return Component()
    return uneven(fit.residuals, np.column_stack([rows.log_sizes, fit.predictor]), (law or Tails()).degrees)


def _with_tails(fit: Linearised, law: Tails) -> Linearised:
    outliers, factors = law.linearised(fit.weighted)
    step = fit._replace(residuals=fit.residuals * factors, weights=(*fit.weights, outliers), tails=law)
    variance = law.variance / np.mean(step.weighted**2)
    to_unit_scale = Component(filter=variance**-0.5)
    return step._replace(noise=Noise((*fit.weights, to_unit_scale), variance, law.degrees, is_linear=False))


def _losses(law: Tails, residuals: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Return the log likelihood that is lost without each of the `effects` (n, s)."""
    without = np.column_stack([residuals, residuals[:, None] + effects])
    heights = np.array([law.log_likelihood(column) for column in (without - np.median(without, axis=0)).T])
    return heights[0] - heights[1:]


def _without_accidents(rows: Sequence[Rows], fits: Sequence[Linearised]) -> list[Linearised]:
    """Drop what least squares took only to explain an outlier, and centre the residuals on their median."""
    losses = np.zeros((len(fits), len(fits[0].coef)))
    for own, fit, lost in zip(rows, fits, losses, strict=True):
        law = heavy_tails(fit.residuals - np.median(fit.residuals))
        lost[fit.coef != 0] = math.inf if own.has_atom else _losses(law, fit.residuals, fit.effects(own))
    stays = (bars(*losses.shape).strength(2 * losses) > 1) & (losses > 0)
    pruned = []
    for own, fit, kept in zip(rows, fits, stays, strict=True):
        residuals = fit.residuals + fit.effects(own) @ ~kept[fit.coef != 0]
        residuals -= 0.0 if own.has_atom else np.median(residuals)
        pruned.append(Linearised(fit.coef * kept, own.y - residuals, residuals))
    return pruned


def with_true_tails(rows: Rows, step: Linearised, task: Regression) -> Regression:
    """Give each of the pilot's variables its likelihood ratio's z-score, if that is less than it seems.

    A variable with one extreme value can explain an outlier. The t makes little of that, and a quadratic
    much.
    """
    if step.tails is None:
        return task
    acting, effects, known = np.flatnonzero(step.coef), step.effects(rows), step.weights[:-1]
    lost = _losses(step.tails, whitened(rows.y - step.predictor, known), whitened(effects, known))
    seeming = np.linalg.norm(whitened(effects, step.weights), axis=0) / step.weighted.std()
    gains = true_gains(task, acting, np.minimum(lost, seeming**2 / 2), seeming)
    y = task.y + task.X[:, acting] @ ((gains - 1) * step.coef)[acting]
    return Regression.of(task.X * gains, y, task.rows)


def true_gains(task: Regression, acting: np.ndarray, lost: np.ndarray, seeming: np.ndarray) -> np.ndarray:
    """Return the columns' factors that turn the `seeming` z-scores into those of the log likelihood `lost`.

    A variable that is certain either way keeps its standard error.
    """
    z = np.sqrt(2 * np.maximum(lost, 0.0))
    lowered = seeming + (z - seeming) * np.interp(z, CERTAIN, (1, 0))
    wanted = np.where(z < seeming, lowered, np.clip(CERTAIN[1], seeming, z))
    return spread_over_proxies(task, acting, np.maximum(wanted / seeming, _LEAST_GAIN))
