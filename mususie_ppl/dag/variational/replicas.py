"""Tempered copies of a chain over orders."""

from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.variational.moves import relocate
from mususie_ppl.dag.variational.scoring import Scorer
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.mcmc.tempering import Ladder, new_ladder, swap_heats

# For one replica and no moves, when nothing is drawn.
_UNUSED = np.random.default_rng(0)


class Replicas(NamedTuple):
    """An order for each of R heats."""

    ladder: Ladder
    orders: np.ndarray  # (R, p): by replica
    scores: np.ndarray  # (R, 1): by replica, under the scorer that last moved them

    @property
    def coldest(self) -> np.ndarray:
        """A view of the order that has the first heat."""
        return self.orders[self.ladder.holder[0]]


def new_replicas(heats: np.ndarray, order: np.ndarray) -> Replicas:
    """Start a replica at each heat from one order."""
    return Replicas(new_ladder(heats), np.tile(order, (len(heats), 1)), np.zeros((len(heats), 1)))


@kernel
def advance(scorer: Scorer, replicas: Replicas, blocks: int, moves: int, rng: np.random.Generator) -> float:
    """Run some blocks, and return the score at the first heat.

    In a block each replica relocates `moves` nodes, and at a random point among those the heats are offered
    swaps. Any sequence of steps is thus as likely as its reverse, which makes the whole run reversible.
    """
    (heats, holder), parity = replicas.ladder, int(2 * rng.random()) if len(replicas.orders) > 1 else 0
    for block in range(blocks):
        early = int(rng.random() * (moves + 1)) if len(heats) > 1 else 0
        for half in range(0 if len(heats) > 1 else 1, 2):
            for rung in range(len(heats)):
                order, count = replicas.orders[holder[rung]], moves - early if half else early
                replicas.scores[holder[rung], 0] = relocate(scorer, order, count, heats[rung], rng)
            if not half:
                swap_heats(heats, holder, replicas.scores, (block + parity) % 2, rng)
    return replicas.scores[holder[0], 0]


def score_order(scorer: Scorer, order: np.ndarray) -> float:
    """Return an order's score. A kernel of its own would compile all the node fits once more."""
    return advance(scorer, new_replicas(np.ones(1), order), 1, 0, _UNUSED)
