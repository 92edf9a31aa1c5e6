"""muSuSiE-DAG's chains over orders, for each kind of move."""

from collections.abc import Callable

import numpy as np

from mususie_ppl.dag.edges import new_edge_sums
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.rounds import SCORE, Batch, Scout
from mususie_ppl.dag.variational import moves, replicas
from mususie_ppl.dag.variational.moves import Order
from mususie_ppl.dag.variational.node import Problem, new_node, new_problem
from mususie_ppl.dag.variational.offsets import Misses
from mususie_ppl.dag.variational.readout import add_order, new_reader
from mususie_ppl.dag.variational.scoring import new_scorer

_CANVASSED_ORDERS = 10
_SWEEPS_PER_STAGE, _SETTLING_SWEEPS = 3, 6


class RelocatingChain:
    """Long moves proposed by a cheap score, with parallel tempering. A step relocates every node once."""

    def __init__(
        self, network: Network, problem: Problem, shares: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.network, self.rng, self.reader = network, rng, new_reader(network)
        self._sweeps = 0
        self._votes: np.ndarray | None = None
        self.aim(problem, shares)

    def aim(self, problem: Problem, shares: np.ndarray) -> None:
        """Set the target, which was built with these shares, and forget all cached scores."""
        self.shares, self.scorer = shares, new_scorer(problem, self.reader.node)
        self.adopt(self._votes)

    def adopt(self, votes: np.ndarray | None) -> None:
        """Take the cheap score's candidate parents from `votes`; for None, do without a cheap score."""
        self._votes = votes
        self.cheap = (
            self.scorer if votes is None else new_scorer(self.scorer.problem, new_node(self.network), votes)
        )

    @property
    def order(self) -> Order:
        """A view of where the chain is."""
        return Order(self.ladder.nodes[self.ladder.holder[0]], self.ladder.scores[self.ladder.holder[0]])

    def _random_order(self) -> Order:
        return Order(self.network.shuffled(self.rng), np.zeros(self.network.variables))

    def canvass(self) -> np.ndarray:
        """Fit a few random orders, which shows the parents that their nodes pick. Return their scores."""
        orders = [self._random_order() for _ in range(_CANVASSED_ORDERS)]
        for order in orders:
            moves.score_order(self.scorer, order)
        return np.array([order.scores.sum() for order in orders])

    def cool(self, stages: np.ndarray) -> np.ndarray:
        """Move to an order annealed under the cheap score. Return its level at each stage."""
        order, levels = self._random_order(), np.zeros(len(stages))
        moves.score_order(self.cheap, order)
        for i, heat in enumerate(stages):
            for _ in range(_SWEEPS_PER_STAGE):
                moves.sweep(self.cheap, order, heat, self.rng.permutation(len(order.nodes)), self.rng)
                levels[i] += order.scores.sum() / _SWEEPS_PER_STAGE
        self.load(order.nodes)
        return levels

    def polish(self) -> None:
        """Relocate every node by itself, which also adds to the votes where the candidates fall short."""
        self.ladder.stride[:] = 1.0
        self._step(1, False)

    def anneal(self, stages: np.ndarray) -> Scout:
        """Cool a random order, then look around under the true score."""
        levels = self.cool(stages)
        return self.survey(self.order.nodes, levels)

    def survey(self, nodes: np.ndarray, levels: np.ndarray) -> Scout:
        """Describe a short run from an order."""
        self.load(nodes)
        self.warm_up(_SETTLING_SWEEPS)
        batch = RelocatingChain.draw(self, _SETTLING_SWEEPS, 1, lambda steps: None)
        skeleton = (batch.sums.anywhere + batch.sums.anywhere.T) / _SETTLING_SWEEPS
        return Scout(self.order.nodes.copy(), levels, batch.quantities[SCORE], skeleton)

    def roam(self, nodes: np.ndarray, sweeps: int) -> Misses:
        """Run from an order under the cheap score, and note how far off it is after each sweep."""
        order, true = Order(nodes.copy(), np.zeros(len(nodes))), np.zeros(len(nodes))
        misses = Misses(np.zeros((sweeps, len(nodes)), np.int64), np.zeros((sweeps, len(nodes))))
        moves.score_order(self.cheap, order)
        for positions, gaps in zip(*misses, strict=True):
            moves.sweep(self.cheap, order, 1.0, self.rng.permutation(len(nodes)), self.rng)
            moves.score_order(self.scorer, Order(order.nodes, true))
            positions[:], gaps[:] = np.argsort(order.nodes), true - order.scores
        return misses

    def load(self, state: np.ndarray) -> None:
        """Move to an order."""
        order = Order(state.copy(), np.zeros(len(state)))
        moves.score_order(self.scorer, order)
        self.ladder = replicas.new_ladder(np.ones(1), order, max(len(state) / 3, 1.0))

    def temper(self, heats: np.ndarray) -> None:
        """Run a replica at each heat."""
        self.ladder = replicas.new_ladder(heats, self.order, self.ladder.stride[0])

    def _step(self, steps: int, adapt: bool) -> None:
        replicas.run_sweeps(
            self.scorer, self.cheap, self.ladder, self._sweeps, self._sweeps + steps, adapt, self.rng
        )
        self._sweeps += steps
        if self.network.stop[0]:
            raise KeyboardInterrupt

    def warm_up(self, steps: int) -> None:
        """Take steps that size the proposals."""
        self._step(steps, True)

    def draw(self, draws: int, thin: int, tick: Callable[[int], None]) -> Batch:
        """Record orders. One that lasts for several draws is fitted once."""
        orders, scores = np.zeros((draws, self.network.variables), np.int64), np.zeros(draws)
        for draw in range(draws):
            self._step(thin, False)
            orders[draw], scores[draw] = self.order.nodes, self.order.scores.sum()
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
        moves.swap_neighbours(
            self.scorer, self.order, steps * swaps_per_draw(self.network.variables), self.rng
        )
        if self.network.stop[0]:
            raise KeyboardInterrupt

    def search_pooled_data(self) -> None:
        """Move to the order that a greedy search finds for the tasks' rows taken together."""
        pooled = self.network.pooled()
        scorer, order = new_scorer(new_problem(pooled, "plugin"), new_node(pooled)), self._random_order()
        moves.score_order(scorer, order)
        for _ in range(3):
            moves.sweep(scorer, order, 2.0, self.rng.permutation(len(order.nodes)), self.rng)
        self.load(order.nodes)
