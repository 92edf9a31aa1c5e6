"""The chains and searches of one posterior, as the run loop in `mcmc` asks for them."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from mususie_ppl.certification.evidence import Evidence
from mususie_ppl.certification.selection import pip_subject
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.mcmc.tempering import spaced_betas
from mususie_ppl.reference.enumeration import enumerate_pips, enumeration_cost
from mususie_ppl.reference.gibbs.chain import GibbsChain
from mususie_ppl.reference.gibbs.corrected import CorrectedChain, TrueModel, is_corrected
from mususie_ppl.reference.gibbs.guide import FOLLOWED, Guide
from mususie_ppl.reference.gibbs.state import Target
from mususie_ppl.reference.records import stacked
from mususie_ppl.reference.rounds import Driver, own_evidence
from mususie_ppl.resolved import Resolved
from mususie_ppl.results.draws import Draws

# In units of L × K × p: a sweep's fixed cost, and that of a run's searches and checks.
_SWEEP_OVERHEAD, _RUN_OVERHEAD = 3000, 10**8
# The ladder reaches at least this power, and its spacing is worked out at this many stages.
_HOT, _STAGES = 0.3, 32
_PATIENT_SWEEPS = 20


class GibbsSampler:
    """The chains of one call to `sample`. `draws` holds their latest round."""

    def __init__(
        self,
        data: Tasks,
        prior: Resolved,
        target: Target,
        chains: int,
        seed: int,
        hints: Sequence[np.ndarray],
        driver: Driver,
        budget: int,
    ) -> None:
        # The extra word keeps these streams apart from those of a simulation that was given the same seed.
        rng, *generators = np.random.default_rng([seed, 2]).spawn(chains + 1)
        self.data, self.prior, self.driver, self.subject = data, prior, driver, pip_subject(data)
        self.guide = Guide(data, prior, target, rng, hints, budget)
        self.searches, self.exclusive, self._work = self.guide.searches, target.prior.exclusive, _RUN_OVERHEAD
        self.true_model = None
        if is_corrected(data, self.exclusive):
            best = self.searches.modes.ranked()[0].point
            self.true_model = TrueModel(
                data, best["gamma"], prior.slab_variance or float(best["slab_variance"])
            )
            self.searches.modes.weigher = self.new_chain(target, rng)
        self.chains = [self.new_chain(target, own) for own in generators]
        self.draws: Draws
        self._start()

    def new_chain(self, target: Target, rng: np.random.Generator) -> GibbsChain:
        """Return one more chain on the posterior."""
        if self.true_model:
            return CorrectedChain(target, self.prior, rng, self.true_model)
        return GibbsChain(target, self.prior, rng)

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
        chain, best = self.searches.chain, self.searches.modes.ranked()[0].point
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
        self.guide.prepare(len(self.chains) * plan.steps * self.replicas)
        for chain in self.chains:
            self.guide.equip(chain)
        label = f"Sampling, {plan.thin * self.replicas} sweeps a draw"
        self._batches, densities = self.driver.run(self.chains, plan, label)
        self._work += (
            len(self.chains) * plan.steps * (self.chains[0].step_cost + self.replicas * _SWEEP_OVERHEAD)
        )
        records = [chain.records for chain in self.chains]
        self.draws = stacked(records, plan.tune, self.data, self.exclusive, self.prior.learn_sharing)
        evidence = own_evidence(self.data, self.draws, self._batches, densities)
        if self.true_model:
            chains = cast(list[CorrectedChain], self.chains)
            self.true_draws = np.array([chain.correction.trace[plan.tune :] for chain in chains])
            evidence = evidence._replace(
                quantities={**evidence.quantities, **self.true_model.watched(self.true_draws)}
            )
        if not np.isfinite(self.draws.log_density).all():  # type: ignore[arg-type]
            return evidence
        cheap = (
            len(self.chains) > 1
            and not self.true_model
            and enumeration_cost(self.prior, not self.exclusive) <= self._work
        )
        return evidence._replace(
            search_report=self.guide.search_report(self.chains, plan.tune),
            exact=self._exact if cheap else None,
        )

    @cached_property
    def _exact(self) -> np.ndarray:
        return enumerate_pips(self.data, self.prior, not self.exclusive)

    def adapt(self, plan: Plan, trapped: bool) -> None:
        """Tune the working sets. If trapped, search from the most unusual batches and from new starts."""
        if trapped:
            oddness = np.abs(self._batches - np.median(self._batches, axis=(0, 1))).max(axis=(2, 3))
            odd = np.unravel_index(np.argsort(-oddness, axis=None)[:FOLLOWED], oddness.shape)
            middles = (plan.cuts[:-1] + plan.cuts[1:]) // 2
            self.searches.restart(sweeps=_PATIENT_SWEEPS)
            self.searches.follow([self.chains[c].point(middles[b]) for c, b in zip(*odd, strict=True)])
        self.guide.learn([*self.chains, self.searches.chain], self._batches.mean(axis=(0, 1)))
