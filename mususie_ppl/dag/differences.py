"""From the probabilities that pairs differ to a list of findings: its error rate, and who stands apart."""

from collections.abc import Sequence

import numpy as np

# The fall in χ² that splits a set of tasks again. Among five tasks that agree, chance gives it once in 300.
_CLEAR_SPLIT = 12.0


def false_discovery_rates(probability: np.ndarray) -> np.ndarray:
    """Return, for each finding, the expected share of false ones among those at least as probable.

    Examples
    --------
    >>> false_discovery_rates(np.array([0.5, 1.0, 0.75, 0.5])).tolist()
    [0.3125, 0.0, 0.125, 0.3125]
    """
    doubt = np.sort(1.0 - probability)
    called = np.searchsorted(doubt, 1.0 - probability, side="right")  # Ties are called together.
    return np.cumsum(doubt)[called - 1] / called


def agreeing_tasks(mean: np.ndarray, variance: np.ndarray) -> list[np.ndarray]:
    """Divide the tasks into two or more sets with like weights, given each weight's mean and variance.

    The sorted weights are cut where that lowers their χ² most, and each side again while the fall is clear.
    """
    # A task that surely lacks the edge has no variance, and would otherwise outweigh all the others.
    precision = 2.0 / np.maximum(variance + variance.mean(), np.finfo(float).eps * (mean**2).max() or 1.0)

    def misfit(tasks: np.ndarray) -> float:
        return precision[tasks] @ (mean[tasks] - np.average(mean[tasks], weights=precision[tasks])) ** 2

    def divided(tasks: np.ndarray, least_fall: float) -> list[np.ndarray]:
        cuts = [(tasks[:cut], tasks[cut:]) for cut in range(1, len(tasks))]
        falls = [misfit(tasks) - misfit(low) - misfit(high) for low, high in cuts]
        if not cuts or max(falls) < least_fall:
            return [np.sort(tasks)]
        return [part for side in cuts[np.argmax(falls)] for part in divided(side, _CLEAR_SPLIT)]

    return divided(np.argsort(mean), -np.inf)


def standing_apart(tasks: Sequence[str], mean: np.ndarray, variance: np.ndarray) -> str:
    """Name the tasks outside the largest set that agrees. If no set is the largest, name them all.

    A weight of NaN marks a task in which the edge cannot exist.

    Examples
    --------
    >>> standing_apart("abcd", np.array([0.5, 0.0, 0.55, 0.45]), np.full(4, 0.05**2))
    'b'
    >>> standing_apart("abcd", np.array([0.5, 0.0, 0.55, 0.0]), np.full(4, 0.05**2))
    'a, c | b, d'
    """
    known = np.flatnonzero(~np.isnan(mean))
    sets = sorted(agreeing_tasks(mean[known], variance[known]), key=lambda part: (-len(part), part[0]))
    named = sets[1:] if len(sets) == 1 or len(sets[0]) > len(sets[1]) else sets
    return " | ".join(", ".join(tasks[k] for k in known[part]) for part in named)
