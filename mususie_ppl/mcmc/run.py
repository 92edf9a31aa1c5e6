"""The one loop over rounds. A sampler supplies a target, its moves and its search, and this does the rest."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mususie_ppl.certification.evidence import Evidence, Subject
from mususie_ppl.certification.judge import MIN_ESS, Assessment, Judge
from mususie_ppl.kernels.threads import map_threads
from mususie_ppl.mcmc.schedule import Plan, extension, longer, sized

# Kernels return to Python about this often, in multiply-adds, so that Ctrl-C is heard.
_WORK_PER_CALL = 10**7
# The judge's estimate of the length needed is noisy, and a round that falls short is wasted unless it is
# extended. So a fresh round gets half as much again, and an extension a little more than it seems to need.
_FRESH_MARGIN, _EXTENSION_MARGIN = 1.5, 1.1
# From an uncertified round to the next, since its figures are unreliable.
MOST_GROWTH = 6.0
# An extension's least growth, since each look costs time and is a chance to be fooled. Past the most, what
# has been drawn is worth too little to keep, and the moves have since been tuned.
_LEAST_EXTENSION, _MOST_EXTENSION = 1.3, 4.0
# The first tempered round takes this share of what is left, and leaves room for two of its size at least.
_TEMPERED_SHARE, _TEMPERED_ROUNDS = 1 / 12, 3
# Its replicas all start where the chain was, so they need a long warm-up to spread out.
_TEMPERED_WARM_UP = 0.5


class Chain(Protocol):
    """One compiled chain of any sampler. It holds its own random numbers, and a step is its unit of work."""

    @property
    def step_cost(self) -> int:
        """Roughly, in multiply-adds."""

    def begin(self, plan: Plan) -> None:
        """Start a round, with new records."""

    def advance(self, steps: int) -> None:
        """Take some steps. How they are split between calls changes nothing."""

    def take_inclusion(self) -> np.ndarray:
        """Return the estimate of the probabilities from the steps since the last call."""


def run_chains(
    chains: Sequence[Chain], plan: Plan, tick: Callable[[int], None], cores: int, stop: np.ndarray
) -> np.ndarray:
    """Take the chains through a round, on threads. Return their estimates by (chain, batch)."""

    def run(chain: Chain) -> list[np.ndarray]:
        chain.begin(plan)
        batches = []
        for left in (np.diff(plan.cuts, prepend=0) * plan.thin).tolist():
            while left and not stop[0]:
                steps = min(left, max(1, _WORK_PER_CALL // chain.step_cost))
                chain.advance(steps)
                tick(steps)
                left -= steps
            batches.append(chain.take_inclusion())
        return batches[1:]  # The first is the warm-up's.

    return np.array(map_threads(run, chains, cores, stop))


class Sampler(Protocol):
    """Some chains on one posterior."""

    @property
    def subject(self) -> Subject:
        """The probabilities that it estimates."""

    @property
    def replicas(self) -> int:
        """The tempered copies of each chain; 1 without tempering."""

    def draw(self, plan: Plan) -> Evidence:
        """Run one round from where the chains are. If the plan extends the last, return both together."""

    def adapt(self, plan: Plan, trapped: bool) -> None:
        """Tune the moves to the round just drawn, and if it looks `trapped` perhaps search again."""

    def temper(self, most: int) -> None:
        """Give each chain up to `most` replicas."""


class Policy(NamedTuple):
    """How far a run goes, and in what strides. A sweep is one step of one replica."""

    precision: float  # The Monte Carlo error to aim at, over the entries that `precise` picks.
    budget: int  # Sweeps per chain.
    most_draws: int  # Past this many per chain, a longer round takes more steps a draw.
    most_replicas: int
    tempered_steps: int  # The fewest steps that make a tempered round worth running.
    patience: int = 1  # The rounds that must look trapped before the chains are tempered.
    plain_rounds: int = 1  # The rounds of any kind that come before that.
    most_growth: float = MOST_GROWTH  # Less for a sampler that each round teaches much.
    extends: bool = False  # Whether the sampler can extend a round; see `Plan`.
    precise: tuple[int, ...] = ()  # An index into the errors. By default all of them.
    overrun: int = 1  # A run that is not yet certified may spend this many budgets.


class Run(NamedTuple):
    """How a run ended."""

    assessment: Assessment
    evidence: Evidence  # Of the last round.
    sweeps: int  # Per chain, in all rounds, counting every replica's.


def until_certified(sampler: Sampler, plan: Plan, policy: Policy) -> Run:
    """Go on until a round is certified and precise, or the budget cannot pay for a longer one."""
    judge, sweeps, rounds, trapped = Judge(sampler.subject), 0, 0, 0
    while True:
        evidence = sampler.draw(plan)
        assessment = judge.rule(evidence)
        rounds, sweeps = rounds + 1, sweeps + plan.steps * sampler.replicas
        certified = assessment.certificate.certified
        room = max(policy.budget * (1 if certified else policy.overrun) - sweeps, 0)
        shortfall = (assessment.error[policy.precise].max() / policy.precision) ** 2
        hopeless = assessment.growth == math.inf or evidence.shape[0] * policy.most_draws <= MIN_ESS
        if (certified and shortfall <= 1) or hopeless:
            return Run(assessment, evidence, sweeps)
        need = shortfall if certified else max(assessment.growth, shortfall)
        # A certified round's errors can be trusted to say how much more is needed.
        most = math.inf if certified else policy.most_growth
        following = _next_plan(plan, policy, need, most, assessment.trapped, room // sampler.replicas)
        if following is None:
            return Run(assessment, evidence, sweeps)
        sampler.adapt(plan, assessment.trapped)
        plan, trapped = following, trapped + assessment.trapped
        affordable = min(policy.most_replicas, room // (_TEMPERED_ROUNDS * policy.tempered_steps))
        is_time = trapped >= policy.patience and rounds >= policy.plain_rounds
        if assessment.trapped and is_time and sampler.replicas == 1 and affordable > 2:
            sampler.temper(affordable)
            if sampler.replicas > 1:
                least = (1 + _TEMPERED_WARM_UP) * policy.tempered_steps
                steps = max(_TEMPERED_SHARE * room / policy.overrun / sampler.replicas, least)
                plan = sized(steps, policy.most_draws, _TEMPERED_WARM_UP)


def _next_plan(plan: Plan, policy: Policy, need: float, most: float, trapped: bool, room: int) -> Plan | None:
    """Return a round that should be `need` times as good, or None if `room` steps cannot better the last.

    A fresh one is at `most` so many times as long. Trapped chains get one if it can be paid for, since the
    moves have been tuned. Otherwise what is left of the budget goes on extending the last.
    """
    fresh = longer(plan, float(np.clip(_FRESH_MARGIN * need, 2, most)), policy.most_draws, room)
    if policy.extends and (fresh is None or (need <= _MOST_EXTENSION and not trapped)):
        growth = min(max(_EXTENSION_MARGIN * need, _LEAST_EXTENSION), _MOST_EXTENSION, policy.most_growth)
        return extension(plan, growth, policy.most_draws, room) or fresh
    return fresh
