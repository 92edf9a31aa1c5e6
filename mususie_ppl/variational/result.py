"""The result of `fit`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.kernels.subsets import ENUMERATED_TASKS
from mususie_ppl.options import chosen_seed, whole_number
from mususie_ppl.prior import Prior
from mususie_ppl.report.sections import View
from mususie_ppl.results.credible import CredibleSet
from mususie_ppl.results.draws import Draws
from mususie_ppl.results.models import Entries, Models
from mususie_ppl.results.posterior import Bound, Origin
from mususie_ppl.results.selection import MODEL_TITLES, Selection
from mususie_ppl.results.start import Start
from mususie_ppl.variational.labels import label_divergence
from mususie_ppl.variational.posterior import SingleEffects

# Enough that a probability read from them has a standard error under 0.004.
_SUMMARY_DRAWS = 20_000


@dataclass(kw_only=True, repr=False, eq=False)
class Fit(Selection):
    """muSuSiE's variational posterior. See `Selection` for PIPs, coefficients, sharing and prediction.

    Attributes
    ----------
    elbo_trace
        The ELBO after each sweep of the winning start.
    noise_variance
        σ²: a float, or over tasks with ``noise="per_task"``.
    start_elbos
        The final ELBO of each start, the first start first.
    starts_disagree
        Whether some start ended over 0.1 away from this result in a PIP.
    """

    prior: Prior
    elbo_trace: np.ndarray
    converged: bool
    noise_variance: float | xr.DataArray
    effects: SingleEffects
    start_elbos: list[float]
    starts_disagree: bool

    @property
    def elbo(self) -> float:
        """The final evidence lower bound."""
        return float(self.elbo_trace[-1])

    @property
    def slab_variance(self) -> np.ndarray:
        """τ of each effect that is not idle."""
        return self.effects.slab_variance

    @property
    def fitted_prior(self) -> Prior:
        """The prior, with all that the fit learned fixed where it ended.

        ``sample(data, fit.fitted_prior, model="mususie")`` is the posterior that this fit approximates. A
        learned `slab_variance` has one entry per effect, which is 0 for an idle one.
        """
        prior, shape, informative = self.prior, self.pip.shape, self.effects.xtx > 0
        resolved = prior.resolve(self.variables, informative, "fit")
        if resolved.learn_sharing or resolved.learn_size:
            shares = None if self.size_shares is None else self.size_shares.to_numpy()
            laid_out = resolved if shares is None else resolved.with_shares(shares)
            growth = self.effects.prior.sum() / laid_out.probabilities.sum()
            prior = prior.with_shares(shares, *shape, growth=growth)
        cap = prior.max_effects if prior.states("max_effects") else None
        prior = prior.replace(max_effects=cap or max(len(self.effects), 1))
        if prior.slab_variance is None:
            prior = prior.replace(
                slab_variance=[*self.slab_variance, *[0.0] * ((cap or 1) - len(self.effects))]
            )
        learned = [name for name in ("slab_variance", "noise_variance") if not self.prior.states(name)]
        return prior.replace(noise_variance=np.asarray(self.noise_variance).tolist(), learned=learned)

    def label_divergence(self, seed: int = 0) -> float:
        """Return the nats of this fit's KL divergence that the swapping of its effects' labels explains."""
        return label_divergence(self.effects, np.random.default_rng(seed))

    def task_noise(self) -> np.ndarray:
        """Return σ² for each task, shared or not."""
        return np.asarray(self.noise_variance) * np.ones(self.pip.shape[0])

    def draw(self, draws: int = 1000, seed: int | None = None) -> Draws:
        """Return independent draws from the variational posterior, in compact form."""
        rng = np.random.default_rng(chosen_seed(seed))
        return self.effects.draw(whole_number("draws", draws), self.task_noise(), rng)

    def to_trace(
        self,
        data: Tasks | None = None,
        *,
        draws: int = 1000,
        variables: Sequence[str] | None = None,
        posterior_predictive: bool = False,
        log_likelihood: bool = False,
        seed: int | None = None,
    ) -> Any:
        """Return draws from the variational posterior as an ArviZ trace with one chain.

        `posterior_predictive` and `log_likelihood` add those groups, and need `data`.
        """
        return self._expand(
            self.draw(draws, seed), data, variables, posterior_predictive, log_likelihood, seed
        )

    def origin(self) -> Origin:
        """Say that this is variational."""
        return Origin(f"{MODEL_TITLES[self.model_name]} (variational)", self.model_name, True, self.converged)

    def bound(self) -> Bound:
        """Return the ELBO, which bounds the evidence under `fitted_prior`."""
        return Bound(self.elbo, self.fitted_prior, self.model_name)

    def some_draws(self, count: int, rng: np.random.Generator) -> Draws:
        """Return independent draws."""
        return self.draw(count, int(rng.integers(2**32)))

    def views(self) -> Iterator[View]:
        """Add the ELBO's ascent."""
        from mususie_ppl.report.plots import plot_elbo

        yield from super().views()
        yield View("elbo", "The variational search", partial(plot_elbo, self))

    def models(self) -> Models:
        """Return a fixed set of draws as models."""
        return self.draw(_SUMMARY_DRAWS, seed=0).models()

    def start(self) -> Start:
        """Return each effect's posterior mean."""
        effects = self.effects
        means = [
            inclusion * effects.slab(i)[0] / effects.scale for i, inclusion in enumerate(effects.inclusion)
        ]
        return Start(np.reshape(means, effects.inclusion.shape), self.task_noise(), effects.slab_variance)

    def _entries(self) -> Iterator[Entries]:
        return self.effects.entries() if len(self.tasks) <= ENUMERATED_TASKS else super()._entries()

    def _sets(self, data: Tasks, coverage: float, min_purity: float) -> list[CredibleSet]:
        return self.effects.credible_sets(data, coverage, min_purity)

    def headline(self) -> str:
        """Say what was fitted and how it ended."""
        ending = "converged" if self.converged else "not converged"
        starts = f", the best of {len(self.start_elbos)} starts" if len(self.start_elbos) > 1 else ""
        return f"Variational fit of {self._subject()}: ELBO {self.elbo:.2f}, {ending}{starts}."
