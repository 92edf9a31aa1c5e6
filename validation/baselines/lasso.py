"""Cross-validated LASSO, from scikit-learn."""

import numpy as np
from numpy.typing import NDArray

FOLDS = 10


def lasso_support(
    x: NDArray[np.float64], y: NDArray[np.float64], seed: int, one_standard_error: bool = False
) -> NDArray[np.bool_]:
    """The columns that the LASSO keeps, after standardising them.

    The penalty is the one of least cross-validated error or, with ``one_standard_error``, the largest whose
    error is within one standard error of that.
    """
    from sklearn.linear_model import Lasso, LassoCV
    from sklearn.model_selection import KFold

    x = (x - x.mean(axis=0)) / x.std(axis=0)
    # With more columns than rows, penalties below 1% of the largest interpolate the data, and are slow.
    smallest = 1e-2 if x.shape[1] > x.shape[0] else 1e-3
    folds = KFold(FOLDS, shuffle=True, random_state=seed)
    search = LassoCV(eps=smallest, cv=folds, precompute=False).fit(x, y)
    if not one_standard_error:
        return search.coef_ != 0
    error = search.mse_path_.mean(axis=1)
    best = error.argmin()
    allowed = error[best] + search.mse_path_[best].std(ddof=1) / np.sqrt(FOLDS)
    # At the top of the path a coefficient is zero only up to rounding.
    return np.abs(Lasso(search.alphas_[error <= allowed].max()).fit(x, y).coef_) > 1e-10 * y.std()
