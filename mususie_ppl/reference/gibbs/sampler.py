"""The chains and searches of one posterior, as the run loop in `mcmc` asks for them."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from mususie_ppl.certification.evidence import Evidence
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.mcmc.tempering import spaced_betas
from mususie_ppl.reference.enumeration import enumerate_pips, enumeration_cost
from mususie_ppl.reference.gibbs.chain import GibbsChain
from mususie_ppl.reference.gibbs.corrected import CorrectedChain, TrueModel, is_corrected, with_unit_noise
from mususie_ppl.reference.gibbs.guide import FOLLOWED, Guide
from mususie_ppl.reference.rounds import IndicatorSampler, Options, Specification
from mususie_ppl.resolved import Resolved

# In units of L × K × p: a sweep's fixed cost, and that of a run's searches and checks.
_SWEEP_OVERHEAD, _RUN_OVERHEAD = 3000, 10**8
# The ladder reaches at least this power, and its spacing is worked out at this many stages.
_HOT, _STAGES = 0.3, 32
_PATIENT_SWEEPS = 20


class GibbsSampler(IndicatorSampler):
    """The chains of one call to `sample`. Building them searches for modes."""

    def __init__(
        self, specification: Specification, prior: Resolved, options: Options, hints: Sequence[np.ndarray],
        budget: int | None,
    ) -> None:  # fmt: skip
        super().__init__(specification, options, prior.learn_sharing)
        corrected = is_corrected(self.data, prior.is_mussvs)
        self.prior = with_unit_noise(prior) if corrected else prior
        self.guide = Guide(self.data, self.prior, specification.hyperprior, self.rng, hints, budget)
        self.searches, self._work = self.guide.searches, _RUN_OVERHEAD
        self.true_model = None
        if corrected:
            best = self.searches.modes.best.point
            slab = prior.slab_variance or float(best["slab_variance"])
            self.true_model = TrueModel(self.data, best["gamma"], slab)
            self.searches.modes.weigher = self.new_chain(self.rng)
        self.chains = [self.new_chain(rng) for rng in self.generators]
        self._start()

    def new_chain(self, rng: np.random.Generator) -> GibbsChain:
        """Return one more chain on the posterior."""
        if self.true_model:
            return CorrectedChain(self.guide.target, self.prior, rng, self.true_model)
        return GibbsChain(self.guide.target, self.prior, rng)

    @property
    def replicas(self) -> int:
        """Per chain."""
        return len(self.chains[0].replicas.scores)

    def _start(self) -> None:
        """Start one chain from the empty model and the rest in distant modes, or at random."""
        modes = self.guide.distant_modes(max(len(self.chains) - 1, 1))
        starts = [*modes[:1], self.searches.starts[0], *modes[1:], *self.searches.starts[1:]]
        for i, chain in enumerate(self.chains):
            chain.load(starts[i] if i < len(starts) else self.searches.random_start())

    def temper(self, most: int) -> None:
        """Give each chain replicas, down to a power at which the best mode's lead over no model melts."""
        chain, best = self.searches.chain, self.searches.modes.best.point
        lead = chain.log_likelihood(best) - chain.log_likelihood(best | {"gamma": 0 * best["gamma"]})
        dimensions = int(best["gamma"].sum()) + 1
        stages = np.geomspace(min(2 * dimensions / max(lead, 1.0), _HOT), 1.0, _STAGES)
        # In d continuous dimensions the mean log likelihood at power h is −d / 2h and a constant. The
        # coefficients are integrated out, so swaps are easier than that, and about half of them count.
        powers = spaced_betas(stages, -dimensions / (4 * stages), most, least=3)
        for chain in self.chains:
            chain.temper(powers)

    def draw(self, plan: Plan) -> Evidence:
        """Run one round from where the chains are."""
        steps = len(self.chains) * plan.steps
        self.guide.prepare(steps * self.replicas)
        for chain in self.chains:
            self.guide.equip(chain)
        evidence = self.run_round(self.chains, plan, f"Sampling, {plan.thin * self.replicas} sweeps a draw")
        self._work += steps * (self.chains[0].step_cost + self.replicas * _SWEEP_OVERHEAD)
        if self.true_model:
            chains = cast(list[CorrectedChain], self.chains)
            trace = np.array([chain.correction.trace[plan.tune :] for chain in chains])
            self.draws, watched = self.true_model.completed(self.draws, trace), self.true_model.watched(trace)
            evidence = evidence._replace(quantities={**evidence.quantities, **watched})
        if not np.isfinite(self.draws.log_density).all():  # type: ignore[arg-type]
            return evidence
        cheap = len(self.chains) > 1 and not self.true_model and enumeration_cost(self.prior) <= self._work
        report = self.guide.search_report(self.chains, plan.tune)
        return evidence._replace(search_report=report, exact=self._exact if cheap else None)

    @cached_property
    def _exact(self) -> np.ndarray:
        return enumerate_pips(self.data, self.prior)

    def adapt(self, plan: Plan, trapped: bool) -> None:
        """Tune the working sets. If trapped, search from the most unusual batches and from new starts."""
        if trapped:
            oddness = np.abs(self.batches - np.median(self.batches, axis=(0, 1))).max(axis=(2, 3))
            odd = np.unravel_index(np.argsort(-oddness, axis=None)[:FOLLOWED], oddness.shape)
            middles = (plan.cuts[:-1] + plan.cuts[1:]) // 2
            self.searches.restart(sweeps=_PATIENT_SWEEPS)
            self.searches.follow([self.chains[c].point(middles[b]) for c, b in zip(*odd, strict=True)])
        self.guide.learn([*self.chains, self.searches.chain], self.batches.mean(axis=(0, 1)))
