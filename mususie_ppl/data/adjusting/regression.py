"""The working data of a regression: the stages in order, and what they leave as a `Contents`."""

from collections.abc import Sequence

import numpy as np

from mususie_ppl.data.adjusting.across import Mixed, same_people, shared_background
from mususie_ppl.data.adjusting.background import Spectrum, dense_signs, fit_dense
from mususie_ppl.data.adjusting.components import OCCAM, STRONG, Component
from mususie_ppl.data.adjusting.families import family_of
from mususie_ppl.data.adjusting.pilot import is_exact, pilot_fit, thorough_fit
from mususie_ppl.data.adjusting.rows import Rows
from mususie_ppl.data.adjusting.scales import evened_out, task_scales
from mususie_ppl.data.adjusting.within import fit_within
from mususie_ppl.data.adjustments import Adjustment
from mususie_ppl.data.contents import Contents, Latitude
from mususie_ppl.data.design import Design
from mususie_ppl.data.wording import counted, joined
from mususie_ppl.kernels import padding

# The mean of heavy-tailed noise is taken without the pull of this share of the rows at each end.
_TRIMMED = 0.01
# A spike in X is itself evidence of a factor, so the response need add less.
_FACTOR_BAR = 3.0


def adjusted(given: Contents, latitude: Latitude) -> Contents:
    """Return the working data, which are `given` itself where the paper's model fits."""
    if not given.has_rows:
        return evened_out(given, latitude)
    family = family_of(given)
    if given.mended is not None:
        given.mended.adjust, given.mended.stated_family, given = True, given.stated_family, given.mended
    if family == "gaussian" and not given.adjust:
        return given
    work = _Work(given, family)
    # Responses that are explained exactly have only rounding for noise.
    if given.adjust and not is_exact(work.tasks, work.pilot):
        latitude = latitude if family == "gaussian" else Latitude(noise=False, units=False)
        work.allow_for_factors()
        work.even_out(latitude)
        if (
            not latitude.noise
        ):  # Whitening across tasks needs equal noise, even if the engines are to see it differ.
            work.reweigh(work.pilot.variance**-0.5)
        work.allow_for_people()
        work.allow_for_background()
        if not latitude.noise:
            work.reweigh(1 / work.weights)
    applied = work.applied()
    return work.contents(given.applied + applied) if applied else given


