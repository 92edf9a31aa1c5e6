"""muSuSiE-DAG's chain over orders, which moves a node any distance."""

import math
from collections import deque

import numpy as np

from mususie_ppl.dag.chain import SCORE, OrderChain, Restart
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.variational.moves import run_blocks, score_order
from mususie_ppl.dag.variational.node import Problem, new_node
from mususie_ppl.dag.variational.readout import add_order, new_reader
from mususie_ppl.dag.variational.scoring import Cache, Scorer, new_scorer, true_cache
from mususie_ppl.dag.variational.terms import correct
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.mcmc.tempering import replicate

# Enough random orders for a chain to see most pairs both ways round.
_RANDOM_ORDERS = 10
# An annealing's sweeps at beta 0 and at beta 1. Hot ones cost far more, since they meet new sets of parents.
_HOT_SWEEPS, _COLD_SWEEPS = 2, 12
# A search's steps to settle under the true score, and then to look around.
_SETTLING_STEPS = 4
# Warm-up is run in this many parts, so that it can report its progress.
_WARM_UP_PARTS = 20
# Warm-up sizes the proposals so that this share of them is accepted, and changes their log size at this rate.
_ACCEPTED, _ADAPTATION = 0.25, 0.3
# The longest proposal's sweeps, per task. It then costs about as much as the fits that judge it.
_LONGEST_PROPOSAL = 5
# The chance, per step, of a move under the true score alone, in case the candidates miss a parent.
_DIRECT = 0.2


