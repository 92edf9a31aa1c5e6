"""What both samplers of graphs do as a `mcmc.run.Sampler`: search, start far apart, and gather evidence."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from mususie_ppl.certification.evidence import Evidence, ModeCheck, SearchReport, Subject
from mususie_ppl.certification.judge import MIN_ESS, max_edge_error
from mususie_ppl.certification.search import Search
from mususie_ppl.dag.chain import SCORE, OrderChain, Restart, watched
from mususie_ppl.dag.edges import EdgeSums, new_edge_sums
from mususie_ppl.dag.network import Network
from mususie_ppl.kernels.progress import progress_bar
from mususie_ppl.kernels.threads import map_threads
from mususie_ppl.mcmc.run import run_chains
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.mcmc.tempering import spaced_betas

# A chain's default budget, by the engines' rough costs: four chains take about three minutes on two cores.
_BUDGET_SECONDS = 75.0
# A search may start a chain if its level is within this many nats, plus three of its spreads, of the best's.
_NEAR_BEST = 10.0
# It has reached the best mode if it is within this many nats, plus two spreads.
_AT_BEST = 3.0
# While the search is not finished, up to this many parties of searches go out before and after a round.
_MOST_PARTIES = 3
Item = TypeVar("Item")
Value = TypeVar("Value")
AnyChain = TypeVar("AnyChain", bound=OrderChain)


def contenders(searches: list[Restart]) -> list[Restart]:
    """Return the searches whose modes are near enough to the best to matter, the best first."""
    ranked = sorted(searches, key=lambda restart: -restart.height)
    bar = ranked[0].height - _NEAR_BEST - 3 * ranked[0].scores.std()
    return [restart for restart in ranked if restart.height > bar]


class DagEngine(ABC, Generic[AnyChain]):
    """Some chains and searches on one problem, and their latest round. A subclass supplies the moves."""

    chains: Sequence[AnyChain]
    stages: np.ndarray  # The inverse temperatures at which searches measure their levels, rising to 1.
    sweep_seconds: float  # A rough cost of one replica's sweep, from the problem's size alone.
    first_draws: int
    first_thin = 1  # The sweeps that a draw of the first round should take, once the searches have settled.
    first_replicas = 1
    most_replicas: int  # It may fall as the engine learns.
    pace: ClassVar[dict[str, Any]] = {"precision": 1.0}  # Its fields of the run's `Policy`.

    batches: np.ndarray  # (chain, batch, …): the means of what is watched
    sums: EdgeSums  # The mean over all draws, as is `shares`.
    shares: np.ndarray
    positions: np.ndarray  # (chain, draw, p)
    changes: np.ndarray  # As `OrderChain.changes`, of all chains.
    quantities: dict[str, np.ndarray]  # Each (chain, draw).

    def __init__(self, network: Network, cores: int, progress: bool) -> None:
        self.network, self.cores, self.progress = network, cores, progress
        self.searches: list[Restart] = []  # The best first.
        self.replicas, self.sweeps = 1, 0
        self._common_start = self._guided = False  # Whether the chains started at one order, or at searches.
        # The latest round's mean log density, and by how much the best search's tops all its draws.
        self._level, self._lead = -math.inf, 0.0

    @abstractmethod
    def more_searches(self) -> list[Restart]:
        """Make a party of independent searches, from random orders. They move the chains."""

    @abstractmethod
    def enumerated(self, seconds: float) -> EdgeSums | None:
        """Return the exact sums, if they cost no more than about `seconds`."""

    def deal(self, function: Callable[[AnyChain, Item], Value], items: Sequence[Item]) -> list[Value]:
        """Deal items to the chains in turn, which work on threads. The values come chain by chain."""

        def work(chain: AnyChain) -> list[Value]:
            return [function(chain, item) for item in items[self.chains.index(chain) :: len(self.chains)]]

        return [value for share in self.each(work) for value in share]

    def each(self, function: Callable[[AnyChain], Value]) -> list[Value]:
        """Apply a function to every chain, on threads."""
        return map_threads(function, self.chains, self.cores, self.network.stop)

    @property
    def subject(self) -> Subject:
        """The probabilities that are `watched`."""
        network, names = self.network, self.network.data.variables
        places = [f"in {task}" for task in network.data.names] + ["differing"]
        may_differ = (network.optional | network.required) & (network.seen > 1)
        return Subject(
            lambda at: f"{names[at[2]]} {'→' if at[0] else '—'} {names[at[3]]} {places[at[1]]}",
            watched(network, network.optional & network.possible, may_differ),
            max_edge_error(len(self.chains)),
        )

    def usual_budget(self) -> int:
        """Return a chain's sweeps for all rounds, if the user does not say."""
        return int(_BUDGET_SECONDS / self.sweep_seconds)

    def first_plan(self, draws: int | None) -> Plan:
        """Return the first round. By default it takes at most about a third of the usual budget."""
        draws = draws or min(self.first_draws, max(self.usual_budget() // 3, 10))
        return Plan(max(draws // 4, 6), draws, 1)

    def _outcome(self) -> Search:
        """The modes found. The chains' counts as one more, so the search must find it if it is higher."""
        variance = np.mean([restart.scores.var() for restart in self.searches[: len(self.chains)]])
        heights = [restart.height for restart in self.searches]
        return Search(
            heights + [self._level] * (self._level > heights[0]), _AT_BEST + 2 * math.sqrt(variance)
        )

    def search(self) -> None:
        """Search for modes until the best has been reached repeatedly, or for as long as one round may."""
        with progress_bar("Searching", _MOST_PARTIES, self.progress) as tick:
            for _ in range(_MOST_PARTIES):
                self.searches = sorted(self.searches + self.more_searches(), key=lambda found: -found.height)
                if not self._outcome().shortfall():
                    break
                tick()

    def start(self, order: np.ndarray | None, temperatures: int) -> None:
        """Search, and start the chains far apart or all at one order, with at least so many replicas."""
        self.search()
        if order is None:
            self._start_apart()
        else:
            self._start_at(order)
        self.temper(max(self.first_replicas, temperatures), temperatures)

    def _start_at(self, order: np.ndarray) -> None:
        self._common_start = True
        for chain in self.chains:
            chain.load(chain.empty_at(order))

    def _start_apart(self) -> None:
        """Start a chain at the best search, and the others at the good ones least like those chosen."""
        skeletons = np.array([restart.skeleton for restart in self.searches])
        good = max(len(contenders(self.searches)), len(self.chains))
        apart, self._guided = np.where(np.arange(len(skeletons)) < good, np.inf, -1.0), True
        for chain in self.chains:
            chosen = int(apart.argmax())
            chain.load(self.searches[chosen].state)
            apart = np.minimum(apart, ((skeletons - skeletons[chosen]) ** 2).sum(axis=(1, 2)))
            apart[chosen] = -1.0

    def temper(self, most: int, least: int = 1) -> None:
        """Give each chain up to `most` replicas, spaced by what the searches measured."""
        levels = np.mean([restart.levels for restart in self.searches], axis=0)
        betas = spaced_betas(self.stages, levels, min(most, self.most_replicas), least)
        for chain in self.chains:
            chain.temper(betas)
        self.replicas = len(betas)

    def run(self, plan: Plan, tick: Callable[[int], None]) -> None:
        """Run a round and make it the latest, joined to the one before if it extends that."""
        chains, own_share = self.chains, plan.draws / plan.all_draws
        batches = run_chains(chains, plan, tick, self.cores, self.network.stop)
        sums = new_edge_sums(self.network.tasks, self.network.variables)
        for chain in chains:
            sums.add(chain.sums, 1 / len(chains) / plan.all_draws)
        shares = own_share * np.mean([chain.mean_shares() for chain in chains], axis=0)
        positions = np.array([chain.positions for chain in chains])
        series = [chain.quantities() for chain in chains]
        quantities = {name: np.array([own[name] for own in series]) for name in series[0]}
        changes = np.concatenate([chain.changes() for chain in chains])
        if plan.kept:
            sums.add(self.sums, 1 - own_share)
            shares += (1 - own_share) * self.shares
            batches = plan.joined_batches(self.batches, batches)
            positions = plan.joined_draws(self.positions, positions)
            quantities = {n: plan.joined_draws(self.quantities[n], own) for n, own in quantities.items()}
            changes = np.concatenate([self.changes, changes])
        self.batches, self.sums, self.shares = batches, sums, shares
        self.positions, self.quantities, self.changes = positions, quantities, changes

    def _search_report(self) -> SearchReport:
        """Hold the latest round against the searches, after more of them if the search is not finished."""
        densities = np.array([chain.log_densities() for chain in self.chains])
        self._level = float(densities.mean())
        if self._guided and self._outcome().shortfall():
            places = [chain.replicas for chain in self.chains]
            self.search()
            for chain, replicas in zip(self.chains, places, strict=True):
                chain.load(replicas.coldest)
                chain.temper(replicas.betas)
        self._lead = float(np.median(self.searches[0].scores) - densities.max())
        best = ModeCheck("another order", lead=self._lead)
        return SearchReport(len(self.searches), [best], self._outcome())

    def draw(self, plan: Plan) -> Evidence:
        """Run one round from where the chains are."""
        chains, label = len(self.chains), f"Sampling, {plan.thin * self.replicas} sweeps a draw"
        with progress_bar(label, chains * plan.steps, self.progress) as tick:
            self.run(plan, tick)
        self.sweeps += plan.steps * self.replicas
        scores = self.quantities[SCORE]
        search_report = self._search_report() if self.searches else None
        exact = None
        if chains > 1 and not self._common_start and scores.size > MIN_ESS:
            # Enumeration may take as long as the sampling has, and half a second more.
            exact = self.enumerated(0.5 + chains * self.sweeps * self.sweep_seconds)
        return Evidence(
            batches=self.batches,
            log_density=scores,
            quantities=self.quantities,
            moved=bool(np.ptp(scores, axis=1).max() > 1e-9 * np.abs(scores).max()),
            search_report=search_report,
            exact=None if exact is None else watched(self.network, exact.probability, exact.differs),
            common_start=self._common_start,
            steps=plan.all_draws * plan.thin,
            tempered=self.replicas > 1,
        )

    def adapt(self, plan: Plan, trapped: bool) -> None:
        """Start again if the chains look trapped, and a search has done better than all their draws."""
        if trapped and self._guided and self._lead > 0:
            betas = self.chains[0].replicas.betas
            self._start_apart()
            for chain in self.chains:
                chain.temper(betas)
