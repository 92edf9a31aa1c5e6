"""The result of `sample_dags`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.certification.certificate import Certificate
from mususie_ppl.dag.result import Dags
from mususie_ppl.data.directions import either_way
from mususie_ppl.data.labels import positions_of
from mususie_ppl.report.sections import Section, View, limited
from mususie_ppl.results import arviz_adapter
from mususie_ppl.results.chains import chain_views
from mususie_ppl.results.posterior import Origin

_DISPUTE_KEY = "lowest, highest: the chains' own estimates. directed: whether of one direction or either."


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
        parents, children = (
            positions_of(self.disagreements[e], self.variables, e) for e in ("parent", "child")
        )
        marks[parents, children] = True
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
