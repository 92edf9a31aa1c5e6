"""The noise within each task: its components and the pilot are fitted in turn, until the pilot settles."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.adjusting.components import OCCAM, Component, tamed, tempered, whitened
from mususie_ppl.data.adjusting.dependence import fit_dependence
from mususie_ppl.data.adjusting.families import family_step, with_true_scores
from mususie_ppl.data.adjusting.pilot import Pilot, Regression, is_exact, pilot_fit
from mususie_ppl.data.adjusting.response import Linearised, gaussian_step, with_true_tails
from mususie_ppl.data.adjusting.rows import Rows, Whitened

# The pilot has settled when a round moves it by less than this chi-square.
_ROUNDS, _SETTLED = 12, 0.3
# Where the order of the rows may come from the response, it counts only if the variables are serial too:
# this quantile of their correlations with the row before must be over that value.
_IF_SORTED, _IF_LISTED = (0.5, 0.5), (0.9, 0.1)


class Within(NamedTuple):
    """Each task whitened by itself."""

    steps: list[Linearised]
    whitened: list[Whitened]
    tasks: list[Regression]  # Those regressions, with the z-scores of the true likelihood.
    pilot: Pilot

    @property
    def inflation(self) -> np.ndarray:
        """(K,): see `Linearised`."""
        return np.array([step.inflation for step in self.steps])


def fit_gaussian(rows: Sequence[Rows]) -> Within:
    """Fit the spread of each task's response, and the dependence of its rows."""
    tasks = [own.plain.regression for own in rows]
    pilot = pilot_fit(tasks)
    fits = [Linearised.at(own, coef, own.plain) for own, coef in zip(rows, pilot.coef, strict=True)]
    untouched = within = Within(fits, [own.plain for own in rows], tasks, pilot)
    if is_exact(tasks, pilot):
        return untouched
    for done in range(_ROUNDS):
        steps = gaussian_step(rows, fits, within.inflation, is_first=not done)
        steps = _with_dependence(rows, steps, is_first=not done)
        if not any(step.weights or step.dependence for step in steps):
            return untouched
        within = _refitted(rows, steps, with_true_tails)
        pilot, before = within.pilot, np.array([step.coef for step in steps])
        # A column that was shrunk would overshoot.
        shrunk = np.sqrt(pilot.xtx / np.maximum([part.regression.xtx for part in within.whitened], 1e-300))
        coef = (before + np.minimum(shrunk, 1.0) * (pilot.coef - before)) * (pilot.coef != 0)
        if done and ((pilot.xtx * (coef - before) ** 2).sum(axis=1) < _SETTLED * pilot.variance).all():
            break
        fits = list(map(Linearised.at, rows, coef, within.whitened))
    return within


def fit_family(rows: Sequence[Rows], family: str, adjust: bool) -> Within:
    """Fit a likelihood that is not Gaussian, and with `adjust` the dependence of the rows."""
    acts = np.zeros((len(rows), rows[0].X.shape[1]), bool)
    for done in range(_ROUNDS):
        steps = list(map(partial(family_step, family), rows, acts))
        if adjust:
            steps = _with_dependence(rows, steps, is_first=not done)
        within = _refitted(rows, steps, partial(with_true_scores, family))
        before, acts = acts, within.pilot.coef != 0
        if np.array_equal(before, acts):
            break
    return within


def _refitted(rows: Sequence[Rows], steps: list[Linearised], corrected: Callable[..., Regression]) -> Within:
    parts = [
        own.whitened(step.weights + step.dependence, step.predictor + step.residuals)
        for own, step in zip(rows, steps, strict=True)
    ]
    tasks = list(map(corrected, rows, steps, [part.regression for part in parts]))
    return Within(steps, parts, tasks, pilot_fit(tasks, np.array([step.coef != 0 for step in steps])))


def _with_dependence(rows: Sequence[Rows], steps: Sequence[Linearised], is_first: bool) -> list[Linearised]:
    """Add the dependence of the weighted residuals.

    Dependent noise draws in false variables, which soak up the very dependence that would give them away. So
    the first round also looks at the response itself. The next sees whether the pilot's residuals agree.
    """
    looks = [[tamed(step.weighted)] for step in steps]
    for k, step in enumerate(steps):
        if is_first and step.coef.any():
            response = step.residuals + step.effects(rows[k]).sum(axis=1)
            looks[k].append(tamed(whitened(response - response.mean(), step.weights)))

    def discounted(k: int, fit: Component, residuals: np.ndarray) -> float:
        if fit.kind == "serial" and not _can_be_a_series(rows[k]):
            return 0.0
        skewness = (residuals**2 @ residuals) ** 2 / (residuals @ residuals) ** 3 * np.sqrt(len(residuals))
        return fit.gain if fit.gain < OCCAM else tempered(fit.gain, skewness)

    found = fit_dependence(looks, [own.person for own in rows], discounted)
    return [step._replace(dependence=own) for step, own in zip(steps, found, strict=True)]


def _can_be_a_series(rows: Rows) -> bool:
    """A table sorted by its response, or listed as cases and then controls, is not a series."""
    if not (rows.is_sorted or rows.has_atom):
        return True
    quantile, least = _IF_SORTED if rows.is_sorted else _IF_LISTED
    return np.quantile(rows.memory, quantile) - 2 / np.sqrt(len(rows.y)) > least
