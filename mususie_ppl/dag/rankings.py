"""The tables that rank pairs of variables under the paper's models. `Dags` documents their columns."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mususie_ppl.data.directions import either_way
from mususie_ppl.errors import InputError
from mususie_ppl.options import fraction

if TYPE_CHECKING:
    from mususie_ppl.dag.result import Dags


def likelier_way(either: np.ndarray, minimum: float, directed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the parents and children of the pairs whose probability is positive and reaches `minimum`."""
    i, j = np.nonzero(np.triu((either >= fraction("minimum", minimum)) & (either > 0), 1))
    forward = directed[i, j] >= directed[j, i]
    return np.where(forward, i, j), np.where(forward, j, i)


def pair_names(result: "Dags", parents: np.ndarray, children: np.ndarray) -> dict[str, Any]:
    """Return the first two columns of a table of pairs."""
    names = np.array(result.variables, dtype=object)
    return {"parent": names[parents], "child": names[children]}


def by_presence(result: "Dags", minimum: float) -> pd.DataFrame:
    """Rank the pairs by the probability that they are joined in some tasks but not all."""
    differential, directed = either_way(result.differential_probability), result.in_any_task()
    i, j = likelier_way(differential, minimum, directed)
    undirected = either_way(result.edge_probability)
    table = pair_names(result, i, j) | {
        "differential": differential[i, j],
        "shared": either_way(result.shared_probability)[i, j],
        **{f"in {task}": undirected[k, i, j] for k, task in enumerate(result.tasks)},
        "direction": directed[i, j] / (directed[i, j] + directed[j, i]),
    }
    return pd.DataFrame(table).sort_values("differential", ascending=False, kind="stable", ignore_index=True)


def by_weight(result: "Dags", minimum: float) -> pd.DataFrame:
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
    i, j = likelier_way(shared, minimum, result.shared_probability.to_numpy())
    mean = result.weight_difference.to_numpy()[:, i, j]
    spread = result.weight_difference_sd.to_numpy()[:, i, j]
    clarity = np.abs(mean) / np.where(spread > 0, spread, np.inf)
    at = clarity.round(9).argmax(axis=0), np.arange(len(i))  # Two tasks tie, but for rounding error.
    table = pair_names(result, i, j) | {
        "shared": shared[i, j],
        "sign_change": either_way(result.sign_change_probability)[i, j],
        "task": np.array(result.tasks, dtype=object)[at[0]],
        "difference": mean[at],
        "sd": spread[at],
    }
    ranked = [row for row in np.argsort(-clarity[at], kind="stable") if spread[at][row] > 0]
    return pd.DataFrame(table).iloc[ranked].reset_index(drop=True)
