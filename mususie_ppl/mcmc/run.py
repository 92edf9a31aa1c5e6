"""The one loop over rounds. A sampler supplies a target, its moves and its search, and this does the rest."""

import math
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from mususie_ppl.certification.evidence import Evidence, Subject
from mususie_ppl.certification.judge import MIN_ESS, Assessment, Judge, restated_by_arviz
from mususie_ppl.mcmc.schedule import Plan, extension, longer, sized

# The judge's estimate of the length needed is noisy, and a round that falls short is wasted unless it is
# extended. So a fresh round gets half as much again, and an extension a little more than it seems to need.
_FRESH_MARGIN, _EXTENSION_MARGIN = 1.5, 1.1
# From an uncertified round to the next, since its figures are unreliable.
MOST_GROWTH = 6.0
# Past this growth, what has been drawn is worth too little to keep, and the moves have since been tuned.
_MOST_EXTENSION = 4.0
# The first tempered round takes this share of what is left, and leaves room for two of its size at least.
_TEMPERED_SHARE, _TEMPERED_ROUNDS = 1 / 12, 3
# Its replicas all start where the chain was, so they need a long warm-up to spread out.
_TEMPERED_WARM_UP = 0.5


class Sampler(Protocol):
    """Some chains on one posterior."""

    subject: Subject

    @property
    def replicas(self) -> int:
        """The tempered copies of each chain; 1 without tempering."""

    def draw(self, plan: Plan) -> Evidence:
        """Run one round from where the chains are. If the plan extends the last, return both together."""


class TunableSampler(Sampler, Protocol):
    """One that can do better in a later round."""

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
    least_growth: float = 1.3  # Of an extension, since each look costs time and is a chance to be fooled.
    extends: bool = False  # Whether the sampler can extend a round; see `mcmc.pooling`.
    precise: tuple[int, ...] = ()  # An index into the errors. By default all of them.
    overrun: int = 1  # A run that is not yet certified may spend this many budgets.


AnySampler = TypeVar("AnySampler", bound=Sampler, covariant=True)


class Run(Generic[AnySampler]):
    """The rounds of one call to a sampler, and the judge that remembers them."""

    def __init__(self, sampler: AnySampler) -> None:
        self.sampler, self.judge = sampler, Judge(sampler.subject)
        self.sweeps = 0  # Per chain, counting every replica's.
        self.evidence: Evidence  # The latest round's.

    def round(self, plan: Plan) -> Assessment:
        """Run one round, and have it judged."""
        self.evidence = self.sampler.draw(plan)
        self.sweeps += plan.steps * self.sampler.replicas
        return self.judge.rule(self.evidence)

    def by_arviz(self, assessment: Assessment) -> Assessment:
        """Restate the latest round's assessment with ArviZ's R-hat and ESS, which loads ArviZ."""
        return restated_by_arviz(assessment, self.evidence)

    def until_certified(self: "Run[TunableSampler]", plan: Plan, policy: Policy) -> Assessment:
        """Go on until a round is certified and precise, or the budget cannot pay for a longer one."""
        sampler, rounds, trapped = self.sampler, 0, 0
        while True:
            assessment, rounds = self.round(plan), rounds + 1
            certified = assessment.certificate.certified
            room = max(policy.budget * (1 if certified else policy.overrun) - self.sweeps, 0)
            shortfall = (assessment.error[policy.precise].max() / policy.precision) ** 2
            hopeless = assessment.growth == math.inf or self.evidence.shape[0] * policy.most_draws <= MIN_ESS
            if (certified and shortfall <= 1) or hopeless:
                return assessment
            need = shortfall if certified else max(assessment.growth, shortfall)
            # A certified round's errors can be trusted to say how much more is needed.
            most = math.inf if certified else policy.most_growth
            following = _next_plan(plan, policy, need, most, assessment.trapped, room // sampler.replicas)
            if following is None:
                return assessment
            sampler.adapt(plan, assessment.trapped)
            trapped += assessment.trapped
            affordable = min(policy.most_replicas, room // (_TEMPERED_ROUNDS * policy.tempered_steps))
            is_time = trapped >= policy.patience and rounds >= policy.plain_rounds
            if assessment.trapped and is_time and sampler.replicas == 1 and affordable > 2:
                sampler.temper(affordable)
                if sampler.replicas > 1:
                    least = (1 + _TEMPERED_WARM_UP) * policy.tempered_steps
                    steps = max(_TEMPERED_SHARE * room / policy.overrun / sampler.replicas, least)
                    following = sized(steps, policy.most_draws, _TEMPERED_WARM_UP)
            plan = following


def _next_plan(plan: Plan, policy: Policy, need: float, most: float, trapped: bool, room: int) -> Plan | None:
    """Return a round that should be `need` times as good, or None if `room` steps cannot better the last.

    A fresh one is at `most` so many times as long. Trapped chains get one if it can be paid for, since the
    moves have been tuned. Otherwise what is left of the budget goes on extending the last.
    """
    fresh = longer(plan, float(np.clip(_FRESH_MARGIN * need, 2, most)), policy.most_draws, room)
    if policy.extends and (fresh is None or (need <= _MOST_EXTENSION and not trapped)):
        growth = float(
            np.clip(_EXTENSION_MARGIN * need, policy.least_growth, min(_MOST_EXTENSION, policy.most_growth))
        )
        return extension(plan, growth, policy.most_draws, room) or fresh
    return fresh
