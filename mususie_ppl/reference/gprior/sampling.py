"""`metropolis`: the paper's two MCMC baselines."""

from collections.abc import Sequence

from mususie_ppl import limits
from mususie_ppl.certification.judge import Judge, warn_unless_certified
from mususie_ppl.data.assumptions import warn_of, warn_of_size
from mususie_ppl.data.tasks import Tasks, working_data
from mususie_ppl.errors import InputError
from mususie_ppl.kernels.clock import clock
from mususie_ppl.mcmc.run import Run
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.options import whole_number
from mususie_ppl.prior import Prior
from mususie_ppl.reference.gprior.chain import FlipChain, searched
from mususie_ppl.reference.gprior.flips import GPrior
from mususie_ppl.reference.gprior.target import enumerated, gprior_target
from mususie_ppl.reference.result import Sample
from mususie_ppl.reference.rounds import (
    IndicatorSampler,
    Specification,
    checked_options,
    require_storable,
)
from mususie_ppl.reference.starts import distant_indicators


def _one_round(sampler: IndicatorSampler, target: GPrior, plan: Plan, thin: int) -> Run:
    """Run the paper's chains, which are neither tuned nor tempered, and then search for what they missed."""
    data, size = sampler.data, min(10, min(sampler.data.n) // 4)
    chains = [FlipChain(data.design, target, thin, rng) for rng in sampler.generators]
    starts = distant_indicators(data.design, data.informative, size, len(chains), sampler.rng)
    for chain, gamma in zip(chains, starts, strict=True):
        chain.load({"gamma": gamma})
    evidence = sampler.run_round(chains, plan, "Metropolis")
    if len(chains) > 1:  # One chain is never certified, so there is no use in looking further.
        modes = searched(data, target, [chain.point(-1) for chain in chains], sampler.rng)
        report = modes.search_report(chains, plan.tune)
        evidence = evidence._replace(search_report=report, exact=enumerated(data, target))
    return Run(Judge(sampler.subject).rule(evidence), evidence, plan.steps * thin)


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
    data, options = working_data(data), checked_options(chains, seed, cores, progress, driver)
    iterations = whole_number("iterations", iterations)
    burn_in = iterations // 5 if burn_in is None else whole_number("burn_in", burn_in, 0)
    if burn_in >= iterations:
        raise InputError(f"burn_in is {burn_in} of {iterations} iterations; make it smaller.")
    target, record = gprior_target(data, omega, joint, g)
    thin = max(1, (iterations - burn_in) // whole_number("draws", draws))
    tune, draws = burn_in // thin, (iterations - burn_in) // thin
    require_storable(data, options.chains, tune + draws, min(target.capacity, 50))
    each = data.scale.size * (target.capacity + 100) + len(data.names) * target.capacity**2
    remedy = "use sample, or fewer chains"
    limits.require_within("numbers in memory", (options.chains + 2) * each, limits.NUMBERS, remedy)
    broken = warn_of(data, record)
    sampler = IndicatorSampler(Specification(data, Prior(omega=record.omega), "gprior", g=target.g), options)
    run = _one_round(sampler, target, Plan(tune, draws, 1), thin)
    name = "gprior_joint" if joint else "gprior_separate"
    result = Sample.from_run(sampler, run, model_name=name, prior=record, g=target.g)
    result.notes[:0] = broken + warn_of_size(data, (run.assessment.estimate >= 0.5).sum(axis=1))
    warn_unless_certified(
        result.certificate, "raise iterations or chains, or use sample, which crosses between modes"
    )
    result.seconds = clock() - began
    return result
