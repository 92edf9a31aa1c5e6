"""The tables that rank pairs of variables by how they differ. `Dags` documents their columns."""

from typing import Any

import numpy as np
import pandas as pd

from mususie_ppl.dag.differences import false_discovery_rates, standing_apart
from mususie_ppl.dag.posterior import EdgePosterior
from mususie_ppl.data.directions import either_way
from mususie_ppl.data.metrics import THRESHOLD
from mususie_ppl.errors import InputError
from mususie_ppl.options import fraction


def _likelier_way(either: np.ndarray, minimum: float, directed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parents and children of the pairs whose probability is positive and reaches `minimum`."""
    i, j = np.nonzero(np.triu((either >= fraction("minimum", minimum)) & (either > 0), 1))
    forward = directed[i, j] >= directed[j, i]
    return np.where(forward, i, j), np.where(forward, j, i)


def _names(result: EdgePosterior, parents: np.ndarray, children: np.ndarray) -> dict[str, Any]:
    names = np.array(result.variables, dtype=object)
    return {"parent": names[parents], "child": names[children]}


def by_differs(result: EdgePosterior, minimum: float) -> pd.DataFrame:
    """Rank the pairs by the probability that their edge is lost, gained or changed in weight."""
    if result.differs_probability is None:
        raise InputError(
            "This result's model cannot say that weights are equal, so it has no probability that an edge "
            'differs. Use model="differential", or see differential_edges().'
        )
    differs, directed = either_way(result.differs_probability), result.in_any_task()
    i, j = _likelier_way(differs * (directed + directed.T > 0), minimum, directed)
    mean, spread = result.weights_given_edge(i, j)
    table = _names(result, i, j) | {"differs": differs[i, j], "fdr": false_discovery_rates(differs[i, j])}
    table |= {f"weight in {task}": weights for task, weights in zip(result.tasks, mean, strict=True)}
    if len(result.tasks) > 2:
        table["apart"] = [
            standing_apart(result.tasks, mean[:, row], spread[:, row] ** 2) if chance >= THRESHOLD else ""
            for row, chance in enumerate(differs[i, j])
        ]
    table["direction"] = directed[i, j] / (directed[i, j] + directed[j, i])
    return pd.DataFrame(table).sort_values("differs", ascending=False, kind="stable", ignore_index=True)


def by_presence(result: EdgePosterior, minimum: float) -> pd.DataFrame:
    """Rank the pairs by the probability that they are joined in some tasks but not all."""
    differential, directed = either_way(result.differential_probability), result.in_any_task()
    i, j = _likelier_way(differential, minimum, directed)
    undirected = either_way(result.edge_probability)
    table = _names(result, i, j) | {
        "differential": differential[i, j],
        "shared": either_way(result.shared_probability)[i, j],
        **{f"in {task}": undirected[k, i, j] for k, task in enumerate(result.tasks)},
        "direction": directed[i, j] / (directed[i, j] + directed[j, i]),
    }
    return pd.DataFrame(table).sort_values("differential", ascending=False, kind="stable", ignore_index=True)


def by_weight(result: EdgePosterior, minimum: float) -> pd.DataFrame:
    """Rank the edges that are in every task by how clearly their weights differ."""
    if result.differs_probability is not None:
        raise InputError("The differential model says how weights differ in differences(); use that.")
    if (
        result.weight_difference is None
        or result.weight_difference_sd is None
        or result.sign_change_probability is None
    ):
        raise InputError("This result was saved without the differences in weights; compute it again.")
    shared = either_way(result.shared_probability)
    i, j = _likelier_way(shared, minimum, result.shared_probability.to_numpy())
    mean = result.weight_difference.to_numpy()[:, i, j]
    spread = result.weight_difference_sd.to_numpy()[:, i, j]
    clarity = np.abs(mean) / np.where(spread > 0, spread, np.inf)
    at = clarity.round(9).argmax(axis=0), np.arange(len(i))  # Two tasks tie, but for rounding error.
    table = _names(result, i, j) | {
        "shared": shared[i, j],
        "sign_change": either_way(result.sign_change_probability)[i, j],
        "task": np.array(result.tasks, dtype=object)[at[0]],
        "difference": mean[at],
        "sd": spread[at],
    }
    ranked = [row for row in np.argsort(-clarity[at], kind="stable") if spread[at][row] > 0]
    return pd.DataFrame(table).iloc[ranked].reset_index(drop=True)
