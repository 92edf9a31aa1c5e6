"""The regression in a PyMC model: explicit coefficients, and one term for each of the user's rows.

"slab" holds the coefficients on the engines' scale. Where an indicator is off, its entry has a fixed normal
prior, which nothing else reads. The intercepts and covariate slopes are flat. They are written as their
least-squares values given the coefficients, plus a root of their covariance times "offset_noise", so that
any sampler finds them independent of the rest.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from mususie_ppl.data.design import Design
from mususie_ppl.data.offsets import offset_root, sparse_offsets
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.units import slab_prior
from mususie_ppl.errors import InputError
from mususie_ppl.reference.gibbs.correction import DISPERSION_SPREAD
from mususie_ppl.reference.pymc.library import CELLS, Arrays, Tensors, pm, pt, pytensor
from mususie_ppl.reference.records import Point

_LOG_TAU = math.log(2 * math.pi)
# For a task with normal noise, beside one with heavy tails.
_NORMAL_DEGREES = 1e6
_ROWS = ("X", "y", "covariates", "row_task")
_ADJUSTED = (
    "This model's adjustments were estimated from the rows that it was built with. To sample with other "
    "rows, build new Tasks; or pass adjust=False."
)


def statistics_arrays(design: Design, columns: np.ndarray) -> Arrays:
    """Lay out the products of some variables."""
    xtx = np.array([design.entries(k, columns, columns) for k in range(len(design.rows))])
    return {"xtx": xtx, "xty": design.xty[:, columns], "yty": design.yty, "counted_rows": design.rows - 1}


def regression_arrays(data: Tasks, corrected: bool) -> Arrays:
    """Lay out the user's rows, task after task, or the statistics. `corrected` is as in `is_corrected`."""
    arrays = {"scale": data.scale, "idle_variance": np.array(slab_prior(data.design)[1])}
    if not data.has_rows:
        return arrays | statistics_arrays(data.design, np.arange(len(data.variables)))
    given = [data.given(k) for k in range(len(data.names))]
    arrays |= {
        "X": np.vstack([own.X for own in given]),
        "y": np.concatenate([own.y for own in given]).astype(float if data.family == "gaussian" else int),
        "row_task": np.arange(len(given)).repeat(data.n),
        "y_offsets": sparse_offsets(data),
        "x_offsets": data.x_offsets,
        "offset_root": np.array([offset_root(data, k, own.whitening) for k, own in enumerate(given)]),
    }
    if data.covariates:
        arrays["covariates"] = np.vstack([own.covariates for own in given])
    dispersion, degrees = np.array([(own.noise.dispersion, own.noise.degrees) for own in given]).T
    if corrected:
        return arrays
    if data.family == "negative_binomial":
        arrays["dispersion"] = dispersion
    elif data.family == "gaussian":
        arrays |= _noise_arrays(data, [own.whitening for own in given])
        if np.isfinite(degrees).any():
            arrays["degrees"] = np.minimum(degrees, _NORMAL_DEGREES)
    if (
        data.family != "gaussian"
        or {"whitening", "degrees"} & set(arrays)
        or not all(n.is_linear for n in data.noise)
    ):
        arrays |= {"working_X": np.vstack(data.X), "working_y": np.concatenate(data.y)}
        arrays["counted_rows"] = data.design.rows - 1
    return arrays


def _noise_arrays(data: Tasks, whitenings: list[Any]) -> Arrays:
    if not any(noise.components for noise in data.noise):
        return {"response_scale": data.response_scale}
    whitening = sparse.block_diag(whitenings, "coo")
    if np.array_equal(whitening.row, whitening.col):
        return {"row_sd": 1 / np.abs(whitening.diagonal())}
    return {"whitening": whitening.data, "whitening_at": np.array([whitening.row, whitening.col])}


