"""What the chains of both samplers of graphs share, as a `mcmc.run.Chain`."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from mususie_ppl.dag.edges import WEIGHTS, new_edge_sums
from mususie_ppl.dag.network import Network
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.mcmc.tempering import Replicas, replicate

SCORE = "the score"


class Restart(NamedTuple):
    """Where one annealing ended."""

    state: Any
    levels: np.ndarray  # By stage: the mean of what the inverse temperature multiplies.
    scores: np.ndarray  # The log densities of a short run on the posterior.
    skeleton: np.ndarray  # (p, p): that run's undirected edge probabilities, in any task

    @property
    def height(self) -> float:
        """The level of the mode that it reached."""
        return float(self.scores.mean())


def watched(network: Network, probability: np.ndarray, differs: np.ndarray) -> np.ndarray:
    """Return (2, K, p, p): undirected above the diagonal, then directed. `differs` may be one more task."""
    directed = np.concatenate([probability, differs[None]]) if network.differential else probability
    return np.stack([np.triu(directed + directed.swapaxes(-1, -2)), directed])


class OrderChain(ABC):
    """A chain over orders. A step is a sweep of each of its replicas. Warm-up is not recorded."""

    replicas: Replicas

    def __init__(self, network: Network, rng: np.random.Generator) -> None:
        self.network, self.rng = network, rng

    @property
    def step_cost(self) -> int:
        """Roughly, in multiply-adds."""
        return 1000 * self.network.tasks * self.network.variables * len(self.replicas.betas)

    def empty_at(self, order: np.ndarray) -> Any:
        """Return the state that has this order, and nothing else yet."""
        return order

    def load(self, state: Any) -> None:
        """Move to a state, with one replica."""
        self.replicas = replicate(state)

    def temper(self, betas: np.ndarray) -> None:
        """Run a replica at each inverse temperature from now on, all starting where the chain is."""
        self.replicas = replicate(self.replicas.coldest, betas)

    def begin(self, plan: Plan) -> None:
        """Start a round. `sums` will be over its kept draws."""
        self.plan, self.done, self._taken = plan, 0, (0, np.zeros(1))
        self.sums = new_edge_sums(self.network.tasks, self.network.variables)
        self.positions = np.zeros((plan.draws, self.network.variables), np.int16)

    @property
    def kept(self) -> int:
        """The round's draws so far."""
        return max(self.done // self.plan.thin - self.plan.tune, 0)

    @abstractmethod
    def advance(self, steps: int) -> None:
        """Take some steps of the round."""

    @abstractmethod
    def quantities(self) -> dict[str, np.ndarray]:
        """Return the round's series, each (draw,), with `SCORE` among them."""

    @abstractmethod
    def mean_shares(self) -> np.ndarray:
        """Return (K,): the round's mean shares of subset sizes."""

    def changes(self) -> np.ndarray:
        """Return the round's draws of the edges that differ, if the model can tell."""
        return np.zeros((0, WEIGHTS + self.network.tasks))

    def log_densities(self) -> np.ndarray:
        """Return the round's log densities, by which any two states compare."""
        return self.quantities()[SCORE]

    def take_inclusion(self) -> np.ndarray:
        """Return the mean of what is `watched` over the draws since the last call."""
        (kept, earlier), total = self._taken, watched(self.network, self.sums.probability, self.sums.differs)
        self._taken = self.kept, total
        return ((total - earlier) / max(self.kept - kept, 1)).astype(np.float32)

    def survey(self, steps: int, levels: np.ndarray) -> Restart:
        """Settle for some steps, and describe a run of as many more."""
        self.begin(Plan(steps, steps, 1))
        self.advance(2 * steps)
        skeleton = (self.sums.anywhere + self.sums.anywhere.T) / steps
        return Restart(replicate(self.replicas.coldest).coldest, levels, self.log_densities(), skeleton)

    def heed_stop(self) -> None:
        """End this thread's work if the run has been interrupted."""
        if self.network.stop[0]:
            raise KeyboardInterrupt
