"""Cross-validated LASSO, on scikit-learn's coordinate descent."""

import numpy as np
from numpy.typing import NDArray

from validation.baselines.moments import Matrix

# The defaults of R's glmnet, for the folds and the length of the path.
FOLDS = 10
PENALTIES = 100
# The search goes down the penalties this many at a time, until the error is this many times its least.
STRIDE = 5
OVERFITTED = 1.1


def folds(rows: int, seed: int) -> list[tuple[NDArray[np.intp], NDArray[np.intp]]]:
    """Each fold's training rows and test rows."""
    from sklearn.model_selection import KFold

    return list(KFold(FOLDS, shuffle=True, random_state=seed).split(np.arange(rows)))


def lasso_support(x: Matrix, y: Matrix, seed: int) -> NDArray[np.bool_]:
    """The standardised columns that the LASSO keeps at the penalty of least cross-validated error.

    This is ``LassoCV``, except that it skips the smallest penalties, which take most of the time, once the
    error has clearly turned upward.
    """
    from sklearn.linear_model import Lasso, lasso_path

    x = (x - x.mean(axis=0)) / x.std(axis=0)
    # With more columns than rows, penalties below 1% of the largest interpolate the data.
    smallest = 1e-2 if x.shape[1] > x.shape[0] else 1e-3
    penalties = np.abs(y @ x).max() / len(y) * np.geomspace(1, smallest, PENALTIES)
    splits = []
    for train, test in folds(len(y), seed):
        u, v = x - x[train].mean(axis=0), y - y[train].mean()
        splits.append((np.asfortranarray(u[train]), v[train], u[test], v[test]))
    latest = np.zeros((FOLDS, x.shape[1]))
    error = np.zeros(PENALTIES)
    for end in range(STRIDE, PENALTIES + 1, STRIDE):
        part = slice(end - STRIDE, end)
        for coef, (u, v, u_test, v_test) in zip(latest, splits, strict=True):
            path = lasso_path(
                u,
                v,
                alphas=penalties[part],
                coef_init=coef,
                precompute=False,
                copy_X=False,
                check_input=False,
            )[1]
            coef[:] = path[:, -1]
            error[part] += ((v_test[:, None] - u_test @ path) ** 2).mean(axis=0)
        if error[end - 1] > OVERFITTED * error[:end].min():
            break
    return Lasso(penalties[error[:end].argmin()]).fit(x, y).coef_ != 0
