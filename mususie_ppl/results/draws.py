"""Posterior draws in a compact form, and their expansion into ArviZ groups."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from mususie_ppl import limits
from mususie_ppl.data.labels import names_along
from mususie_ppl.results.arviz_adapter import PREDICTOR
from mususie_ppl.results.models import Models

# A default trace keeps the likeliest variables that fit in this many entries per array.
_DEFAULT_TRACE = 10**7


@dataclass(eq=False)
class Draws:
    """Draws that list only the variables that act, so their size does not grow with p."""

    variable: np.ndarray  # (chain, draw, effect): a column position, or −1
    coef: np.ndarray  # (chain, draw, effect, task): in the user's units, zero where it does not act
    noise_variance: np.ndarray  # (chain, draw, task)
    slab_variance: np.ndarray | None = None  # (chain, draw)
    log_density: np.ndarray | None = None  # (chain, draw)
    size_shares: np.ndarray | None = None  # (chain, draw, size): where sharing is learned
    # Only the chains of a 0/1 or a count response draw these.
    offsets: np.ndarray | None = None  # (chain, draw, task, 1 + q): the intercept and the covariates' slopes
    dispersion: np.ndarray | None = None  # (chain, draw, task)

    def models(self) -> Models:
        """Return the draws as equally weighted models."""
        chains, draws, effects, tasks = self.coef.shape
        count = chains * draws
        return Models(
            self.variable.reshape(count, effects),
            self.coef.reshape(count, effects, tasks) != 0,
            np.full(count, 1 / count),
        )

    def thinned(self, count: int) -> "Draws":
        """Return at most `count` evenly spaced draws, as one chain."""
        chains, draws = self.variable.shape[:2]
        chain, draw = np.divmod(np.unique(np.linspace(0, chains * draws - 1, count).astype(int)), draws)
        return self.picked(chain, draw)

    def picked(self, chain: np.ndarray | int, draw: np.ndarray | slice) -> "Draws":
        """Return some of the draws, as one chain."""
        kept = {name: value[chain, draw][None] for name, value in vars(self).items() if value is not None}
        return Draws(**kept)

    def model_size(self) -> np.ndarray:
        """Return (chain, draw): how many variables act in at least one task."""
        ordered = np.sort(self.variable, axis=-1)
        return (np.diff(ordered, axis=-1, prepend=-1) > 0).sum(axis=-1)

    def dense_coef(self, columns: np.ndarray) -> np.ndarray:
        """Return (chain, draw, task, column) for some distinct column positions."""
        chains, draws, effects, tasks = self.coef.shape
        entries, remedy = chains * draws * tasks * len(columns), "name fewer variables or keep fewer draws"
        limits.require_within("trace entries", entries, limits.TRACE_ENTRIES, remedy)
        place = np.full(max(self.variable.max(initial=0), columns.max(initial=0)) + 2, -1)
        place[columns] = np.arange(len(columns))
        dense = np.zeros((chains, draws, tasks, len(columns)))
        for effect in range(effects):
            target = place[self.variable[:, :, effect]]
            chain, draw = np.nonzero(target >= 0)
            dense[chain, draw, :, target[chain, draw]] += self.coef[chain, draw, effect]
        return dense

    def groups(self, pip: xr.DataArray, columns: np.ndarray | None = None) -> dict[str, xr.Dataset]:
        """Return the posterior and sample_stats groups, for `columns` or the default choice of them."""
        chains, draws, _, tasks = self.coef.shape
        if columns is None:
            room = max(1, _DEFAULT_TRACE // (chains * draws * tasks))
            columns = np.sort(np.argsort(-pip.to_numpy().max(axis=0), kind="stable")[:room])
        coef = self.dense_coef(columns)
        index = {"chain": np.arange(chains), "draw": np.arange(draws)}
        names = {
            "task": np.array(names_along(pip, "task")),
            PREDICTOR: np.array(names_along(pip, "variable"))[columns],
        }
        axes = ("chain", "draw", "task", PREDICTOR)
        posterior = {
            "gamma": (axes, (coef != 0).astype(np.int8)),
            "coef": (axes, coef),
            "model_size": (axes[:2], self.model_size()),
            "noise_variance": (axes[:3], self.noise_variance),
        }
        if self.slab_variance is not None:
            posterior["slab_variance"] = axes[:2], self.slab_variance
        if self.dispersion is not None:
            posterior["dispersion"] = axes[:3], self.dispersion
        if self.size_shares is not None:
            posterior["size_shares"] = (*axes[:2], "subset_size"), self.size_shares
            names["subset_size"] = np.arange(1, tasks + 1)
        groups = {"posterior": xr.Dataset(posterior, index | names)}
        if self.log_density is not None:
            groups["sample_stats"] = xr.Dataset({"lp": (axes[:2], self.log_density)}, index)
        return groups
