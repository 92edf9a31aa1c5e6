"""The posterior of a task's intercept and covariate slopes, which the engines integrate out."""

import numpy as np

from mususie_ppl.data.contents import Contents, Given


def offset_root(data: Contents, k: int, given: Given) -> np.ndarray:
    """Return R (1 + q, 1 + q): given the coefficients, the offsets are `data.offsets` + R × working noise.

    R has a column of zeros for each covariate that the others make redundant.
    """
    covariates, count = data.observations[k].covariates, given.covariates.shape[1]
    basis, to_offsets = np.ones((len(given.y), 1)), np.eye(1 + count, 1)
    if covariates is not None:
        slopes = np.vstack([-covariates.means @ covariates.to_slopes, covariates.to_slopes])
        basis, to_offsets = np.hstack([basis, covariates.basis]), np.hstack([to_offsets, slopes])
    root = to_offsets @ np.linalg.inv(np.linalg.qr(given.whitening @ basis, mode="r"))
    return np.pad(root, [(0, 0), (0, len(root) - root.shape[1])])
