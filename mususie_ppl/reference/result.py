"""The results of `sample`, `metropolis` and `exact`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from mususie_ppl.certification.certificate import Certificate
from mususie_ppl.certification.judge import restated_by_arviz
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.mcmc.run import Run
from mususie_ppl.reference.hyperprior import Hyperprior
from mususie_ppl.reference.rounds import IndicatorSampler, Specification
from mususie_ppl.report.sections import View
from mususie_ppl.results.base import labelled_shares
from mususie_ppl.results.chains import chain_views
from mususie_ppl.results.draws import Draws
from mususie_ppl.results.models import Entries, Models, table_entries
from mususie_ppl.results.posterior import Origin
from mususie_ppl.results.selection import MODEL_TITLES, Selection, shared_fields
from mususie_ppl.results.start import Start, start_from_effects

# How the note of `gibbs.sensitivity` begins.
HANGS_ON_HYPERPRIOR = "Some PIPs hang on the slab's hyperprior"


@dataclass(kw_only=True, repr=False, eq=False)
class Sample(Selection):
    """A posterior from MCMC. See `Selection` for PIPs, coefficients, sharing and prediction.

    Attributes
    ----------
    pip_mcse
        The Monte Carlo standard error of each PIP.
    certificate
        The checks behind `certified`.
    draws
        Every kept draw, in compact form.
    sweeps
        The sweeps, or for `metropolis` the iterations, that each chain ran, warm-up included.
    replicas
        The tempered replicas of each chain in the last round; 1 without tempering.
    log_evidence, log_evidence_mcse
        With ``evidence=True``, the log density of the working response under the prior, and its error.
    hyperprior, g
        As passed to `sample`, and as used by `metropolis`.
    """

    pip_mcse: xr.DataArray
    certificate: Certificate
    draws: Draws
    sweeps: int
    replicas: int = 1
    hyperprior: Hyperprior | None = None
    g: float | None = None
    log_evidence: float | None = None
    log_evidence_mcse: float | None = None
    specification: Specification | None = None

    @classmethod
    def from_run(cls, sampler: IndicatorSampler, run: Run, **fields: Any) -> "Sample":
        """Summarise a sampler's last round."""
        data, draws, by_pymc = sampler.data, sampler.draws, sampler.options.by_pymc
        ruling = restated_by_arviz(run.assessment, run.evidence) if by_pymc else run.assessment
        is_active = draws.variable >= 0
        variable, coef, count = draws.variable[is_active], draws.coef[is_active], draws.variable[..., 0].size
        sums, deviations = np.zeros((2, len(data.variables), len(data.names)))
        np.add.at(sums, variable, coef)
        mean = sums / count
        np.add.at(deviations, variable, (coef - mean[variable]) ** 2)
        deviations += (count - np.bincount(variable, minlength=len(mean)))[:, None] * mean**2
        shares = draws.size_shares
        return cls(
            **shared_fields(data, np.minimum(ruling.estimate, 1.0), mean.T, np.sqrt(deviations.T / count)),
            pip_mcse=data.labels.wrap(ruling.error, name="pip_mcse"),
            certificate=ruling.certificate,
            draws=draws,
            size_shares=None if shares is None else labelled_shares(shares.mean(axis=(0, 1))),
            seed=sampler.options.seed,
            sweeps=run.sweeps,
            specification=sampler.specification if by_pymc else None,
            **fields,
        ).with_sets(data)

    @cached_property
    def model(self) -> Any:
        """The `pm.Model`. It holds the data, so it is None after `load`, and with ``driver="threads"``."""
        return self.specification and self.specification.build()

    @property
    def certified(self) -> bool:
        """Whether the chains passed every check."""
        return self.certificate.certified

    @property
    def hangs_on_hyperprior(self) -> bool:
        """Whether some PIP would be far from its value under another scale of the slab's hyperprior."""
        return any(note.startswith(HANGS_ON_HYPERPRIOR) for note in self.notes)

    @property
    def noise_variance(self) -> float | xr.DataArray:
        """The posterior mean of σ²: a float, or over tasks where each has its own."""
        means = self.draws.noise_variance.mean(axis=(0, 1))
        if self.g is None and self.prior is not None and self.prior.noise != "per_task":
            return float(means[0])
        return xr.DataArray(means, {"task": self.pip["task"]}, ("task",), "noise_variance")

    @cached_property
    def trace(self) -> Any:
        """The draws for the installed ArviZ. For large p it holds the likeliest variables; see `to_trace`."""
        return self.to_trace()

    def to_trace(
        self,
        data: Tasks | None = None,
        *,
        variables: Sequence[str] | None = None,
        posterior_predictive: bool = False,
        log_likelihood: bool = False,
        seed: int | None = None,
    ) -> Any:
        """Return an ArviZ trace, for any `variables`.

        `posterior_predictive` and `log_likelihood` add those groups, and need `data`.
        """
        seed = self.seed if seed is None else seed
        return self._expand(self.draws, data, variables, posterior_predictive, log_likelihood, seed)

    def trace_groups(self) -> dict[str, xr.Dataset]:
        """Return the groups of `trace`."""
        return self.draws.groups(self.pip)

    def origin(self) -> Origin:
        """Say which model was sampled, and how it was judged."""
        title, given = f"{MODEL_TITLES[self.model_name]} (MCMC)", (self.hyperprior, self.g)
        return Origin(
            title, self.model_name, certificate=self.certificate, mcse=self.pip_mcse, hyperparameters=given
        )

    def some_draws(self, count: int, rng: np.random.Generator) -> Draws:
        """Return evenly spaced draws."""
        return self.draws.thinned(count)

    def watched(self) -> dict[str, np.ndarray]:
        """Return the quantities whose mixing is plotted, each (chain, draw)."""
        draws = self.draws
        series = {} if draws.log_density is None else {"log density": draws.log_density}
        variances = {"slab variance": draws.slab_variance, "noise variance": draws.noise_variance[:, :, 0]}
        learned = {name: path for name, path in variances.items() if path is not None and np.ptp(path)}
        return series | {"model size": draws.model_size()} | learned

    def views(self) -> Iterator[View]:
        """Add the chains."""
        yield from super().views()
        yield from chain_views(self)

    def models(self) -> Models:
        """Return the draws as models."""
        return self.draws.models()

    def start(self) -> Start:
        """Return the draw with the highest density."""
        draws = self.draws
        best = np.unravel_index(np.argmax(draws.log_density), draws.variable.shape[:2])  # type: ignore[arg-type]
        return start_from_effects(
            draws.variable[best], draws.coef[best], self.pip.shape[1], draws.noise_variance[best]
        )

    def _columns(self) -> dict[str, xr.DataArray]:
        return {"pip": self.pip, "pip_mcse": self.pip_mcse} | super()._columns()

    def headline(self) -> str:
        """Say what was sampled and whether it is certified."""
        chains, draws = self.draws.variable.shape[:2]
        evidence = (
            ""
            if self.log_evidence is None
            else f", log evidence {self.log_evidence:.2f} ± {self.log_evidence_mcse:.2f}"
        )
        return (
            f"MCMC for {self._subject()}: {chains} × {draws} draws{evidence}. {self.certificate.sentence()}"
        )


