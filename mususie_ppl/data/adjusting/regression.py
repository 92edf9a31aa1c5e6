"""The stages from a regression's rows to its working data, and the way back to the user's units."""

from dataclasses import replace

import numpy as np

from mususie_ppl.data.adjusting.across import Mixed, same_people, shared_background
from mususie_ppl.data.adjusting.background import Dense, Spectrum, dense_signs
from mususie_ppl.data.adjusting.components import (
    OCCAM,
    STRONG,
    Component,
    is_strong,
    whitened,
    without_copies,
)
from mususie_ppl.data.adjusting.factors import hidden_factors
from mususie_ppl.data.adjusting.families import as_cases, family_of
from mususie_ppl.data.adjusting.pilot import Regression, is_exact, pilot_fit, thorough_fit
from mususie_ppl.data.adjusting.rows import Rows
from mususie_ppl.data.adjusting.scales import evened_out, task_scales
from mususie_ppl.data.adjusting.within import fit_family, fit_gaussian
from mususie_ppl.data.adjustments import Adjustment
from mususie_ppl.data.contents import Contents, Latitude, Noise
from mususie_ppl.data.design import Design
from mususie_ppl.data.offsets import flat_columns
from mususie_ppl.data.wording import counted
from mususie_ppl.kernels import padding

# The signs that lead to a factor or a shared background are evidence too, so its fit need add less.
_BAR = 3.0
# The mean of heavy-tailed noise is taken without the pull of this share of the rows at each end.
_TRIMMED = 0.01


def adjusted(given: Contents, latitude: Latitude) -> Contents:
    """Return the working data, which are `given` itself where the paper's model fits."""
    if not given.has_rows:
        return evened_out(given, latitude)
    if given.mended is not None:
        given = given.mended.derived(adjust=True, stated_family=given.stated_family)
    coded, case = as_cases(given)
    family = family_of(coded)
    if family == "gaussian" and not given.adjust:
        return given
    stages = _Stages(coded, family)
    if given.adjust and not is_exact(stages.tasks, stages.pilot):
        stages.run(latitude if family == "gaussian" else Latitude(noise=False, units=False))
    applied = [replace(a, sentence=a.sentence + case) if a.kind == "family" else a for a in stages.applied()]
    return stages.contents(given.applied + applied) if applied else given


