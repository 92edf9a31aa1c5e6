"""True PIPs for problems too large to enumerate whole, in NumPy, with no code from the samplers.

A problem names a small core of variables, among which all its modes lie, and a background whose effects
are so strong that they act in every task. Every pattern of the core is summed exactly. So is every model
that adds one outsider. Models with more outsiders take those as independent given the pattern, and the
result reports their total mass, which bounds the error.

With both variances learned, λ = σ² / τ is summed on a grid, and σ² is integrated out given λ.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

import mususie_ppl as ms

_NEGLIGIBLE = 17.0
# So many outsiders may join the core, if an estimate is this far from their PIPs.
_MOST_DISPUTED, _DISPUTED = 3, 0.05
_LOG_RATIOS = np.arange(-22.0, 22.0, 0.3)


@dataclass(frozen=True)
class Trap:
    """A selection problem. `prior` gives odds, and fixes both variances unless there is a `hyperprior`."""

    data: ms.Tasks
    prior: ms.Prior
    hyperprior: ms.Hyperprior | None
    core: list[int]
    background: list[int]
    # "mussvs" or "mususie", for a problem with so few effects that `exact` enumerates that model whole.
    enumerated: str | None = None

    @property
    def effects(self) -> int:
        return self.prior.resolve(self.data.variables, self.data.informative).effects

    @property
    def model(self) -> str:
        return self.enumerated or "mussvs"


class Truth(NamedTuple):
    pip: np.ndarray
    approximated: float  # The posterior mass of models with two or more outsiders.


class _Task:
    """One task's products between the named variables and all."""

    def __init__(self, trap: Trap, k: int) -> None:
        design, named = trap.data.design, trap.core + trap.background
        self.rows = design.entries(k, np.array(named), np.arange(design.variables))
        self.xtx, self.xty = design.xtx[k, : design.variables], design.xty[k, : design.variables]
        self.yty, self.named, self.core = design.yty[k], np.array(named), len(trap.core)

    def _rotated(self, pattern: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        chosen = [i for i in range(len(self.named)) if i >= self.core or pattern >> i & 1]
        values, vectors = np.linalg.eigh(self.rows[chosen][:, self.named[chosen]])
        return np.maximum(values, 0.0), vectors.T @ self.xty[self.named[chosen]], vectors, self.rows[chosen]

    def fit(self, pattern: int, ratios: np.ndarray) -> np.ndarray:
        """Return (2, λ): log det(I + X'X / λ), and y'Py."""
        values, scores, _, _ = self._rotated(pattern)
        shifted = values + ratios[:, None]
        return np.array(
            [np.log(shifted / ratios[:, None]).sum(axis=1), self.yty - (scores**2 / shifted).sum(axis=1)]
        )

    def additions(self, pattern: int, ratio: float) -> np.ndarray:
        """Return (2, p): what adding each variable does to those."""
        values, scores, vectors, rows = self._rotated(pattern)
        turned = vectors.T @ rows
        spread = np.maximum(self.xtx - (turned**2 / (values + ratio)[:, None]).sum(axis=0), 0.0)
        score = self.xty - (scores / (values + ratio)) @ turned
        return np.array([np.log1p(spread / ratio), -(score**2) / (spread + ratio)])


def _log_evidence(trap: Trap, log_det: np.ndarray, error: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    if trap.hyperprior is None:
        return -0.5 * (log_det + error / np.asarray(trap.prior.noise_variance))
    assert trap.hyperprior.slab and trap.hyperprior.noise
    (a, b), (c, d) = trap.hyperprior.slab, trap.hyperprior.noise
    shape = a + c + (sum(trap.data.n) - len(trap.data.n)) / 2
    return a * np.log(ratio) - 0.5 * log_det - shape * np.log(b * ratio + d + error / 2)


def true_pips(trap: Trap) -> Truth:
    """Sum the posterior."""
    if trap.enumerated:
        return Truth(ms.exact(trap.data, trap.prior, trap.enumerated).pip.to_numpy(), 0.0)
    (tasks, count), effects = trap.data.scale.shape, trap.effects
    parts, width = [_Task(trap, k) for k in range(tasks)], len(trap.core)
    fixed = trap.hyperprior is None
    given = np.array([trap.prior.noise_variance, trap.prior.slab_variance], float)
    ratios = given[:1] / given[1] if fixed else np.exp(_LOG_RATIOS)
    fits = np.array([[part.fit(pattern, ratios) for pattern in range(2**width)] for part in parts])
    patterns = np.array(list(itertools.product(range(2**width), repeat=tasks)))
    bits = patterns[:, :, None] >> np.arange(width) & 1
    log_odds, sizes = np.log([1.0, *(trap.prior.odds or ())]), bits.sum(axis=1)
    vacant = effects - len(trap.background) - (sizes > 0).sum(axis=1)
    patterns, bits, sizes, vacant = (array[vacant >= 0] for array in (patterns, bits, sizes, vacant))
    log_prior = log_odds[sizes].sum(axis=1) - special.gammaln(vacant + 1)
    totals = sum(fits[k, patterns[:, k]] for k in range(tasks))
    own = _log_evidence(trap, totals[:, 0], totals[:, 1], ratios)  # type: ignore[index]
    joint = own + log_prior[:, None]
    subsets = np.array(list(itertools.product([0, 1], repeat=tasks))[1:])
    outside = np.setdiff1d(np.arange(count), trap.core + trap.background)
    pip, mass, approximated = np.zeros((tasks, count)), 0.0, 0.0
    added: dict[tuple[int, int, int], np.ndarray] = {}
    joint -= joint.max()
    for m, g in np.argwhere(joint > -_NEGLIGIBLE):
        keys = [(k, int(pattern), int(g)) for k, pattern in enumerate(patterns[m])]
        for key in (key for key in keys if key not in added):
            added[key] = parts[key[0]].additions(key[1], ratios[g])[:, outside]
        with_one = totals[m, :, g, None] + np.tensordot(subsets, [added[key] for key in keys], 1)  # type: ignore[index]
        gain = _log_evidence(trap, with_one[:, 0], with_one[:, 1], ratios[g]) - own[m, g]
        odds = np.exp(np.minimum(gain + log_odds[subsets.sum(axis=1), None], 60.0))
        by_count, each = _independent(odds.sum(axis=0), int(vacant[m]))
        weight = math.exp(joint[m, g])
        mass, approximated = mass + weight * by_count.sum(), approximated + weight * by_count[2:].sum()
        pip[:, trap.core] += weight * by_count.sum() * bits[m]
        pip[:, outside] += weight * subsets.T @ odds * each
    pip[:, trap.background] = mass
    return Truth(pip / mass, approximated / mass)


def true_pips_beside(trap: Trap, estimate: np.ndarray) -> Truth:
    """Sum the posterior, with the outsiders on which an estimate differs taken into the core.

    With few rows, two outsiders can act jointly by chance, which a sum that has them independent misses.
    """
    truth = true_pips(trap)
    gaps = np.abs(truth.pip - estimate).max(axis=0)
    gaps[trap.core + trap.background] = 0.0
    disputed = [int(j) for j in np.argsort(-gaps)[:_MOST_DISPUTED] if gaps[j] > _DISPUTED]
    return true_pips(replace(trap, core=trap.core + disputed)) if disputed else truth


def _independent(odds: np.ndarray, vacant: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the weight of 0 to 3 outsiders, and what multiplies each one's own odds in its PIP."""
    assignments = np.array([math.perm(vacant, size) for size in range(4)], float)
    first = odds.sum()
    others = first - odds
    second = odds @ others / 2
    pairs = np.maximum(second - odds * others, 0.0)
    sums = np.array([1.0, first, second, odds @ pairs / 3])
    return assignments * sums, assignments[1] + assignments[2] * others + assignments[3] * pairs
