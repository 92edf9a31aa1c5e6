"""Split the gap between a variational fit and the gold standard by cause.

The PIPs are computed along a path from the one to the other, changing one thing at a time:

    the fit → the better optimum, if any → that fit's own posterior → muSuSiE at the gold standard's variances
    → muSSVS at those variances → the gold standard

A posterior that can be enumerated quickly is, so that a sampler's error is never taken for the model's.

Each step's change goes to its cause, so the parts add up to the whole gap for every PIP.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.diagnostics.comparison import MARGIN
from mususie_ppl.errors import FitWarning
from mususie_ppl.prior import Prior
from mususie_ppl.reference.enumeration import enumeration_cost, exact
from mususie_ppl.reference.result import Sample
from mususie_ppl.results.selection import Selection
from mususie_ppl.variational.fitting import fit
from mususie_ppl.variational.result import Fit

# As many as a start of the default search gets.
_REFIT_SWEEPS = 1000
# The largest `enumeration_cost` that is paid: about a second, as for a sample.
_ENUMERATED = 5e8
# Nats by which another optimum must win to count as a different, better one.
_BETTER = 0.01
# A cause is named if its part is over this share of the gap.
_NOTABLE_SHARE = 0.2
# A gap under this is rounding, where no Monte Carlo error says so.
_NEGLIGIBLE = 1e-3
_CAUSES = {
    "optimum": "a poor local optimum",
    "variances": "how each model learns the variances",
    "mean_field": "the mean-field step, which treats the effects as independent",
    "model": "muSuSiE standing in for muSSVS",
    "sampler": "the gold standard's own error against enumeration",
    "approximation": "the approximation itself (the mean-field step and muSuSiE standing in for muSSVS)",
}


@dataclass(eq=False)
class Attribution:
    """Why the PIPs differ.

    Attributes
    ----------
    parts
        Over (cause, task, variable); its sum over causes is the fit's PIP minus the gold standard's.
        The causes are "optimum", "variances", "mean_field" and "model". Where the prior fixes both variances
        and muSSVS was enumerated, "sampler" is the gold standard's own error. A file from an earlier
        release may have "approximation", which is "mean_field" and "model" together.
    mcse
        Over (task, variable): the Monte Carlo error of the samples that the parts rest on.
    elbo_gain
        How much higher an ELBO IBSS reaches from the gold standard's mode; at most 0 if it does not.
    fixed
        The prior with the variances at which the two models were compared.
    certified
        Whether every sample that the parts rest on is certified.
    """

    parts: xr.DataArray
    mcse: xr.DataArray
    elbo_gain: float
    fixed: Prior
    certified: bool

    def worst(self) -> tuple[int, int]:
        """Return the position of the largest gap."""
        gap = np.abs(self.parts.to_numpy().sum(axis=0))
        k, j = np.unravel_index(gap.argmax(), gap.shape)
        return int(k), int(j)

    def table(self) -> pd.DataFrame:
        """Return, by cause, its largest effect on any PIP and its part in the largest gap."""
        values = np.concatenate([self.parts.to_numpy(), self.mcse.to_numpy()[None]])
        causes = [*self.parts["cause"].to_numpy().tolist(), "monte_carlo"]
        largest, at_gap = np.abs(values).max(axis=(1, 2)), values[:, *self.worst()]
        return pd.DataFrame({"cause": causes, "largest": largest, "at_largest_gap": at_gap})

    def sentences(self, tolerance: float) -> list[str]:
        """Explain the largest gap in plain words. One within `tolerance` gets fewer."""
        k, j = self.worst()
        where = f"{self.parts['variable'].to_numpy()[j]} in {self.parts['task'].to_numpy()[k]}"
        shares = self.table().set_index("cause")["at_largest_gap"]
        error, shares = shares["monte_carlo"], shares.drop("monte_carlo")
        gap, said = shares.sum(), []
        if not self.certified:
            said.append("A sample behind this explanation is not certified, so treat it as a guess.")
        if abs(gap) <= max(MARGIN * error, _NEGLIGIBLE):
            said.append(
                f"The largest gap to muSSVS, {abs(gap):.3f} for {where}, is negligible or within Monte "
                "Carlo error."
            )
        else:
            main, *others = (shares * np.sign(gap)).sort_values(ascending=False).index
            said.append(
                f"The fit's PIP for {where} is {abs(gap):.3f} {'above' if gap > 0 else 'below'} muSSVS's, "
                f"and the largest part of that ({shares[main]:+.3f}) comes from {_CAUSES[main]}."
            )
            least = max(_NOTABLE_SHARE * max(abs(gap), tolerance), MARGIN * error)
            said += [
                f"Another {shares[c]:+.3f} comes from {_CAUSES[c]}." for c in others if abs(shares[c]) > least
            ]
        if self.elbo_gain > _BETTER:
            said.append(
                f"IBSS reaches an ELBO {self.elbo_gain:.2f} higher from the gold standard's mode, so the fit "
                "is in a poor optimum; refit with init set to the sample."
            )
        return said


def _at_learned_values(gold: Sample) -> Prior:
    """Return the gold standard's prior, fixed at its median τ, and its mean σ², shares and size."""
    prior, slab = gold.prior, gold.draws.slab_variance
    assert prior is not None and slab is not None
    # The shares and the size are learned in different ways too, and count as variances.
    shares, growth = None if gold.size_shares is None else gold.size_shares.to_numpy(), 1.0
    everywhere, sizes = np.ones(gold.pip.shape, bool), gold.draws.model_size()
    if learns_size := prior.resolve(gold.variables, everywhere).learn_size:
        prior = prior.filled(max_effects=int(sizes.max()) + 1)
        resolved = prior.resolve(gold.variables, everywhere)
        growth = np.clip(sizes.mean() / resolved.effects, 0.01, 0.9) / resolved.totals.sum()
    if shares is not None or learns_size:
        prior = prior.with_shares(shares, *gold.pip.shape, growth=growth)
    return prior.replace(
        slab_variance=prior.slab_variance or float(np.median(slab)),
        noise_variance=prior.noise_variance or np.asarray(gold.noise_variance).tolist(),
    )


