"""The posterior of each edge, as arrays. Rankings, graphs and results are built on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.data.directions import either_way
from mususie_ppl.data.labels import names_along
from mususie_ppl.options import fraction
from mususie_ppl.results.posterior import Estimates

_OPTIONAL_COLUMNS = {
    "differs": "differs_probability",
    "weight_sd": "edge_weight_sd",
    "weight_difference": "weight_difference",
    "weight_difference_sd": "weight_difference_sd",
    "sign_change": "sign_change_probability",
}


@dataclass(kw_only=True, repr=False, eq=False)
class EdgePosterior:
    """The figures of `Dags`, which documents them."""

    edge_probability: xr.DataArray
    edge_weight: xr.DataArray
    shared_probability: xr.DataArray
    differential_probability: xr.DataArray
    weight_difference: xr.DataArray | None = None
    weight_difference_sd: xr.DataArray | None = None
    sign_change_probability: xr.DataArray | None = None
    differs_probability: xr.DataArray | None = None
    edge_weight_sd: xr.DataArray | None = None
    equal_share: float | None = None
    possible: np.ndarray | None = None  # (K, p, p): false where the child was set, or an end is constant

    @property
    def tasks(self) -> list[str]:
        """The task names."""
        return names_along(self.edge_probability, "task")

    @property
    def variables(self) -> list[str]:
        """The variable names."""
        return names_along(self.edge_probability, "parent")

    def estimates(self) -> Estimates:
        """Return the figures that `compare` reads."""
        return Estimates(self.edge_probability)

    def in_every_task(self) -> xr.DataArray:
        """Over (parent, child), symmetric: the probability that the pair is joined in every task."""
        return self.shared_probability.copy(data=either_way(self.shared_probability))

    @property
    def undirected_probability(self) -> xr.DataArray:
        """Over (task, parent, child), symmetric: the probability of an edge in either direction."""
        return self.edge_probability.copy(data=either_way(self.edge_probability)).rename(
            "undirected_probability"
        )

    def selected(self, threshold: float) -> np.ndarray:
        """(K, p, p), upper triangular: the pairs whose undirected probability reaches the threshold."""
        undirected = either_way(self.edge_probability)
        return np.triu((undirected >= fraction("threshold", threshold)) & (undirected > 0), 1)

    def counts(self, threshold: float = 0.5) -> dict[str, Any]:
        """Count undirected edges: each task's "edges", those "shared" by all, the "total" and the "ratio"."""
        selected = self.selected(threshold)
        shared, total = int(selected.all(axis=0).sum()), int(selected.any(axis=0).sum())
        edges = selected.sum(axis=(1, 2)).tolist()
        return {
            "edges": edges,
            "shared": shared,
            "total": total,
            "ratio": shared / total if total else float("nan"),
        }

    def summary(self) -> pd.DataFrame:
        """Return one row per task and ordered pair of variables."""
        count = len(self.variables)
        k, i, j = np.nonzero(np.broadcast_to(~np.eye(count, dtype=bool), self.edge_probability.shape))
        names = np.array(self.variables, dtype=object)
        columns = {"task": np.array(self.tasks, dtype=object)[k], "parent": names[i], "child": names[j]}
        return pd.DataFrame(columns | {name: values[k, i, j] for name, values in self.columns().items()})

    def columns(self) -> dict[str, np.ndarray]:
        """Return the figures of `summary`, each (K, p, p)."""
        shape = self.edge_probability.shape
        return {
            "probability": self.edge_probability.to_numpy(),
            "undirected": either_way(self.edge_probability),
            "weight": self.edge_weight.to_numpy(),
            "shared": np.broadcast_to(self.shared_probability, shape),
            "differential": np.broadcast_to(self.differential_probability, shape),
        } | {
            column: np.broadcast_to(getattr(self, name), shape)
            for column, name in _OPTIONAL_COLUMNS.items()
            if getattr(self, name) is not None
        }

    def disputed(self) -> np.ndarray:
        """(p, p), symmetric: the pairs on which chains disagree."""
        return np.zeros(self.shared_probability.shape, bool)

    def in_any_task(self) -> np.ndarray:
        """(p, p): the probability of the edge in at least one task."""
        return self.shared_probability.to_numpy() + self.differential_probability.to_numpy()

    def weights_given_edge(self, parents: np.ndarray, children: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and sd (K, edge) of each task's weight, given that some task has the edge.

        They are NaN where the edge cannot exist. Only the differential model has the sd.
        """
        at = slice(None), parents, children
        present = self.in_any_task()[parents, children]
        mean, spread = self.edge_weight.to_numpy()[at], np.asarray(self.edge_weight_sd)[at]
        square = (mean**2 + spread**2) / present
        mean = np.where(True if self.possible is None else self.possible[at], mean / present, np.nan)
        return mean, np.sqrt(np.maximum(square - mean**2, 0.0))
