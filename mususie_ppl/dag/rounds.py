"""A run of either DAG sampler: scouts, distant starts, then rounds until the judge is satisfied."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from mususie_ppl.certification.evidence import Evidence, Scouting, Sighting, Subject
from mususie_ppl.certification.judge import MIN_ESS, Judge, Ruling, max_edge_error
from mususie_ppl.certification.schedule import Plan, longer, sized
from mususie_ppl.dag.edges import EdgeSums, new_edge_sums
from mususie_ppl.dag.network import Network
from mususie_ppl.kernels.progress import progress_bar
from mususie_ppl.kernels.tempering import measured_heats
from mususie_ppl.kernels.threads import map_threads

SCORE = "the score"
_MOST_DRAWS = 2000
# A scout may start a chain if its level is within this many nats, plus three of its spreads, of the best's.
_WINDOW = 10.0
Value = TypeVar("Value")


class Scout(NamedTuple):
    """Where one annealing ended."""

    state: Any
    levels: np.ndarray  # By stage: the mean of what the heat multiplies.
    scores: np.ndarray  # Of a short run at heat 1.
    skeleton: np.ndarray  # (p, p): that run's undirected edge probabilities, in any task


class Batch(NamedTuple):
    """Some draws of one chain."""

    sums: EdgeSums  # Over the draws.
    positions: np.ndarray  # (draw, p)
    quantities: dict[str, np.ndarray]  # Each (draw,); `SCORE` among them.
    shares: np.ndarray  # (K,): the mean shares of subset sizes


class Chain(Protocol):
    """A chain over orders. A step is a sweep of each of its replicas."""

    def anneal(self, stages: np.ndarray) -> Scout:
        """Cool a random order through rising heats."""

    def load(self, state: Any) -> None:
        """Move to a scout's state, with one replica."""

    def temper(self, heats: np.ndarray) -> None:
        """Run a replica at each heat from now on, all starting where the chain is."""

    def warm_up(self, steps: int) -> None:
        """Take steps that may tune the moves."""

    def draw(self, draws: int, thin: int, tick: Callable[[int], None]) -> Batch:
        """Record the state after every `thin` steps."""


class Engine(Protocol):
    """One kind of sampler on one problem."""

    chains: Any  # A sequence of `Chain`.
    stages: np.ndarray  # The heats of an annealing, rising to 1.
    scouts_each: int
    sweep_seconds: float  # A rough cost of one replica's sweep, from the problem's size alone.
    first_draws: int
    first_replicas: int
    most_replicas: int
    precision: float  # The error on undirected edges that a run aims at, if less than the judge asks.

    def prepare(self, run: "Run") -> None:
        """Do whatever must come before the scouts."""

    def settle(self, scouts: list[Scout]) -> list[Scout]:
        """Fix the target in view of the scouts, and return them as they stand under it."""

    def retune(self, skeleton: np.ndarray) -> None:
        """Adapt the proposals to a round's undirected edge probabilities (p, p)."""

    def enumerated(self, seconds: float) -> np.ndarray | None:
        """Return the exact edge probabilities, if they cost no more than about `seconds`."""


def both_ways(directed: np.ndarray) -> np.ndarray:
    """Stack (…, K, p, p) probabilities as (…, 2, K, p, p): undirected above the diagonal, then directed."""
    return np.stack([np.triu(directed + directed.swapaxes(-1, -2)), directed], axis=-4)


def _subject(network: Network, chains: int) -> Subject:
    tasks, names = network.data.names, network.data.variables
    possible = (network.totals > 0) & network.data.informative[:, :, None] & network.regressed[:, None]
    return Subject(
        lambda at: f"{names[at[2]]} {'→' if at[0] else '—'} {names[at[3]]} in {tasks[at[1]]}",
        both_ways(possible),
        max_edge_error(chains),
    )