class _Stages:
    """The tasks on their way from the rows as given to working data. Each is first fitted by itself.

    Attributes
    ----------
    tasks, pilot, signs
        The working data so far, their pilot, and the signs of dense effects in its residuals.
    weights, units
        (K,): what each task's rows were multiplied by, and what its response was divided by.
    backgrounds, dense
        What each task's own background was whitened by; and (K, p) all small effects, for predictions.
    """

    def __init__(self, given: Contents, family: str) -> None:
        self.given, self.family, count = given, family, len(given.names)
        self.rows = [Rows(given, k) for k in range(count)]
        self.backgrounds: list[tuple[Component, ...]] = [()] * count
        self.dense = np.zeros(given.scale.shape)
        self.weights, self.units, self.is_mixed = np.ones(count), np.ones(count), False
        self.joint: list[Adjustment] = []
        self._spectra: tuple[list[Regression], list[Spectrum]] = [], []
        self._fit_within()

    def run(self, latitude: Latitude) -> None:
        """Follow the fit within each task with the stages that look across variables and across tasks."""
        self._allow_for_factors()
        self._even_out(latitude)
        # Whitening across tasks needs equal noise, even if the engines are to see it differ.
        if not latitude.noise:
            self._reweigh(self.pilot.variance**-0.5)
        if mixed := same_people(self.rows, self.tasks, self.pilot):
            self._take(mixed)
            self._look()
        self._allow_for_background()
        if not latitude.noise:
            self._reweigh(1 / self.weights)

    def _fit_within(self) -> None:
        if self.family == "gaussian":
            self.within = fit_gaussian(self.rows)
        else:
            self.within = fit_family(self.rows, self.family, self.given.adjust)
        self.tasks, self.pilot = self.within.tasks, self.within.pilot
        self._look()

    def _look(self) -> None:
        """Look for signs of dense effects, and make sure that no better sparse fit explains them."""
        self.signs = dense_signs(self.tasks, self.pilot)
        if any(self.signs) and (better := thorough_fit(self.tasks, self.pilot)) is not self.pilot:
            self.pilot, self.signs = better, dense_signs(self.tasks, better)

    @property
    def spectra(self) -> list[Spectrum]:
        """Each task's principal components, which are kept for as long as the tasks stay as they are."""
        if self._spectra[0] is not self.tasks:
            self._spectra = self.tasks, [Spectrum(task.X) for task in self.tasks]
        return self._spectra[1]

    def _fit_dense(self, k: int, factors: np.ndarray | None = None) -> Dense:
        """Fit task k's background, beside any factors (n, f)."""
        task = self.tasks[k]
        factors = task.X[:, :0] if factors is None else factors
        effects = np.column_stack([factors, task.X[:, self.pilot.coef[k] != 0]])
        return self.spectra[k].best(effects, task.y, task.rows - 1, self.pilot.price(), factors.shape[1])

    def _allow_for_factors(self) -> None:
        """Make covariates of any hidden factors, and begin again."""
        found = hidden_factors(self.tasks, self.pilot, self.signs)
        if not found or not is_strong([own.gain + OCCAM for own in found], _BAR):
            return
        # A background follows the components too, so the factors must add to one.
        gaining = [(k, own.acting) for k, own in enumerate(found) if own.gain > 0]
        if any(self._fit_dense(k, acting).height > self._fit_dense(k).height for k, acting in gaining):
            for rows, own in zip(self.rows, found, strict=True):
                rows.add_factors(own.loadings)
            self._fit_within()

    def _even_out(self, latitude: Latitude) -> None:
        """Give the tasks one noise variance, as far as the prior leaves that open."""
        is_changed = any(map(self._components, range(len(self.rows))))
        inflation = self.within.inflation if is_changed else None
        noise, self.units, self.joint = task_scales(self.given.names, self.pilot, latitude, inflation)
        self._reweigh(1 / noise, 1 / self.units)

    def _allow_for_background(self) -> None:
        """Whiten by a background that all tasks share, or else by each one's own and what those share."""
        if not (self.signs.own or self.signs.shared):
            return
        fits = [self._fit_dense(k) for k in range(len(self.tasks))] if self.signs.own else []
        gain = sum(max(fit.gain, 0.0) for fit in fits)
        has_own, has_several = gain > STRONG, len(self.tasks) > 1
        shared = shared_background(self.tasks, self.pilot, gain if has_own else _BAR) if has_several else None
        if shared and has_own:
            left = dense_signs(shared.tasks, shared.pilot)
            shared = None if left.own and not left.shared else shared
        if shared:
            self.dense += np.outer(self.units, shared.background)
            self._take(shared)
        elif has_own:
            self._take_own(fits)
            if has_several and (shared := shared_background(self.tasks, self.pilot, 0.0)):
                self._take(shared)

    def _take_own(self, fits: list[Dense]) -> None:
        plain, self.backgrounds = self.tasks, [(fit.component(),) if fit.gain > 0 else () for fit in fits]
        self.tasks = [
            Regression.of(whitened(task.X, own), whitened(task.y, own), task.rows)
            for task, own in zip(plain, self.backgrounds, strict=True)
        ]
        self.pilot = pilot_fit(self.tasks)
        for k, (task, fit) in enumerate(zip(plain, fits, strict=True)):
            if fit.gain > 0:
                self.dense[k] = fit.coefficients(task.y - task.X @ self.pilot.coef[k]) * self.units[k]
        self._reweigh(np.sqrt(self.pilot.variance.mean() / self.pilot.variance))

    def _take(self, mixed: Mixed) -> None:
        self.tasks, self.pilot, self.is_mixed = mixed.tasks, mixed.pilot, True
        self.joint += mixed.component.record([self.given.names[k] for k in np.flatnonzero(mixed.members)])

    def _reweigh(self, weights: np.ndarray, y_factors: np.ndarray | float = 1.0) -> None:
        """Multiply each task's rows by its weight, and its response by a factor too."""
        self.weights, y_factors = self.weights * weights, weights * y_factors
        if (y_factors != 1).any():
            self.tasks = list(map(Regression.scaled, self.tasks, weights, y_factors))
            self.pilot = pilot_fit(self.tasks, self.pilot.coef != 0)

    def _whitenings(self, k: int) -> tuple[Component, ...]:
        """Return what task k's weighted rows were whitened by, in order."""
        rows, step, factors = self.rows[k], self.within.steps[k], len(self.rows[k].factors)
        if not factors:
            return step.dependence + self.backgrounds[k]
        words = (
            f"the response and many variables follow {counted(factors, 'hidden factor')}, so principal "
            "components of the variables were taken as covariates"
        )
        basis = np.linalg.qr(whitened(rows.flat, step.weights + step.dependence))[0][:, -factors:]
        factor = Component("factor", factors, words, basis=basis, kept=np.full(factors, len(basis) ** -0.5))
        return (*step.dependence, factor, *self.backgrounds[k])

    def _components(self, k: int) -> tuple[Component, ...]:
        """Return all that was done to task k by itself."""
        return without_copies(self.rows[k].copies) + self.within.steps[k].weights + self._whitenings(k)

    def applied(self) -> list[Adjustment]:
        """Say what was done."""
        applied = []
        for k, name in enumerate(self.given.names):
            for component in self._components(k):
                applied += component.record([name])
        return applied + self.joint

    def contents(self, applied: list[Adjustment]) -> Contents:
        """Return the working data, with their scales and offsets in the user's units."""
        given, is_gaussian = self.given, self.family == "gaussian"
        # What turns the rows that the stages began with into the user's units.
        y_scale = given.response_scale if is_gaussian else np.ones(len(given.names))
        x_scale = given.scale * given.response_scale[:, None]
        working = given.derived(
            applied=applied,
            family=self.family,
            n=tuple(len(task.y) for task in self.tasks),
            stored=_design(self.tasks),
            responses=[task.y for task in self.tasks],
            response_scale=y_scale * self.units,
            scale=x_scale / (y_scale * self.units)[:, None],
            x_offsets=given.x_offsets.copy(),
            y_offsets=given.y_offsets * is_gaussian,
            dense=self.dense * given.informative * y_scale[:, None] / x_scale,
            observations=[rows.seen for rows in self.rows],
            noise=[self._noise(k) for k in range(len(given.names))],
        )
        for k in range(len(given.names)):
            self._move_offsets(working, k, x_scale[k], y_scale[k])
        return working

    def _noise(self, k: int) -> Noise:
        noise, weight = self.within.steps[k].noise, self.weights[k]
        return noise._replace(
            components=(*noise.components, *self._whitenings(k), Component(filter=weight)),
            variance=noise.variance / weight**2,
            is_linear=noise.is_linear and not self.is_mixed,
        )

    def _move_offsets(self, working: Contents, k: int, x_scale: np.ndarray, y_scale: float) -> None:
        """Move task k's intercept and slopes by what whitening changed, and by the small effects."""
        rows, step, (_, x_loadings, y_loadings) = self.rows[k], self.within.steps[k], self.within.whitened[k]
        to_offsets = flat_columns(self.given, k)[1]
        known = to_offsets.shape[1]  # The other flat columns are the factors.
        working.x_offsets[k] += to_offsets @ x_loadings[:known] * x_scale
        working.y_offsets[k] += to_offsets @ y_loadings[:known] * y_scale
        working.y_offsets[k] -= working.x_offsets[k] @ working.dense[k]
        coef = self.pilot.coef[k] * self.units[k] + self.dense[k]
        of_factors = (y_loadings - x_loadings @ coef)[known:] @ rows.factors * y_scale / x_scale
        working.dense[k] += of_factors
        working.y_offsets[k] -= self.given.x_offsets[k] @ of_factors
        if step.tails is not None:  # The t's centre is not the mean of skewed noise.
            residuals = rows.y - step.predictor
            bounds = np.quantile(residuals, [_TRIMMED, 1 - _TRIMMED])
            working.y_offsets[k, 0] += np.clip(residuals, *bounds).mean() * y_scale


def _design(tasks: list[Regression]) -> Design:
    starts, count = np.cumsum([0, *(len(task.y) for task in tasks)]), len(tasks[0].xtx)
    matrix = padding.zeros(starts[-1], padding.padded(count))
    np.concatenate([task.X for task in tasks], out=matrix[:, :count])
    xtx, xty = padding.pad(np.array([[task.xtx for task in tasks], [task.xty for task in tasks]]))
    yty, rows = np.array([task.y @ task.y for task in tasks]), np.array([task.rows for task in tasks], float)
    return Design(count, xtx, xty, yty, rows, matrix, starts, False)
