"""One chain of the graph sampler as a Python object."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from mususie_ppl.dag.edges import new_edge_sums
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference import records
from mususie_ppl.dag.reference.families import log_constant, new_families, noise_shapes
from mususie_ppl.dag.reference.graph import Graph, Hyper, Order, replica
from mususie_ppl.dag.reference.model import RATIO_SCALE, edge_chances
from mususie_ppl.dag.reference.moves import Mover
from mususie_ppl.dag.reference.reordering import new_reorderer
from mususie_ppl.dag.reference.replicas import Replicas, Tour, run_sweeps
from mususie_ppl.dag.rounds import SCORE, Batch, Scout
from mususie_ppl.mcmc.tempering import new_ladder

# A scout takes a few sweeps at each stage, then settles at heat 1 and looks around for as long.
_SWEEPS_PER_STAGE, _SETTLING_SWEEPS = 8, 30
_LIKELIHOOD_STAGES = 30
# Enough for the strong parents to be found under a given order.
_FIXED_ORDER_SWEEPS = 20
EDGE_COUNT, RATIO, SHARED = "the number of edges", "the slab ratio", "the share of edges in every task"
DIFFERENCE_COUNT, EQUAL = "the number of differences", "the share of edges with one weight"
Arrays = TypeVar("Arrays", bound=tuple[Any, ...])


def _each_array(function: Callable[[np.ndarray], np.ndarray], arrays: Arrays) -> Arrays:
    """Apply a function throughout some nested named tuples."""
    return type(arrays)(*(_each_array(function, a) if isinstance(a, tuple) else function(a) for a in arrays))


class GraphChain:
    """A chain over an order and its graphs."""

    def __init__(
        self, network: Network, mover: Mover, tour: Tour, hottest: float, rng: np.random.Generator
    ) -> None:
        self._hottest = hottest  # The heat of the likelihood at which a scout starts.
        self.network, self.mover, self.tour, self.rng, self._sweeps = network, mover, tour, rng, 0
        self._space, self._constant = new_reorderer(network.variables), log_constant(mover.like)
        self._capacity, self._shapes = mover.drafts.parents.shape[1], noise_shapes(mover.like)
        self._no_record = self._new_record(0)

    def _new_record(self, draws: int) -> records.Record:
        network = self.network
        mean, variance = np.zeros((2, self._capacity, network.tasks))
        return records.Record(
            sums=new_edge_sums(network.tasks, network.variables if draws else 1),
            positions=np.zeros((draws, network.variables), np.int16),
            quantities=np.zeros((draws, records.SHARES + network.tasks)),
            seen=network.seen,
            scale=network.scale,
            mean=mean,
            variance=variance,
            tied=np.zeros(self._capacity),
            added=np.zeros(self._capacity + 1, bool),
        )

    def empty_at(self, order: np.ndarray) -> Graph:
        """Return a graph with no edges but the required ones."""
        network, count, position = self.network, len(order), np.argsort(order)
        families = new_families(count, self._capacity, network.tasks)
        for parent, child in np.argwhere(network.required):
            slot = families.size[child, 0]
            families.parents[child, slot], families.size[child] = parent, slot + 1
            families.member[child, slot] = network.possible[:, parent, child]
        reach = (self.mover.seating.is_usual & (position < position[:, None])).sum(axis=1)
        ratio, equal = np.array([2 * RATIO_SCALE]), np.array([0.5 * self.mover.like.ties])
        hyper = Hyper(ratio, equal, network.resolved.size_shares.copy(), edge_chances(network))
        return Graph(
            Order(order.copy(), position, reach), families, hyper, self._shapes, np.full(count, np.nan)
        )

    @property
    def graph(self) -> Graph:
        """A view of where the chain is."""
        return replica(self.replicas.graphs, self.replicas.ladder.holder[0])

    def _stack(self, graph: Graph, heats: np.ndarray) -> None:
        self.replicas = Replicas(
            ladder=new_ladder(heats),
            order_scores=np.zeros((len(heats), self.network.variables)),
            heat=np.ones(1),
            graphs=_each_array(lambda part: np.repeat(part[None], len(heats), axis=0), graph),
            sharing=self.network.sharing,
            shapes=self._shapes,
            shown=np.zeros(graph.hyper.chances.shape, np.int64),
            by_task=np.zeros(self.network.tasks),
            by_node=np.zeros(self.network.variables),
            stop=self.network.stop,
        )

    def load(self, state: Graph) -> None:
        """Move to a graph."""
        self._stack(state, np.ones(1))

    def temper(self, heats: np.ndarray) -> None:
        """Run a replica at each heat."""
        self._stack(self.graph, heats)

    def _run(self, sweeps: int, out: records.Record, thin: int) -> None:
        first, self._sweeps = self._sweeps, self._sweeps + sweeps
        run_sweeps(
            self.mover, self.tour, self.replicas, self._space, out, first, self._sweeps, thin, self.rng
        )
        if self.network.stop[0]:
            raise KeyboardInterrupt

    def warm_up(self, steps: int) -> None:
        """Run some sweeps."""
        self._run(steps, self._no_record, 0)

    def edges_at_random_orders(self, orders: int) -> np.ndarray:
        """Return (parent, child): how often each edge is found. The tour must leave the order alone."""
        found = np.zeros(self.network.seen.shape)
        for _ in range(orders):
            self.load(self.empty_at(self.network.shuffled(self.rng)))
            self.warm_up(_FIXED_ORDER_SWEEPS)
            families = self.graph.families
            children, slots = np.nonzero(np.arange(self._capacity) < families.size)
            found[families.parents[children, slots], children] += 1 / orders
        return found

    def anneal(self, stages: np.ndarray) -> Scout:
        """Cool an empty graph with a random order, by the heat of the likelihood. It measures no levels."""
        self.load(self.empty_at(self.network.shuffled(self.rng)))
        for heat in np.geomspace(self._hottest, 1.0, _LIKELIHOOD_STAGES):
            self.replicas.heat[0] = heat
            self.warm_up(_SWEEPS_PER_STAGE)
        return self._survey(np.zeros(len(stages)))

    def anneal_order(self, state: Graph, stages: np.ndarray) -> Scout:
        """Cool a graph again, by the heat of its order."""
        self.load(state)
        levels = np.zeros((len(stages), _SWEEPS_PER_STAGE))
        for stage, sweep in np.ndindex(levels.shape):
            self.replicas.ladder.heats[0] = stages[stage]
            self.warm_up(1)
            levels[stage, sweep] = self.replicas.order_scores.sum()
        return self._survey(levels[:, _SWEEPS_PER_STAGE // 2 :].mean(axis=1))

    def _survey(self, levels: np.ndarray) -> Scout:
        """Describe a short run at heat 1."""
        self.warm_up(_SETTLING_SWEEPS)
        batch = self.draw(_SETTLING_SWEEPS, 1, lambda steps: None)
        skeleton = (batch.sums.anywhere + batch.sums.anywhere.T) / _SETTLING_SWEEPS
        return Scout(self.graph, levels, batch.quantities[SCORE], skeleton)

    def draw(self, draws: int, thin: int, tick: Callable[[int], None]) -> Batch:
        """Record graphs."""
        out, like = self._new_record(draws), self.mover.like
        self._run(draws * thin, out, thin)
        tick(draws * thin)
        columns = out.quantities.T
        quantities = {
            SCORE: columns[records.LOG_DENSITY] + self._constant,
            EDGE_COUNT: columns[records.EDGES],
        }
        if not like.slab:
            quantities[RATIO] = columns[records.SLAB_RATIO]
        if self.network.resolved.learn_sharing:
            quantities[SHARED] = columns[-1]
        if like.ties:
            quantities |= {
                EQUAL: columns[records.EQUAL_SHARE],
                DIFFERENCE_COUNT: columns[records.DIFFERENCES],
            }
        return Batch(out.sums, out.positions, quantities, columns[records.SHARES :].mean(axis=1))
