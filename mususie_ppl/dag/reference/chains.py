"""One chain of the graph sampler as a Python object."""

import numpy as np

from mususie_ppl.dag.chain import SCORE, OrderChain
from mususie_ppl.dag.edges import WEIGHTS
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference import records
from mususie_ppl.dag.reference.completion import new_redrawing, show
from mususie_ppl.dag.reference.families import log_constant, new_families, noise_shapes
from mususie_ppl.dag.reference.graph import Graph, Hyper, Mover, Order
from mususie_ppl.dag.reference.jumps import Mode, jump
from mususie_ppl.dag.reference.reordering import new_reorderer
from mususie_ppl.dag.reference.sweeps import Sweeper, Tour, run_sweeps
from mususie_ppl.dag.reference.target import RATIO_SCALE, edge_chances, log_ratio_prior
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.mcmc.tempering import move_to, replicate

# Where c has modes that may all matter, a jump between two is tried once in so many sweeps.
_JUMP_PERIOD = 8
# A round keeps the weights of the edges that differ from about so many draws, in at most so many numbers.
_CHANGE_DRAWS, _CHANGE_ENTRIES = 500, 2**20
EDGE_COUNT, RATIO, SHARED = "the number of edges", "the slab ratio", "the share of edges in every task"
DIFFERENCE_COUNT, EQUAL = "the number of differences", "the share of edges with one weight"
SPREAD = "the spread of the completed data"


class GraphChain(OrderChain):
    """A chain over an order and its graphs."""

    tour: Tour

    def __init__(
        self, network: Network, mover: Mover, sweep_seconds: float, rng: np.random.Generator
    ) -> None:
        super().__init__(network, rng)
        self.mover, self._sweeps = mover, 0
        self.modes: list[Mode] = []  # Of c, if there are several.
        self._capacity, self._constant = mover.drafts.parents.shape[1], log_constant(mover.like)
        self.redrawing, self._completion = new_redrawing(network, sweep_seconds)
        # Only the sweeps see completions. Tables of parent sets are all made from the working data.
        gram = mover.like.gram.copy() if network.working else mover.like.gram
        self._sweeping = mover._replace(like=mover.like._replace(gram=gram))
        self._sweeper = Sweeper(
            sharing=network.sharing,
            shapes=noise_shapes(mover.like),
            shown=np.zeros(edge_chances(network).shape, np.int64),
            by_task=np.zeros(network.tasks),
            by_node=np.zeros(network.variables),
            stop=network.stop,
            redrawing=self.redrawing,
            space=new_reorderer(network.variables),
        )
        self.load(self.empty_at(network.tiered(np.arange(network.variables))))
        self.begin(Plan(0, 0, 1))

    def begin(self, plan: Plan) -> None:
        """Start a round."""
        super().begin(plan)
        network, self._start = self.network, self._sweeps + plan.tune * plan.thin
        mean, variance = np.zeros((2, self._capacity, network.tasks))
        room = _CHANGE_ENTRIES // (WEIGHTS + network.tasks) * self.mover.like.ties
        edges = int(self.replicas.coldest.families.size.sum())
        self._record = records.Record(
            sums=self.sums,
            positions=self.positions,
            quantities=np.zeros((plan.draws, records.SHARES + network.tasks)),
            seen=network.seen,
            scale=network.scale,
            mean=mean,
            variance=variance,
            slab=np.zeros(self._capacity),
            added=np.zeros(self._capacity + 1, bool),
            changes=np.empty((room, WEIGHTS + network.tasks)),
            filled=np.zeros(1, np.int64),
            stride=max(plan.draws // _CHANGE_DRAWS, plan.draws * edges // (room + 1) + 1 if room else 1),
        )

    def empty_at(self, order: np.ndarray) -> Graph:
        """Return a graph with no edges but the required ones."""
        network, count, position = self.network, len(order), np.argsort(order)
        families = new_families(count, self._capacity, network.tasks)
        for parent, child in np.argwhere(network.required):
            slot = families.size[child, 0]
            families.parents[child, slot], families.size[child] = parent, slot + 1
            families.member[child, slot] = network.possible[:, parent, child]
        reach = (self.mover.size_prior.is_usual & (position < position[:, None])).sum(axis=1)
        ratio, equal = np.array([2 * RATIO_SCALE]), np.array([0.5 * self.mover.like.ties])
        hyper = Hyper(ratio, equal, network.resolved.size_shares.copy(), edge_chances(network))
        gamma, evidence = self._sweeper.shapes, np.full(count, np.nan)
        return Graph(Order(order.copy(), position, reach), families, hyper, gamma, evidence, self._completion)

    def _sweep(self, tour: Tour, count: int, start: int | None = None) -> None:
        """Run some sweeps, and record from the one numbered `start` on, if any."""
        first, self._sweeps = self._sweeps, self._sweeps + count
        numbers = first, self._sweeps, self._sweeps if start is None else start, self.plan.thin
        run_sweeps(self._sweeping, tour, self._sweeper, self.replicas, self._record, numbers, self.rng)
        self.heed_stop()

    def advance(self, steps: int) -> None:
        """Run some sweeps of the round, and any jumps that fall among them."""
        stop = self.done + steps
        while self.done < stop:
            count = min(stop - self.done, _JUMP_PERIOD - self.done % _JUMP_PERIOD if self.modes else steps)
            self._sweep(self.tour, count, self._start)
            self.done += count
            if self.modes and self.done % _JUMP_PERIOD == 0:
                self._jump()

    def _jump(self) -> None:
        trial = replicate(self.replicas.coldest).coldest
        here, there = (self.modes[i] for i in self.rng.permutation(len(self.modes))[:2])
        show(self._sweeping.like, self.redrawing.latent, trial.completion)
        gain = jump(self._sweeping, self._sweeper.space, trial, here, there, self.rng)
        if gain > -self.rng.standard_exponential():
            move_to(self.replicas.coldest, trial)

    def warm_up(self, tour: Tour, count: int, power: float = 1.0) -> None:
        """Run some sweeps outside a round, with the log evidence multiplied by `power`."""
        self.mover.power[0] = power
        self._sweep(tour, count)
        self.mover.power[0] = 1.0

    def changes(self) -> np.ndarray:
        """Return the round's draws of edges that differ."""
        return self._record.changes[: self._record.filled[0]]

    def log_densities(self) -> np.ndarray:
        """Add the prior of log c, without which its modes would not compare."""
        series = self.quantities()
        return series[SCORE] + log_ratio_prior(series.get(RATIO, 1.0))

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
            quantities[EQUAL] = columns[records.EQUAL_SHARE]
            quantities[DIFFERENCE_COUNT] = columns[records.DIFFERENCES]
        return quantities
