"""`Dags`: what `fit_dags` and `exact_dags` return, and the base of every result about graphs."""

from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.dag import rankings, showing
from mususie_ppl.dag.constraints import Constraints
from mususie_ppl.dag.differences import ranked_differences
from mususie_ppl.dag.network import TITLES
from mususie_ppl.data.directions import either_way
from mususie_ppl.options import fraction
from mususie_ppl.report.sections import Section, View
from mususie_ppl.report.writing import write_atomically
from mususie_ppl.results.base import Result
from mususie_ppl.results.posterior import Origin, Posterior

if TYPE_CHECKING:
    import networkx as nx

_OPTIONAL_COLUMNS = {
    "differs": "differs_probability",
    "weight_sd": "edge_weight_sd",
    "weight_difference": "weight_difference",
    "weight_difference_sd": "weight_difference_sd",
    "sign_change": "sign_change_probability",
}


@dataclass(kw_only=True, repr=False, eq=False)
class Dags(Posterior, Result):
    """K graphs over the same variables.

    Attributes
    ----------
    edge_probability, edge_weight
        Over (task, parent, child): the probability of the edge, and the posterior mean of its weight in
        the user's units, counting zero where it is absent.
    differs_probability
        Over (parent, child): the probability that the edge exists that way round, and is not in every task
        with one weight. Add the transpose for a pair. Only ``model="differential"`` has it.
    edge_weight_sd
        The posterior sd that goes with `edge_weight`, for that model.
    equal_share
        The share of edges with one weight across their tasks, as that model learned it.
    shared_probability, differential_probability
        Over (parent, child): the probability that the edge is in every task, and in some but not all.
        Both come from the joint posterior over subsets of tasks, and count only the tasks in which the edge
        can exist: not those where the child was set, or where either end is constant.
    weight_difference, weight_difference_sd
        Over (task, parent, child): the posterior mean and sd of the weight less its mean in the
        other tasks, given that the edge is in every task. Zero where it never is.
    sign_change_probability
        Over (parent, child): the probability that the edge is in every task, with both signs.
    differs_mcse
        Over (parent, child), symmetric: the Monte Carlo error of the probability that a pair differs.
    control, at_least
        What is passed to `differences` when the result is printed, drawn or written out. You may set them.
    size_shares
        The share of edges that are in 1..K tasks, if it was learned. Otherwise None.
    model_name
        "mususie" for the paper's method, "mussvs" for its gold standard, or "differential".
    constraints
        What was given as known, or None.
    log_score
        The order's score for `fit_dags`, its mean over draws for `sample_dags`, and for `exact_dags` the
        log of its sum over all orders.
    order
        The given order, or the best one found.
    """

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
    differs_mcse: xr.DataArray | None = None
    change_draws: np.ndarray | None = None  # Of the edges that differ; `edges` names the columns.
    control: str | None = None
    at_least: float | None = None
    log_score: float
    order: list[str]
    score: str
    method: str
    model_name: str = "mususie"
    constraints: Constraints | None = None
    signature: np.ndarray | None = None  # Of the data, which a result does not hold.
    size_shares: xr.DataArray | None = None

    @property
    def probability(self) -> xr.DataArray:
        """The edge probabilities."""
        return self.edge_probability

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

    def origin(self) -> Origin:
        """Say how the graphs were made."""
        return Origin(
            f"{TITLES[self.model_name]} ({self._how()})",
            self.model_name,
            approximate=self.model_name == "mususie",
            constraints=self.constraints,
        )

    def _how(self) -> str:
        return "given order" if "given" in self.method else "exact"

    def differences(
        self, minimum: float = 0.0, *, control: str | None = None, at_least: float | None = None
    ) -> pd.DataFrame:
        """Rank the pairs by the probability that their edge is lost, gained or changed in weight.

        It needs ``model="differential"``. Pairs whose probability is 0, or under `minimum`, are left out.

        Parameters
        ----------
        control
            A task to compare each of the others with. There is then a row for each pair and other `task`,
            with its `change`: that task's weight less the control's.
        at_least
            Count only weights that are this far apart, in your units, whichever way round the edge is.

        Returns
        -------
        A table with these columns.

        parent, child
            The pair, the likelier way round.
        differs
            The probability that the pair is joined, either way, but not in every task with one weight.
        fdr
            The expected share of false findings if this row and all above it are reported.
        weight in TASK
            The posterior mean of that task's weight in the user's units, given that some task has
            parent → child. It is near 0 where the edge is lost, and NaN where it cannot exist.
        apart
            With more than two tasks and no control, where `differs` is at least 0.5: the tasks whose weights
            stand out from the rest. A bar separates two sets of one size.
        direction
            The probability of parent → child, given an edge.
        mcse
            For a sample, the Monte Carlo error of `differs`.

        Examples
        --------
        >>> import mususie_ppl as ms
        >>> X = np.random.default_rng(1).normal(size=(2, 200, 3))
        >>> X[0, :, 1] += X[0, :, 0]  # In the first task alone, x1 → x2.
        >>> table = ms.exact_dags(ms.Tasks(list(X)), model="differential").differences()
        >>> sorted(table[table["fdr"] <= 0.05].loc[0, ["parent", "child"]])
        ['x1', 'x2']
        """
        return ranked_differences(self, minimum, control, at_least)

    def reported(self, minimum: float = 0.0) -> pd.DataFrame:
        """Return `differences` for this result's own `control` and `at_least`."""
        return self.differences(minimum, control=self.control, at_least=self.at_least)

    def differential_edges(self, minimum: float = 0.05) -> pd.DataFrame:
        """Rank the pairs by the probability that they are joined in some tasks but not all.

        The probabilities ignore direction. Parent and child are the likelier way round, and `direction`
        is the probability of that way, given an edge.
        """
        return rankings.by_presence(self, minimum)

    def weight_differences(self, minimum: float = 0.5) -> pd.DataFrame:
        """Rank the edges that are in every task with probability `minimum` by how their weights differ.

        Each is taken the likelier way round. `sign_change` is the probability that the pair is joined in
        every task with both signs. `difference` and `sd` are `weight_difference` and its sd for `task`,
        the task where their ratio is largest.
        """
        return rankings.by_weight(self, minimum)

    def highlights(self, rows: int = 10) -> pd.DataFrame:
        """Return the likeliest differences, or with one task the likeliest edges."""
        if len(self.tasks) == 1:
            return self.summary().nlargest(rows, "probability").drop(columns=["shared", "differential"])
        if self.differs_probability is None:
            return self.differential_edges().head(rows)
        return self.reported(showing.LISTED).head(rows)

    def to_networkx(self, task: str | None = None, threshold: float = 0.5) -> "nx.DiGraph":
        """Return an acyclic graph: one task's, or by default the union of all.

        It has the pairs whose undirected probability reaches `threshold`. Averaging over orders can
        favour directions that form a cycle, so pairs are oriented from the surest to the least sure, and
        one that would close a cycle is turned round. All tasks get the same orientation.
        """
        from mususie_ppl.dag.graphs import to_networkx

        return to_networkx(self, task, threshold)

    def graphml(self, task: str | None = None, threshold: float = 0.5) -> bytes:
        """Return `to_networkx` as the contents of a GraphML file."""
        from mususie_ppl.dag.graphs import graphml

        return graphml(self.to_networkx(task, threshold), self.tasks)

    def write_graphml(
        self,
        path: str | PathLike[str],
        task: str | None = None,
        threshold: float = 0.5,
        *,
        overwrite: bool = False,
    ) -> None:
        """Write `to_networkx` as GraphML, for Cytoscape, Gephi or igraph."""
        write_atomically(path, self.graphml(task, threshold), overwrite=overwrite)

    def headline(self) -> str:
        """Say what was computed, how many pairs differ if the model can tell, and the paper's counts."""
        return showing.headline(self)

    def analysed(self) -> list[str]:
        """Add what was taken as known."""
        return super().analysed() + ([f"Taken as known: {self.constraints}."] if self.constraints else [])

    def caveat(self) -> str | None:
        """Say that the paper's method is an approximation, and how to validate it."""
        if not self.origin().approximate:
            return None
        return (
            "The paper's method rests on variational fits, so its edges are an approximation even where the "
            "sampler is certified. Before you report them, run mususie validate-dags, or validate_dags() "
            "in Python."
        )

    def findings(self, rows: int) -> Iterator[Section]:
        """Yield the edges that differ, or with one task the likeliest edges."""
        return showing.findings(self, rows)

    def run_sections(self) -> Iterator[Section]:
        """Begin with the share of edges that have one weight, if that was learned."""
        if self.equal_share is not None and len(self.tasks) > 1:
            said = (
                f"Of the edges that are in two or more tasks, about {self.equal_share:.0%} have one weight."
            )
            yield Section("The equality that was learned", sentences=(said,))
        yield from super().run_sections()

    def views(self) -> Iterator[View]:
        """Yield one picture of what differs, the weights that differ, and a network for each task."""
        return showing.views(self)

    def files(self) -> dict[str, pd.DataFrame | bytes]:
        """Return the ranked pairs, the table of all edges, and the union of the graphs."""
        if self.differs_probability is not None:
            tables = {"differences.csv": self.reported(), "edges.csv": self.summary()}
        else:
            tables = {"edges.csv": self.summary(), "differential_edges.csv": self.differential_edges()}
            if self.weight_difference is not None:
                tables["weight_differences.csv"] = self.weight_differences()
        return {**tables, "networks.graphml": self.graphml()}
