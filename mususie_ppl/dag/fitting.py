"""`fit_dags`: K graphs for a given order."""

from collections.abc import Sequence

import numpy as np

from mususie_ppl.dag.concerns import concluded
from mususie_ppl.dag.constraints import Forbidden, Interventions, Required, Tiers
from mususie_ppl.dag.edges import edge_fields, new_edge_sums
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.result import Dags
from mususie_ppl.dag.variational.node import new_problem
from mususie_ppl.dag.variational.readout import add_order, learned_shares, new_reader
from mususie_ppl.dag.working import adjusted
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.kernels.clock import clock
from mususie_ppl.kernels.threads import map_threads
from mususie_ppl.prior import Prior


def fit_dags(
    data: Tasks,
    prior: Prior | None = None,
    order: Sequence[str | int] | None = None,
    score: str = "plugin",
    *,
    forbidden: Forbidden = None,
    tiers: Tiers = None,
    interventions: Interventions = None,
    required: Required = None,
) -> Dags:
    """Fit one DAG per task by regressing each variable on those before it, with the engine of `fit`.

    Parameters
    ----------
    order
        Every variable once, causes first, as names or column positions. By default the column order, with
        the variables of any `tiers` and `required` edges sorted.
    score
        What `log_score` reports: "plugin", the paper's, or "elbo".
    forbidden, tiers, interventions, required
        What you already know, as in `sample_dags`.
    """
    began = clock()
    network = Network(data, prior, forbidden, tiers, interventions, required)
    nodes = (
        network.tiered(np.arange(network.variables)) if order is None else network.positions(order, "order")
    )
    network = adjusted(network)
    network.warn()
    reader, sums = new_reader(network), new_edge_sums(network.tasks, network.variables)

    def fitted(_: None) -> tuple[np.ndarray, float]:
        shares = learned_shares(network, [nodes])
        return shares, add_order(new_problem(network, score, shares), reader, nodes, 1.0, sums)

    ((shares, log_score),) = map_threads(fitted, [None], 1, network.stop)
    result = Dags(
        **edge_fields(network, sums, shares),
        log_score=log_score,
        order=[data.variables[j] for j in nodes],
        score=score,
        method="for a given order",
    )
    return concluded(result, network, [reader.node], began)
