"""Either DAG sampler as a `mcmc.run.Sampler`: its search, its distant starts, and the evidence of a round."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from mususie_ppl.certification.evidence import Evidence, ModeCheck, SearchReport, Subject
from mususie_ppl.certification.judge import MIN_ESS, max_edge_error
from mususie_ppl.certification.mixing import batch_error
from mususie_ppl.certification.search import Search
from mususie_ppl.dag.chain import SCORE, OrderChain, Restart, watched
from mususie_ppl.dag.edges import EdgeSums, new_edge_sums
from mususie_ppl.dag.network import Network
from mususie_ppl.kernels.progress import progress_bar
from mususie_ppl.kernels.threads import map_threads
from mususie_ppl.mcmc.run import MOST_GROWTH, run_chains
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.mcmc.tempering import spaced_betas

# In place of a task, for the probability that an edge differs.
DIFFERS = "(differs)"
# A search may start a chain if its level is within this many nats, plus three of its spreads, of the best's.
_NEAR_BEST = 10.0
# It has reached the best mode if it is within this many nats, plus two spreads.
_AT_BEST = 3.0
# While the search is not finished, up to this many parties of searches go out before and after a round.
_MOST_PARTIES = 3
# A window of warm-up has few batches, since they only guide the tuning. With fewer draws it is skipped.
_WINDOW_BATCHES, _LEAST_WINDOW = 3, 30
Item = TypeVar("Item")
Value = TypeVar("Value")
AnyChain = TypeVar("AnyChain", bound=OrderChain)


class Lessons(NamedTuple):
    """What a round showed, for tuning the next."""

    edges: np.ndarray  # (parent, child): the probability of the edge in any task
    error: np.ndarray  # (parent, child): its largest Monte Carlo error in a task
    slowness: np.ndarray  # (p,): the largest Monte Carlo variance among a node's edges, times the steps


class Pace(NamedTuple):
    """How an engine wants its rounds run. The defaults suit one that learns nothing from a round."""

    precision: float = 1.0  # The error on undirected edges to aim at, if less than the judge asks.
    windows: int = 0  # The parts of the first warm-up that `retune` learns from. A long one has more.
    plain_rounds: int = 1  # As in `Policy`, like the next.
    most_growth: float = MOST_GROWTH
    overrun: int = 1  # A run that is not certified may spend this many default budgets.


class Engine(ABC, Generic[AnyChain]):
    """One kind of sampler on one problem."""

    chains: Sequence[AnyChain]
    stages: np.ndarray  # The inverse temperatures at which searches measure their levels, rising to 1.
    sweep_seconds: float  # A rough cost of one replica's sweep, from the problem's size alone.
    first_draws: int
    most_replicas: int  # It may fall as the engine learns.
    first_replicas, pace = 1, Pace()

    def __init__(self, network: Network, cores: int) -> None:
        self.network, self.cores = network, cores

    def deal(self, function: Callable[[AnyChain, Item], Value], items: Sequence[Item]) -> list[Value]:
        """Deal items to the chains in turn, which work on threads. The values come chain by chain."""

        def work(i: int) -> list[Value]:
            return [function(self.chains[i], item) for item in items[i :: len(self.chains)]]

        shares = map_threads(work, range(len(self.chains)), self.cores, self.network.stop)
        return [value for share in shares for value in share]

    def each(self, function: Callable[[AnyChain], Value]) -> list[Value]:
        """Apply a function to every chain, on threads."""
        return map_threads(function, self.chains, self.cores, self.network.stop)

    @property
    def first_thin(self) -> int:
        """Once the searches have settled, the sweeps that a draw of the first round should take."""
        return 1

    def empty_at(self, order: np.ndarray) -> Any:
        """Return the state that has this order, and nothing else yet."""
        return order

    @abstractmethod
    def search(self, earlier: list[Restart]) -> list[Restart]:
        """Make some more independent searches, from random orders. They move the chains."""

    @abstractmethod
    def retune(self, lessons: Lessons) -> None:
        """Adapt the proposals to a round."""

    @abstractmethod
    def enumerated(self, seconds: float) -> EdgeSums | None:
        """Return the exact sums, if they cost no more than about `seconds`."""


def contenders(searches: list[Restart]) -> list[Restart]:
    """Return the searches whose modes are near enough to the best to matter, the best first."""
    ranked = sorted(searches, key=lambda restart: -restart.height)
    bar = ranked[0].height - _NEAR_BEST - 3 * ranked[0].scores.std()
    return [restart for restart in ranked if restart.height > bar]


def _subject(network: Network, chains: int) -> Subject:
    places, names = [f"in {task}" for task in network.data.names] + ["differing"], network.data.variables
    allowed = (network.totals > 0) & ~network.precedes.T
    return Subject(
        lambda at: f"{names[at[2]]} {'→' if at[0] else '—'} {names[at[3]]} {places[at[1]]}",
        watched(network, allowed & network.possible, (allowed | network.required) & (network.seen > 1)),
        max_edge_error(chains),
    )


class OrderSampler:
    """The chains and the searches of one call to `sample_dags`, and their latest round."""

    batches: np.ndarray  # (chain, batch, …): the means of what is watched
    sums: EdgeSums  # The mean over all draws, as is `shares`.
    shares: np.ndarray
    positions: np.ndarray  # (chain, draw, p)
    changes: np.ndarray  # As `OrderChain.changes`, of all chains.
    quantities: dict[str, np.ndarray]  # Each (chain, draw).

    def __init__(self, engine: Engine[Any], progress: bool) -> None:
        self.network, self.engine, self.progress = engine.network, engine, progress
        self.subject = _subject(self.network, len(engine.chains))
        self.searches: list[Restart] = []  # The best first.
        self.replicas, self._sweeps, self.common_start, self._guided = 1, 0, False, False
        # The latest round's mean log density, and by how much the best search's tops all its draws.
        self._level, self._lead = -math.inf, 0.0

    def _outcome(self) -> Search:
        """The modes found. The chains' counts as one more, so the search must find it if it is higher."""
        spread = math.sqrt(
            np.mean([restart.scores.var() for restart in self.searches[: len(self.engine.chains)]])
        )
        heights, margin = [restart.height for restart in self.searches], _AT_BEST + 2 * spread
        return Search(heights + [self._level] * (self._level > heights[0]), margin)

    def search(self) -> None:
        """Search for modes until the best has been reached repeatedly, or for as long as one round may."""
        with progress_bar("Searching", _MOST_PARTIES, self.progress) as tick:
            for _ in range(_MOST_PARTIES):
                self.searches = sorted(
                    self.searches + self.engine.search(self.searches), key=lambda s: -s.height
                )
                if not self._outcome().shortfall():
                    break
                tick()

    def start_apart(self) -> None:
        """Start a chain at the best search, and the others at the good ones least like those chosen."""
        skeletons = np.array([restart.skeleton for restart in self.searches])
        good = max(len(contenders(self.searches)), len(self.engine.chains))
        apart, self._guided = np.where(np.arange(len(skeletons)) < good, np.inf, -1.0), True
        for chain in self.engine.chains:
            chosen = int(apart.argmax())
            chain.load(self.searches[chosen].state)
            apart = np.minimum(apart, ((skeletons - skeletons[chosen]) ** 2).sum(axis=(1, 2)))
            apart[chosen] = -1.0

    def temper(self, most: int, least: int = 1) -> None:
        """Give each chain up to `most` replicas, spaced by what the searches measured."""
        levels = np.mean([restart.levels for restart in self.searches], axis=0)
        most = max(min(most, self.engine.most_replicas), least)
        betas = spaced_betas(self.engine.stages, levels, most, least)
        for chain in self.engine.chains:
            chain.temper(betas)
        self.replicas = len(betas)

    def _run(self, plan: Plan, tick: Callable[[int], None]) -> None:
        """Run a round and make it the latest, joined to the one before if it extends that."""
        chains = self.engine.chains
        batches = run_chains(chains, plan, tick, self.engine.cores, self.network.stop)
        series = [c.quantities() for c in chains]
        sums, new = new_edge_sums(self.network.tasks, self.network.variables), plan.draws / plan.all_draws
        for chain in chains:
            sums.add(chain.sums, 1 / len(chains) / plan.all_draws)
        shares = new * np.mean([chain.mean_shares() for chain in chains], axis=0)
        positions = np.array([chain.positions for chain in chains])
        quantities = {name: np.array([own[name] for own in series]) for name in series[0]}
        changes = [self.changes] if plan.kept else []
        self.changes = np.concatenate(changes + [chain.changes() for chain in chains])
        if plan.kept:
            sums.add(self.sums, 1 - new)
            shares, batches = shares + (1 - new) * self.shares, plan.joined_batches(self.batches, batches)
            positions = plan.joined_draws(self.positions, positions)
            quantities = {n: plan.joined_draws(self.quantities[n], own) for n, own in quantities.items()}
        self.sums, self.shares, self.batches = sums, shares, batches
        self.positions, self.quantities = positions, quantities

    def _run_first(self, plan: Plan, tick: Callable[[int], None]) -> None:
        """Run the first round, tuning the moves in windows of its warm-up and once more halfway through."""
        windows = self.engine.pace.windows * math.isqrt(plan.thin)
        window = Plan(0, plan.tune // max(windows, 1), plan.thin, _WINDOW_BATCHES)
        if windows and window.draws >= _LEAST_WINDOW:
            for _ in range(windows):
                self._run(window, tick)
                self.adapt(window, False)
            plan = plan._replace(tune=plan.tune % windows)
            if plan.draws % plan.batches == 0:
                half = plan._replace(draws=plan.draws // 2, batches=plan.batches // 2)
                self._run(half, tick)
                self.adapt(half, False)
                plan = half._replace(tune=0, kept=half.batches)
        self._run(plan, tick)

    def _search_report(self) -> SearchReport:
        """Hold the latest round against the searches, after more of them if the search is not finished."""
        chains = self.engine.chains
        densities = np.array([chain.log_densities() for chain in chains])
        self._level = float(densities.mean())
        if self._guided and self._outcome().shortfall():
            places = [chain.replicas for chain in chains]
            self.search()
            for chain, replicas in zip(chains, places, strict=True):
                chain.load(replicas.coldest)
                chain.temper(replicas.betas)
        self._lead = float(np.median(self.searches[0].scores) - densities.max())
        return SearchReport(
            len(self.searches), [ModeCheck("another order", lead=self._lead)], self._outcome()
        )

    def draw(self, plan: Plan) -> Evidence:
        """Run one round from where the chains are."""
        chains, label = len(self.engine.chains), f"Sampling, {plan.thin * self.replicas} sweeps a draw"
        with progress_bar(label, chains * plan.steps, self.progress) as tick:
            (self._run if self._sweeps else self._run_first)(plan, tick)
        self._sweeps += plan.steps * self.replicas
        scores = self.quantities[SCORE]
        search_report = self._search_report() if self.searches else None
        exact = None
        if chains > 1 and not self.common_start and scores.size > MIN_ESS:
            # Enumeration may take as long as the sampling has, and half a second more.
            exact = self.engine.enumerated(0.5 + chains * self._sweeps * self.engine.sweep_seconds)
        return Evidence(
            batches=self.batches,
            log_density=scores,
            quantities=self.quantities,
            moved=bool(np.ptp(scores, axis=1).max() > 1e-9 * np.abs(scores).max()),
            search_report=search_report,
            exact=None if exact is None else watched(self.network, exact.probability, exact.differs),
            common_start=self.common_start,
            steps=plan.all_draws * plan.thin,
            tempered=self.replicas > 1,
        )

    def adapt(self, plan: Plan, trapped: bool) -> None:
        """Tune the moves to the latest round. If a search has done better than all its draws, start again."""
        undirected, directed = batch_error(self.batches).max(axis=1)
        # A direction may have twice the error that a run aims at for an undirected edge.
        error = np.maximum(undirected, directed / 2)
        slowness = np.maximum(error, error.T).max(axis=1) ** 2 * plan.all_draws * plan.thin + 1e-12
        self.engine.retune(Lessons(self.sums.anywhere, directed, slowness))
        if trapped and self._guided and self._lead > 0:
            betas = self.engine.chains[0].replicas.betas
            self.start_apart()
            self.engine.each(lambda chain: chain.temper(betas))
