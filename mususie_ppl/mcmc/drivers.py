"""Take compiled chains through a round, on threads.

Each chain holds its own random numbers, so its draws depend on neither the driver nor the cores.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from mususie_ppl.kernels.threads import map_threads
from mususie_ppl.mcmc.schedule import Plan

# Kernels return to Python about this often, in multiply-adds, so that Ctrl-C is heard.
_WORK_PER_CALL = 10**7


class Chain(Protocol):
    """One compiled chain of any sampler. A step is its unit of work."""

    @property
    def step_cost(self) -> int:
        """Roughly, in multiply-adds."""

    def begin(self, plan: Plan) -> None:
        """Start a round, with new records."""

    def advance(self, steps: int) -> None:
        """Take some steps. How they are split between calls changes nothing."""

    def take_inclusion(self) -> np.ndarray:
        """Return the estimate of the probabilities from the steps since the last call."""


class ChainRun:
    """One chain's way through a round. Any thread may take it further."""

    def __init__(self, chain: Chain, plan: Plan, tick: Callable[[int], None], stop: np.ndarray) -> None:
        self.chain, self.plan, self.stop, self._tick = chain, plan, stop, tick
        self.batches: list[np.ndarray] = []  # The first is the warm-up's.
        self._ends, self._done, self._lock = (plan.cuts * plan.thin).tolist(), 0, threading.Lock()
        chain.begin(plan)

    def reach(self, draws: int | None = None) -> None:
        """Advance until `draws` draws are recorded, by default all."""
        wanted = self.plan.steps if draws is None else draws * self.plan.thin
        while self._done < wanted and not self.stop[0]:
            with self._lock:
                if self._done < wanted:
                    self._advance()

    def _advance(self) -> None:
        end = self._ends[len(self.batches)]
        steps = min(end - self._done, max(1, _WORK_PER_CALL // self.chain.step_cost))
        self.chain.advance(steps)
        if self._done + steps == end:
            self.batches.append(self.chain.take_inclusion())
        self._done += steps
        self._tick(steps)


def run_on_threads(runs: Sequence[ChainRun], cores: int) -> None:
    """Take every chain to the end of its round."""
    map_threads(ChainRun.reach, runs, cores, runs[0].stop)
