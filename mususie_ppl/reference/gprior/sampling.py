"""`metropolis`: the paper's two MCMC baselines."""

from collections.abc import Sequence

import numpy as np

from mususie_ppl import limits
from mususie_ppl.certification.evidence import Evidence
from mususie_ppl.certification.judge import Judge, warn_unless_certified
from mususie_ppl.certification.selection import pip_subject
from mususie_ppl.data.assumptions import warn_of, warn_of_size
from mususie_ppl.data.tasks import Tasks, working_data
from mususie_ppl.errors import InputError
from mususie_ppl.kernels.clock import clock
from mususie_ppl.kernels.threads import core_count
from mususie_ppl.mcmc.run import Run
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.options import chosen_seed, whole_number
from mususie_ppl.prior import Prior
from mususie_ppl.reference.gprior.chain import FlipChain
from mususie_ppl.reference.gprior.checks import enumerated, searched
from mususie_ppl.reference.gprior.flips import GPrior
from mususie_ppl.reference.gprior.target import gprior_target
from mususie_ppl.reference.records import stacked
from mususie_ppl.reference.result import Sample
from mususie_ppl.reference.rounds import Driver, Specification, own_evidence, require_storable
from mususie_ppl.reference.starts import distant_indicators
from mususie_ppl.results.draws import Draws


class _FlipSampler:
    """The paper's chains. They run for as long as they are told, so they are neither tuned nor tempered."""

    def __init__(
        self, data: Tasks, target: GPrior, thin: int, chains: int, seed: int, driver: Driver
    ) -> None:
        self.data, self.target, self.driver, self.subject = data, target, driver, pip_subject(data)
        self.rng, *generators = np.random.default_rng([seed, 2]).spawn(chains + 1)
        self.chains = [FlipChain(data.design, target, thin, own) for own in generators]
        starts = distant_indicators(
            data.design, data.informative, min(10, min(data.n) // 4), chains, self.rng
        )
        for chain, gamma in zip(self.chains, starts, strict=True):
            chain.load({"gamma": gamma})
        self.draws: Draws

    def draw(self, plan: Plan) -> Evidence:
        """Run the chains, then search for what they missed."""
        data, chains = self.data, self.chains
        batches, densities = self.driver.run(chains, plan, "Metropolis")
        self.draws = stacked([chain.records for chain in chains], plan.tune, data, slab=False, shares=False)
        evidence = own_evidence(data, self.draws, batches, densities)
        if len(chains) == 1:  # One chain is never certified, so there is no use in looking further.
            return evidence
        modes = searched(data, self.target, [chain.point(-1) for chain in chains], self.rng)
        return evidence._replace(
            search_report=modes.search_report(chains, plan.tune), exact=enumerated(data, self.target)
        )


def metropolis(
    data: Tasks,
    omega: Sequence[float] | None = None,
    joint: bool = True,
    iterations: int = 50_000,
    chains: int = 4,
    seed: int | None = None,
    *,
    burn_in: int | None = None,
    draws: int = 1000,
    g: float | None = None,
    cores: int | None = None,
    progress: bool = True,
    driver: str = "pymc",
) -> Sample:
    """Run the joint or the separate Metropolis sampler of Li and Zhou's Appendix C.4.

    The posterior is the paper's g-prior one, not muSSVS, and each task has its own noise variance.
    PIPs are the share of kept draws in which a variable acts. Searches check the run for modes that it
    missed, but never move its chains.

    Parameters
    ----------
    omega
        A variable in m tasks costs p ** -omega[m - 1]; by default 2, 2.25, 2.5 and so on. With
        ``joint=False`` give one number, the cost in each task; by default 2.
    joint
        Flip one variable in a uniformly drawn subset of tasks. Otherwise each task flips its own.
    iterations, burn_in
        Proposals per chain, and how many of them to discard; by default a fifth.
    chains
        The first starts from the empty model, and the others far from it.
    draws
        About how many evenly spaced states to keep per chain.
    g
        By default p² − 1.
    driver
        "pymc" or "threads", as in `sample`.
    """
    began = clock()
    data, seed, cores = working_data(data), chosen_seed(seed), core_count(cores)
    iterations, chains = whole_number("iterations", iterations), whole_number("chains", chains)
    burn_in = iterations // 5 if burn_in is None else whole_number("burn_in", burn_in, 0)
    if burn_in >= iterations:
        raise InputError(f"burn_in is {burn_in} of {iterations} iterations; make it smaller.")
    target, record = gprior_target(data, omega, joint, g)
    thin = max(1, (iterations - burn_in) // whole_number("draws", draws))
    tune, draws = burn_in // thin, (iterations - burn_in) // thin
    require_storable(data, chains, tune + draws, min(target.capacity, 50))
    numbers = (chains + 2) * (
        data.scale.size * (target.capacity + 100) + len(data.names) * target.capacity**2
    )
    limits.require_within("numbers in memory", numbers, limits.NUMBERS, "use sample, or fewer chains")
    broken = warn_of(data, record)
    driven = Driver(
        driver, Specification(data, Prior(omega=record.omega), "gprior", g=target.g), cores, progress
    )
    sampler = _FlipSampler(data, target, thin, chains, seed, driven)
    evidence = sampler.draw(Plan(tune, draws, 1))
    run = Run(Judge(sampler.subject).rule(evidence), evidence, (tune + draws) * thin)
    assessment = driven.final(run)
    result = Sample.from_draws(
        data, sampler.draws, assessment, prior=record,
        seed=seed, g=target.g, specification=driven.specification,
        model_name="gprior_joint" if joint else "gprior_separate",
        sweeps=run.sweeps,
    )  # fmt: skip
    result.notes[:0] = broken + warn_of_size(data, (assessment.estimate >= 0.5).sum(axis=1))
    warn_unless_certified(
        result.certificate, "raise iterations or chains, or use sample, which crosses between modes"
    )
    result.seconds = clock() - began
    return result
