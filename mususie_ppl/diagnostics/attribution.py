"""Split the gap between a variational fit and the gold standard by cause.

The PIPs are computed along a path from the one to the other, changing one thing at a time:

    the fit → the better optimum, if any → the fit at fixed variances → exact muSuSiE → muSSVS at
    those variances → the gold standard

Each step's change goes to its cause, so the parts add up to the whole gap for every PIP.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.diagnostics.comparison import MARGIN, monte_carlo_error
from mususie_ppl.errors import FitWarning, InputError
from mususie_ppl.prior import Prior
from mususie_ppl.reference.enumeration import exact, require_enumerable
from mususie_ppl.reference.result import Sample
from mususie_ppl.results.selection import Selection
from mususie_ppl.variational.fitting import fit
from mususie_ppl.variational.result import Fit

# Nats by which another optimum must win to count as a different, better one.
_BETTER = 0.01
_CAUSES = {
    "optimum": "a poor local optimum",
    "variances": "the different ways the variances are learned",
    "mean_field": "the mean-field step, which treats the effects as independent",
    "model": "muSuSiE standing in for muSSVS",
    "approximation": "the approximation itself (the mean-field step and muSuSiE standing in for muSSVS)",
}


@dataclass(eq=False)
class Attribution:
    """Why the PIPs differ.

    Attributes
    ----------
    parts
        Over (cause, task, variable); its sum over causes is the fit's PIP minus the gold standard's.
        The causes are "optimum", "variances", and either "mean_field" and "model" or, where muSuSiE is
        too large to enumerate, the two together as "approximation".
    mcse
        Over (task, variable): the Monte Carlo error of the samples that the parts rest on.
    elbo_gain
        How much higher an ELBO IBSS reaches from the gold standard's mode; at most 0 if it does not.
    fixed
        The prior with the variances at which both engines were refitted.
    certified
        Whether every sample that the parts rest on is certified.
    """

    parts: xr.DataArray
    mcse: xr.DataArray
    elbo_gain: float
    fixed: Prior
    certified: bool

    def _worst(self) -> tuple[int, int]:
        gap = np.abs(self.parts.to_numpy().sum(axis=0))
        k, j = np.unravel_index(gap.argmax(), gap.shape)
        return int(k), int(j)

    def table(self) -> pd.DataFrame:
        """Return, by cause, its largest effect on any PIP and its part in the largest gap."""
        values = np.concatenate([self.parts.to_numpy(), self.mcse.to_numpy()[None]])
        causes = [*self.parts["cause"].to_numpy().tolist(), "monte_carlo"]
        return pd.DataFrame(
            {
                "cause": causes,
                "largest": np.abs(values).max(axis=(1, 2)),
                "at_largest_gap": values[:, *self._worst()],
            }
        )

    def sentences(self, tolerance: float) -> list[str]:
        """Explain the gap in plain words."""
        k, j = self._worst()
        shares = self.table().set_index("cause")["at_largest_gap"]
        error, shares = shares["monte_carlo"], shares.drop("monte_carlo")
        gap, where = (
            shares.sum(),
            f"{self.parts['variable'].to_numpy()[j]} in {self.parts['task'].to_numpy()[k]}",
        )
        said = (
            []
            if self.certified
            else ["A sample behind this explanation is not certified, so treat it as a guess."]
        )
        if abs(gap) <= max(MARGIN * error, 1e-3):
            said.append(
                f"The largest gap, {abs(gap):.3f} for {where}, is negligible or within Monte Carlo error."
            )
        else:
            main, *others = (shares * np.sign(gap)).sort_values(ascending=False).index
            said.append(
                f"The fit's PIP for {where} is {abs(gap):.3f} too {'high' if gap > 0 else 'low'}, and the "
                f"largest part of that ({shares[main]:+.3f}) comes from {_CAUSES[main]}."
            )
            for cause in (c for c in others if abs(shares[c]) > max(0.2 * abs(gap), MARGIN * error)):
                said.append(f"Another {shares[cause]:+.3f} comes from {_CAUSES[cause]}.")
            said.append(f"Monte Carlo error there is {error:.2g}.")
        if self.elbo_gain > _BETTER:
            said.append(
                f"IBSS reaches an ELBO {self.elbo_gain:.2f} higher from the gold standard's mode, so the fit "
                "is in a poor optimum; refit with init set to the sample."
            )
        else:
            said.append("IBSS finds no higher ELBO from the gold standard's mode.")
        if abs(gap) - MARGIN * error > tolerance and self.certified:
            said.append("Report the gold standard's PIPs for these data.")
        return said


def _enumerable(data: Tasks, prior: Prior, model: str) -> bool:
    tasks, count = data.scale.shape
    try:
        require_enumerable(tasks, count, min(prior.max_effects, count), model)
    except InputError:
        return False
    return True


def attribute(
    data: Tasks, prior: Prior, vb: Fit, gold: Sample, resample: Callable[[Prior], Sample]
) -> Attribution:
    """Refit along the path. `resample` samples muSSVS under another prior, where it cannot be enumerated."""
    learned_noise = np.asarray(gold.noise_variance).tolist()
    learned_slab = float(np.median(gold.draws.slab_variance))  # type: ignore[arg-type]
    fixed = prior.replace(
        slab_variance=prior.slab_variance or learned_slab,
        noise_variance=prior.noise_variance or learned_noise,
    )
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", FitWarning
        )  # These fits are not the user's; `certified` covers the sample.
        from_mode = fit(data, prior, starts=1, init=gold, max_sweeps=1000)
        best = held = from_mode if from_mode.elbo > vb.elbo + _BETTER else vb
        mussvs: Selection = gold
        if fixed != prior:
            held = max(
                (fit(data, fixed, init=start) for start in (best, gold)), key=lambda result: result.elbo
            )
            mussvs = exact(data, fixed) if _enumerable(data, fixed, "mussvs") else resample(fixed)
    parts = {"optimum": vb.pip - best.pip, "variances": (best.pip - held.pip) + (mussvs.pip - gold.pip)}
    if _enumerable(data, fixed, "mususie"):
        mususie = exact(data, fixed, "mususie")
        parts |= {"mean_field": held.pip - mususie.pip, "model": mususie.pip - mussvs.pip}
    else:
        parts["approximation"] = held.pip - mussvs.pip
    samples = [result for result in {gold, mussvs} if isinstance(result, Sample)]
    stacked = data.labels.wrap(np.array(list(parts.values())), "cause", "task", "variable", name="parts")
    return Attribution(
        parts=stacked.assign_coords(cause=pd.Index(list(parts), dtype=object)),
        mcse=data.labels.wrap(
            np.sqrt(sum(monte_carlo_error(s).to_numpy() ** 2 for s in samples)), name="mcse"
        ),
        elbo_gain=from_mode.elbo - vb.elbo,
        fixed=fixed,
        certified=all(result.certified for result in samples),
    )
