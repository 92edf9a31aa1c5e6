"""The noise within each task: its components and the pilot are fitted in turn, until the pilot settles."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.adjusting.components import OCCAM, Component, Found, adopted, tamed, tempered, whitened
from mususie_ppl.data.adjusting.dependence import repeated, serial
from mususie_ppl.data.adjusting.families import family_step, with_true_scores
from mususie_ppl.data.adjusting.pilot import Pilot, Regression, is_exact, pilot_fit
from mususie_ppl.data.adjusting.response import Fitted, Linearised, gaussian_step, with_true_tails
from mususie_ppl.data.adjusting.rows import Rows, Whitened

# The pilot has settled when a round moves it by less than this chi-square.
_ROUNDS, _SETTLED = 12, 0.3
# Where the order of the rows may come from the response, it counts only if the variables are this serial too.
_SERIAL_VARIABLES = 0.5, 0.1


class Within(NamedTuple):
    """Each task whitened by itself."""

    steps: list[Linearised]
    dependence: list[tuple[Component, ...]]
    whitened: list[Whitened] | None  # None if the rows are as they were given.
    tasks: list[Regression]
    pilot: Pilot
    inflation: np.ndarray  # (K,): see `Component`


def fit_within(rows: Sequence[Rows], family: str, adjust: bool) -> Within:
    """Fit the family or the spread of each task's response, and with `adjust` the dependence of its rows."""
    is_plain = family == "gaussian" and not any(own.copies or len(own.factors) for own in rows)
    start = None if is_plain else [own.whitened((), own.y) for own in rows]
    tasks = [own.plain for own in rows] if start is None else [one.regression for one in start]
    if family == "gaussian":
        pilot = pilot_fit(tasks)
        fits = _fits(rows, start, pilot.coef)
        steps = [Linearised(fit, own.y, 0 * own.y) for own, fit in zip(rows, fits, strict=True)]
        untouched = Within(steps, [()] * len(rows), start, tasks, pilot, np.ones(len(rows)))
        if is_exact(tasks, pilot):
            return untouched
    else:
        fits = [Fitted(np.zeros(own.X.shape[1]), np.zeros(own.flat.shape[1])) for own in rows]
    inflation = np.ones(len(rows))
    dependence: list[tuple[Component, ...]]
    for done in range(_ROUNDS):
        if family == "gaussian":
            steps = gaussian_step(rows, fits, inflation, is_first=not done)
        else:
            steps = [family_step(family, own, fit) for own, fit in zip(rows, fits, strict=True)]
        dependence = _dependence(rows, steps, is_first=not done) if adjust else [()] * len(rows)
        if not any(dependence) and not any(step.components for step in steps):
            return untouched
        inflation = np.array(
            [math.prod(component.inflation for component in own) for own in dependence], float
        )
        parts = [
            own.whitened(step.components + more, step.predictor + step.residuals)
            for own, step, more in zip(rows, steps, dependence, strict=True)
        ]
        corrected = with_true_tails if family == "gaussian" else partial(with_true_scores, family)
        working = list(map(corrected, rows, steps, [part.regression for part in parts]))
        pilot = pilot_fit(working, np.array([step.fitted.coef != 0 for step in steps]))
        # A column that was shrunk would overshoot.
        known, xtx = np.array([step.fitted.coef for step in steps]), np.array([task.xtx for task in working])
        gains = np.sqrt(xtx / np.maximum([part.regression.xtx for part in parts], 1e-300))
        coef = (known + np.minimum(gains, 1.0) * (pilot.coef - known)) * (pilot.coef != 0)
        moved, before, fits = (xtx * (coef - known) ** 2).sum(axis=1), fits, _fits(rows, parts, coef)
        is_same = all(np.array_equal(a.coef != 0, b.coef != 0) for a, b in zip(before, fits, strict=True))
        if is_same if family != "gaussian" else done and (moved < _SETTLED * pilot.variance).all():
            break
    return Within(steps, dependence, parts, working, pilot, inflation)


def _fits(rows: Sequence[Rows], parts: Sequence[Whitened] | None, coefs: np.ndarray) -> list[Fitted]:
    if parts is None:
        return [Fitted(coef, np.zeros(own.flat.shape[1])) for own, coef in zip(rows, coefs, strict=True)]
    return [Fitted(b, part.y_loadings - part.x_loadings @ b) for part, b in zip(parts, coefs, strict=True)]


def _dependence(
    rows: Sequence[Rows], steps: Sequence[Linearised], is_first: bool
) -> list[tuple[Component, ...]]:
    """Adopt a random intercept for each person, and then an autoregression of what that leaves.

    Dependent noise draws in false variables, which soak up the very dependence that would give them away. So
    the first round also looks at the response itself. The next sees whether the pilot's residuals agree.
    """
    series = [[whitened(step.residuals, step.components)] for step in steps]
    for own, step, looks in zip(rows, steps, series, strict=True):
        if is_first and step.fitted.coef.any():
            response = step.residuals + own.X @ step.fitted.coef
            looks.append(whitened(response - response.mean(), step.components))
    series = [list(map(tamed, looks)) for looks in series]
    found: list[tuple[Component, ...]] = [()] * len(rows)
    for find in (lambda own, residuals: repeated(residuals, own.person), _serial):
        best = [
            max((_tempered(find(own, r), r) for r in looks), key=lambda one: one.gain)
            for own, looks in zip(rows, series, strict=True)
        ]
        for k, component in enumerate(adopted(best)):
            if component is not None:
                found[k], series[k] = (*found[k], component), list(map(component.whiten, series[k]))
    return found


def _serial(rows: Rows, residuals: np.ndarray) -> Found:
    """A table sorted by its response, or listed as cases and then controls, is not a series."""
    found = serial(residuals)
    if found.component is None or not (rows.is_sorted or rows.has_atom):
        return found
    memory = np.quantile(rows.memory, 0.5 if rows.is_sorted else 0.9) - 2 / np.sqrt(len(residuals))
    return found if memory > _SERIAL_VARIABLES[not rows.is_sorted] else Found()


def _tempered(found: Found, residuals: np.ndarray) -> Found:
    if found.gain < OCCAM:
        return found
    skewness = (residuals**2 @ residuals) ** 2 / (residuals @ residuals) ** 3 * np.sqrt(len(residuals))
    return Found(found.component, float(tempered(found.gain, skewness)))
