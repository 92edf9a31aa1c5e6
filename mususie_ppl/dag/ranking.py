"""The methods of `Dags` that rank pairs of variables by how they differ between tasks.

`differs_probability` says whether a pair differs. How it does is read from draws of its weights given that it
does, so a narrower question has the probability that the pair differs, times a share of those draws.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit

from mususie_ppl.dag.edges import CHILD, PARENT, SLAB, WEIGHTS
from mususie_ppl.data.directions import either_way
from mususie_ppl.data.labels import positions_of
from mususie_ppl.data.metrics import THRESHOLD
from mususie_ppl.errors import InputError
from mususie_ppl.options import fraction, positive_number

if TYPE_CHECKING:
    from mususie_ppl.dag.result import Dags

# A task stands out if it is this many median deviations from the median: three sds, were the rest normal.
_OUTLYING = 3 * 1.4826
# Failing that, two sets of tasks stand apart if the gap between them is this share of the range.
_CLEAR_GAP = 0.6
# Failing that, it is the task farthest from the median, and those at least this share as far.
_NEARLY_AS_FAR = 0.75
# A pair's draws are cut into this many batches, for their Monte Carlo error.
_BATCHES = 20
# A result without draws has this many made from its means and sds, to say who stands apart.
_NORMAL_DRAWS = 200


def false_discovery_rates(probability: np.ndarray) -> np.ndarray:
    """Return, for each finding, the expected share of false ones among those at least as probable.

    Examples
    --------
    >>> false_discovery_rates(np.array([0.5, 1.0, 0.75, 0.5])).tolist()
    [0.3125, 0.0, 0.125, 0.3125]
    """
    doubt = np.sort(1.0 - probability)
    called = np.searchsorted(doubt, 1.0 - probability, side="right")  # Ties are called together.
    return np.cumsum(doubt)[called - 1] / called


def standing_apart(tasks: Sequence[str], weights: np.ndarray) -> str:
    """Name the tasks that stand out from the rest, given draws (·, K) of their weights, or NaN for no edge.

    A task does so if it is an outlier, on one side, in half of the draws. Otherwise, if the tasks fall into
    two clear sets, the smaller is named, or both if they are of one size. Otherwise it is those that are
    farthest from the median.

    Examples
    --------
    >>> standing_apart("abcd", np.array([[0.5, 0.0, 0.55, 0.45]]))
    'b'
    >>> standing_apart("abcd", np.array([[0.5, 0.0, 0.55, 0.0]]))
    'a, c | b, d'
    """
    known = np.flatnonzero(~np.isnan(weights).any(axis=0))
    deviations = weights[:, known] - np.median(weights[:, known], axis=1, keepdims=True)
    bar = _OUTLYING * np.median(np.abs(deviations), axis=1, keepdims=True)
    sets = [known[np.maximum((deviations > bar).mean(axis=0), (deviations < -bar).mean(axis=0)) >= 0.5]]
    means = deviations.mean(axis=0)
    if not len(sets[0]):
        gaps = np.diff(np.sort(means))
        is_high = means > np.sort(means)[gaps.argmax()]
        sides = known[is_high == is_high[0]], known[is_high != is_high[0]]
        sets = [side for side in sides if 2 * len(side) <= len(known)]
        if gaps.max() < _CLEAR_GAP * np.ptp(means):
            sets = [known[np.abs(means) >= _NEARLY_AS_FAR * np.abs(means).max()]]
    return " | ".join(", ".join(tasks[k] for k in part) for part in sets)


def checked_question(
    tasks: Sequence[str], control: str | None, at_least: float | None
) -> tuple[int | None, float]:
    """Return the control's position, if there is one, and the least change that counts."""
    position = None if control is None else int(positions_of([control], tasks, "task (named in control)")[0])
    return position, 0.0 if at_least is None or at_least == 0 else positive_number("at_least", at_least)


