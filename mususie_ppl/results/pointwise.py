"""Draws of a posterior, held against the user's own rows one at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse, stats
from scipy.sparse import linalg

from mususie_ppl import limits
from mususie_ppl.data.contents import Given
from mususie_ppl.data.likelihoods import likelihood
from mususie_ppl.data.offsets import offset_root, sparse_offsets
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.errors import InputError
from mususie_ppl.results.draws import Draws


class TaskRows(NamedTuple):
    """One task's rows as given, under some draws."""

    given: Given
    family: str
    mean: np.ndarray  # (draw, row): the linear predictor
    sd: np.ndarray  # (draw, 1): of the working noise
    dispersion: np.ndarray | float = 0.0  # (draw, 1), or one estimate

    def log_likelihood(self) -> np.ndarray:
        """Return (draw, row): the log density of each response, given the others where rows are dependent."""
        _, y, _, whitening, noise = self.given
        if self.family != "gaussian":
            return likelihood(self.family).log_density(y, self.mean, self.dispersion)
        length = np.sqrt((whitening**2).sum(axis=0))
        z = (whitening.T @ (whitening @ (y - self.mean).T)).T / length / self.sd
        return stats.t.logpdf(z, noise.degrees) + np.log(length / self.sd)

    def replicated(self, rng: np.random.Generator) -> np.ndarray:
        """Return (draw, row): responses that the model could have given."""
        noise = self.given.noise
        if self.family != "gaussian":
            return likelihood(self.family).law(self.mean, self.dispersion).rvs(random_state=rng)
        law: Any = stats.t(noise.degrees) if np.isfinite(noise.degrees) else stats.norm()
        white = self.sd * law.rvs(self.mean.shape, random_state=rng)
        return self.mean + linalg.splu(sparse.csc_array(self.given.whitening)).solve(white.T).T


def task_rows(data: Tasks, draws: Draws, rng: np.random.Generator) -> Iterator[TaskRows]:
    """Yield the tasks under all chains' draws. Offsets that an engine integrated out are drawn here."""
    count, effects = draws.noise_variance[..., 0].size, draws.variable.shape[2]
    variable, owner = np.maximum(draws.variable.ravel(), 0), np.arange(count).repeat(effects)
    centres = sparse_offsets(data)
    for k in range(len(data.names)):
        given, sd = data.given(k), np.sqrt(draws.noise_variance[..., k]).reshape(count, 1)
        coef = sparse.csr_array((draws.coef[..., k].ravel(), (owner, variable)), (count, len(data.variables)))
        if draws.offsets is None:
            offsets = centres[k] - coef @ data.x_offsets[k].T
            offsets += sd * rng.standard_normal(offsets.shape) @ offset_root(data, k, given.whitening).T
        else:
            offsets = draws.offsets[:, :, k].reshape(count, -1)
        mean = coef @ given.X.T + offsets[:, :1] + offsets[:, 1:] @ given.covariates.T
        drawn = draws.dispersion
        dispersion = given.noise.dispersion if drawn is None else drawn[..., k].reshape(count, 1)
        yield TaskRows(given, data.family, mean, sd, dispersion)


def pointwise_groups(
    data: Tasks, draws: Draws, predictive: bool, likelihood: bool, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """Return ArviZ groups over the rows of all tasks, in order, for the response as it was given."""
    if not data.has_rows:
        raise InputError("Predictive draws and pointwise log-likelihoods need the rows; use Tasks(X, y).")
    chains, length = draws.variable.shape[:2]
    limits.require_within(
        "trace entries", chains * length * sum(data.n), limits.TRACE_ENTRIES, "keep fewer draws"
    )
    tasks = list(task_rows(data, draws, rng))
    rows = {"row": np.arange(sum(data.n)), "row_task": ("row", np.repeat(data.names, data.n))}

    def group(parts: list[np.ndarray]) -> xr.Dataset:
        values = ("chain", "draw", "row"), np.hstack(parts).reshape(chains, length, -1)
        return xr.Dataset({"y": values}, {"chain": np.arange(chains), "draw": np.arange(length), **rows})

    groups = {"observed_data": xr.Dataset({"y": ("row", np.concatenate([t.given.y for t in tasks]))}, rows)}
    if predictive:
        groups["posterior_predictive"] = group([task.replicated(rng) for task in tasks])
    if likelihood:
        groups["log_likelihood"] = group([task.log_likelihood() for task in tasks])
    return groups
