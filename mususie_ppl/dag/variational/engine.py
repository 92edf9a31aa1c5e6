"""muSuSiE-DAG as a `DagEngine`."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mususie_ppl import limits
from mususie_ppl.dag.chain import Restart
from mususie_ppl.dag.edges import EdgeSums
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.rounds import DagEngine
from mususie_ppl.dag.variational import scoring
from mususie_ppl.dag.variational.chains import RelocatingChain
from mususie_ppl.dag.variational.exact import OrderSum
from mususie_ppl.dag.variational.node import new_problem
from mususie_ppl.dag.variational.readout import learned_shares

# Enough stages for the levels measured at them to place the rungs of a ladder.
_STAGES = 30
# Annealing fits nearly every subset of a node's candidates, so it does without those that are seldom picked.
_ANNEALING_SHARE = 0.1


class VariationalEngine(DagEngine[RelocatingChain]):
    """Chains over orders, each scored by IBSS node fits."""

    chain_type = RelocatingChain

    def __init__(
        self,
        network: Network,
        score: str,
        generators: Sequence[np.random.Generator],
        cores: int,
        progress: bool,
    ) -> None:
        super().__init__(network, cores, progress)
        self.score, count = score, network.variables
        self.problem = new_problem(network, score)
        self.chains = [self.chain_type(network, self.problem, rng) for rng in generators]
        # With so few variables every one is a candidate, and the cache soon holds every score.
        self._small = count <= scoring.CANDIDATES + 1
        self._fit_seconds = 4e-7 * network.tasks * (count + 30)
        self.sweep_seconds = (
            2e-7 * count**2 * (1 + 2 ** (count - 11)) if self._small else 2 * count * self._fit_seconds
        )
        self.first_draws = int(np.clip(60_000_000 // (network.tasks * count**2 * (count + 30)), 400, 2000))
        self.most_replicas = 24 if count <= 30 else 6
        self.first_replicas = self.most_replicas if self._small else 1

    def more_searches(self) -> list[Restart]:
        """Anneal random orders. The first searches also fix the target and the candidate parents."""
        if not self.searches:
            self._prepare()
        each = 4 if self.network.variables <= 150 else 1
        searches = self.deal(RelocatingChain.anneal, [self.stages] * each * len(self.chains))
        return searches if self.searches else self._settle(searches)

    def _prepare(self) -> None:
        """Choose the stages and the candidate parents. Chains pool their candidates, never their orders."""
        spread = float(np.std(self.each(RelocatingChain.score_random_orders)))
        # At the hottest stage a random order is about as good as any other.
        self.stages = np.geomspace(min(0.1, 2 / max(spread, 1.0)), 1.0, _STAGES)
        if not self._small:
            self._choose_candidates(self._votes(), _ANNEALING_SHARE)
            self.each(lambda chain: chain.cool(self.stages, vote=True))
            self._choose_candidates(self._votes(), _ANNEALING_SHARE)

    def _votes(self) -> np.ndarray:
        return np.sum([chain.scorer.votes for chain in self.chains], axis=0)

    def _choose_candidates(self, votes: np.ndarray, least_share: float) -> None:
        cache = scoring.surrogate_cache(self.problem, votes, least_share)
        for chain in self.chains:
            chain.adopt(cache)

    def _settle(self, searches: list[Restart]) -> list[Restart]:
        """Learn the sharing at the best search's order if the prior asks for that, and fix the candidates."""
        votes, learn = self._votes(), self.network.resolved.learn_sharing
        if learn:
            shares = learned_shares(self.network, max(searches, key=lambda restart: restart.height).state)
            self.problem = new_problem(self.network, self.score, shares)
            for chain in self.chains:
                chain.aim(self.problem, shares)
        if not self._small:
            self._choose_candidates(votes, 0.0)
        if learn:
            return [self.chains[0].look_around(restart.state, restart.levels) for restart in searches]
        return searches

    def enumerated(self, seconds: float) -> EdgeSums | None:
        """Return the exact sums, if they are cheap."""
        count = self.network.variables
        cheap = count <= limits.EXACT_DAG_VARIABLES and (count << count - 1) * self._fit_seconds <= seconds
        return self._exact if cheap else None

    @cached_property
    def _exact(self) -> EdgeSums:
        return OrderSum(self.network, self.problem, self.cores).sums