def _draws_by_pair(result: "Dags") -> dict[frozenset[int], np.ndarray]:
    """Return each pair's rows of `change_draws`, with NaN for a weight where the edge cannot exist."""
    if result.change_draws is None or result.possible is None:
        return {}
    draws, ends = result.change_draws.copy(), result.change_draws[:, [PARENT, CHILD]].astype(int)
    draws[:, WEIGHTS:][~result.possible[:, *ends.T].T] = np.nan
    rows = defaultdict(list)
    for row, pair in enumerate(ends.tolist()):
        rows[frozenset(pair)].append(row)
    return {pair: draws[own] for pair, own in rows.items()}


def _unlike_control(draws: np.ndarray, control: int) -> np.ndarray:
    """Return (draw, K): the chance that a task's weight is not the control's, for draws of one direction.

    The model gives every task its own weight once any two differ, which would set them all apart from the
    control. So each has even odds of sharing the control's after all, but for one that must not. Its Bayes
    factor is the density of no difference under the posterior, taken as normal, over that under the slab.
    """
    weights = draws[:, WEIGHTS:]
    change = weights - weights[:, [control]]
    chance = (np.abs(change) > 0).astype(float)
    own = (chance > 0) & (weights != 0) & (weights[:, [control]] != 0)
    for k in np.flatnonzero(own.sum(axis=0) > 1):
        mean, variance, slab = change[own[:, k], k].mean(), change[own[:, k], k].var(), draws[own[:, k], SLAB]
        chance[own[:, k], k] = expit(0.5 * (mean**2 / variance + np.log(variance / (2 * slab))))
    some = 1 - np.prod(1 - chance * own, axis=1, keepdims=True)
    return np.divide(chance, some, out=chance, where=own).clip(max=1.0)


