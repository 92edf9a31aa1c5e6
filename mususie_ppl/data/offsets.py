"""The posterior of a task's intercept and covariate slopes, which the engines integrate out."""

from typing import Any

import numpy as np

from mususie_ppl.data.contents import Contents


def offset_root(data: Contents, k: int, whitening: Any = None) -> np.ndarray:
    """Return R (1 + q, 1 + q): given the coefficients, the offsets are `data.offsets` + R × working noise.

    Without the rows' `whitening`, the noise is theirs. R has a column of zeros for each redundant covariate.
    """
    covariates, count = data.observations[k].covariates, len(data.covariates)
    basis, to_offsets = np.ones((data.n[k], 1)), np.eye(1 + count, 1)
    if covariates is not None:
        slopes = np.vstack([-covariates.means @ covariates.to_slopes, covariates.to_slopes])
        basis, to_offsets = np.hstack([basis, covariates.basis]), np.hstack([to_offsets, slopes])
    root = to_offsets @ np.linalg.inv(
        np.linalg.qr(basis if whitening is None else whitening @ basis, mode="r")
    )
    return root @ np.eye(root.shape[1], len(root))


def sparse_offsets(data: Contents) -> np.ndarray:
    """Return `y_offsets` (K, 1 + q) for a model whose noise holds the dense effects that predictions add."""
    return data.y_offsets + np.einsum("kqp,kp->kq", data.x_offsets, data.dense)