def attribute(
    data: Tasks, vb: Fit, own: Sample, gold: Sample, sampler: Callable[..., Sample], seed: int
) -> Attribution:
    """Walk the path. `sampler` is `sample` on these data, and its runs take seeds from `seed` up."""
    seeds, path = count(seed), list[Selection]()

    def posterior(prior: Prior, model: str) -> Selection:
        for known in path:
            if (known.model_name, known.prior) == (model, prior):
                return known
        if enumeration_cost(prior.resolve(data.variables, data.informative, model)) <= _ENUMERATED:
            path.append(exact(data, prior, model))
        else:
            given = [known for known in (own, gold) if (known.model_name, known.prior) == (model, prior)]
            path.extend(given or [sampler(prior, model=model, seed=next(seeds), hints=[best, gold])])
        return path[-1]

    fixed = _at_learned_values(gold)
    with warnings.catch_warnings():
        # These runs are not the user's; `certified` covers the samples.
        warnings.simplefilter("ignore", FitWarning)
        from_mode = fit(data, vb.prior, starts=1, init=gold, max_sweeps=_REFIT_SWEEPS)
        best = from_mode if from_mode.elbo > vb.elbo + _BETTER else vb
        fitted, mususie = posterior(best.fitted_prior, "mususie").pip, posterior(fixed, "mususie").pip
        mussvs = posterior(fixed, "mussvs")
    parts = {
        "optimum": vb.pip - best.pip,
        "variances": fitted - mususie,
        "mean_field": best.pip - fitted,
        "model": mususie - mussvs.pip,
    }
    if fixed != gold.prior:
        parts["variances"] += mussvs.pip - gold.pip
    elif mussvs is not gold:
        parts["sampler"] = mussvs.pip - gold.pip
    origins = [step.origin() for step in dict.fromkeys([gold, *path])]
    errors = [origin.mcse.to_numpy() for origin in origins if origin.mcse is not None]
    stacked = data.labels.wrap(np.array(list(parts.values())), "cause", "task", "variable", name="parts")
    return Attribution(
        parts=stacked.assign_coords(cause=pd.Index(list(parts), dtype=object)),
        mcse=data.labels.wrap(np.sqrt(np.square(errors).sum(axis=0)), name="mcse"),
        elbo_gain=from_mode.elbo - vb.elbo,
        fixed=fixed,
        certified=all(origin.certificate.certified for origin in origins if origin.certificate is not None),
    )
