"""A small data set for the programs in this folder."""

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
