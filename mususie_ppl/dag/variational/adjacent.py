"""The paper's own sampler of orders: a greedy start, and then swaps of neighbours."""

import math

import numpy as np
import pandas as pd

from mususie_ppl.dag.network import Network
from mususie_ppl.dag.variational.chains import RelocatingChain
from mususie_ppl.dag.variational.engine import VariationalEngine
from mususie_ppl.dag.variational.moves import run_blocks, swap_neighbours
from mususie_ppl.dag.variational.node import new_node, new_problem
from mususie_ppl.dag.variational.scoring import new_scorer, true_cache
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.mcmc.tempering import replicate
from mususie_ppl.prior import Prior

# The paper's swaps, and how many of the last it keeps.
_SWAPS, _KEPT = 100_000, 5_000
# The greedy search moves nearly every node a few times, and seldom downhill.
_GREEDY_SWEEPS, _GREEDY_BETA = 4, 2.0


def _swaps_per_draw(network: Network) -> int:
    """Recording an order costs p fits, so only every few are recorded."""
    return math.ceil(network.variables / 10)


def _greedy_order(network: Network, rng: np.random.Generator) -> np.ndarray:
    """Search for the order of one graph for all tasks' rows, under a strict prior."""
    rows = pd.DataFrame(np.vstack(network.data.unadjusted.X), columns=network.data.variables)
    pooled = Network(
        Tasks([rows], standardize=False, adjust=False),
        Prior(odds=[network.variables**-2.0]),
        tiers=network.constraints.tiers,
        required=[(parent, child) for parent, child in network.constraints.required],
    )
    pooled.stop = network.stop
    problem, search = new_problem(pooled, "plugin"), replicate(network.shuffled(rng), [_GREEDY_BETA])
    scorer = new_scorer(problem, new_node(pooled), true_cache(problem))
    run_blocks(scorer, search, _GREEDY_SWEEPS, network.variables, rng)
    return search.coldest


class AdjacentChain(RelocatingChain):
    """It relocates nodes only while it serves as a search."""

    searching = True

    def _step(self, steps: int, adapt: bool) -> None:
        if self.searching:
            super()._step(steps, adapt)
        else:
            self.score = swap_neighbours(
                self.scorer, self.order, steps * _swaps_per_draw(self.network), self.rng
            )


class AdjacentEngine(VariationalEngine):
    """By default it runs one round of the paper's length. It is never tempered."""

    chains: list[AdjacentChain]
    chain_type = AdjacentChain

    def usual_budget(self) -> int:
        """Leave nothing for further rounds."""
        return 0

    def first_plan(self, draws: int | None) -> Plan:
        """Return the paper's run."""
        swaps = _swaps_per_draw(self.network)
        return Plan((_SWAPS - _KEPT) // swaps, draws or _KEPT // swaps, 1)

    def start(self, order: np.ndarray | None, temperatures: int) -> None:
        """Start as the paper does. Searches only check a run that can be certified, or learn the sharing."""
        if (len(self.chains) > 1 and order is None) or self.network.resolved.learn_sharing:
            self.search()
        if order is None:
            self.each(lambda chain: chain.load(_greedy_order(self.network, chain.rng)))
        else:
            self._start_at(order)
        self.most_replicas = 1
        for chain in self.chains:
            chain.searching = False