def add_regression(held: Tensors, family: str, gamma: Any, variance: Any, noise: Any, prefix: str) -> None:
    """Add the coefficients and "likelihood" to the current model.

    `variance` is that of a coefficient that acts, over (task, predictor), and `noise` is σ² (K,).
    """
    sd = pt.sqrt(pt.switch(gamma, variance, held["idle_variance"]))
    slab = gamma * pm.Normal(f"{prefix}slab", 0.0, sd, dims=CELLS)
    coef = pm.Deterministic(f"{prefix}coef", slab / held["scale"], dims=CELLS)
    if "xtx" in held:
        acting = pt.nonzero(gamma.sum(axis=0))[0]
        own = slab[:, acting]
        fitted = (held["xtx"][:, acting[:, None], acting] * own[:, None]).sum(axis=2)
        error = held["yty"] + (own * (fitted - 2 * held["xty"][:, acting])).sum(axis=1)
        pm.Potential(
            "likelihood", -(held["counted_rows"] * (_LOG_TAU + pt.log(noise)) + error / noise).sum() / 2
        )
        return
    (offsets, unknown), task = _add_offsets(held, coef, prefix), held["row_task"]
    mean = offsets[:, 0][task] + (held["X"] * coef[task]).sum(axis=1)
    if "covariates" in held:
        slopes = pm.Deterministic(f"{prefix}covariate_coef", offsets[:, 1:], dims=("task", "covariate"))
        mean += (held["covariates"] * slopes[task]).sum(axis=1)
    rows = _add_rows(held, family, mean, pt.sqrt(noise)[task], prefix)
    if "working_y" in held:
        _add_adjustment(held, rows, slab, noise, unknown)


def _add_rows(held: Tensors, family: str, mean: Any, sd: Any, prefix: str) -> Any:
    """Add the observed term."""
    task, rows = held["row_task"], {"observed": held["y"], "dims": "row"}
    degrees = [held["degrees"][task]] if "degrees" in held else []
    if "whitening" in held:
        return pm.CustomDist(
            "likelihood", mean, sd, held["whitening"], held["whitening_at"], *degrees,
            logp=_given_the_others, random=_DependentNoise(held),
            signature=f"(n),(n),(m),(t,m){',(n)' * len(degrees)}->(n)", **rows,
        )  # fmt: skip
    rows["shape"] = mean.shape
    if family == "binomial":
        return pm.Bernoulli("likelihood", logit_p=mean, **rows)
    if family == "negative_binomial":
        dispersion = held.get("dispersion")
        if dispersion is None:
            dispersion = pm.LogNormal(f"{prefix}dispersion", 0.0, DISPERSION_SPREAD, dims="task")
        return pm.NegativeBinomial("likelihood", mu=pt.exp(mean), alpha=1 / dispersion[task], **rows)
    sd = sd * (held["row_sd"] if "row_sd" in held else held["response_scale"][task])
    return (pm.StudentT if degrees else pm.Normal)("likelihood", *degrees, mu=mean, sigma=sd, **rows)


def _add_adjustment(held: Tensors, rows: Any, slab: Any, noise: Any, unknown: Any) -> None:
    """The posterior is that of the working data, so a potential swaps the rows' density for theirs."""
    task = held["row_task"]
    errors = held["working_y"] - (held["working_X"] * slab[task]).sum(axis=1)
    working = (errors**2 / noise[task]).sum() + (held["counted_rows"] * (_LOG_TAU + pt.log(noise))).sum()
    offsets = pm.logp(pm.Normal.dist(0.0, pt.sqrt(noise)[:, None]), unknown) * held["offset_root"].any(axis=1)
    same = [
        pt.eq(rows if name == "y" else held[name], held[name].get_value()).all()
        for name in _ROWS
        if name in held
    ]
    total = (
        offsets.sum() - working / 2 - pm.logp(rows.owner.clone().default_output(), rows, warn_rvs=False).sum()
    )
    pm.Potential("adjustment", pytensor.raise_op.CheckAndRaise(InputError, _ADJUSTED)(total, *same))


