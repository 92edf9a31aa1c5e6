"""The paper's order sampler, started as its authors start it."""

import networkx as nx
import numpy as np

import mususie_ppl as ms
from validation.baselines import graphs
from validation.baselines.moments import Matrix
from validation.baselines.stability_selection import directed


def pooled_ges_order(tasks: list[Matrix], seed: int) -> list[int]:
    """An order, roots first, of the graph that GES finds by BIC in all tasks' rows together."""
    rows = np.vstack(tasks)
    graph = graphs.ges([rows], penalty=np.log(len(rows)) / (2 * np.log(rows.shape[1])))
    return list(nx.topological_sort(nx.DiGraph(directed(graph, np.random.default_rng(seed)))))


def published_sampler(tasks: list[Matrix], prior: ms.Prior, seed: int) -> ms.DagSample:
    """One chain of 100,000 adjacent swaps. It moves so slowly that its start shows in the result."""
    data, start = ms.Tasks(tasks, standardize=False, adjust=False), pooled_ges_order(tasks, seed)
    return ms.sample_dags(
        data, prior, moves="adjacent", chains=1, start=start, cores=1, seed=seed, progress=False
    )
