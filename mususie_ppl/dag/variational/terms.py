"""The terms of an order's score. Each is one node's score, with what it takes to change a predecessor."""

from typing import Any, NamedTuple

import numpy as np

from mususie_ppl.dag.variational.weak_effects import REGIMES, weak_score
from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.compilation import inlined, new_record
from mususie_ppl.kernels.lanes import WIDTH, load, store
from mususie_ppl.kernels.pointers import by_pointer

NO_PROFILE = 0
# In nats: the most that a prediction adds. Having a bound lets a move give up before it asks for a profile.
MOST_PREDICTED = 4.0
# `fitted` is the cached score, and `counted` the prediction for the candidates alone, which that has already.
_TERM = dict.fromkeys(("key", "profile", "regime"), np.int64) | dict.fromkeys(
    ("fitted", "counted", "score"), float
)


@by_pointer
class Terms(NamedTuple):
    """The first p terms are those of the current order, by node. Moves use the others."""

    records: np.ndarray  # (3 p,) of `_TERM`
    sums: np.ndarray  # (3 p, 2, WIDTH): the profile's rows over all predecessors, then over the candidates
    corrections: np.ndarray  # (node, regime): added to a prediction
    effects: int


def new_terms(count: int, effects: int) -> Terms:
    """Allocate the terms for `count` nodes."""
    records, sums = new_record(_TERM).repeat(3 * count), lanes.zeros(3 * count, 2, WIDTH)
    return Terms(records, sums, np.zeros((count, REGIMES)), effects)


@inlined
def copy_term(terms: Terms, source: int, row: int) -> None:
    """Copy one term over another."""
    terms.records[row] = terms.records[source]
    for part in range(2):
        store(terms.sums, (row, part, 0), load(terms.sums, (source, part, 0)))


@inlined
def shift_sums(terms: Terms, source: int, row: int, change: Any, candidate: bool) -> None:
    """Give a term the sums of another, plus some lanes for one variable."""
    store(terms.sums, (row, 0, 0), load(terms.sums, (source, 0, 0)) + change)
    store(terms.sums, (row, 1, 0), load(terms.sums, (source, 1, 0)) + np.float64(candidate) * change)


@inlined
def add_prediction(terms: Terms, row: int, child: int, strong: int, new_candidates: bool) -> None:
    """Bring a term's score up to date with its sums."""
    term = terms.records[row]
    if new_candidates:
        term.counted = weak_score(terms.sums[row, 1], terms.effects, strong)[0]
    weak, regime = weak_score(terms.sums[row, 0], terms.effects, strong)
    term.regime = regime
    term.score = term.fitted + min(weak - term.counted + terms.corrections[child, regime], MOST_PREDICTED)


@inlined
def total_score(terms: Terms) -> float:
    """The score of the current order."""
    score = 0.0
    for child in range(len(terms.records) // 3):
        score += terms.records[child].score
    return score


def correct(surrogate: Terms, true: Terms, seen: np.ndarray) -> None:
    """Move the corrections toward the mean errors, given both kinds of terms of one order.

    `seen` (node, regime) counts the orders behind each correction, and is brought up to date.
    """
    count = len(seen)
    at = np.arange(count), surrogate.records["regime"][:count]
    seen[at] += 1
    error = true.records["score"][:count] - surrogate.records["score"][:count]
    # A larger error comes from a parent that is no candidate, and says nothing of the regime.
    surrogate.corrections[at] += np.clip(error, -MOST_PREDICTED, MOST_PREDICTED) / (seen[at] + 1)