class Run:
    """The chains, the scouts and the judge of one call to `sample_dags`."""

    def __init__(self, network: Network, engine: Engine, cores: int, progress: bool) -> None:
        self.network, self.engine, self.cores, self.progress = network, engine, cores, progress
        self.judge = Judge(_subject(network, len(engine.chains)))
        self.scouts: list[Scout] = []
        self.replicas, self.sweeps, self.common_start = 1, 0, False

    def each(self, function: Callable[[Any], Value]) -> list[Value]:
        """Apply a function to every chain, on threads."""
        return map_threads(function, self.engine.chains, self.cores, self.network.stop)

    def scout(self) -> None:
        """Have each chain anneal a few random orders."""
        engine = self.engine
        engine.prepare(self)
        with progress_bar("Scouting", len(engine.chains) * engine.scouts_each, self.progress) as tick:

            def anneal(chain: Chain) -> list[Scout]:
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
        bar = chosen[0].scores.mean() - _WINDOW - 3 * chosen[0].scores.std()
        while len(chosen) < len(self.engine.chains):
            good = [scout for scout in rest if scout.scores.mean() > bar] or rest[:1]
            apart = [min(((s.skeleton - c.skeleton) ** 2).sum() for c in chosen) for s in good]
            chosen.append(rest.pop(int(np.argmax(apart))))
        return chosen

    def temper(self, most: int, least: int = 1) -> None:
        """Give each chain up to `most` replicas, spaced by what the scouts measured."""
        heats = measured_heats(
            self.engine.stages, np.mean([s.levels for s in self.scouts], axis=0), most, least
        )
        for chain in self.engine.chains:
            chain.temper(heats)
        self.replicas = len(heats)

    def _draw(self, chain: Chain, plan: Plan, tick: Callable[[int], None]) -> tuple[Batch, np.ndarray]:
        for steps in np.diff(np.unique(np.linspace(0, plan.tune * plan.thin, 21).astype(int))):
            chain.warm_up(int(steps))
            tick(int(steps))
        total, parts, means = new_edge_sums(self.network.tasks, self.network.variables), [], []
        for draws in np.diff(plan.cuts):
            batch = chain.draw(int(draws), plan.thin, tick)
            total.add(batch.sums)
            means.append(both_ways((batch.sums.probability / draws).astype(np.float32)))
            parts.append(batch._replace(sums=total, shares=batch.shares * draws / plan.draws))
        quantities = {
            name: np.concatenate([p.quantities[name] for p in parts]) for name in parts[0].quantities
        }
        positions, shares = (
            np.concatenate([p.positions for p in parts]),
            np.sum([p.shares for p in parts], axis=0),
        )
        return Batch(total, positions, quantities, shares), np.array(means)

    def round(self, plan: Plan) -> Ruling:
        """Run one round from where the chains are, and have it judged."""
        chains, label = len(self.engine.chains), f"Sampling, {plan.thin * self.replicas} sweeps a draw"
        with progress_bar(label, chains * plan.steps, self.progress) as tick:
            drawn = self.each(lambda chain: self._draw(chain, plan, tick))
        self.sweeps += plan.steps * self.replicas
        self.batches, self.sums = (
            np.array([means for _, means in drawn]),
            new_edge_sums(*drawn[0][0].sums.weight.shape[:2]),
        )
        kept = [batch for batch, _ in drawn]
        for batch in kept:
            self.sums.add(batch.sums, 1 / (chains * plan.draws))
        self.positions, self.shares = (
            np.array([b.positions for b in kept]),
            np.mean([b.shares for b in kept], axis=0),
        )
        self.quantities = {name: np.array([b.quantities[name] for b in kept]) for name in kept[0].quantities}
        scores, scouting, exact = self.quantities[SCORE], None, None
        if self.scouts:
            lead = float(np.median(self.scouts[0].scores) - scores.max())
            scouting = Scouting(len(self.scouts), [Sighting("another order", lead=lead)])
        if chains > 1 and not self.common_start and chains * plan.draws > MIN_ESS:
            exact = self.engine.enumerated(0.5 + chains * self.sweeps * self.engine.sweep_seconds)
        evidence = Evidence(
            batches=self.batches,
            log_density=scores,
            quantities=self.quantities,
            moved=bool(np.ptp(scores, axis=1).max() > 1e-9 * np.abs(scores).max()),
            scouting=scouting,
            exact=None if exact is None else both_ways(exact),
            common_start=self.common_start,
            steps=plan.draws * plan.thin,
            tempered=self.replicas > 1,
        )
        return self.judge.rule(evidence)

    def until_certified(self, plan: Plan, budget: int) -> Ruling:
        """Go on, tempering if the chains look trapped, until a round passes or `budget` sweeps are spent."""
        most_draws = max(plan.draws, _MOST_DRAWS)
        while True:
            ruling, room = self.round(plan), budget - self.sweeps
            shortfall = (ruling.error[0].max() / self.engine.precision) ** 2
            if (ruling.certificate.certified and shortfall <= 1) or ruling.growth == math.inf:
                return ruling
            self.engine.retune(self.sums.anywhere + self.sums.anywhere.T)
            affordable = min(self.engine.most_replicas, room // (3 * plan.draws * plan.thin))
            if ruling.trapped and self.replicas == 1 and affordable > 2:
                self.temper(affordable)
                plan = sized(max(room / 12 / self.replicas, plan.steps / 2), most_draws, warm_up=0.5)
                continue
            growth = float(np.clip(1.5 * max(ruling.growth, shortfall), 2, 16))
            following = longer(plan, growth, most_draws, room // self.replicas)
            if following is None:
                return ruling
            plan = following
