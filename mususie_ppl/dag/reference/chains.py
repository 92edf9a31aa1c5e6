"""One chain of the graph sampler as a Python object."""

import numpy as np

from mususie_ppl.dag.chain import SCORE, OrderChain, Scout
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference import records
from mususie_ppl.dag.reference.completion import new_redrawing
from mususie_ppl.dag.reference.families import log_constant, new_families, noise_shapes
from mususie_ppl.dag.reference.graph import Graph, Hyper, Order
from mususie_ppl.dag.reference.model import RATIO_SCALE, edge_chances
from mususie_ppl.dag.reference.moves import Mover
from mususie_ppl.dag.reference.reordering import new_reorderer
from mususie_ppl.dag.reference.sweeps import Sweeper, Tour, run_sweeps
from mususie_ppl.mcmc.schedule import Plan

# A scout takes a few sweeps at each stage, then settles at heat 1 and looks around for as long.
_SWEEPS_PER_STAGE, _SETTLING_SWEEPS = 8, 30
_LIKELIHOOD_STAGES = 30
# Enough for the strong parents to be found under a given order.
_FIXED_ORDER_SWEEPS = 20
EDGE_COUNT, RATIO, SHARED = "the number of edges", "the slab ratio", "the share of edges in every task"
DIFFERENCE_COUNT, EQUAL = "the number of differences", "the share of edges with one weight"
SPREAD = "the spread of the completed data"


class GraphChain(OrderChain):
    """A chain over an order and its graphs."""

    def __init__(
        self,
        network: Network,
        mover: Mover,
        tour: Tour,
        hottest: float,
        sweep_seconds: float,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(network, rng)
        self._hottest = hottest  # The heat of the likelihood at which a scout starts.
        self.mover, self.tour, self._sweeps = mover, tour, 0
        self._space, self._constant = new_reorderer(network.variables), log_constant(mover.like)
        self._capacity, self._shapes = mover.drafts.parents.shape[1], noise_shapes(mover.like)
        self.redrawing, self._completion = new_redrawing(network, self._capacity, sweep_seconds)
        # Only the sweeps see completions. Tables of parent sets are all made from the working data.
        self._sweeping = (
            mover._replace(like=mover.like._replace(gram=mover.like.gram.copy()))
            if network.working
            else mover
        )
        self._sweeper = Sweeper(
            heat=np.ones(1),
            sharing=network.sharing,
            shapes=self._shapes,
            shown=np.zeros(edge_chances(network).shape, np.int64),
            by_task=np.zeros(network.tasks),
            by_node=np.zeros(network.variables),
            stop=network.stop,
            redrawing=self.redrawing,
        )
        self.begin(Plan(0, 0, 1))

    def begin(self, plan: Plan) -> None:
        """Start a round."""
        super().begin(plan)
        network, self._start = self.network, self._sweeps + plan.tune * plan.thin
        mean, variance = np.zeros((2, self._capacity, network.tasks))
        self._record = records.Record(
            sums=self.sums,
            positions=self.positions,
            quantities=np.zeros((plan.draws, records.SHARES + network.tasks)),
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
            Order(order.copy(), position, reach),
            families,
            hyper,
            self._shapes,
            np.full(count, np.nan),
            self._completion,
        )

    def _sweep(self, count: int, start: int) -> None:
        """Run some sweeps, and record from the one numbered `start` on."""
        sweeps = self._sweeps, self._sweeps + count, start, self.plan.thin
        run_sweeps(
            self._sweeping,
            self.tour,
            self._sweeper,
            self.replicas,
            self._space,
            self._record,
            sweeps,
            self.rng,
        )
        self._sweeps += count
        self.heed_stop()

    def advance(self, steps: int) -> None:
        """Run some sweeps of the round."""
        self._sweep(steps, self._start)
        self.done += steps

    def warm_up(self, steps: int) -> None:
        """Run some sweeps outside a round."""
        self._sweep(steps, self._sweeps + steps)

    def edges_at_random_orders(self, orders: int) -> np.ndarray:
        """Return (parent, child): how often each edge is found. The tour must leave the order alone."""
        found = np.zeros(self.network.seen.shape)
        for _ in range(orders):
            self.load(self.empty_at(self.network.shuffled(self.rng)))
            self.warm_up(_FIXED_ORDER_SWEEPS)
            families = self.replicas.coldest.families
            children, slots = np.nonzero(np.arange(self._capacity) < families.size)
            found[families.parents[children, slots], children] += 1 / orders
        return found

    def anneal(self, stages: np.ndarray) -> Scout:
        """Cool an empty graph with a random order, by the heat of the likelihood. It measures no levels."""
        self.load(self.empty_at(self.network.shuffled(self.rng)))
        for heat in np.geomspace(self._hottest, 1.0, _LIKELIHOOD_STAGES):
            self._sweeper.heat[0] = heat
            self.warm_up(_SWEEPS_PER_STAGE)
        return self.survey(_SETTLING_SWEEPS, np.zeros(len(stages)))

    def anneal_order(self, state: Graph, stages: np.ndarray) -> Scout:
        """Cool a graph again, by the heat of its order."""
        self.load(state)
        levels = np.zeros((len(stages), _SWEEPS_PER_STAGE))
        for stage, sweep in np.ndindex(levels.shape):
            self.replicas.betas[0] = stages[stage]
            self.warm_up(1)
            levels[stage, sweep] = self.replicas.scores[0]
        return self.survey(_SETTLING_SWEEPS, levels[:, _SWEEPS_PER_STAGE // 2 :].mean(axis=1))

    def mean_shares(self) -> np.ndarray:
        """Return the round's mean shares of subset sizes."""
        return self._record.quantities[:, records.SHARES :].mean(axis=0)

    def quantities(self) -> dict[str, np.ndarray]:
        """Return the round's score and its number of edges, and whatever is learned."""
        columns, like = self._record.quantities.T, self.mover.like
        quantities = {
            SCORE: columns[records.LOG_DENSITY] + self._constant,
            EDGE_COUNT: columns[records.EDGES],
        }
        if self.redrawing.period:
            quantities[SPREAD] = columns[records.SPREAD]
        if not like.slab:
            quantities[RATIO] = columns[records.SLAB_RATIO]
        if self.network.resolved.learn_sharing:
            quantities[SHARED] = columns[-1]
        if like.ties:
            quantities |= {
                EQUAL: columns[records.EQUAL_SHARE],
                DIFFERENCE_COUNT: columns[records.DIFFERENCES],
            }
        return quantities
