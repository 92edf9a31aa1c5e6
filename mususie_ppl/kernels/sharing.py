"""How effects divide over subset sizes, and learning that under a Dirichlet prior.

An effect takes size s with probability shares[s − 1], then a uniform subset of that size. A variable that
varies in only some tasks shows just the part of its subset that lies in those, given that it is not empty.
Restoring the hidden part, and the draws that were wholly hidden, makes the Dirichlet prior conjugate.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.pointers import by_pointer

# Shares are kept above this, so that a weight times the smallest scaled Bayes factors cannot underflow.
_SMALLEST = 1e-100
_MOST_UPDATES = 100


@by_pointer
class Sharing(NamedTuple):
    """The prior. Variables that vary in the same number of tasks are of one kind."""

    concentration: np.ndarray  # (K,): all zero if the shares are not learned
    kind: np.ndarray  # (K + 1,): by the number of tasks seen
    overlap: np.ndarray  # (kind, K + 1, K): [m, s − 1] is the chance that a subset of size s shows m tasks
    subsets: np.ndarray  # (kind, K + 1): the number of subsets of the seen tasks, by size


def new_sharing(concentration: np.ndarray, seen: np.ndarray) -> Sharing:
    """Tabulate the kinds for every number of tasks that occurs in `seen`."""
    tasks, counts = len(concentration), np.unique(seen)
    choose = np.zeros((tasks + 1, tasks + 1))
    choose[:, 0] = 1.0
    for n in range(tasks):
        choose[n + 1, 1:] = choose[n, 1:] + choose[n, :-1]
    hidden = np.arange(1, tasks + 1) - np.arange(tasks + 1)[:, None]
    overlap = [
        choose[count, :, None] * choose[tasks - count, np.abs(hidden)] * (hidden >= 0) / choose[tasks, 1:]
        for count in counts
    ]
    kind = np.zeros(tasks + 1, np.int64)
    kind[counts] = np.arange(len(counts))
    return Sharing(concentration.astype(float), kind, np.array(overlap), choose[counts])


@kernel
def _showing(sharing: Sharing, shares: np.ndarray, kind: int, shown: int) -> float:
    chance = 0.0
    for size in range(len(shares)):
        chance += shares[size] * sharing.overlap[kind, shown, size]
    return chance


@kernel
def subset_chances(sharing: Sharing, shares: np.ndarray, out: np.ndarray) -> None:
    """Put in out[kind, m − 1] the chance of one given subset of m seen tasks, for a variable that acts."""
    for kind in range(len(out)):
        visible = 0.0
        for m in range(len(shares)):
            out[kind, m] = _showing(sharing, shares, kind, m + 1)
            visible += out[kind, m]
        for m in range(len(shares)):
            if out[kind, m] > 0.0:
                out[kind, m] /= visible * sharing.subsets[kind, m + 1]


@kernel
def _draw_size(sharing: Sharing, shares: np.ndarray, kind: int, shown: int, rng: np.random.Generator) -> int:
    target, chosen = rng.random() * _showing(sharing, shares, kind, shown), 0
    for size in range(len(shares)):
        weight = shares[size] * sharing.overlap[kind, shown, size]
        if weight > 0.0 and target >= 0.0:
            chosen, target = size, target - weight
    return chosen


@kernel
def draw_shares(
    sharing: Sharing, shown: np.ndarray, shares: np.ndarray, counts: np.ndarray, rng: np.random.Generator
) -> None:
    """Redraw `shares`, given shown[kind, m − 1] effects that show m tasks. `counts` (K,) is scratch."""
    counts[:] = 0.0
    for kind in range(len(shown)):
        hidden = _showing(sharing, shares, kind, 0)
        for m in range(len(shares)):
            for _ in range(shown[kind, m]):
                counts[_draw_size(sharing, shares, kind, m + 1, rng)] += 1.0
                while rng.random() < hidden:
                    counts[_draw_size(sharing, shares, kind, 0, rng)] += 1.0
    mass = 0.0
    for size in range(len(shares)):
        if sharing.concentration[size] > 0.0:
            shares[size] = max(rng.standard_gamma(sharing.concentration[size] + counts[size]), _SMALLEST)
            mass += shares[size]
    for size in range(len(shares)):
        shares[size] /= mass


@kernel
def log_dirichlet(concentration: np.ndarray, shares: np.ndarray) -> float:
    """The log density of the shares whose concentration is positive; zero if there are none."""
    value = weight = 0.0
    for size in range(len(shares)):
        if concentration[size] > 0.0:
            value += (concentration[size] - 1.0) * math.log(shares[size]) - math.lgamma(concentration[size])
            weight += concentration[size]
    return value + math.lgamma(weight) if weight else 0.0


def updated_shares(sharing: Sharing, shown: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the shares' posterior mean, given expected counts `shown` that were found under `shares`."""
    joint = sharing.overlap * shares
    chance = joint.sum(axis=2, keepdims=True)
    counts = (shown[:, :, None] * joint[:, 1:] / np.maximum(chance[:, 1:], 1e-300)).sum(axis=(0, 1))
    counts += shown.sum(axis=1) @ (joint[:, 0] / np.maximum(1 - chance[:, 0], 1e-300))
    return (sharing.concentration + counts) / (sharing.concentration + counts).sum()


def settled_shares(sharing: Sharing, counted: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return shares that are their own posterior mean, to a part in a thousand.

    `counted` fits under some shares, and returns the expected number of effects by (kind, size shown).
    """
    shares = sharing.concentration / sharing.concentration.sum()
    for _ in range(_MOST_UPDATES):
        before, shares = shares, updated_shares(sharing, counted(shares), shares)
        if np.allclose(shares, before, rtol=1e-3, atol=0):
            break
    return shares