class _Work:
    """The tasks on their way from the rows as given to working data."""

    def __init__(self, given: Contents, family: str) -> None:
        self.given, self.family, count = given, family, len(given.names)
        self.rows = [Rows(given, k) for k in range(count)]
        self._fit_within()
        self.backgrounds: list[tuple[Component, ...]] = [()] * count
        self.dense = np.zeros(given.scale.shape)  # The small effects, which predictions include.
        self.weights, self.units, self.is_mixed = np.ones(count), np.ones(count), False
        self.joint: list[Adjustment] = []

    def _fit_within(self) -> None:
        self.within = fit_within(self.rows, self.family, self.given.adjust)
        self.tasks, self.pilot = self.within.tasks, self.within.pilot
        self._look()

    def _look(self) -> None:
        """Look for signs of dense effects, and make sure that no better sparse fit explains them."""
        self.signs = dense_signs(self.tasks, self.pilot)
        if any(self.signs) and (better := thorough_fit(self.tasks, self.pilot)) is not self.pilot:
            self.pilot, self.signs = better, dense_signs(self.tasks, better)

    def allow_for_factors(self) -> None:
        """Make covariates of any hidden factors, and begin again."""
        if not self.signs.factor:
            return
        spectra = [Spectrum(task.X) for task in self.tasks]
        if not any(spectrum.spikes for spectrum in spectra):
            return
        found = fit_dense(self.tasks, spectra, self.pilot, factors=True)
        if found.gain > _FACTOR_BAR and any(fit.factors for fit in found.fits):
            for rows, fit in zip(self.rows, found.fits, strict=True):
                rows.add_factors(fit.loadings())
            self._fit_within()

    def even_out(self, latitude: Latitude) -> None:
        """Give the tasks one noise variance, as far as the prior leaves that open."""
        xtx, inflation = np.array([task.xtx for task in self.tasks]), self.within.inflation
        scales = task_scales(
            self.given.names, self.pilot, xtx, latitude, inflation if self.applied() else None
        )
        self.units, self.joint = scales.units, scales.applied
        self.reweigh(1 / scales.noise, 1 / scales.units)

    def allow_for_people(self) -> None:
        """Whiten the noise of people who are in several tasks."""
        if mixed := same_people(self.rows, self.tasks, self.pilot):
            self._take(mixed)
            self._look()

    def allow_for_background(self) -> None:
        """Whiten by a background that all tasks share, or else by each one's own and what those share."""
        if not (self.signs.own or self.signs.shared):
            return
        own, has_several = None, len(self.tasks) > 1
        if self.signs.own:
            own = fit_dense(self.tasks, [Spectrum(task.X) for task in self.tasks], self.pilot, factors=False)
            own = own if own.gain > STRONG else None
        shared = (
            shared_background(self.tasks, self.pilot, own.gain if own else STRONG) if has_several else None
        )
        if shared and not (own and dense_signs(shared.tasks, shared.pilot)[1:] == (True, False)):
            self.dense += np.outer(self.units, shared.background)
            self._take(shared)
            return
        if own is None:
            return
        for k, (task, fit) in enumerate(zip(self.tasks, own.fits, strict=True)):
            self.backgrounds[k] = (fit.component(),) * bool(fit.size)
            self.dense[k] = fit.coefficients(task.y - task.X @ own.pilot.coef[k]) * self.units[k]
        self.tasks, self.pilot = own.tasks, own.pilot
        self.reweigh(np.sqrt(own.pilot.variance.mean() / own.pilot.variance))
        if has_several and (shared := shared_background(self.tasks, self.pilot, -OCCAM)):
            self._take(shared)

    def _take(self, mixed: Mixed) -> None:
        self.tasks, self.pilot, self.is_mixed = mixed.tasks, mixed.pilot, True
        self.joint += _recorded([self.given.names[k] for k in np.flatnonzero(mixed.members)], mixed.component)

    def reweigh(self, weights: np.ndarray, y_factors: np.ndarray | float = 1.0) -> None:
        """Multiply each task's rows by its weight, and its response by a factor too."""
        self.weights, y_factors = self.weights * weights, weights * y_factors
        if (y_factors != 1).any():
            self.tasks = [
                task.scaled(*both) for task, *both in zip(self.tasks, weights, y_factors, strict=True)
            ]
            self.pilot = pilot_fit(self.tasks, self.pilot.coef != 0)

    def applied(self) -> list[Adjustment]:
        """Say what was done."""
        applied = []
        for k, (name, rows) in enumerate(zip(self.given.names, self.rows, strict=True)):
            if rows.copies:
                words = f"{rows.copies} of the rows are exact copies of others, and were left out"
                applied += _recorded([name], Component("copies", rows.copies, words, 0.0))
            for component in (
                *self.within.steps[k].components,
                *self.within.dependence[k],
                *self._factor(k),
                *self.backgrounds[k],
            ):
                applied += _recorded([name], component)
        return applied + self.joint

    def _factor(self, k: int) -> tuple[Component, ...]:
        count, parts = len(self.rows[k].factors), self.within.whitened
        if not count or parts is None:
            return ()
        words = (
            f"the response and many variables follow {counted(count, 'hidden factor')}, so principal "
            "components of the variables were taken as covariates"
        )
        kept = np.full(count, len(self.rows[k].y) ** -0.5)
        return (
            Component(
                "factor", count, words, float(np.log(kept).sum()), 1.0, parts[k].removed[:, -count:], kept
            ),
        )

    def contents(self, applied: list[Adjustment]) -> Contents:
        """Return the working data."""
        given, tasks, count = self.given, self.tasks, len(self.given.variables)
        sizes = [len(task.y) for task in tasks]
        matrix, (xtx, xty) = (
            padding.zeros(sum(sizes), padding.padded(count)),
            padding.zeros(2, *given.stored.xtx.shape),
        )
        np.concatenate([task.X for task in tasks], out=matrix[:, :count])
        xtx[:, :count], xty[:, :count] = [task.xtx for task in tasks], [task.xty for task in tasks]
        yty, rows = np.array([(task.y @ task.y, task.rows) for task in tasks]).T.copy()
        y_scale = given.response_scale if self.family == "gaussian" else np.ones(len(tasks))
        x_scale = given.scale * given.response_scale[:, None]
        working = given.derived(
            applied=applied,
            family=self.family,
            n=tuple(sizes),
            stored=Design(count, xtx, xty, yty, rows, matrix, np.cumsum([0, *sizes]), False),
            responses=[task.y for task in tasks],
            response_scale=y_scale * self.units,
            scale=x_scale / (y_scale * self.units)[:, None],
            x_offsets=given.x_offsets.copy(),
            y_offsets=given.y_offsets * (self.family == "gaussian"),
            dense=self.dense * y_scale[:, None] / x_scale,
            observations=[rows.seen for rows in self.rows],
            noise=[],
        )
        for k, step in enumerate(self.within.steps):
            self._add_offsets(working, k, x_scale[k], y_scale[k])
            weight = Component("noise", 1.0, "", sizes[k] * np.log(self.weights[k]), self.weights[k])
            components = (
                *step.noise.components,
                *self.within.dependence[k],
                *self._factor(k),
                *self.backgrounds[k],
                weight,
            )
            variance, is_linear = (
                step.noise.variance / self.weights[k] ** 2,
                step.noise.is_linear and not self.is_mixed,
            )
            working.noise.append(
                step.noise._replace(components=components, variance=variance, is_linear=is_linear)
            )
        return working

    def _add_offsets(self, working: Contents, k: int, x_scale: np.ndarray, y_scale: float) -> None:
        """Move task k's intercept and slopes by what whitening changed, and by the small effects."""
        rows, step, covariates = self.rows[k], self.within.steps[k], self.given.observations[k].covariates
        if self.within.whitened is not None:
            part, known = self.within.whitened[k], rows.flat.shape[1] - len(rows.factors)
            to_user = np.eye(len(working.y_offsets[k]), known)
            if covariates is not None:
                to_user[1:, 1:] = covariates.to_slopes * np.sqrt(self.given.n[k])
                to_user[0, 1:] = -covariates.means @ to_user[1:, 1:]
            working.x_offsets[k] += to_user @ part.x_loadings[:known] * x_scale
            working.y_offsets[k] += to_user @ part.y_loadings[:known] * y_scale
        working.y_offsets[k] -= working.x_offsets[k] @ working.dense[k]
        if self.within.whitened is not None and len(rows.factors):
            coef = self.pilot.coef[k] * self.units[k] + self.dense[k]
            slopes = (part.y_loadings - part.x_loadings @ coef)[known:] @ rows.factors * y_scale / x_scale
            working.dense[k] += slopes
            working.y_offsets[k] -= self.given.x_offsets[k] @ slopes
        if step.noise.degrees < np.inf:  # The t's centre is not the mean of skewed noise.
            residuals = rows.y - step.predictor
            working.y_offsets[k, 0] += (
                np.clip(residuals, *np.quantile(residuals, [_TRIMMED, 1 - _TRIMMED])).mean() * y_scale
            )


def _recorded(names: Sequence[str], component: Component) -> list[Adjustment]:
    where = f"task {names[0]!r}" if len(names) == 1 else f"tasks {joined(list(map(repr, names)))}"
    return [
        Adjustment(name, component.kind, float(component.estimate), f"In {where}, {component.words}.")
        for name in names
    ]
