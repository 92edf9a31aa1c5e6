"""Ordinary studies that the paper's model does not describe, with a known truth. Traits can be combined."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import mususie_ppl as ms

# Each trait, and the kind of adjustment that answers it. The prior answers those with none.
TRAITS = {
    "noisy task": "noise",
    "other units": "units",
    "many effects": None,
    "private effects": None,
    "outliers": "tails",
    "skewed": "tails",
    "uneven rows": "uneven",
    "time series": "serial",
    "repeated visits": "repeated",
    "same people": "same people",
    "hidden factor": "factor",
    "polygenic": "background",
    "cases": "family",
    "counts": "family",
}
# These describe the Gaussian noise, which cases and counts do not have.
_GAUSSIAN = {"noisy task", "other units", "outliers", "skewed", "uneven rows", "cases", "counts"}
_VISITS = 5


class Study(NamedTuple):
    """The arguments of `Tasks`, and the coefficients (K, p) in each task's units."""

    X: list[pd.DataFrame]
    y: list[np.ndarray]
    covariates: list[np.ndarray] | None
    coef: np.ndarray

    def tasks(self, **options: Any) -> ms.Tasks:
        """Return the data as a user would give them."""
        return ms.Tasks(self.X, self.y, covariates=self.covariates, allow_absent=True, **options)


def can_combine(first: str, second: str) -> bool:
    """Whether one study can have both traits."""
    return not ({first, second} & {"cases", "counts"} and {first, second} <= _GAUSSIAN)


def simulate(
    traits: Collection[str],
    seed: Any,
    *,
    tasks: int | None = None,
    rows: int | None = None,
    variables: int = 100,
    correlation: float = 0.0,
    covariates: int = 0,
    absent: int = 0,
    strength: float = 1.0,
) -> Study:
    """Simulate a study. `strength` scales how far each trait departs from the paper's model.

    The columns are an autoregression with this `correlation`. The last task lacks `absent` of them.
    """
    rng, has = np.random.default_rng(seed), set(traits).__contains__
    tasks = tasks or (4 if has("same people") or has("private effects") else 2)
    is_large = has("polygenic") or has("cases") or has("counts")
    rows = rows or (1500 if is_large else 400 if has("many effects") else 250)
    visitor = np.arange(rows) // _VISITS

    def draw(*shape: int) -> np.ndarray:
        """(tasks, rows, ·) of variance 1, with the dependence among rows that the traits ask for."""
        values = rng.normal(size=(tasks, rows, *shape))
        if has("time series"):
            memory = 1 - 0.2**strength
            values = lfilter([np.sqrt(1 - memory**2)], [1, -memory], values, axis=1)
        if has("repeated visits"):
            share = 1 - 0.35**strength
            values = np.sqrt(1 - share) * values + np.sqrt(share) * rng.normal(size=values.shape)[:, visitor]
        return values

    X, noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], draw(variables)), draw()
    if has("same people"):
        share = 1 - 0.4**strength
        X[:], noise = X[0], np.sqrt(1 - share) * noise + np.sqrt(share) * draw()[0]
    each = 1 if has("same people") else tasks
    if has("skewed"):
        X, noise = (np.exp(1.1 * strength * v) / np.exp(strength**2) for v in (X, noise))
    if has("cases") or has("counts"):  # A third of the variables are rare variants.
        X[..., ::3] = X[..., ::3] > rng.uniform(1.9, 2.6, X[0, 0, ::3].size)
    confounding = np.zeros((tasks, rows))
    if has("hidden factor"):
        factor = draw()[:each]
        X += factor[..., None] * rng.normal(0.6, 0.3, variables)
        confounding += 1.3 * strength * factor
    if has("uneven rows"):
        spread = rng.lognormal(0, 0.55 * strength, (each, rows))
        X, noise = X * spread[..., None], noise * spread
    if has("polygenic"):
        confounding += X @ rng.normal(0, np.sqrt(0.15 * strength / variables), variables)
    if has("outliers"):
        noise[:, rng.choice(rows, 3, replace=False)] += 25 * strength * rng.choice([-1, 1], (tasks, 3))
    if has("noisy task"):
        noise[-1] *= 1 + 1.5 * strength

    count = 24 if has("many effects") else 2 * tasks if has("private effects") else 3
    usable = np.flatnonzero(np.arange(variables - absent) % 3)
    acting, coef = rng.choice(usable, count, replace=False), np.zeros((tasks, variables))
    owners = np.arange(count) % tasks if has("private effects") else slice(None)
    coef[owners, acting] = (0.8 if has("cases") else 0.5) * rng.choice([-1, 1], count)
    if has("counts") and has("many effects"):
        coef /= 2
    Z = rng.normal(size=(tasks, rows, covariates)) + 0.5 * X[..., :covariates]
    eta = np.einsum("knp,kp->kn", X, coef) + confounding + 0.5 * Z.sum(axis=2)
    is_dependent = has("time series") or has("repeated visits") or has("same people")
    if has("cases"):
        y = rng.binomial(1, 1 / (1 + np.exp(2.5 + 1.5 * strength - eta - is_dependent * noise)))
    elif has("counts"):
        y = rng.poisson(
            np.exp(eta - 1 + is_dependent * noise) * rng.gamma(0.5 / strength, 2 * strength, eta.shape)
        )
    else:
        y = eta + noise + 3.0
    y = y.astype(float)
    if has("other units"):
        y[0], coef[0] = y[0] * 50**strength, coef[0] * 50**strength

    frames = [pd.DataFrame(x).add_prefix("v") for x in X]
    if has("repeated visits"):
        frames = [f.set_axis([f"p{k % each}-{i}" for i in visitor]) for k, f in enumerate(frames)]
    frames[-1] = frames[-1].iloc[:, : variables - absent]
    return Study(frames, list(y), list(Z) if covariates else None, coef)
