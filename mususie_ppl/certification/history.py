"""What earlier rounds saw, which a later one must not contradict or forget."""

from typing import NamedTuple

import numpy as np

from mususie_ppl.certification.evidence import Evidence
from mususie_ppl.certification.mixing import batch_cuts

# A shift in a probability that is too small to hold against a later round.
_NOTABLE = 0.05
# Rounds may differ by this many standard errors, since thousands of entries are compared at once.
_ERRORS = 5.0
# Below this quantile of a round's log densities, an earlier batch may only have been warming up.
_UNUSUALLY_LOW = 0.05


class Memory(NamedTuple):
    """An earlier round. Entries are positions in the flattened probabilities."""

    estimate: np.ndarray
    error: np.ndarray
    varied: np.ndarray  # The entries that differed between batches.
    batches: np.ndarray  # (chain × batch, varied)
    levels: np.ndarray  # (chain × batch,): the mean log density
    steps: int


def _flat(evidence: Evidence) -> np.ndarray:
    return evidence.batches.reshape(-1, evidence.batches[0, 0].size)


def remember(evidence: Evidence, estimate: np.ndarray, error: np.ndarray) -> Memory:
    """Keep what later rounds will be held to."""
    batches, cuts = _flat(evidence), batch_cuts(evidence.shape[1], evidence.batches.shape[1])
    varied = np.flatnonzero(np.ptp(batches, axis=0) > _NOTABLE)
    density = np.zeros(evidence.shape) if evidence.log_density is None else evidence.log_density
    levels = np.add.reduceat(density, cuts[:-1], axis=1) / np.diff(cuts)
    return Memory(estimate.ravel(), error.ravel(), varied, batches[:, varied], levels.ravel(), evidence.steps)


def conflict(earlier: Memory, evidence: Evidence, estimate: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return, for each entry, the size of the disagreement between two rounds, or zero.

    They disagree if their estimates differ beyond both errors. An earlier round whose chains were in
    different modes has errors too large for that to show. So they also disagree if the earlier one spent a
    notable share of its draws, at a density that this round often has, where this round never went.

    Tempered chains that walked out of such a mode themselves, and stayed out, have measured its mass. Its
    share is then taken of both rounds' steps together.
    """
    gap = np.abs(estimate.ravel() - earlier.estimate)
    gap *= gap > np.maximum(_ERRORS * np.hypot(error.ravel(), earlier.error), _NOTABLE)
    usual = -np.inf if evidence.log_density is None else np.quantile(evidence.log_density, _UNUSUALLY_LOW)
    now, then = _flat(evidence)[:, earlier.varied], earlier.batches[earlier.levels >= usual - 1e-6]
    pull = np.abs((then - estimate.ravel()[earlier.varied]).sum(axis=0)) / len(earlier.levels)
    if evidence.tempered and earlier.steps:
        pull *= earlier.steps / (earlier.steps + evidence.steps)
    forgotten = pull * (pull > np.maximum(np.ptp(now, axis=0), _NOTABLE))
    gap[earlier.varied] = np.maximum(gap[earlier.varied], forgotten)
    return gap.reshape(estimate.shape)
