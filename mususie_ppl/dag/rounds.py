"""Either DAG sampler as a `mcmc.run.Sampler`: its scouts, its distant starts, and the evidence of a round."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from mususie_ppl.certification.evidence import Evidence, ModeCheck, Scouting, Subject
from mususie_ppl.certification.judge import MIN_ESS, max_edge_error
from mususie_ppl.certification.mixing import batch_error
from mususie_ppl.dag.chain import SCORE, OrderChain, Scout, watched
from mususie_ppl.dag.edges import EdgeSums, new_edge_sums
from mususie_ppl.dag.network import Network
from mususie_ppl.kernels.progress import progress_bar
from mususie_ppl.kernels.threads import map_threads
from mususie_ppl.mcmc.drivers import ChainRun, run_on_threads
from mususie_ppl.mcmc.pooling import pooled_batches, pooled_draws
from mususie_ppl.mcmc.run import MOST_GROWTH
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.mcmc.tempering import spaced_betas

# In place of a task, for the probability that an edge differs.
DIFFERS = "(differs)"
# A scout may start a chain if its level is within this many nats, plus three of its spreads, of the best's.
_NEAR_BEST = 10.0
# A window of warm-up has few batches, since they only guide the tuning. With fewer draws it is skipped.
_WINDOW_BATCHES, _LEAST_WINDOW = 3, 30
Value = TypeVar("Value")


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


class Engine(Protocol):
    """One kind of sampler on one problem."""

    chains: Any  # A sequence of `OrderChain`.
    stages: np.ndarray  # The heats of an annealing, rising to 1.
    scouts_each: int
    sweep_seconds: float  # A rough cost of one replica's sweep, from the problem's size alone.
    first_draws: int
    first_replicas: int
    most_replicas: int  # It may fall as the engine learns.
    pace: Pace

    def prepare(self, sampler: "OrderSampler") -> None:
        """Do whatever must come before the scouts."""

    def settle(self, scouts: list[Scout]) -> list[Scout]:
        """Fix the target in view of the scouts, and return them as they stand under it."""

    def retune(self, lessons: Lessons) -> None:
        """Adapt the proposals to a round."""

    def enumerated(self, seconds: float) -> EdgeSums | None:
        """Return the exact sums, if they cost no more than about `seconds`."""


def _subject(network: Network, chains: int) -> Subject:
    places, names = [f"in {task}" for task in network.data.names] + ["differing"], network.data.variables
    allowed = (network.totals > 0) & ~network.precedes.T
    return Subject(
        lambda at: f"{names[at[2]]} {'→' if at[0] else '—'} {names[at[3]]} {places[at[1]]}",
        watched(network, allowed & network.possible, (allowed | network.required) & (network.seen > 1)),
        max_edge_error(chains),
    )


class OrderSampler:
    """The chains and the scouts of one call to `sample_dags`, and their latest round."""

    batches: np.ndarray  # (chain, batch, …): the means of what is watched
    sums: EdgeSums  # The mean over all draws, as is `shares`.
    shares: np.ndarray
    positions: np.ndarray  # (chain, draw, p)
    quantities: dict[str, np.ndarray]  # Each (chain, draw).

    def __init__(self, network: Network, engine: Engine, cores: int, progress: bool) -> None:
        self.network, self.engine, self.cores, self.progress = network, engine, cores, progress
        self.subject = _subject(network, len(engine.chains))
        self.scouts: list[Scout] = []
        self.replicas, self._sweeps, self.common_start = 1, 0, False

    def each(self, function: Callable[[Any], Value]) -> list[Value]:
        """Apply a function to every chain, on threads."""
        return map_threads(function, self.engine.chains, self.cores, self.network.stop)

    def scout(self) -> None:
        """Have each chain anneal a few random orders."""
        engine = self.engine
        engine.prepare(self)
        with progress_bar("Scouting", len(engine.chains) * engine.scouts_each, self.progress) as tick:

            def anneal(chain: OrderChain) -> list[Scout]:
                found = []
                for _ in range(engine.scouts_each):
                    found.append(chain.anneal(engine.stages))
                    tick()
                return found

            scouts = [scout for own in self.each(anneal) for scout in own]
        self.scouts = sorted(engine.settle(scouts), key=lambda scout: -scout.scores.mean())

    def distant_starts(self) -> list[Scout]:
        """Return a scout per chain: the best, then the good ones whose graphs are least like those chosen."""
        chosen, rest = self.scouts[:1], self.scouts[1:]
        bar = chosen[0].scores.mean() - _NEAR_BEST - 3 * chosen[0].scores.std()
        while len(chosen) < len(self.engine.chains):
            good = [scout for scout in rest if scout.scores.mean() > bar] or rest[:1]
            apart = [min(((s.skeleton - c.skeleton) ** 2).sum() for c in chosen) for s in good]
            chosen.append(rest.pop(int(np.argmax(apart))))
        return chosen

    def temper(self, most: int, least: int = 1) -> None:
        """Give each chain up to `most` replicas, spaced by what the scouts measured."""
        levels = np.mean([scout.levels for scout in self.scouts], axis=0)
        most = max(min(most, self.engine.most_replicas), least)
        heats = spaced_betas(self.engine.stages, levels, most, least)
        for chain in self.engine.chains:
            chain.temper(heats)
        self.replicas = len(heats)

    def _run(self, plan: Plan, tick: Callable[[int], None]) -> None:
        """Run a round and make it the latest, joined to the one before if it extends that."""
        chains = self.engine.chains
        runs = [ChainRun(chain, plan, tick, self.network.stop) for chain in chains]
        run_on_threads(runs, self.cores)
        batches, series = np.array([run.batches[1:] for run in runs]), [c.quantities() for c in chains]
        sums, new = new_edge_sums(self.network.tasks, self.network.variables), plan.draws / plan.all_draws
        for chain in chains:
            sums.add(chain.sums, 1 / len(chains) / plan.all_draws)
        shares = new * np.mean([chain.mean_shares() for chain in chains], axis=0)
        positions = np.array([chain.positions for chain in chains])
        quantities = {name: np.array([own[name] for own in series]) for name in series[0]}
        if plan.kept:
            sums.add(self.sums, 1 - new)
            shares, batches = shares + (1 - new) * self.shares, pooled_batches(self.batches, batches, plan)
            positions = pooled_draws(self.positions, positions, plan)
            quantities = {n: pooled_draws(self.quantities[n], own, plan) for n, own in quantities.items()}
        self.sums, self.shares, self.batches = sums, shares, batches
        self.positions, self.quantities = positions, quantities

    def _tune_in_windows(self, plan: Plan, tick: Callable[[int], None]) -> Plan:
        """Spend a round's warm-up on tuning the moves, and return what is left of it."""
        windows = self.engine.pace.windows * math.isqrt(plan.thin)
        window = Plan(0, plan.tune // max(windows, 1), plan.thin, _WINDOW_BATCHES)
        for _ in range(windows if window.draws >= _LEAST_WINDOW else 0):
            self._run(window, tick)
            self.adapt(window, False)
            plan = plan._replace(tune=plan.tune - window.draws)
        return plan

    def draw(self, plan: Plan) -> Evidence:
        """Run one round from where the chains are."""
        chains, label = len(self.engine.chains), f"Sampling, {plan.thin * self.replicas} sweeps a draw"
        with progress_bar(label, chains * plan.steps, self.progress) as tick:
            self._run(plan if self._sweeps else self._tune_in_windows(plan, tick), tick)
        self._sweeps += plan.steps * self.replicas
        scores, scouting, exact = self.quantities[SCORE], None, None
        if self.scouts:
            lead = float(np.median(self.scouts[0].scores) - scores.max())
            scouting = Scouting(len(self.scouts), [ModeCheck("another order", lead=lead)])
        if chains > 1 and not self.common_start and scores.size > MIN_ESS:
            # Enumeration may take as long as the sampling has, and half a second more.
            exact = self.engine.enumerated(0.5 + chains * self._sweeps * self.engine.sweep_seconds)
        return Evidence(
            batches=self.batches,
            log_density=scores,
            quantities=self.quantities,
            moved=bool(np.ptp(scores, axis=1).max() > 1e-9 * np.abs(scores).max()),
            scouting=scouting,
            exact=None if exact is None else watched(self.network, exact.probability, exact.differs),
            common_start=self.common_start,
            steps=plan.all_draws * plan.thin,
            tempered=self.replicas > 1,
        )

    def adapt(self, plan: Plan, trapped: bool) -> None:
        """Tune the moves to the latest round."""
        undirected, directed = batch_error(self.batches).max(axis=1)
        # A direction may have twice the error that a run aims at for an undirected edge.
        error = np.maximum(undirected, directed / 2)
        slowness = np.maximum(error, error.T).max(axis=1) ** 2 * plan.all_draws * plan.thin + 1e-12
        self.engine.retune(Lessons(self.sums.anywhere, directed, slowness))
