"""The stages from a regression's rows to its working data, in order."""

from collections.abc import Sequence

import numpy as np

from mususie_ppl.data.adjusting.across import Mixed, same_people, shared_background
from mususie_ppl.data.adjusting.background import Dense, Spectrum, dense_signs, fit_dense
from mususie_ppl.data.adjusting.components import STRONG, Component, whitened
from mususie_ppl.data.adjusting.pilot import Regression, is_exact, pilot_fit, thorough_fit
from mususie_ppl.data.adjusting.rows import Rows
from mususie_ppl.data.adjusting.scales import task_scales
from mususie_ppl.data.adjusting.within import fit_within
from mususie_ppl.data.adjustments import Adjustment
from mususie_ppl.data.contents import Contents, Latitude
from mususie_ppl.data.wording import counted, joined

# The signs that lead to a factor or a shared background are evidence too, so its fit need add less.
_BAR = 3.0


class Stages:
    """The tasks on their way from the rows as given to working data."""

    def __init__(self, given: Contents, family: str) -> None:
        self.given, self.family, count = given, family, len(given.names)
        self.rows = [Rows(given, k) for k in range(count)]
        self._fit_within()
        self.backgrounds: list[tuple[Component, ...]] = [()] * count
        self.dense = np.zeros(given.scale.shape)  # The small effects, which predictions include.
        self.weights, self.units, self.is_mixed = np.ones(count), np.ones(count), False
        self.joint: list[Adjustment] = []
        self._spectra: tuple[list[Regression], list[Spectrum]] = [], []

    def run(self, latitude: Latitude) -> None:
        """Follow the fit within each task with the stages that look across variables and across tasks."""
        if is_exact(self.tasks, self.pilot):
            return
        self._allow_for_factors()
        self._even_out(latitude)
        # Whitening across tasks needs equal noise, even if the engines are to see it differ.
        if not latitude.noise:
            self._reweigh(self.pilot.variance**-0.5)
        self._allow_for_people()
        self._allow_for_background()
        if not latitude.noise:
            self._reweigh(1 / self.weights)

    def _fit_within(self) -> None:
        self.within = fit_within(self.rows, self.family, self.given.adjust)
        self.tasks, self.pilot = self.within.tasks, self.within.pilot
        self._look()

    def _look(self) -> None:
        """Look for signs of dense effects, and make sure that no better sparse fit explains them."""
        self.signs = dense_signs(self.tasks, self.pilot)
        if any(self.signs) and (better := thorough_fit(self.tasks, self.pilot)) is not self.pilot:
            self.pilot, self.signs = better, dense_signs(self.tasks, better)

    def _allow_for_factors(self) -> None:
        """Make covariates of any hidden factors, and begin again."""
        if not self.signs.factor:
            return
        if not any(spectrum.spikes for spectrum in self.spectra):
            return
        fits, gains = self._fit_dense(factors=True)
        if sum(gains) > _BAR and any(fit.factors for fit in fits):
            for rows, fit in zip(self.rows, fits, strict=True):
                rows.add_factors(fit.loadings())
            self._fit_within()

    @property
    def spectra(self) -> list[Spectrum]:
        """Each task's principal components, which are kept for as long as the tasks stay as they are."""
        if self._spectra[0] is not self.tasks:
            self._spectra = self.tasks, [Spectrum(task.X) for task in self.tasks]
        return self._spectra[1]

    def _fit_dense(self, factors: bool) -> tuple[tuple[Dense, ...], tuple[float, ...]]:
        found = [
            fit_dense(task, spectrum, coef != 0, self.pilot.price(), spectrum.spikes * factors)
            for task, spectrum, coef in zip(self.tasks, self.spectra, self.pilot.coef, strict=True)
        ]
        fits, gains = zip(*found, strict=True)
        return fits, gains

    def _even_out(self, latitude: Latitude) -> None:
        """Give the tasks one noise variance, as far as the prior leaves that open."""
        xtx = np.array([task.xtx for task in self.tasks])
        inflation = None if self.within.whitened is None else self.within.inflation
        scales = task_scales(self.given.names, self.pilot, xtx, latitude, inflation)
        self.units, self.joint = scales.units, scales.applied
        self._reweigh(1 / scales.noise, 1 / scales.units)

    def _allow_for_people(self) -> None:
        """Whiten the noise of people who are in several tasks."""
        if mixed := same_people(self.rows, self.tasks, self.pilot):
            self._take(mixed)
            self._look()

    def _allow_for_background(self) -> None:
        """Whiten by a background that all tasks share, or else by each one's own and what those share."""
        if not (self.signs.own or self.signs.shared):
            return
        fits, gains = self._fit_dense(factors=False) if self.signs.own else ((), ())
        has_own, has_several = sum(gains) > STRONG, len(self.tasks) > 1
        bar = sum(gains) if has_own else _BAR
        shared = shared_background(self.tasks, self.pilot, bar) if has_several else None
        if shared and not (has_own and dense_signs(shared.tasks, shared.pilot)[1:] == (True, False)):
            self.dense += np.outer(self.units, shared.background)
            self._take(shared)
        elif has_own:
            self._take_own(fits)
            if has_several and (shared := shared_background(self.tasks, self.pilot, 0.0)):
                self._take(shared)

    def _take_own(self, fits: Sequence[Dense]) -> None:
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
        self.joint += _recorded([self.given.names[k] for k in np.flatnonzero(mixed.members)], mixed.component)

    def _reweigh(self, weights: np.ndarray, y_factors: np.ndarray | float = 1.0) -> None:
        """Multiply each task's rows by its weight, and its response by a factor too."""
        self.weights, y_factors = self.weights * weights, weights * y_factors
        if (y_factors != 1).any():
            self.tasks = [
                task.scaled(*both) for task, *both in zip(self.tasks, weights, y_factors, strict=True)
            ]
            self.pilot = pilot_fit(self.tasks, self.pilot.coef != 0)

    def whitenings(self, k: int) -> tuple[Component, ...]:
        """Return what task k's weighted rows were whitened by, in order."""
        factors, rows, parts = len(self.rows[k].factors), len(self.rows[k].y), self.within.whitened
        if not factors or parts is None:
            return self.within.dependence[k] + self.backgrounds[k]
        words = (
            f"the response and many variables follow {counted(factors, 'hidden factor')}, so principal "
            "components of the variables were taken as covariates"
        )
        basis, kept = parts[k].removed[:, -factors:], np.full(factors, rows**-0.5)
        factor = Component("factor", factors, words, float(np.log(kept).sum()), 1.0, basis, kept)
        return (*self.within.dependence[k], factor, *self.backgrounds[k])

    def applied(self) -> list[Adjustment]:
        """Say what was done."""
        applied = []
        for k, (name, rows) in enumerate(zip(self.given.names, self.rows, strict=True)):
            if rows.copies:
                words = f"{rows.copies} of the rows are exact copies of others, and were left out"
                applied += _recorded([name], Component("copies", rows.copies, words, 0.0))
            for component in self.within.steps[k].components + self.whitenings(k):
                applied += _recorded([name], component)
        return applied + self.joint


def _recorded(names: Sequence[str], component: Component) -> list[Adjustment]:
    """Return the record of a component for each of these tasks."""
    where = f"task {names[0]!r}" if len(names) == 1 else f"tasks {joined(list(map(repr, names)))}"
    sentence = f"In {where}, {component.words}."
    return [Adjustment(name, component.kind, float(component.estimate), sentence) for name in names]
