"""A component is one model of the noise's covariance, held as the whitening that undoes it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mususie_ppl.data.adjustments import Adjustment, recorded
from mususie_ppl.data.wording import some

# The log Bayes factor at which a component is adopted. Clean data reach it about once in a thousand.
STRONG = 5.0
# What a free parameter costs, in log likelihood.
OCCAM = 1.5
# In standard deviations.
_TAME = 2.5

# A component, or another model of the noise that has a `gain`.
Fit = TypeVar("Fit", bound=Any)


class Component(NamedTuple):
    """The whitening W = (I − B diag(1 − kept) B′) F of some rows, with B orthonormal. By default W = I."""

    kind: str = ""
    estimate: float = 0.0
    words: str = ""  # what was found and done, as a clause that follows "In task 'a', "
    gain: float = 0.0  # in log likelihood, over no component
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

    def record(self, tasks: Sequence[str]) -> list[Adjustment]:
        """Say that it was applied to these tasks."""
        where = f"{'task' if len(tasks) == 1 else 'tasks'} {some(tasks, len(tasks))}"
        return recorded(tasks, self.kind, self.estimate, f"In {where}, {self.words}.")


def without_copies(count: int) -> tuple[Component, ...]:
    """Return the record of leaving out so many rows, if any."""
    words = f"{count} of the rows are exact copies of others, and were left out"
    return (Component("copies", count, words),) if count else ()


def is_strong(gains: Sequence[float] | np.ndarray, bar: float = STRONG) -> bool:
    """Whether the tasks give strong evidence for a component that each has with a chance of a half.

    Those that lack it cannot outvote one that has it.
    """
    log_factors, count = np.subtract(gains, OCCAM), len(gains)
    together = (np.logaddexp(0.0, log_factors) - math.log(2)).sum() + math.log(2) * (count > 1)
    return max(together, log_factors.max() - math.log(count)) > bar


def adopted(fits: Sequence[Fit], inflation: np.ndarray | float = 1.0) -> list[Fit | None]:
    """Return the fit of each task that shows its component, if all tasks together give strong evidence."""
    gains = np.array([fit.gain for fit in fits]) / inflation
    is_shown = gains.max() > OCCAM and is_strong(gains)
    return [fit if is_shown and gain > OCCAM else None for fit, gain in zip(fits, gains, strict=True)]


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
