"""The posterior of a task's intercept and covariate slopes, which the engines integrate out."""

from typing import Any

import numpy as np

from mususie_ppl.data.contents import Contents


def flat_columns(data: Contents, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns whose coefficients have flat priors, and the map from those to the offsets.

    The columns (n, 1 + rank) are the intercept and a basis of the covariates, each of mean square 1.
    """
    covariates, rows = data.observations[k].covariates, data.n[k]
    columns, to_offsets = np.ones((rows, 1)), np.eye(1 + len(data.covariates), 1)
    if covariates is None:
        return columns, to_offsets
    slopes = np.vstack([-covariates.means @ covariates.to_slopes, covariates.to_slopes]) * np.sqrt(rows)
    return np.hstack([columns, covariates.basis * np.sqrt(rows)]), np.hstack([to_offsets, slopes])


def offset_root(data: Contents, k: int, whitening: Any = None) -> np.ndarray:
    """Return R (1 + q, 1 + q): given the coefficients, the offsets are `data.offsets` + R × working noise.

    Without the rows' `whitening`, the noise is theirs. R has a column of zeros for each redundant covariate.
    """
    columns, to_offsets = flat_columns(data, k)
    triangle = np.linalg.qr(columns if whitening is None else whitening @ columns, mode="r")
    return to_offsets @ np.linalg.inv(triangle) @ np.eye(len(triangle), len(to_offsets))


def sparse_offsets(data: Contents) -> np.ndarray:
    """Return `y_offsets` (K, 1 + q) for a model whose noise holds the dense effects that predictions add."""
    return data.y_offsets + np.einsum("kqp,kp->kq", data.x_offsets, data.dense)
