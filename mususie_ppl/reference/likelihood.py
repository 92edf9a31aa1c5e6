"""The likelihood of muSSVS and muSuSiE in PyTensor, with the coefficients and intercepts integrated out.

It sees either model only as each coefficient's prior variance (K, p), which is zero where one is absent.
"""

from functools import partial
from typing import Any

import numpy as np

from mususie_ppl.data.design import Design
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.mcmc.pymc_import import pm, pt
from mususie_ppl.reference.indicators import shared


def active_gram(design: Design, k: int, active: Any) -> Any:
    """Return X_S'X_S for the variables S that act in task k."""
    block = shared(design.matrix[design.first_row[k] : design.first_row[k + 1]])
    return block[active][:, active] if design.is_gram else block[:, active].T @ block[:, active]


def _log_likelihood(data: Tasks, response: Any, variance: Any, noise: Any, row_task: Any = None) -> Any:
    """The density of `response`, the tasks' rows in order, or for None that of the data's statistics."""
    design, terms, ends = data.design, [], np.cumsum([0, *data.n])
    for k in range(len(data.names)):
        active = pt.nonzero(pt.gt(variance[k], 0))[0]
        if response is None:
            xty, yty = shared(design.xty[k])[active], design.yty[k]
        else:
            y = response[int(ends[k]) : int(ends[k + 1])]
            xty, yty = y @ shared(data.X[k])[:, active], y @ y
        root = pt.sqrt(variance[k][active] / noise[k])
        lower = pt.linalg.cholesky(
            pt.eye(active.shape[0]) + root * root[:, None] * active_gram(design, k, active)
        )
        error = yty - pt.sum(pt.linalg.solve_triangular(lower, root * xty, lower=True) ** 2)
        normal = (design.rows[k] - 1) * pt.log(2 * np.pi * noise[k]) + error / noise[k]
        terms.append(-0.5 * normal - pt.log(pt.diagonal(lower)).sum())
    return pt.add(*terms, 0.0)


def _draw_response(
    data: Tasks, variance: Any, noise: Any, row_task: Any, rng: Any = None, size: Any = None
) -> np.ndarray:
    batch = variance.shape[:-2] if size is None else tuple(size)
    coef = np.sqrt(variance) * rng.standard_normal((*batch, *variance.shape[-2:]))
    parts = [
        coef[..., k, :] @ x.T + np.sqrt(noise[..., k, None]) * rng.standard_normal((*batch, len(x)))
        for k, x in enumerate(data.X)
    ]
    return np.concatenate([y - y.mean(axis=-1, keepdims=True) for y in parts], axis=-1)


def add_likelihood(data: Tasks, variance: Any, noise: Any) -> Any:
    """Add "likelihood" to the current model: the centred responses, or for summary statistics a potential."""
    if not data.has_rows:
        return pm.Potential("likelihood", _log_likelihood(data, None, variance, noise))
    return pm.CustomDist(
        "likelihood",
        variance,
        noise,
        shared(np.arange(len(data.n)).repeat(data.n)),
        logp=partial(_log_likelihood, data),
        random=partial(_draw_response, data),
        signature="(k,p),(k),(n)->(n)",
        observed=np.concatenate(data.y),
    )
