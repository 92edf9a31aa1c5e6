"""`importance_check`: judge a variational fit by importance sampling, with no MCMC.

It follows Yao, Vehtari, Simpson and Gelman (2018), "Yes, but Did It Work?: Evaluating Variational
Inference". The target is muSuSiE's posterior over labelled effects at the fit's own variances.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.errors import InputError
from mususie_ppl.kernels.clock import clock
from mususie_ppl.options import chosen_seed, whole_number
from mususie_ppl.report.sections import View
from mususie_ppl.results.arviz_adapter import smooth_weights
from mususie_ppl.results.base import Result, long_table
from mususie_ppl.results.draws import Draws
from mususie_ppl.results.models import Models
from mususie_ppl.variational.result import Fit

# Above this, the draws that a given error needs grow impractically fast.
RELIABLE_KHAT = 0.7
# With fewer effective draws than this, the weights are degenerate whatever k-hat says.
_LEAST_ESS = 20
# Log weights that span less than this differ by rounding alone.
_CONSTANT = 1e-6


@dataclass(kw_only=True, repr=False, eq=False)
class ImportanceCheck(Result):
    """What importance sampling says of a variational fit.

    Draws reach only the labelling of the effects that the fit chose. The other relabellings multiply
    the evidence by up to L!, but leave the shape of the weights, and so `khat`, as it is. Draws also
    reach only the fit's own mode, so a low `khat` does not rule out another.

    Attributes
    ----------
    khat
        The Pareto shape of the weights' tail. Above 0.7 reweighting is unreliable. It is −inf where the
        weights are constant, as when the fit is exact, and NaN where they are too degenerate or tied
        to tell, which counts as unreliable.
    ess
        The effective number of draws after smoothing.
    log_evidence
        The log mean weight: an estimate of the evidence in that mode, which the ELBO bounds from below.
    pip, reweighted_pip
        The fit's PIPs, and those of its draws under the smoothed weights.
    """

    khat: float
    ess: float
    log_evidence: float
    pip: xr.DataArray
    reweighted_pip: xr.DataArray

    @property
    def reliable(self) -> bool:
        """Whether `reweighted_pip` and `log_evidence` can be trusted, within the fit's mode."""
        return self.khat <= RELIABLE_KHAT and self.ess >= _LEAST_ESS

    def summary(self) -> pd.DataFrame:
        """Return both PIPs for each task and variable."""
        return long_table(
            {"pip": self.pip, "reweighted_pip": self.reweighted_pip, "shift": self.reweighted_pip - self.pip}
        )

    def highlights(self, rows: int = 10) -> pd.DataFrame:
        """Return the PIPs that reweighting moves most."""
        table = self.summary()
        return table.loc[table["shift"].abs().nlargest(rows).index]

    def views(self) -> Iterator[View]:
        """Yield the PIPs before and after reweighting."""
        from mususie_ppl.report.plots import plot_reweighting

        yield View("reweighting", "What reweighting does", partial(plot_reweighting, self))

    def headline(self) -> str:
        """Give k-hat and its reading."""
        if self.khat == -math.inf:
            return (
                "The importance weights are constant: the fit is muSuSiE's exact posterior at its variances. "
                "That says nothing of whether those variances are a good optimum."
            )
        value = "undefined" if math.isnan(self.khat) else f"{self.khat:.2f}"
        reading = "reliable within the fit's mode" if self.reliable else "unreliable"
        return (
            f"PSIS k-hat is {value} and the effective draws are {self.ess:.0f}, so reweighting is {reading}."
        )


def log_weights(data: Tasks, fit: Fit, draws: Draws) -> np.ndarray:
    """Return log p(y, effects) − log q(effects) for each of the fit's draws.

    Each effect's q is its prior times a one-variable likelihood over that regression's evidence, so the
    priors cancel.
    """
    design, effects, variable = data.design, fit.effects, np.maximum(draws.variable[0], 0)
    value = np.full(len(variable), effects.log_evidence.sum())
    for k, noise in enumerate(fit.task_noise()):
        coef = draws.coef[0, :, :, k] * data.scale[k, variable]
        value -= 0.5 * (
            design.rows[k] * math.log(2 * math.pi * noise) + design.squared_errors(k, variable, coef) / noise
        )
        score = effects.score[np.arange(len(effects)), k, variable]
        precision = design.xtx[k, variable] / effects.noise_variance[:, k]
        value -= (coef * score - 0.5 * precision * coef**2).sum(axis=1)
    return value


def importance_check(data: Tasks, fit: Fit, draws: int = 4000, seed: int | None = None) -> ImportanceCheck:
    """Draw from a variational fit, weight the draws toward muSuSiE's posterior, and report PSIS k-hat."""
    began, seed = clock(), chosen_seed(seed)
    if not isinstance(fit, Fit):
        raise InputError(
            f"importance_check judges a variational fit, not a {type(fit).__name__}; pass a result of fit."
        )
    sample = fit.draw(whole_number("draws", draws, least=100), seed)
    raw = log_weights(fit.require_own(data), fit, sample)
    log_total = np.logaddexp.reduce(raw)
    smoothed, khat = (raw - log_total, -math.inf) if np.ptp(raw) < _CONSTANT else smooth_weights(raw)
    models = sample.models()
    entries = Models(models.variable, models.member, np.exp(smoothed)).entries()[1]
    pip = np.zeros(data.scale.shape[::-1])
    np.add.at(pip, entries.variable, entries.member * entries.weight[:, None])
    return ImportanceCheck(
        khat=khat,
        ess=float(1 / np.exp(2 * smoothed).sum()),
        log_evidence=float(log_total - math.log(draws)),
        pip=fit.pip,
        reweighted_pip=data.labels.wrap(np.minimum(pip.T, 1.0), name="reweighted_pip"),
        prior=fit.prior,
        seed=seed,
        seconds=clock() - began,
    )
