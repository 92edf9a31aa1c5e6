"""Data for the programs in this folder."""

from collections.abc import Callable
from typing import Any

import numpy as np


def example_data(rows: int = 25, seed: int = 3) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Two tasks and four variables, centred and standardised. The first acts in both, the third in one."""
    rng = np.random.default_rng(seed)
    X, y = [], []
    for coef in ([0.6, 0.0, 0.45, 0.0], [0.4, 0.0, 0.0, 0.0]):
        x = rng.normal(size=(rows, 4))
        x[:, 1] += x[:, 0]
        x = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)
        response = x @ coef + rng.normal(size=rows)
        X.append(x)
        y.append(response - response.mean())
    return X, y


def larger_data(respond: Callable[[np.ndarray, np.random.Generator], Any], seed: int = 1) -> tuple[Any, Any]:
    """Return X (2, 200, 50), whose neighbours are correlated, and y (2, 200) from the true means.

    Variables 0, 10 and 20 act in both tasks, the last of them weakly, and 30 and 40 in one each.
    """
    rng, lags = np.random.default_rng(seed), np.arange(50)
    X = rng.multivariate_normal(
        np.zeros(50), 0.7 ** np.abs(lags - lags[:, None]), (2, 200), method="cholesky"
    )
    coef = np.zeros((2, 50))
    coef[:, ::10] = [[0.8, -0.5, 0.2, 0.5, 0.0], [0.6, -0.6, 0.2, 0.0, 0.3]]
    return X, respond((X * coef[:, None]).sum(axis=2), rng)
