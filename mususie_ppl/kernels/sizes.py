"""Sums over muSSVS's models when the variables are independent but for their effects."""

import numpy as np


def log_symmetric(log_weights: np.ndarray, most: int) -> np.ndarray:
    """[s, j]: the log of the sum, over sets of s among the first j weights, of their product."""
    table = np.full((most + 1, len(log_weights) + 1), -np.inf)
    table[0] = 0.0
    for size in range(1, most + 1):
        table[size, 1:] = np.logaddexp.accumulate(log_weights + table[size - 1, :-1])
    return table


def log_idle_effects(log_weights: np.ndarray, log_arrangements: np.ndarray) -> np.ndarray:
    """Return, for each variable, the log of the expected number of effects that the others leave free.

    That is the factor on its odds, if models have weight arrangements[s] × the product of their weights.
    """
    most = len(log_arrangements) - 1
    # after[s, j] sums the choices for the variables from j on, given that s effects are taken.
    after = np.full((most + 2, len(log_weights) + 1), -np.inf)
    for size in range(most, -1, -1):
        terms = np.append(log_weights + after[size + 1, 1:], log_arrangements[size])
        after[size] = np.logaddexp.accumulate(terms[::-1])[::-1]
    before = log_symmetric(log_weights, most)[:, :-1]
    return _log_total(before + after[1:, 1:]) - _log_total(before + after[:-1, 1:])


def _log_total(terms: np.ndarray) -> np.ndarray:
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))
