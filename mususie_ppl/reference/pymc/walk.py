"""A reversible walk over indicators, with the coefficients of a Gaussian surrogate integrated out."""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.pointers import by_pointer

# The chances of a proposal's kinds add up to these: flip one task, all, or some; swap; cross to a mode.
_ONE, _ALL, _SOME, _SWAP = 0.4, 0.6, 0.65, 0.97


@by_pointer
class Marginal(NamedTuple):
    """The weight of a model, and how to propose one. B is K × p: the slab's entries, task by task."""

    gram: np.ndarray  # (B, B): the likelihood's precision, which counts for entries that are on
    score: np.ndarray  # (B,): its gradient at zero
    ridge: np.ndarray  # (p, K, K): the same of the slab's prior, which counts for entries that are live
    pull: np.ndarray  # (B,)
    reach: int  # An indicator makes this many entries live: 0 with no slab, 1, or 2 for its whole column.
    by_size: np.ndarray  # (K + 1, p): a variable's log weight, by the number of its tasks
    by_cell: np.ndarray  # (K, p): and what each of them adds
    size_weights: np.ndarray  # (L + 1,): the log weight of the number of variables
    possible: np.ndarray  # (K, p)
    chance: np.ndarray  # (p + 1,): the running sum of each variable's chance to be picked
    partners: np.ndarray  # (p, ·): the variables most like each
    crossings: np.ndarray  # (·, K, p): the indicators in which two modes differ
    acting: np.ndarray  # (p,) scratch: the variables of the model last weighed
    entries: np.ndarray  # (S, 2) scratch: the task and variable of its live entries
    lower: np.ndarray  # (S, S) scratch: the Cholesky factor of their precision, with its diagonal inverted
    whitened: np.ndarray  # (S,) scratch


def new_marginal(possible: np.ndarray, size_weights: np.ndarray) -> Marginal:
    """Return the marginal of a model with no slab, in which only the number of variables has a weight."""
    (tasks, count), cells = possible.shape, possible.size
    most = tasks * min(len(size_weights) - 1, count)
    return Marginal(
        gram=np.zeros((cells, cells)),
        score=np.zeros(cells),
        ridge=np.zeros((count, tasks, tasks)),
        pull=np.zeros(cells),
        reach=0,
        by_size=np.zeros((tasks + 1, count)),
        by_cell=np.zeros((tasks, count)),
        size_weights=np.array(size_weights, float),
        possible=np.array(possible, np.int8, order="C"),
        chance=np.arange(count + 1.0),
        partners=np.zeros((count, 1), np.int64),
        crossings=np.zeros((0, tasks, count), np.int8),
        acting=np.zeros(count, np.int64),
        entries=np.zeros((most, 2), np.int64),
        lower=np.zeros((most, most)),
        whitened=np.zeros(most),
    )


@kernel
def _acting(q: Marginal, gamma: np.ndarray) -> int:
    """List the variables that act in some task, and return how many there are."""
    count = 0
    for j in range(gamma.shape[1]):
        acts = 0
        for k in range(len(gamma)):
            acts |= gamma[k, j]
        if acts:
            q.acting[count], count = j, count + 1
    return count


@kernel
def _add_entry(q: Marginal, gamma: np.ndarray, k: int, j: int, size: int) -> float:
    """Extend the factor of `size` entries by one more. Return what that adds to the log of the integral."""
    count, lower = gamma.shape[1], q.lower
    at, q.entries[size, 0], q.entries[size, 1] = k * count + j, k, j
    left, score = gamma[k, j] * q.gram[at, at] + q.ridge[j, k, k], gamma[k, j] * q.score[at] + q.pull[at]
    for i in range(size):
        task, variable = q.entries[i, 0], q.entries[i, 1]
        entry = gamma[k, j] * gamma[task, variable] * q.gram[at, task * count + variable]
        entry += q.ridge[j, k, task] * (variable == j)
        for m in range(i):
            entry -= lower[size, m] * lower[i, m]
        lower[size, i] = entry = entry * lower[i, i]
        left, score = left - entry * entry, score - entry * q.whitened[i]
    lower[size, size] = 1.0 / math.sqrt(max(left, 1e-12 * q.gram[at, at], 1e-300))
    q.whitened[size] = score * lower[size, size]
    return 0.5 * q.whitened[size] ** 2 + math.log(lower[size, size] * math.sqrt(2.0 * math.pi))