def _add_offsets(held: Tensors, coef: Any, prefix: str) -> tuple[Any, Any]:
    """A flat prior cannot be drawn from, so prior predictive draws keep the least-squares offsets."""
    root = held["offset_root"]
    noise = pm.CustomDist(
        f"{prefix}offset_noise",
        pt.eq(root, 0).all(axis=1),  # Those of redundant covariates, which are standard normal.
        logp=lambda value, idle: -idle.astype("float64") * (_LOG_TAU + value**2) / 2,
        random=lambda idle, rng=None, size=None: np.zeros(idle.shape if size is None else size),
        support_point=lambda rv, *_: pt.zeros_like(rv),
    )
    fitted = held["y_offsets"] - (held["x_offsets"] * coef[:, None]).sum(axis=2)
    offsets = fitted + (root * noise[:, None]).sum(axis=2)
    pm.Deterministic(f"{prefix}intercept", offsets[:, 0], dims="task")
    return offsets, noise


class _DependentNoise:
    """Draws rows whose noise is correlated."""

    def __init__(self, held: Tensors) -> None:
        self.whitening = sparse.csc_array((held["whitening"].get_value(), held["whitening_at"].get_value()))

    def __getstate__(self) -> dict[str, Any]:
        return {"whitening": self.whitening}

    @cached_property
    def _factors(self) -> Any:
        return linalg.splu(self.whitening)

    def __call__(self, mean: Any, sd: Any, *others: Any, rng: Any = None, size: Any = None) -> np.ndarray:
        if mean.shape[-1] != self.whitening.shape[0]:
            raise InputError("This model holds the correlations of its own rows; for others, use predict.")
        shape = mean.shape if size is None else (*size, mean.shape[-1])
        white = sd * (rng.standard_t(others[2], shape) if others[2:] else rng.standard_normal(shape))
        return mean + self._factors.solve(white.reshape(-1, white.shape[-1]).T).T.reshape(white.shape)


def _given_the_others(value: Any, mean: Any, sd: Any, weight: Any, at: Any, *degrees: Any) -> Any:
    """Return each row's log density given all the others, which is what leaving it out needs."""

    def summed(values: Any, into: Any) -> Any:
        return pt.inc_subtensor(pt.zeros_like(mean)[into], values)

    white, length = summed(weight * (value - mean)[at[1]], at[0]), pt.sqrt(summed(weight**2, at[1]))
    law = (pm.StudentT if degrees else pm.Normal).dist(*degrees, mu=0.0, sigma=sd / length)
    return pm.logp(law, summed(weight * white[at[0]], at[1]) / length**2)


def completion(
    design: Design,
    columns: np.ndarray,
    arrays: Arrays,
    variance: np.ndarray,
    noise: np.ndarray,
    rng: np.random.Generator,
) -> tuple[Point, float]:
    """Draw what a compiled chain integrates out, from its conditional. Return that, and its log density.

    `variance` is over the tasks and some `columns`, and is zero where a coefficient does not act.
    """
    normal, acts = rng.standard_normal(variance.shape), variance > 0
    point = {"slab": normal * np.sqrt(arrays["idle_variance"])}
    level = -((normal**2 + _LOG_TAU).sum() + (~acts).sum() * np.log(arrays["idle_variance"])) / 2
    for k, own in enumerate(map(np.flatnonzero, acts)):
        at = columns[own]
        lower = np.linalg.cholesky(design.entries(k, at, at) / noise[k] + np.diag(1 / variance[k, own]))
        white = np.linalg.solve(lower, design.xty[k, at] / noise[k]) + normal[k, own]
        point["slab"][k, own] = np.linalg.solve(lower.T, white)
        level += np.log(lower.diagonal()).sum()
    if "offset_root" in arrays:
        sd = np.where(arrays["offset_root"].any(axis=1), np.sqrt(noise)[:, None], 1.0)
        normal = rng.standard_normal(sd.shape)
        point["offset_noise"] = sd * normal
        level -= ((normal**2 + _LOG_TAU) / 2 + np.log(sd)).sum()
    return point, float(level)
