"""`validate_dags`: the paper's method against the gold standard, and where the gap comes from.

    the paper's method → its node fits at the gold standard's orders → the gold standard

The first step changes only how orders are weighed, and the second only how a node is fitted.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mususie_ppl.certification.mixing import batch_error
from mususie_ppl.dag.constraints import Forbidden, Interventions, Required, Tiers
from mususie_ppl.dag.edges import new_edge_sums
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.result import DagSample
from mususie_ppl.dag.sampling import sample_dags
from mususie_ppl.dag.variational.node import new_problem
from mususie_ppl.dag.variational.readout import add_order, new_reader
from mususie_ppl.dag.working import adjusted
from mususie_ppl.data.labels import positions_of
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.diagnostics.comparing import compare
from mususie_ppl.diagnostics.comparison import MARGIN, TOLERANCE, Comparison
from mususie_ppl.diagnostics.validated import Validated
from mususie_ppl.errors import once_each
from mususie_ppl.kernels.clock import clock
from mususie_ppl.kernels.threads import core_count, map_threads
from mususie_ppl.options import chosen_seed, fraction, one_of
from mususie_ppl.prior import Prior
from mususie_ppl.report.sections import Section, View

# Of each gold chain: enough orders for the error of the node fits' mean to be under the gold standard's own.
_BATCHES, _ORDERS_PER_BATCH = 5, 25
_CAUSES = {
    "node_fits": "the variational node fits, at the same orders",
    "orders": "how the orders are weighed",
}


@dataclass(kw_only=True, repr=False, eq=False)
class DagValidation(Validated, Comparison):
    """The paper's method `vb` beside the gold standard `gold`. See `EdgeComparison` for `table`.

    `table` also splits each difference into `node_fits` and `orders`, which add up to it, and gives the Monte
    Carlo error `split_mcse` of the first. Different priors on the variances count toward both.
    """

    vb: DagSample
    gold: DagSample

    def causes(self) -> pd.DataFrame:
        """Return, by cause, its largest part in any edge, the sum of its parts, and how many are notable."""
        parts = self.table[list(_CAUSES)].abs()
        doubt = {
            "node_fits": self.table["split_mcse"],
            "orders": np.hypot(self.table["split_mcse"], self.table["mcse"]),
        }
        notable = [int((parts[name] - MARGIN * doubt[name] > self.tolerance).sum()) for name in _CAUSES]
        largest, total = parts.to_numpy().max(axis=0, initial=0.0), parts.sum().to_numpy()
        return pd.DataFrame(
            {"cause": list(_CAUSES), "largest": largest, "total": total, "edges beyond tolerance": notable}
        )

    @property
    def explanation(self) -> list[str]:
        """Why the two differ, and what to report."""
        said = [
            f"Edge probabilities move by up to {row.largest:.2f}, and by {row.total:.2f} in all, "
            f"from {_CAUSES[row.cause]}."
            for row in self.causes().itertuples()
        ]
        if not self.gold.certified:
            return ["The gold standard is not certified, so treat this as a guess.", *said]
        if not self.vb.certified:
            said.append(
                "The paper's sampler is not certified, "
                "so the second part holds its error too; the first does not."
            )
        if self.verdict != "agrees":
            said.append("The gold standard is certified; report its edges for these data.")
        return said

    def findings(self, rows: int) -> Iterator[Section]:
        """Yield the causes, the differences, and then the gold standard's own findings."""
        yield Section("Where the gap comes from", self.causes(), tuple(self.explanation), place="top")
        yield from super().findings(rows)
        yield from self._reference_sections([self.vb, self.gold], rows)

    def views(self) -> Iterator[View]:
        """Add the gold standard's figures."""
        yield from super().views()
        yield from self._reference_views()

    def files(self) -> dict[str, pd.DataFrame | bytes]:
        """Return the gold standard's files, with the comparison in place of its main table."""
        return self.gold.files() | super().files()

    def lines(self) -> list[str]:
        """Add how the gold standard ended, and why the two differ."""
        return [*super().lines(), self.gold.headline(), self.timing(), *self.explanation]


def _fits_at_orders(network: Network, vb: DagSample, gold: DagSample, cores: int) -> np.ndarray:
    """Return (chain, batch, K, p, p): the node fits' undirected probabilities at the gold orders."""
    problem = new_problem(network, vb.score, None if vb.size_shares is None else vb.size_shares.to_numpy())

    def fitted(positions: np.ndarray) -> list[np.ndarray]:
        reader, means = new_reader(network), []
        picked = np.unique(np.linspace(0, len(positions) - 1, _BATCHES * _ORDERS_PER_BATCH).astype(int))
        for batch in np.array_split(picked, min(_BATCHES, len(picked))):
            sums = new_edge_sums(network.tasks, network.variables)
            for order in np.argsort(positions[batch]):
                add_order(problem, reader, order, 1 / len(batch), sums)
            means.append(sums.probability + sums.probability.swapaxes(1, 2))
        return means

    return np.array(map_threads(fitted, list(gold.position_draws), cores, network.stop))


def validate_dags(
    data: Tasks,
    prior: Prior | None = None,
    seed: int | None = None,
    *,
    tolerance: float = TOLERANCE,
    score: str = "plugin",
    chains: int = 4,
    draws: int | None = None,
    tune: int | None = None,
    max_sweeps: int | None = None,
    forbidden: Forbidden = None,
    tiers: Tiers = None,
    interventions: Interventions = None,
    required: Required = None,
    cores: int | None = None,
    progress: bool = True,
) -> DagValidation:
    """Run `sample_dags` for the paper's method and the gold standard, and say whether and why they differ.

    The verdict follows `compare`, on undirected edges. If the paper's sampler is not certified it
    is "inconclusive", and `gold` still holds the answer. Other arguments are passed to both runs.
    """
    began, seed, tolerance = clock(), chosen_seed(seed), fraction("tolerance", tolerance)
    one_of("score", score, ("plugin", "elbo"))
    network = adjusted(Network(data, prior, forbidden, tiers, interventions, required))
    data = network.data  # Both samplers get the same summary of any latent data.
    options: dict[str, Any] = vars(network.constraints) | {"seed": seed, "cores": cores, "progress": progress}
    options |= {"chains": chains, "draws": draws, "tune": tune, "max_sweeps": max_sweeps}
    gold = sample_dags(data, prior, model="mussvs", **options)
    with once_each(gold.notes):
        vb = sample_dags(data, prior, score=score, model="mususie", **options)
    fields = vars(compare(vb, gold, tolerance))
    batches = _fits_at_orders(network, vb, gold, core_count(cores))
    table = fields["table"]
    axes = {"task": data.names, "parent": data.variables, "child": data.variables}
    at = tuple(positions_of(table[axis], names, axis) for axis, names in axes.items())
    between, own = np.minimum(batches.mean(axis=(0, 1))[at], 1.0), np.asarray(gold.undirected_mcse)[at]
    fields["table"] = table.assign(
        node_fits=between - table["probability_reference"],
        orders=table["probability"] - between,
        split_mcse=np.hypot(batch_error(batches)[at], own),
    )
    fields |= {"notes": list(dict.fromkeys(gold.notes + vb.notes)), "seconds": clock() - began}
    return DagValidation(**fields, vb=vb, gold=gold)