class RelocatingChain(OrderChain):
    """Long moves, with parallel tempering. In a step, each replica relocates at least p nodes.

    Without a surrogate, every move is a Gibbs step on the true score. With one, the replicas run under the
    surrogate, and the true score accepts or rejects where that takes the coldest.
    """

    def __init__(self, network: Network, problem: Problem, rng: np.random.Generator) -> None:
        super().__init__(network, rng)
        self.reader = new_reader(network)
        self.stride = float(network.variables)  # The relocations in one proposal.
        self.aim(problem, network.resolved.size_shares)

    def aim(self, problem: Problem, shares: np.ndarray) -> None:
        """Set the target, which was built with these shares, and forget the cached scores and surrogate."""
        self.shares, self.scorer = shares, new_scorer(problem, self.reader.node, true_cache(problem))
        self.surrogate: Scorer | None = None
        self._rough = self.scorer

    def adopt(self, cache: Cache) -> None:
        """Take the surrogate that has this cache. Annealing uses it without the weak effects."""
        node = new_node(self.network)
        self._rough = new_scorer(self.scorer.problem, node, cache)
        self.surrogate = new_scorer(self.scorer.problem, node, cache, predict=True)
        self._corrected = np.zeros_like(self.surrogate.terms.corrections)

    @property
    def order(self) -> np.ndarray:
        """A view of where the chain is."""
        return self.replicas.coldest

    def score_random_orders(self) -> list[float]:
        """Return the scores of a few random orders, whose fits also vote for candidate parents."""
        return [score_order(self.scorer, self.network.shuffled(self.rng)) for _ in range(_RANDOM_ORDERS)]

    def cool(self, stages: np.ndarray, vote: bool = False) -> np.ndarray:
        """Move to an annealed order, and return its level at each stage. With `vote`, fit the later ones."""
        count = self.network.variables
        replica, levels = replicate(self.network.shuffled(self.rng)), np.zeros(len(stages))
        for i, beta in enumerate(stages):
            replica.betas[0] = beta
            sweeps = round(_HOT_SWEEPS + (_COLD_SWEEPS - _HOT_SWEEPS) * math.sqrt(beta))
            levels[i] = np.mean([run_blocks(self._rough, replica, 1, count, self.rng) for _ in range(sweeps)])
            if vote and i >= len(stages) - _RANDOM_ORDERS:
                score_order(self.scorer, replica.coldest)
        self.load(replica.coldest)
        return levels

    def anneal(self, stages: np.ndarray) -> Restart:
        """Cool a random order, then look around under the true score."""
        levels = self.cool(stages)
        return self.look_around(self.order, levels)

    def look_around(self, order: np.ndarray, levels: np.ndarray) -> Restart:
        """Describe a short run from an order."""
        self.load(order)
        return self.survey(_SETTLING_STEPS, levels)

    def load(self, state: np.ndarray) -> None:
        """Move to an order."""
        super().load(state)
        self.score = score_order(self.scorer, state)

    def _propose(self, surrogate: Scorer, moves: int, adapt: bool) -> float:
        """Make a surrogate transition (Liu, "Monte Carlo Strategies in Scientific Computing").

        `run_blocks` is reversible for the surrogate, so the Metropolis-Hastings ratio is the true gain less
        the surrogate's. Returns the chance of accepting.
        """
        replicas, blocks = self.replicas, max(round(moves / self.network.variables), 1)
        orders, holder = replicas.states.copy(), replicas.holder.copy()
        missed = self.score - score_order(surrogate, self.order)
        predicted = run_blocks(surrogate, replicas, blocks, moves // blocks, self.rng)
        score = score_order(self.scorer, self.order)
        if adapt:
            score_order(surrogate, self.order)  # Its terms may be those of a hotter replica.
            correct(surrogate.terms, self.scorer.terms, self._corrected)
        chance = math.exp(min(score - predicted - missed, 0.0))
        if self.rng.random() < chance:
            self.score = score
        else:
            replicas.states[:], replicas.holder[:] = orders, holder
        return chance

    def _surrogate_step(self, surrogate: Scorer, adapt: bool) -> None:
        count = self.network.variables
        proposals = max(round(count / self.stride), 1)
        for _ in range(proposals):
            chance = self._propose(surrogate, round(self.stride), adapt)
            if adapt:
                stride = self.stride * math.exp(_ADAPTATION * (chance - _ACCEPTED) / math.sqrt(proposals))
                self.stride = min(max(stride, 1.0), _LONGEST_PROPOSAL * self.network.tasks * count)
        if self.rng.random() < _DIRECT:
            alone = replicate(self.order)
            self.score, self.order[:] = run_blocks(self.scorer, alone, 1, 1, self.rng), alone.coldest

    def _step(self, steps: int, adapt: bool) -> None:
        if self.surrogate is None:
            self.score = run_blocks(self.scorer, self.replicas, steps, self.network.variables, self.rng)
        else:
            for _ in range(steps):
                self._surrogate_step(self.surrogate, adapt)
                self.heed_stop()

    def begin(self, plan: Plan) -> None:
        """Start a round. Steps are taken in runs that end at set points, however they are asked for."""
        super().begin(plan)
        warm_up = np.unique(np.linspace(0, plan.tune * plan.thin, _WARM_UP_PARTS + 1).astype(int))[1:]
        self._ends = deque(
            [*warm_up.tolist(), *range((plan.tune + 1) * plan.thin, plan.steps + 1, plan.thin)]
        )
        self._asked, self._summed, self._scores = 0, 0, np.zeros(plan.draws)

    def advance(self, steps: int) -> None:
        """Take steps. Those of warm-up size the proposals and correct the surrogate."""
        self._asked += steps
        while self._ends and self._ends[0] <= self._asked:
            steps, self.done = self._ends[0] - self.done, self._ends.popleft()
            self._step(steps, adapt=not self.kept)
            self.heed_stop()
            if self.kept:
                self.positions[self.kept - 1], self._scores[self.kept - 1] = self.order.argsort(), self.score
        if self.done in self.plan.cuts * self.plan.thin:  # Each distinct order is fitted once.
            drawn, self._summed = self.positions[self._summed : self.kept].argsort(), self.kept
            for order, repeats in zip(*np.unique(drawn, axis=0, return_counts=True), strict=True):
                add_order(self.scorer.problem, self.reader, order, float(repeats), self.sums)

    def mean_shares(self) -> np.ndarray:
        """Return those of the target."""
        return self.shares

    def quantities(self) -> dict[str, np.ndarray]:
        """Return the orders' scores."""
        return {SCORE: self._scores}
