"""A component is one model of the noise's covariance, held as the whitening that undoes it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

# The log Bayes factor at which a component is adopted. Clean data reach it about once in a thousand.
STRONG = 5.0
# What a free parameter costs, in log likelihood.
OCCAM = 1.5
# In standard deviations.
_TAME = 2.5


class Component(NamedTuple):
    """The whitening W = (I − B diag(1 − kept) B′) F of a task's rows, where B is orthonormal."""

    kind: str
    estimate: float
    words: str  # what was found and done, as a clause that follows "In task 'a', "
    log_determinant: float
    filter: Any = 1.0  # F: a number, a number for each row, or a sparse matrix
    basis: Any = None  # B (n, r), sparse or dense
    kept: Any = None  # (r,)
    inflation: float = 1.0  # how many rows tell as much about the noise's size as one independent row

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """Return W @ rows, for rows (n,) or (n, m)."""
        rows = self.filter @ rows if np.ndim(self.filter) == 2 else (rows.T * self.filter).T
        if self.basis is None:
            return rows
        return rows - self.basis @ ((self.basis.T @ rows).T * (1 - self.kept)).T

    def matrix(self, rows: int) -> Any:
        """Return W for that many rows. It is sparse unless `basis` is dense."""
        from scipy.sparse import diags_array  # Slow to import.

        matrix = self.filter if np.ndim(self.filter) == 2 else diags_array(self.filter * np.ones(rows))
        if self.basis is None:
            return matrix.tocsr()
        return matrix - (self.basis * (1 - self.kept)) @ (self.basis.T @ matrix)


class Found(NamedTuple):
    """The best component of one kind for one task, and its gain in log likelihood over none."""

    component: Any = None
    gain: float = 0.0


def evidence(gains: Sequence[float]) -> float:
    """Return the log Bayes factor for a component that each task has with a chance of a half."""
    return sum(
        max(gain - OCCAM, 0.0) + math.log((1 + math.exp(-abs(gain - OCCAM))) / 2) for gain in gains
    ) + math.log(2) * (len(gains) > 1)


def is_strong(gains: Sequence[float]) -> bool:
    """Whether the tasks give strong evidence. Those that lack a component cannot outvote one that has it."""
    return max(evidence(gains), max(gains) - OCCAM - math.log(len(gains))) > STRONG


def adopted(found: Sequence[Found], inflation: np.ndarray | float = 1.0) -> list[Any]:
    """Return the component of each task that shows it, if all tasks together give strong evidence."""
    if all(one.gain <= OCCAM for one in found):
        return [None] * len(found)
    gains = (np.array([one.gain for one in found]) / inflation).tolist()
    is_shown = is_strong(gains)
    return [
        one.component if is_shown and gain > OCCAM else None for one, gain in zip(found, gains, strict=True)
    ]


def tamed(residuals: np.ndarray) -> np.ndarray:
    """Clip the few very large residuals that counts have, which would drown any correlation of the rest."""
    bound = _TAME * np.sqrt(residuals @ residuals / len(residuals))
    if np.abs(residuals).max() < 2 * bound:
        return residuals
    return np.clip(residuals, -bound, bound) - np.clip(residuals, -bound, bound).mean()


def tempered(gain: Any, skewness: Any) -> Any:
    """Discount the gain of a sum that is skewed, as a Poisson's tail does a Gaussian's.

    Among a few cases or large counts, two that fall together by chance would pass for a correlation.
    """
    reach = np.maximum(np.abs(skewness) * np.sqrt(2 * np.maximum(gain, 0.0)), 1e-3)
    return gain * 2 * ((1 + reach) * np.log1p(reach) - reach) / reach**2


def whitened(rows: np.ndarray, components: Sequence[Component]) -> np.ndarray:
    """Apply the components in order."""
    for component in components:
        rows = component.whiten(rows)
    return rows