@kernel
def log_weight(q: Marginal, gamma: np.ndarray) -> tuple[float, int]:
    """Return a model's log weight, and the number of its variables."""
    count = _acting(q, gamma)
    if count >= len(q.size_weights):
        return -math.inf, count
    value, size = q.size_weights[count], np.int64(0)
    for j in q.acting[:count]:
        tasks = 0
        for k in range(len(gamma)):
            if gamma[k, j] > q.possible[k, j]:
                return -math.inf, count
            if gamma[k, j]:
                value, tasks = value + q.by_cell[k, j], tasks + 1
            if q.reach + gamma[k, j] > 1:
                value, size = value + _add_entry(q, gamma, k, j, size), size + 1
        value += q.by_size[tasks, j]
    return value, count


@kernel
def _pick(q: Marginal, rng: np.random.Generator) -> int:
    target, low, high = rng.random() * q.chance[-1], 0, len(q.chance) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if q.chance[middle] <= target else (low, middle)
    return low


@kernel
def _flip_chance(q: Marginal, gamma: np.ndarray, j: int, count: int) -> float:
    """Half of the flips go to the variables that act, so that each soon gets its chance to leave."""
    acts = 0
    for k in range(len(gamma)):
        acts |= gamma[k, j]
    return (q.chance[j + 1] - q.chance[j]) / q.chance[-1] + acts / max(count, 1)


@kernel
def _propose(q: Marginal, draft: np.ndarray, rng: np.random.Generator) -> int:
    """Change `draft` by a move that is its own inverse. Return the variable, if it was a flip, or −1."""
    kind, j, task = rng.random(), _pick(q, rng), int(rng.random() * len(draft))
    if kind < _SOME:
        if rng.random() < 0.5:
            count = _acting(q, draft)
            if not count:
                return -1
            j = q.acting[int(rng.random() * count)]
        for k in range(len(draft)):
            if k == task if kind < _ONE else kind < _ALL or rng.random() < 0.5:
                draft[k, j] ^= q.possible[k, j]
        return j
    if kind < _SWAP or not len(q.crossings):
        near = q.partners[j, int(rng.random() * q.partners.shape[1])]
        other, whole = near if rng.random() < 0.5 else _pick(q, rng), rng.random() < 0.7
        for k in range(len(draft)):
            if whole or k == task:
                draft[k, j], draft[k, other] = draft[k, other], draft[k, j]
        return -1
    crossing = q.crossings[int(rng.random() * len(q.crossings))]
    for k in range(len(draft)):
        for j in range(draft.shape[1]):
            draft[k, j] ^= crossing[k, j]
    return -1


@kernel
def _copy(source: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(out)):
        for j in range(out.shape[1]):
            out[k, j] = source[k, j]


@kernel
def walk(
    q: Marginal, gamma: np.ndarray, draft: np.ndarray, steps: int, power: float, rng: np.random.Generator
) -> float:
    """Take Metropolis steps in place, toward the weights to a `power`. Return the rise in their logarithm.

    Every step is drawn from the same mixture of moves, so the whole walk is reversible.
    """
    here, count = log_weight(q, gamma)
    rise = 0.0
    for _ in range(steps):
        _copy(gamma, draft)
        j = _propose(q, draft, rng)
        there, size = log_weight(q, draft)
        if there > -math.inf:
            back = _flip_chance(q, draft, j, size) / _flip_chance(q, gamma, j, count) if j >= 0 else 1.0
            if power * (there - here) + math.log(back) > -rng.standard_exponential():
                _copy(draft, gamma)
                rise, here, count = rise + power * (there - here), there, size
    return rise
