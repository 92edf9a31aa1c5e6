"""Graphs without sampling: `fit_dags` for a given order, and `exact_dags` summed over all orders."""

from collections.abc import Sequence

import numpy as np

from mususie_ppl.dag.concerns import concluded
from mususie_ppl.dag.constraints import Forbidden, Interventions, Required, Tiers, read_order
from mususie_ppl.dag.edges import edge_fields, new_edge_sums
from mususie_ppl.dag.network import PAPER, Network, chosen_model
from mususie_ppl.dag.reference import exact as reference
from mususie_ppl.dag.result import Dags
from mususie_ppl.dag.variational import exact as variational
from mususie_ppl.dag.variational.node import new_problem
from mususie_ppl.dag.variational.readout import add_order, learned_shares, new_reader
from mususie_ppl.dag.working import adjusted
from mususie_ppl.data.tasks import Tasks, checked_tasks
from mususie_ppl.kernels.clock import clock
from mususie_ppl.kernels.threads import core_count, map_threads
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
    if order is None:
        nodes = network.tiered(np.arange(network.variables))
    else:
        nodes = read_order(order, data.variables, network.constraints, "order")
    network = adjusted(network)
    network.warn()
    reader, sums = new_reader(network), new_edge_sums(network.tasks, network.variables)

    def fitted(_: None) -> tuple[np.ndarray, float]:
        shares = learned_shares(network, nodes)
        return shares, add_order(new_problem(network, score, shares), reader, nodes, 1.0, sums)

    ((shares, log_score),) = map_threads(fitted, [None], 1, network.stop)
    fields = edge_fields(network, sums, shares, nodes)
    result = Dags(**fields, log_score=log_score, score=score, method="for a given order")
    return concluded(result, network, [reader.node], began)


def exact_dags(
    data: Tasks,
    prior: Prior | None = None,
    score: str = "plugin",
    *,
    cores: int | None = None,
    model: str = "mususie",
    forbidden: Forbidden = None,
    tiers: Tiers = None,
    interventions: Interventions = None,
    required: Required = None,
) -> Dags:
    """Compute what `sample_dags` estimates for the same `model`, exactly.

    With the default, the paper's ``model="mususie"``, p 2^(p − 1) node fits cover all p! orders, for up to 18
    variables. The gold standard, ``model="mussvs"``, also sums over every graph: up to 13 variables with one
    task, 11 with two and 8 with three. ``model="differential"`` takes 6 with two tasks and 4 with three.
    """
    began, cores = clock(), core_count(cores)
    variational.require_summable(len(checked_tasks(data, response=False).variables))
    gold = chosen_model(model, len(data.names), score=score) != PAPER
    network = Network(data, prior, forbidden, tiers, interventions, required, model == "differential")
    network = adjusted(network)
    network.warn()
    summed: reference.GraphSum | variational.OrderSum
    if gold:
        reference.require_summable(network)
        summed = reference.GraphSum(network)
        shares, equal_share, nodes = summed.shares, summed.equal_share, []
    else:
        summed = variational.OrderSum(network, new_problem(network, score), cores)
        shares = network.resolved.size_shares
        if network.resolved.learn_sharing:
            shares = learned_shares(network, summed.order)
            summed = variational.OrderSum(network, new_problem(network, score, shares), cores)
        equal_share, nodes = None, [reader.node for reader in summed.readers]
    result = Dags(
        **edge_fields(network, summed.sums, shares, summed.order),
        log_score=summed.log_score,
        score="evidence" if gold else score,
        method="summed over all orders" + " and graphs" * gold,
        model_name=model,
        equal_share=equal_share,
    )
    return concluded(result, network, nodes, began)
