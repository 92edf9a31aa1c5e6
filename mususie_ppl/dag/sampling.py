"""`sample_dags`: the posterior of K graphs with one order, by MCMC."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mususie_ppl import limits
from mususie_ppl.certification.judge import Assessment, restated_by_arviz, warn_unless_certified
from mususie_ppl.dag.chain import SCORE
from mususie_ppl.dag.concerns import concluded
from mususie_ppl.dag.constraints import Forbidden, Interventions, Required, Tiers, read_order
from mususie_ppl.dag.edges import edge_fields
from mususie_ppl.dag.network import PAPER, Network, chosen_model
from mususie_ppl.dag.reference.chains import DIFFERENCE_COUNT, EDGE_COUNT, EQUAL, RATIO
from mususie_ppl.dag.reference.engine import GraphEngine
from mususie_ppl.dag.reference.target import require_enough_rows
from mususie_ppl.dag.result import DagSample
from mususie_ppl.dag.rounds import DagEngine
from mususie_ppl.dag.variational.adjacent import AdjacentEngine
from mususie_ppl.dag.variational.engine import VariationalEngine
from mususie_ppl.dag.working import adjusted
from mususie_ppl.data.tasks import Tasks, checked_tasks
from mususie_ppl.errors import InputError
from mususie_ppl.kernels.clock import clock
from mususie_ppl.kernels.threads import core_count
from mususie_ppl.mcmc.run import Policy, Run, until_certified
from mususie_ppl.options import chosen_seed, whole_number
from mususie_ppl.prior import FIRST_CAP, Prior, checked_prior

# Past this many draws a chain, a longer round takes more sweeps a draw.
_MOST_DRAWS = 2000


def sample_dags(
    data: Tasks,
    prior: Prior | None = None,
    moves: str | None = None,
    score: str | None = None,
    seed: int | None = None,
    *,
    chains: int = 4,
    draws: int | None = None,
    tune: int | None = None,
    temperatures: int = 1,
    start: Sequence[str | int] | None = None,
    cores: int | None = None,
    progress: bool = True,
    model: str | None = None,
    max_sweeps: int | None = None,
    forbidden: Forbidden = None,
    tiers: Tiers = None,
    interventions: Interventions = None,
    required: Required = None,
) -> DagSample:
    """Sample the tasks' graphs and the order that they share.

    Searches anneal from random orders, and the chains start from the good ones that are least alike. By
    default the run goes on, with tempering if the chains look trapped, until it is certified or its budget
    is spent.

    Parameters
    ----------
    model
        "differential", the default, samples the order and the graphs, and an edge may have one weight in all
        its tasks, so it can say which edges differ. It learns the sharing, and has a noise variance per task.
        "mussvs", the default with one task, is the gold standard for the paper's model, in which each task
        has its own weights. "mususie" is the paper's method: it samples orders, and averages the graphs that
        `fit_dags` gives for each.
    moves
        Asks for the paper's method. "relocate", its default, moves a node any distance. "adjacent" is the
        paper's sampler, and a draw is p / 10 proposed swaps of neighbours. Both have the same target.
    score
        Asks for the paper's method. "plugin", its default, is the paper's Gibbs posterior; "elbo" weighs an
        order by its nodes' ELBOs.
    draws, tune
        Kept and warm-up draws per chain in the first round. Unless `draws` is given, a gold standard's draw
        takes several sweeps if its graphs are dense. For "adjacent" the default is the paper's 100,000
        swaps, of which the last 5,000 are kept.
    max_sweeps
        The budget per chain for further rounds, counting each replica's sweeps. The default is about three
        minutes on two cores, and longer on dense graphs; with `draws`, or with "adjacent", it is 0. Until it
        is certified, a gold standard may take three times the default.
    temperatures
        The fewest replicas per chain for parallel tempering. Small problems, and trapped chains, get more.
    start
        An order for every chain to start from. Such a run is never certified.
    cores
        Threads. One seed gives the same result for any number.
    forbidden
        (parent, child) pairs with no edge in that direction.
    tiers
        Lists of variables, each before the next in the order. Variables in no tier may be anywhere.
    interventions
        By task, the nodes that were set from outside. There they have no parents, and their own noise.
    required
        (parent, child) pairs with that edge in every task where it can exist.
    """
    began, seed, cores = clock(), chosen_seed(seed), core_count(cores)
    model = chosen_model(model, len(checked_tasks(data, response=False).names), moves, score)
    gold, adjacent, score = model != PAPER, moves == "adjacent", score or "plugin"
    _require_room(data, checked_prior(prior), chains, draws, temperatures)
    network = Network(data, prior, forbidden, tiers, interventions, required, model == "differential")
    if adjacent and temperatures > 1:
        raise InputError('The paper\'s sampler has no tempering; use moves="relocate", or one temperature.')
    if gold:
        require_enough_rows(network)
    first = None if start is None else read_order(start, data.variables, network.constraints, "start")
    network = adjusted(network, drawn=gold)
    network.warn()
    # The extra word keeps these streams apart from those of a simulation that was given the same seed.
    generators = np.random.default_rng([seed, 1]).spawn(chains)
    engine: GraphEngine | VariationalEngine
    if gold:
        engine, score, nodes = GraphEngine(network, generators, cores, progress), "evidence", []
    else:
        engine = (AdjacentEngine if adjacent else VariationalEngine)(
            network, score, generators, cores, progress
        )
        nodes = [chain.reader.node for chain in engine.chains]
    run, budget = _run(engine, first, temperatures, draws, tune, max_sweeps)
    node_fits = sum(int(node.tally[0]["fits"]) for node in nodes)
    result = _result(engine, run, model_name=model, score=score, seed=seed, node_fits=node_fits)
    warn_unless_certified(result.certificate, "raise max_sweeps" if budget else "raise draws or max_sweeps")
    return concluded(result, network, nodes, began)


def _require_room(data: Tasks, prior: Prior, chains: int, draws: int | None, temperatures: int) -> None:
    """Refuse a run that would not fit in memory. Most of it goes on the batch means of every edge."""
    replicas, (tasks, count) = whole_number("temperatures", temperatures), data.scale.shape
    limits.require_within("temperatures", replicas, limits.TEMPERATURES, "ask for fewer")
    kept = whole_number("draws", _MOST_DRAWS if draws is None else draws)
    parents = min(prior.max_effects or FIRST_CAP, count)
    parts = {
        "keep fewer variables or chains": 60 * (tasks + 1) * count**2 + 2**21,
        "keep fewer draws or chains": kept * (count + tasks + 100),
        "lower max_effects": tasks * parents * (12 * parents + (replicas + 10) * count),
    }
    numbers, remedy = whole_number("chains", chains) * sum(parts.values()), max(parts, key=parts.__getitem__)
    limits.require_within("stored numbers", numbers, limits.DAG_SAMPLER_ENTRIES, remedy)


def _run(
    engine: DagEngine[Any],
    first: np.ndarray | None,
    temperatures: int,
    draws: int | None,
    tune: int | None,
    max_sweeps: int | None,
) -> tuple[Run, int]:
    """Start the chains and run their rounds. Return the run, and the budget that it had."""
    plan, pace = engine.first_plan(draws), engine.pace
    if tune is not None:
        plan = plan._replace(tune=whole_number("tune", tune, 0))
    if max_sweeps is None:
        budget = 0 if draws else engine.usual_budget()
    else:
        budget, pace = whole_number("max_sweeps", max_sweeps, 0), pace | {"overrun": 1}
    engine.start(first, temperatures)
    if draws is None:
        plan = plan._replace(thin=max(min(engine.first_thin, budget // 3 // plan.steps), 1))
    policy = Policy(
        budget=budget,
        most_draws=max(plan.draws, _MOST_DRAWS),
        most_replicas=engine.most_replicas,
        tempered_steps=max(plan.draws // 2, 1),
        extends=True,
        precise=(0,),  # The undirected edges.
        **pace,
    )
    return until_certified(engine, plan, policy), budget


def _result(engine: DagEngine[Any], run: Run, **fields: Any) -> DagSample:
    network, quantities, scores = engine.network, engine.quantities, engine.quantities[SCORE]
    assessment = restated_by_arviz(run.assessment, run.evidence)
    undirected, directed = assessment.error
    undirected = undirected + undirected.swapaxes(1, 2)
    errors = {"edge_mcse": directed[: network.tasks], "undirected_mcse": undirected[: network.tasks]}
    if network.differential:
        errors["differs_mcse"], fields["change_draws"] = undirected[-1], engine.changes
    best = engine.positions[np.unravel_index(scores.argmax(), scores.shape)]
    drawn = "draws" if EDGE_COUNT in quantities else "orders"
    return DagSample(
        **edge_fields(network, engine.sums, engine.shares, np.argsort(best), **errors),
        log_score=float(scores.mean()),
        method=f"averaged over {len(scores)} × {scores.shape[1]} {drawn}",
        certificate=assessment.certificate,
        disagreements=_disagreements(engine, assessment),
        score_draws=scores,
        position_draws=engine.positions,
        edge_count_draws=quantities.get(EDGE_COUNT),
        slab_ratio_draws=quantities.get(RATIO),
        equal_share=float(quantities[EQUAL].mean()) if EQUAL in quantities else None,
        equal_share_draws=quantities.get(EQUAL),
        differs_count_draws=quantities.get(DIFFERENCE_COUNT),
        sweeps=run.sweeps,
        replicas=engine.replicas,
        **fields,
    )


def _disagreements(engine: DagEngine[Any], assessment: Assessment) -> pd.DataFrame:
    """The edges whose error is too large to certify, undirected ones first."""
    tasks = np.array([*engine.network.data.names, "(differs)"])
    variables = np.array(engine.network.data.variables)
    way, k, i, j = np.nonzero(assessment.disputed)
    by_chain = engine.batches[:, :, way, k, i, j].mean(axis=1, dtype=float)
    table = {
        "task": tasks[k],
        "parent": variables[i],
        "child": variables[j],
        "directed": way == 1,
        "mcse": assessment.error[way, k, i, j],
        "lowest": by_chain.min(axis=0),
        "highest": by_chain.max(axis=0),
    }
    return pd.DataFrame(table).sort_values(
        ["directed", "mcse"], ascending=[True, False], kind="stable", ignore_index=True
    )