def _shares(draws: np.ndarray, control: int | None, at_least: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of a pair's draws that count, and its error: by task if there is a control."""
    weights = draws[:, WEIGHTS:]
    if control is None:
        counted = (np.nanmax(weights, axis=1) - np.nanmin(weights, axis=1) >= at_least)[:, None] * 1.0
    else:
        counted = (np.abs(weights - weights[:, [control]]) >= at_least) * 1.0
        for parent in np.unique(draws[:, PARENT]):
            counted[draws[:, PARENT] == parent] *= _unlike_control(draws[draws[:, PARENT] == parent], control)
    batches = [batch.mean(axis=0) for batch in np.array_split(counted, min(_BATCHES, len(counted)))]
    return counted.mean(axis=0), np.std(batches, axis=0) / math.sqrt(max(len(batches) - 1, 1))


def _apart(result: "Dags", parent: int, child: int, draws: np.ndarray | None) -> str:
    """Name the tasks that stand apart on an edge, from its pair's draws or else from its means and sds."""
    if draws is None:
        mean, spread = result.weights_given_edge(np.array([parent]), np.array([child]))
        weights = mean.T + np.random.default_rng(0).normal(size=(_NORMAL_DRAWS, len(mean))) * spread.T
    else:
        weights = draws[draws[:, PARENT] == parent, WEIGHTS:]
    return standing_apart(result.tasks, weights) if len(weights) else ""


def _likelier_way(either: np.ndarray, minimum: float, directed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the parents and children of the pairs whose probability is positive and reaches `minimum`."""
    i, j = np.nonzero(np.triu((either >= fraction("minimum", minimum)) & (either > 0), 1))
    forward = directed[i, j] >= directed[j, i]
    return np.where(forward, i, j), np.where(forward, j, i)


def _pair_names(result: "Dags", parents: np.ndarray, children: np.ndarray) -> dict[str, Any]:
    """Return the first two columns of a table of pairs."""
    names = np.array(result.variables, dtype=object)
    return {"parent": names[parents], "child": names[children]}


def differences(
    self: "Dags", minimum: float = 0.0, *, control: str | None = None, at_least: float | None = None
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
    if self.differs_probability is None:
        raise InputError(
            "This result's model cannot say that weights are equal, so it has no probability that an edge "
            'differs. Use model="differential", or see differential_edges().'
        )
    tasks, directed, draws = self.tasks, self.in_any_task(), _draws_by_pair(self)
    (base, size), differs = checked_question(tasks, control, at_least), either_way(self.differs_probability)
    i, j = _likelier_way(differs * (directed + directed.T > 0), minimum, directed)
    share, error = np.ones((len(i), 1)), np.zeros((len(i), 1))
    if base is not None or size:
        if self.change_draws is None:
            raise InputError("control and at_least need draws of the weights; get them from sample_dags.")
        share, error = np.zeros((2, len(i), 1 if base is None else len(tasks)))
        for row, pair in enumerate(map(frozenset, zip(i, j, strict=True))):
            if pair in draws:
                share[row], error[row] = _shares(draws[pair], base, size)
    rows, task = np.nonzero((share > 0) & (differs[i, j, None] * share >= minimum))
    i, j, share, error = i[rows], j[rows], share[rows, task], error[rows, task]
    chance, (mean, _) = np.minimum(differs[i, j] * share, 1.0), self.weights_given_edge(i, j)
    table = _pair_names(self, i, j)
    if base is not None:
        table["task"] = np.array(tasks, dtype=object)[task]
    table |= {"differs": chance, "fdr": false_discovery_rates(chance)}
    if base is not None:
        table["change"] = mean[task, np.arange(len(task))] - mean[base]
    table |= {f"weight in {name}": weights for name, weights in zip(tasks, mean, strict=True)}
    if base is None and len(tasks) > 2:
        table["apart"] = np.full(len(i), "", dtype=object)
        for row in np.flatnonzero(chance >= THRESHOLD).tolist():
            table["apart"][row] = _apart(self, i[row], j[row], draws.get(frozenset((i[row], j[row]))))
    table["direction"] = directed[i, j] / (directed[i, j] + directed[j, i])
    if self.differs_mcse is not None:
        table["mcse"] = np.hypot(share * self.differs_mcse.to_numpy()[i, j], error * differs[i, j])
    return pd.DataFrame(table).sort_values("differs", ascending=False, kind="stable", ignore_index=True)


def differential_edges(self: "Dags", minimum: float = 0.05) -> pd.DataFrame:
    """Rank the pairs by the probability that they are joined in some tasks but not all.

    The probabilities ignore direction. Parent and child are the likelier way round, and `direction`
    is the probability of that way, given an edge.
    """
    differential, directed = either_way(self.differential_probability), self.in_any_task()
    i, j = _likelier_way(differential, minimum, directed)
    undirected = either_way(self.edge_probability)
    table = _pair_names(self, i, j) | {
        "differential": differential[i, j],
        "shared": either_way(self.shared_probability)[i, j],
        **{f"in {task}": undirected[k, i, j] for k, task in enumerate(self.tasks)},
        "direction": directed[i, j] / (directed[i, j] + directed[j, i]),
    }
    return pd.DataFrame(table).sort_values("differential", ascending=False, kind="stable", ignore_index=True)


def weight_differences(self: "Dags", minimum: float = 0.5) -> pd.DataFrame:
    """Rank the edges that are in every task with probability `minimum` by how their weights differ.

    Each is taken the likelier way round. `sign_change` is the probability that the pair is joined in
    every task with both signs. `difference` and `sd` are `weight_difference` and its sd for `task`,
    the task where their ratio is largest.
    """
    if self.differs_probability is not None:
        raise InputError("The differential model says how weights differ in differences(); use that.")
    means, spreads, flips = self.weight_difference, self.weight_difference_sd, self.sign_change_probability
    if means is None or spreads is None or flips is None:
        raise InputError("This result was saved without the differences in weights; compute it again.")
    shared = either_way(self.shared_probability)
    i, j = _likelier_way(shared, minimum, self.shared_probability.to_numpy())
    mean, spread = means.to_numpy()[:, i, j], spreads.to_numpy()[:, i, j]
    clarity = np.abs(mean) / np.where(spread > 0, spread, np.inf)
    at = clarity.round(9).argmax(axis=0), np.arange(len(i))  # Two tasks tie, but for rounding error.
    table = _pair_names(self, i, j) | {
        "shared": shared[i, j],
        "sign_change": either_way(flips)[i, j],
        "task": np.array(self.tasks, dtype=object)[at[0]],
        "difference": mean[at],
        "sd": spread[at],
    }
    ranked = [row for row in np.argsort(-clarity[at], kind="stable") if spread[at][row] > 0]
    return pd.DataFrame(table).iloc[ranked].reset_index(drop=True)
