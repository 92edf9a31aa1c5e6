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
# A round that has under this share of another's draws of some outcome has all but missed it.
_HARDLY = 0.1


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


def _all_but_never(rare: np.ndarray, often: np.ndarray) -> np.ndarray:
    """Where one estimate of a probability has hardly any of an outcome that the other has notably more of."""
    lacks_ones, lacks_zeros = rare < _HARDLY * often, 1 - rare < _HARDLY * (1 - often)
    return (np.abs(often - rare) > _NOTABLE) & (lacks_ones | lacks_zeros)


def conflict(earlier: Memory, evidence: Evidence, estimate: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return, for each entry, the size of the disagreement between two rounds, or zero.

    They disagree if their estimates differ beyond both errors, unless the earlier round all but never went
    where this one often is. It then missed a mode, and was warm-up.

    They also disagree if this round all but never went where the earlier one often was, at a density that
    this one often has. That is excused if the mode's mass has been measured: by searches that weighed it, or
    by tempered chains that walked out and stayed out, in which case its share is of both rounds' steps.
    """
    now = estimate.ravel()
    gap = np.abs(now - earlier.estimate)
    gap *= gap > np.maximum(_ERRORS * np.hypot(error.ravel(), earlier.error), _NOTABLE)
    if _all_but_never(earlier.estimate, now)[gap > 0].any():
        gap[:] = 0.0
        if evidence.search_report is not None and evidence.search_report.revisits:
            return gap.reshape(estimate.shape)
    usual = -np.inf if evidence.log_density is None else np.quantile(evidence.log_density, _UNUSUALLY_LOW)
    settled = earlier.levels >= usual - 1e-6
    pull = settled.mean() * (earlier.estimate - now)
    pull[earlier.varied] = (earlier.batches[settled] - now[earlier.varied]).sum(axis=0) / len(settled)
    if evidence.tempered and earlier.steps:
        pull *= earlier.steps / (earlier.steps + evidence.steps)
    forgotten = _all_but_never(now, now + pull) & (np.abs(pull) > np.ptp(_flat(evidence), axis=0))
    return np.maximum(gap, np.abs(pull) * forgotten).reshape(estimate.shape)
