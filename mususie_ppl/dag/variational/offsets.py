"""Learn what the cheap score misses, as a sum over a node's predecessors.

The variables that are not candidates still move a node's true score a little, through its weak effects. Over
a hundred nodes that adds up to enough to reject most proposals. Any offsets leave the target as it is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# In orders: a pair that has changed places much less often than this gets next to no offset.
_RIDGE = 10.0


class Misses(NamedTuple):
    """Orders from one run under the cheap score."""

    positions: np.ndarray  # (order, p)
    gaps: np.ndarray  # (order, p): by node, the true score less the cheap one


def learned_offsets(runs: Sequence[Misses]) -> np.ndarray:
    """Return (child, predecessor) offsets, by ridge regression within each run."""
    count = runs[0].positions.shape[1]
    offsets = np.zeros((count, count))
    for child in range(count):
        before = [run.positions < run.positions[:, [child]] for run in runs]
        X = np.vstack([marks - marks.mean(axis=0) for marks in before])
        y = np.concatenate([run.gaps[:, child] - run.gaps[:, child].mean() for run in runs])
        offsets[child] = np.linalg.solve(X.T @ X + _RIDGE * np.eye(count), X.T @ y)
    return offsets
