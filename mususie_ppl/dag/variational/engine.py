"""muSuSiE-DAG as an engine for `rounds.Run`."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mususie_ppl import limits
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.rounds import Run, Scout
from mususie_ppl.dag.variational import scoring
from mususie_ppl.dag.variational.chains import AdjacentChain, RelocatingChain
from mususie_ppl.dag.variational.exact import OrderSum
from mususie_ppl.dag.variational.node import new_problem
from mususie_ppl.dag.variational.offsets import learned_offsets
from mususie_ppl.dag.variational.readout import learned_shares
from mususie_ppl.kernels.threads import map_threads

_STAGES = 30
_ROAMING_SWEEPS = 200


class VariationalEngine:
    """Chains over orders, each scored by IBSS node fits."""

    def __init__(
        self,
        network: Network,
        score: str,
        adjacent: bool,
        generators: Sequence[np.random.Generator],
        cores: int,
    ) -> None:
        self.network, self.score, self.cores, count = network, score, cores, network.variables
        self.problem, self._adjacent = new_problem(network, score), adjacent
        kind = AdjacentChain if adjacent else RelocatingChain
        self.chains = [kind(network, self.problem, network.resolved.size_shares, rng) for rng in generators]
        # With so few variables every one is a candidate, and the cache soon holds every score.
        self._small = count <= scoring.CANDIDATES + 1
        self._fit_seconds = 4e-7 * network.tasks * (count + 30)
        self.sweep_seconds = (
            2e-7 * count**2 * (1 + 2 ** (count - 11)) if self._small else 3 * count * self._fit_seconds
        )
        self.first_draws = int(np.clip(60_000_000 // (network.tasks * count**2 * (count + 30)), 400, 2000))
        self.scouts_each = 4 if count <= 150 else 1
        self.most_replicas = 24 if count <= 30 else 6
        self.first_replicas = self.most_replicas if self._small else 1
        self.stages, self.precision = np.ones(1), 1.0

    def prepare(self, run: Run) -> None:
        """Choose the stages and the candidate parents. Chains pool their candidates, never their orders."""
        spread = np.std(run.each(RelocatingChain.canvass))
        # At the hottest stage a random order is about as good as any other.
        self.stages = np.geomspace(min(0.1, 2 / max(spread, 1.0)), 1.0, _STAGES)
        if not self._small:
            self._elect(run)
            run.each(lambda chain: (chain.cool(self.stages), chain.polish()))
            self._elect(run)

    def _elect(self, run: Run) -> None:
        votes = np.sum([chain.scorer.votes for chain in self.chains], axis=0)
        run.each(lambda chain: chain.adopt(votes))

    def learn(self, orders: Sequence[np.ndarray]) -> None:
        """Fix learned shares at those that some orders imply."""
        shares = learned_shares(self.network, orders)
        self.problem = new_problem(self.network, self.score, shares)
        for chain in self.chains:
            chain.aim(self.problem, shares)

    def settle(self, scouts: list[Scout]) -> list[Scout]:
        """At the best scout's order, learn the sharing if the prior asks for that, and the offsets."""
        best = max(scouts, key=lambda scout: scout.scores.mean()).state
        if self.network.resolved.learn_sharing:
            self.learn([best])
            scouts = [self.chains[0].survey(scout.state, scout.levels) for scout in scouts]
        if not self._small and not self._adjacent:
            sweeps = min(_ROAMING_SWEEPS, max(int(10 / self.sweep_seconds), 10))
            runs = map_threads(
                lambda chain: chain.roam(best, sweeps), self.chains, self.cores, self.network.stop
            )
            offsets = learned_offsets(runs)
            for chain in self.chains:
                scoring.set_offsets(chain.cheap, offsets)
        return scouts

    def retune(self, skeleton: np.ndarray) -> None:
        """The candidates stay as the scouts left them."""

    def enumerated(self, seconds: float) -> np.ndarray | None:
        """Return the exact edge probabilities, if they are cheap."""
        count = self.network.variables
        cheap = count <= limits.EXACT_DAG_VARIABLES and (count << count - 1) * self._fit_seconds <= seconds
        return self._exact if cheap else None

    @cached_property
    def _exact(self) -> np.ndarray:
        return OrderSum(self.network, self.problem, self.cores).sums.probability
