"""The graph sampler as a `DagEngine`: its search for modes, and its tuning."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mususie_ppl.certification.mixing import batch_error
from mususie_ppl.dag.chain import Restart
from mususie_ppl.dag.edges import EdgeSums
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference import candidates, tuning
from mususie_ppl.dag.reference.chains import GraphChain
from mususie_ppl.dag.reference.exact import GraphSum, summing_seconds
from mususie_ppl.dag.reference.families import new_families, new_scratch
from mususie_ppl.dag.reference.graph import Graph, Hyper, Mover
from mususie_ppl.dag.reference.jumps import Mode
from mususie_ppl.dag.reference.parent_sets import new_parent_sets, tabulate, with_candidates
from mususie_ppl.dag.reference.subsets import new_dealer
from mususie_ppl.dag.reference.sweeps import Tour
from mususie_ppl.dag.reference.target import new_edge_prior, new_likelihood, new_size_prior, widest_ratio
from mususie_ppl.dag.rounds import DagEngine, contenders
from mususie_ppl.mcmc.schedule import Plan

# The inverse temperatures of the order, through which searches cool and among which replicas are placed.
_STAGES = np.geomspace(0.3, 1.0, 8)
# A search first cools the likelihood through this many stages. Up to `_SMALL` nodes it takes twice the
# sweeps.
_LIKELIHOOD_STAGES, _SWEEPS_PER_STAGE, _SETTLING_SWEEPS, _SMALL = 20, 4, 12, 30
# The steps that c takes in a sweep; and on being let go, if it was held, since it may have far to fall.
_RATIO_RATE, _RELEASE_RATE = 2.0, 10.0
# Searches whose log c are this far apart, with none between them, are in different modes of it.
_RATIO_GAP = 2.0
# A run goes on until its edges' errors are under this, so that two seeds agree within 0.1.
_PRECISION = 0.025
# The first warm-up tunes the moves in so many windows, or more if it is long. A window has few batches, since
# they only guide the tuning. With too few draws there are none.
_WINDOWS, _WINDOW_BATCHES, _LEAST_WINDOW = 2, 3, 30
# A rare edge with a large error belongs to a slow mode, so the tables count it this many errors likelier.
_SLOW_EDGE = 4.0
# Further replicas would cost more than the temperatures that they reach are worth.
_MOST_REPLICAS = 5
# The tables grow while the mean node has more than this many edges outside them.
_CRAMPED = 0.06
# Tempering acts through the tables, so it cannot help once the mean node has this many edges outside them.
_MOST_OUTSIDE = 0.3
# Such edges pin the order, and a round too short to meet every mode misleads the rounds after it. So the
# first round takes a sweep a draw for each so many of them.
_OUTSIDE_PER_SWEEP = 0.1


def _log_ratio(graph: Graph) -> float:
    return math.log(graph.hyper.ratio[0])


class GraphEngine(DagEngine[GraphChain]):
    """Chains over orders and graphs."""

    stages, first_draws, most_replicas = _STAGES, 2000, _MOST_REPLICAS
    # A round that meets a new mode leaves far better tables. So the next is at most twice as long, and the
    # second is not tempered.
    pace: ClassVar[dict[str, Any]] = {
        "precision": _PRECISION,
        "most_growth": 2,
        "plain_rounds": 2,
        "overrun": 3,
    }

    def __init__(
        self,
        network: Network,
        generators: Sequence[np.random.Generator],
        cores: int = 1,
        progress: bool = False,
    ) -> None:
        super().__init__(network, cores, progress)
        count, tasks, effects = network.variables, network.tasks, network.resolved.effects
        like, size_prior, prior = new_likelihood(network), new_size_prior(network), new_edge_prior(network)
        self._like, self._rng = like, generators[0].spawn(1)[0]
        self._parents = candidates.ParentSearch(network, like, self._rng)
        self._affinity = np.cumsum(self._parents.hopes(), axis=1)
        self._edges, self._needed = np.zeros((2, count, count))
        width = min(candidates.MOST_CANDIDATES, max(count - 1, 1))
        self._sets, self._closeness = new_parent_sets(count, width), self._affinity.copy()
        self._entries = candidates.USUAL_ENTRIES
        self._tabulated_at = math.inf  # The log c for which all tables were last made.
        capacity = 2 * (effects + int(size_prior.required.max())) + 1
        movers = [
            Mover(
                like, size_prior, prior, network.precedes, np.ones(1), self._affinity,
                new_scratch(capacity, tasks), new_dealer(capacity, tasks),
                new_families(max(count, 4), capacity, tasks), np.zeros(effects + 1),
            )
            for _ in generators
        ]  # fmt: skip
        trial_fits = 2 if like.slab and not like.noise.all() else 1
        self.sweep_seconds = 2e-6 * count * (3 + 2 * tasks + 0.03 * tasks**2 + count / 100) * trial_fits
        self.chains = [
            GraphChain(network, mover, self.sweep_seconds, rng)
            for mover, rng in zip(movers, generators, strict=True)
        ]
        self.sweep_seconds += self.chains[0].redrawing.seconds
        self._effort, self._outside = np.full(count, 0.5), 0.0
        self.patience = 1 + (count <= _SMALL)  # It multiplies a search's sweeps.
        self._widest = 1.0 if like.slab else widest_ratio(like)
        self._plain, self._held, self._released = (
            self._tour(tuning.edge_rates(count), ratio=rate) for rate in (1.0, 0.0, _RELEASE_RATE)
        )
        for chain in self.chains:
            chain.tour = self._plain

    def _tour(self, *groups: dict[int, np.ndarray], ratio: float = _RATIO_RATE) -> Tour:
        """Return a tour with these rates, and that of the moves on c."""
        variances = tuning.variance_rates(self.network, self._like, ratio)
        return Tour(
            tuning.schedule(*groups, variances, rng=self._rng),
            tuning.gap_chances(self.network.variables),
            self._sets,
            self._closeness,
            tuning.doubtful_parents(self.network, self._edges),
        )

    def cool(self, chain: GraphChain, is_wide: bool = False, hottest: float = 0.0) -> Restart:
        """Cool an empty graph by its likelihood, from where the strongest edge is about worth its price.

        Edges that need a wide slab never pay under a narrow one, so a search may hold it wide meanwhile.
        One that is to remember its latent data starts at a power of no less than `hottest`.
        """
        chain.load(chain.empty_at(self.network.shuffled(chain.rng)))
        if is_wide:
            chain.replicas.coldest.hyper.ratio[0] = self._widest ** chain.rng.uniform(0.5, 1.0)
        hottest = max(hottest, min(0.1, 5 / max(self._parents.strongest, 1.0)))
        for power in np.geomspace(hottest, 1.0, _LIKELIHOOD_STAGES):
            chain.warm_up(self._held if is_wide else self._plain, _SWEEPS_PER_STAGE * self.patience, power)
        chain.warm_up(self._released, _SETTLING_SWEEPS)
        return chain.survey(_SETTLING_SWEEPS // 2 * self.patience, np.zeros(len(_STAGES)))

    def more_searches(self) -> list[Restart]:
        """Cool empty graphs, half of them under a wide slab. Make tables from those, and cool their orders.

        Each mode of c gets its own tables, so that its searches are not judged by moves that suit another.
        """
        for chain in self.chains:
            chain.tour, chain.modes = self._plain, []
        pairs = 2 if self.network.variables <= 150 else 1
        is_wide, searches, modes = np.repeat([False, True] * pairs, len(self.chains)), [], []
        for mode in _by_ratio(self.deal(self.cool, is_wide.tolist())):
            edges = np.mean([s.skeleton * np.less.outer(*[s.state.order.position] * 2) for s in mode], axis=0)
            self._learn(edges, edges, [restart.state for restart in mode[: len(self.chains)]])
            searches += self.deal(self._cool_order, mode)
        for mode in _by_ratio(contenders(self.searches + searches)):
            self._fill_tables(self._sets.candidates, [], [restart.state for restart in mode])
            skeleton = np.mean([restart.skeleton for restart in mode], axis=0)
            modes.append(Mode(math.exp(self._tabulated_at), self._sets, skeleton))
        for chain in self.chains:
            chain.tour, chain.modes = chain.tour._replace(sets=self._sets), modes * (len(modes) > 1)
        return searches

    def _cool_order(self, chain: GraphChain, restart: Restart) -> Restart:
        chain.load(restart.state)
        levels = np.zeros((len(_STAGES), _SWEEPS_PER_STAGE * self.patience))
        for stage, sweep in np.ndindex(levels.shape):
            chain.replicas.betas[0] = _STAGES[stage]
            chain.warm_up(chain.tour, 1)
            levels[stage, sweep] = chain.replicas.scores[0]
        return chain.survey(_SETTLING_SWEEPS * self.patience, levels[:, levels.shape[1] // 2 :].mean(axis=1))

    def run(self, plan: Plan, tick: Callable[[int], None]) -> None:
        """In the first round, tune the moves in windows of its warm-up, and once more halfway through."""
        windows = _WINDOWS * math.isqrt(plan.thin)
        window = Plan(0, plan.tune // windows, plan.thin, _WINDOW_BATCHES)
        if not self.sweeps and window.draws >= _LEAST_WINDOW:
            for _ in range(windows):
                super().run(window, tick)
                self.adapt(window, False)
            plan = plan._replace(tune=plan.tune % windows)
            if plan.draws % plan.batches == 0:
                half = plan._replace(draws=plan.draws // 2, batches=plan.batches // 2)
                super().run(half, tick)
                self.adapt(half, False)
                plan = half._replace(tune=0, kept=half.batches)
        super().run(plan, tick)

    def adapt(self, plan: Plan, trapped: bool) -> None:
        """Bring the tables up to date, and give more moves to the nodes whose edges were least precise."""
        undirected, directed = batch_error(self.batches).max(axis=1)
        # A direction may have twice the error that a run aims at for an undirected edge.
        error = np.maximum(undirected, directed / 2)
        slowness = np.maximum(error, error.T).max(axis=1) ** 2 * plan.all_draws * plan.thin + 1e-12
        self._effort = tuning.efforts(self._effort, slowness / (self.first_draws * _PRECISION**2))
        edges = self.sums.anywhere
        self._learn(edges, edges + _SLOW_EDGE * directed, [chain.replicas.coldest for chain in self.chains])
        super().adapt(plan, trapped)

    def _learn(self, edges: np.ndarray, needed: np.ndarray, graphs: list[Graph]) -> None:
        """Fit the moves to the edges' probabilities, and the tables to how much each edge needs a place."""
        if self.network.variables == 1:
            return
        # Half of what was seen before is remembered, so that the way back to a mode stays open.
        self._edges, self._needed = np.maximum(edges, self._edges / 2), np.maximum(needed, self._needed / 2)
        self._parents.look_beside(graphs)
        hopes, skeleton = self._parents.hopes(), np.minimum(self._edges + self._edges.T, 1.0)
        self._affinity[:] = np.cumsum(tuning.pair_weights(hopes, skeleton), axis=1)
        self._closeness[:] = np.cumsum(tuning.closeness(hopes, self._edges, self._effort), axis=1)
        if self._outside > _CRAMPED:
            self._entries = min(4 * self._entries, candidates.TABLE_ENTRIES // 2)
        chosen, stale = candidates.revised(
            self._sets.candidates, self._parents.worth(self._needed), self._entries
        )
        self._fill_tables(chosen, stale.tolist(), graphs)
        outside = edges * (self._sets.bit.T < 0) * ~self.network.required
        outside = (outside.sum(axis=0) + outside.sum(axis=1)) / 2
        self._outside = float(outside.mean())
        self.first_thin = max(int(self._outside / _OUTSIDE_PER_SWEEP), 1)
        self.most_replicas = _MOST_REPLICAS if self._outside < _MOST_OUTSIDE else 1
        tour = self._tour(tuning.edge_rates(len(edges), outside), tuning.block_rates(self._effort))
        for chain in self.chains:
            chain.tour = tour

    def _fill_tables(self, chosen: np.ndarray, stale: list[int], graphs: list[Graph]) -> None:
        """Make new tables for the `stale` nodes; or for all, if these graphs are in another mode of c."""
        middle = sorted(map(_log_ratio, graphs))[len(graphs) // 2]
        if abs(middle - self._tabulated_at) > _RATIO_GAP / 2:
            stale, self._tabulated_at = list(range(len(chosen))), middle
        self._sets = sets = with_candidates(self._sets, chosen, self.network.precedes)
        hyper = Hyper(*(np.mean(parts, axis=0) for parts in zip(*(g.hyper for g in graphs), strict=True)))
        hyper.ratio[0] = math.exp(self._tabulated_at)
        typical = self.chains[0].empty_at(graphs[0].order.nodes)._replace(hyper=hyper)
        by_size, prices = _typical_size_terms(self.network, graphs), self._parents.prices
        self.deal(lambda c, j: tabulate(c.mover, typical, sets, j, by_size, prices[j], c.rng), stale)

    def enumerated(self, seconds: float) -> EdgeSums | None:
        """Return the exact sums, if they are cheap. They cannot cover latent data."""
        return None if self.network.working or summing_seconds(self.network) > seconds else self._exact

    @cached_property
    def _exact(self) -> EdgeSums:
        return GraphSum(self.network, weights=False).sums


def _by_ratio(searches: list[Restart]) -> list[list[Restart]]:
    """Divide searches by their mode of c. The best mode comes last, and in each the best search first."""
    logs = np.sort([_log_ratio(restart.state) for restart in searches])
    cuts, modes = logs[1:][np.diff(logs) > _RATIO_GAP], dict[int, list[Restart]]()
    for restart in sorted(searches, key=lambda restart: -restart.height):
        modes.setdefault(int((cuts <= _log_ratio(restart.state)).sum()), []).append(restart)
    return list(modes.values())[::-1]


def _typical_size_terms(network: Network, graphs: list[Graph]) -> np.ndarray:
    """Return (L + 1,): the log prior's term for the number of parents, for a typical child."""
    sizes = np.array([graph.families.size[:, 0] for graph in graphs]) - network.required.sum(axis=0)
    positions, most = np.array([graph.order.position for graph in graphs]), network.resolved.effects
    room = np.average(np.minimum(positions, most), weights=sizes + 1e-9)
    taken = np.average(network.totals.sum(axis=0) * positions / network.variables, weights=sizes + 1e-9)
    return np.cumsum(np.log([1.0, *np.maximum(room - np.arange(most), 1.0) / (1 - taken)]))