@dataclass(kw_only=True, repr=False, eq=False)
class Exact(Selection):
    """A posterior by enumeration. See `Selection` for PIPs, coefficients, sharing and prediction.

    Attributes
    ----------
    log_evidence
        log p(y), with n rows counted as in the ELBO.
    likeliest
        The most probable models. Credible sets and `model_probability` use these, so they are low by at
        most the probability that is left out, ``1 - likeliest.weight.sum()``. All else is exact.
    """

    log_evidence: float
    subset_table: np.ndarray  # (p, 2^K): each variable's distribution over subsets, written as bits
    likeliest: Models
    noise_variance: np.ndarray
    typical: Draws | None = None  # From the likeliest models, for intervals.

    def predictive_draws(self) -> Draws | None:
        """Return draws from the likeliest models."""
        return self.typical

    def origin(self) -> Origin:
        """Say which model was enumerated."""
        return Origin(f"{MODEL_TITLES[self.model_name]} (exact)", self.model_name)

    def models(self) -> Models:
        """Return the most probable models."""
        return self.likeliest

    def start(self) -> Start:
        """Return the most probable model, with each coefficient's mean given that it acts."""
        variable, member = self.likeliest.variable[0], self.likeliest.member[0]
        given = self.coef.to_numpy() / np.maximum(self.pip.to_numpy(), 1e-300)
        return start_from_effects(
            variable, given.T[variable] * member, self.pip.shape[1], self.noise_variance
        )

    def _entries(self) -> Iterator[Entries]:
        yield table_entries(self.subset_table)

    def headline(self) -> str:
        """Say what was enumerated."""
        return f"Exact posterior of {self._subject()}: log evidence {self.log_evidence:.2f}."
