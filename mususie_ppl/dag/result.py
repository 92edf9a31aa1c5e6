"""The results about graphs: `Dags` from `fit_dags` and `exact_dags`, and `DagSample` from `sample_dags`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.certification.certificate import Certificate
from mususie_ppl.dag import graphs, ranking, showing
from mususie_ppl.dag.constraints import Constraints
from mususie_ppl.dag.network import TITLES
from mususie_ppl.data.directions import either_way
from mususie_ppl.data.labels import positions_of
from mususie_ppl.options import fraction
from mususie_ppl.report.sections import Section, View, limited
from mususie_ppl.results import arviz_adapter
from mususie_ppl.results.base import Result
from mususie_ppl.results.chains import chain_views
from mususie_ppl.results.posterior import Origin, Posterior

# The attribute behind each column of `summary`, if a result has it.
_COLUMNS = {
    "probability": "edge_probability",
    "undirected": "undirected_probability",
    "weight": "edge_weight",
    "shared": "shared_probability",
    "differential": "differential_probability",
    "differs": "differs_probability",
    "weight_sd": "edge_weight_sd",
    "weight_difference": "weight_difference",
    "weight_difference_sd": "weight_difference_sd",
    "sign_change": "sign_change_probability",
    "mcse": "edge_mcse",
}
_DISPUTE_KEY = "lowest, highest: the chains' own estimates. directed: whether of one direction or either."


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

    # Longer methods, each written and documented in the module that it comes from.
    differences = ranking.differences
    differential_edges, weight_differences = ranking.differential_edges, ranking.weight_differences
    to_networkx, graphml, write_graphml = graphs.to_networkx, graphs.graphml, graphs.write_graphml
    headline, highlights = showing.headline, showing.highlights
    findings, views = showing.findings, showing.views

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
        directed = self.edge_probability
        return directed.copy(data=either_way(directed)).rename("undirected_probability")

    def selected(self, threshold: float) -> np.ndarray:
        """(K, p, p), upper triangular: the pairs whose undirected probability reaches the threshold."""
        undirected = either_way(self.edge_probability)
        return np.triu((undirected >= fraction("threshold", threshold)) & (undirected > 0), 1)

    def counts(self, threshold: float = 0.5) -> dict[str, Any]:
        """Count undirected edges: each task's "edges", those "shared" by all, the "total" and the "ratio"."""
        selected = self.selected(threshold)
        shared, total = int(selected.all(axis=0).sum()), int(selected.any(axis=0).sum())
        ratio = shared / total if total else float("nan")
        return {"edges": selected.sum(axis=(1, 2)).tolist(), "shared": shared, "total": total, "ratio": ratio}

    def summary(self) -> pd.DataFrame:
        """Return one row per task and ordered pair of variables."""
        count = len(self.variables)
        k, i, j = np.nonzero(np.broadcast_to(~np.eye(count, dtype=bool), self.edge_probability.shape))
        names = np.array(self.variables, dtype=object)
        columns = {"task": np.array(self.tasks, dtype=object)[k], "parent": names[i], "child": names[j]}
        return pd.DataFrame(columns | {name: values[k, i, j] for name, values in self.columns().items()})

    def columns(self) -> dict[str, np.ndarray]:
        """Return the figures of `summary`, each (K, p, p)."""
        arrays = {column: getattr(self, name, None) for column, name in _COLUMNS.items()}
        shape = self.edge_probability.shape
        return {
            column: np.broadcast_to(array, shape) for column, array in arrays.items() if array is not None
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

    def reported(self, minimum: float = 0.0) -> pd.DataFrame:
        """Return `differences` for this result's own `control` and `at_least`."""
        return self.differences(minimum, control=self.control, at_least=self.at_least)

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

    def run_sections(self) -> Iterator[Section]:
        """Begin with the share of edges that have one weight, if that was learned."""
        if self.equal_share is not None and len(self.tasks) > 1:
            said = (
                f"Of the edges that are in two or more tasks, about {self.equal_share:.0%} have one weight."
            )
            yield Section("The equality that was learned", sentences=(said,))
        yield from super().run_sections()

    def files(self) -> dict[str, pd.DataFrame | bytes]:
        """Return the ranked pairs, the table of all edges, and the union of the graphs."""
        if self.differs_probability is not None:
            tables = {"differences.csv": self.reported(), "edges.csv": self.summary()}
        else:
            tables = {"edges.csv": self.summary(), "differential_edges.csv": self.differential_edges()}
            if self.weight_difference is not None:
                tables["weight_differences.csv"] = self.weight_differences()
        return {**tables, "networks.graphml": self.graphml()}


@dataclass(kw_only=True, repr=False, eq=False)
class DagSample(Dags):
    """Graphs averaged over sampled orders.

    Attributes
    ----------
    edge_mcse, undirected_mcse
        The Monte Carlo standard errors of `edge_probability` and `undirected_probability`.
    sweeps, replicas
        The sweeps of one chain's replicas over all rounds, and its replicas in the last round.
    disagreements
        The edges whose error is too large to certify, with the lowest and highest chain's probability.
    node_fits
        How many IBSS fits on full predecessor sets the run took.
    """

    edge_mcse: xr.DataArray
    certificate: Certificate
    disagreements: pd.DataFrame
    score_draws: np.ndarray  # (chain, draw)
    position_draws: np.ndarray  # (chain, draw, p)
    node_fits: int
    undirected_mcse: xr.DataArray | None = None
    edge_count_draws: np.ndarray | None = None  # (chain, draw)
    slab_ratio_draws: np.ndarray | None = None  # (chain, draw)
    equal_share_draws: np.ndarray | None = None  # (chain, draw)
    differs_count_draws: np.ndarray | None = None  # (chain, draw)
    sweeps: int = 0
    replicas: int = 1

    @property
    def certified(self) -> bool:
        """Whether the run passed every check."""
        return self.certificate.certified

    def disputed(self) -> np.ndarray:
        """(p, p), symmetric: the pairs on which chains disagree."""
        marks = super().disputed()
        ends = [positions_of(self.disagreements[end], self.variables, end) for end in ("parent", "child")]
        marks[*ends] = True
        return marks | marks.T

    def trace_groups(self) -> dict[str, xr.Dataset]:
        """Return the groups of `trace`."""
        series = {
            "log_score": self.score_draws,
            "position": self.position_draws,
            "edges": self.edge_count_draws,
            "slab_ratio": self.slab_ratio_draws,
            "equal_share": self.equal_share_draws,
            "differences": self.differs_count_draws,
        }
        chains, draws = self.score_draws.shape
        coords = {"chain": np.arange(chains), "draw": np.arange(draws), "node": np.array(self.variables)}
        values = {name: (tuple(coords)[: own.ndim], own) for name, own in series.items() if own is not None}
        return {"posterior": xr.Dataset(values, coords)}

    @cached_property
    def trace(self) -> Any:
        """The order's `log_score` and each variable's `position` in it, for the installed ArviZ.

        The gold standard adds the number of `edges`, and the `slab_ratio` if it is learned. The
        differential model adds the `equal_share` and the number of `differences`.
        """
        return arviz_adapter.to_trace(self.trace_groups())

    def headline(self) -> str:
        """Add whether the run is certified."""
        return f"{super().headline()} {self.certificate.sentence()}"

    def origin(self) -> Origin:
        """Add the certificate and the errors. Early files have only directed errors, whose sum is a bound."""
        mcse = self.undirected_mcse
        if mcse is None:
            mcse = self.edge_mcse.copy(data=either_way(self.edge_mcse))
        return super().origin()._replace(certificate=self.certificate, mcse=mcse)

    def _how(self) -> str:
        return "MCMC"

    def findings(self, rows: int) -> Iterator[Section]:
        """Add the edges on which the chains disagree."""
        yield from super().findings(rows)
        if len(self.disagreements):
            yield limited("Edges on which the chains disagree", self.disagreements, rows, _DISPUTE_KEY)

    def watched(self) -> dict[str, np.ndarray]:
        """Return the quantities whose mixing is plotted, each (chain, draw)."""
        named = {
            "log score": self.score_draws,
            "edges": self.edge_count_draws,
            "differences": self.differs_count_draws,
        }
        return {name: values for name, values in named.items() if values is not None}

    def views(self) -> Iterator[View]:
        """Add the chains."""
        yield from super().views()
        yield from chain_views(self)
