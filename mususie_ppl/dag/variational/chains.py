"""muSuSiE-DAG's chains over orders, for each kind of move."""

import math
from collections.abc import Callable

import numpy as np

from mususie_ppl.dag.edges import new_edge_sums
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.rounds import SCORE, Batch, Scout
from mususie_ppl.dag.variational.moves import swap_neighbours
from mususie_ppl.dag.variational.node import Problem, new_node, new_problem
from mususie_ppl.dag.variational.readout import add_order, new_reader
from mususie_ppl.dag.variational.replicas import advance, new_replicas, score_order
from mususie_ppl.dag.variational.scoring import Cache, Scorer, new_scorer, true_cache
from mususie_ppl.dag.variational.terms import correct

# Enough random orders for a chain to see most pairs both ways round.
_RANDOM_ORDERS = 10
# An annealing's sweeps at heat 0 and at heat 1. Hot ones cost far more, since they meet new sets of parents.
_HOT_SWEEPS, _COLD_SWEEPS = 2, 12
# A scout's steps to settle under the true score, and then to look around.
_SETTLING_STEPS = 4
# Warm-up sizes the proposals so that this share of them is accepted, and changes their log size at this rate.
_ACCEPTED, _ADAPTATION = 0.25, 0.3
# The longest proposal's sweeps, per task. It then costs about as much as the fits that judge it.
_LONGEST_PROPOSAL = 5
# The chance, per step, of a move under the true score alone, in case the candidates miss a parent.
_DIRECT = 0.2
# The paper's sampler starts from a search that moves nearly every node a few times, and seldom downhill.
_GREEDY_SWEEPS, _GREEDY_HEAT = 4, 2.0


class RelocatingChain:
    """Long moves, with parallel tempering. In a step, each replica relocates at least p nodes.

    Without a surrogate, every move is a Gibbs step on the true score. With one, the replicas run under the
    surrogate, and the true score accepts or rejects where that takes the coldest.
    """

    def __init__(
        self, network: Network, problem: Problem, shares: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.network, self.rng, self.reader = network, rng, new_reader(network)
        self.stride = float(network.variables)  # The relocations in one proposal.
        self.aim(problem, shares)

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
        replica, levels = new_replicas(np.ones(1), self.network.shuffled(self.rng)), np.zeros(len(stages))
        for i, heat in enumerate(stages):
            replica.ladder.heats[0] = heat
            sweeps = round(_HOT_SWEEPS + (_COLD_SWEEPS - _HOT_SWEEPS) * math.sqrt(heat))
            levels[i] = np.mean([advance(self._rough, replica, 1, count, self.rng) for _ in range(sweeps)])
            if vote and i >= len(stages) - _RANDOM_ORDERS:
                score_order(self.scorer, replica.coldest)
        self.load(replica.coldest)
        return levels

    def anneal(self, stages: np.ndarray) -> Scout:
        """Cool a random order, then look around under the true score."""
        levels = self.cool(stages)
        return self.survey(self.order, levels)

    def survey(self, order: np.ndarray, levels: np.ndarray) -> Scout:
        """Describe a short run from an order."""
        self.load(order)
        self.warm_up(_SETTLING_STEPS)
        batch = self.draw(_SETTLING_STEPS, 1, lambda steps: None)
        skeleton = (batch.sums.anywhere + batch.sums.anywhere.T) / _SETTLING_STEPS
        return Scout(self.order.copy(), levels, batch.quantities[SCORE], skeleton)

    def load(self, state: np.ndarray) -> None:
        """Move to an order."""
        self.replicas, self.score = new_replicas(np.ones(1), state), score_order(self.scorer, state)

    def temper(self, heats: np.ndarray) -> None:
        """Run a replica at each heat."""
        self.replicas = new_replicas(heats, self.order)

    def _propose(self, surrogate: Scorer, moves: int, adapt: bool) -> float:
        """Make a surrogate transition (Liu, "Monte Carlo Strategies in Scientific Computing").

        `advance` is reversible for the surrogate, so the Metropolis-Hastings ratio is the true gain less the
        surrogate's. Returns the chance of accepting.
        """
        replicas, blocks = self.replicas, max(round(moves / self.network.variables), 1)
        orders, holder = replicas.orders.copy(), replicas.ladder.holder.copy()
        missed = self.score - score_order(surrogate, self.order)
        predicted = advance(surrogate, replicas, blocks, moves // blocks, self.rng)
        score = score_order(self.scorer, self.order)
        if adapt:
            score_order(surrogate, self.order)  # Its terms may be those of a hotter replica.
            correct(surrogate.terms, self.scorer.terms, self._corrected)
        chance = math.exp(min(score - predicted - missed, 0.0))
        if self.rng.random() < chance:
            self.score = score
        else:
            replicas.orders[:], replicas.ladder.holder[:] = orders, holder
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
            alone = new_replicas(np.ones(1), self.order)
            self.score, self.order[:] = advance(self.scorer, alone, 1, 1, self.rng), alone.coldest

    def _step(self, steps: int, adapt: bool) -> None:
        if self.surrogate is None:
            self.score = advance(self.scorer, self.replicas, steps, self.network.variables, self.rng)
        else:
            for _ in range(steps):
                self._surrogate_step(self.surrogate, adapt)
                self._heed_stop()
        self._heed_stop()

    def _heed_stop(self) -> None:
        if self.network.stop[0]:
            raise KeyboardInterrupt

    def warm_up(self, steps: int) -> None:
        """Take steps that size the proposals and correct the surrogate."""
        self._step(steps, True)

    def draw(self, draws: int, thin: int, tick: Callable[[int], None]) -> Batch:
        """Record orders. One that lasts for several draws is fitted once."""
        orders, scores = np.zeros((draws, self.network.variables), np.int64), np.zeros(draws)
        for draw in range(draws):
            self._step(thin, False)
            orders[draw], scores[draw] = self.order, self.score
            tick(thin)
        sums = new_edge_sums(self.network.tasks, self.network.variables)
        for order, repeats in zip(*np.unique(orders, axis=0, return_counts=True), strict=True):
            add_order(self.scorer.problem, self.reader, order, float(repeats), sums)
        return Batch(sums, np.argsort(orders).astype(np.int16), {SCORE: scores}, self.shares)


def swaps_per_draw(variables: int) -> int:
    """Recording an order costs p fits, so the paper's sampler records only every few."""
    return -(-variables // 10)


class AdjacentChain(RelocatingChain):
    """The paper's sampler, once `adjacent` is set. Until then it can serve as a scout."""

    adjacent = False

    def _step(self, steps: int, adapt: bool) -> None:
        if not self.adjacent:
            return super()._step(steps, adapt)
        swaps = steps * swaps_per_draw(self.network.variables)
        self.score = swap_neighbours(self.scorer, self.order, swaps, self.rng)
        return self._heed_stop()

    def search_pooled_data(self) -> None:
        """Move to the order that a greedy search finds for the tasks' rows taken together."""
        pooled = self.network.pooled()
        problem = new_problem(pooled, "plugin")
        search = new_replicas(np.full(1, _GREEDY_HEAT), self.network.shuffled(self.rng))
        scorer = new_scorer(problem, new_node(pooled), true_cache(problem))
        advance(scorer, search, _GREEDY_SWEEPS, self.network.variables, self.rng)
        self.load(search.coldest)
