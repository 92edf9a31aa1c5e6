"""The table of `Dags.differences`: which pairs differ, its error rate, and the tasks that stand apart.

`differs_probability` says whether a pair differs. How it does is read from draws of its weights given that it
does, so a narrower question has the probability that the pair differs, times a share of those draws.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit

from mususie_ppl.dag.edges import CHILD, PARENT, SLAB, WEIGHTS
from mususie_ppl.dag.rankings import likelier_way, pair_names
from mususie_ppl.data.directions import either_way
from mususie_ppl.data.labels import positions_of
from mususie_ppl.data.metrics import THRESHOLD
from mususie_ppl.errors import InputError
from mususie_ppl.options import positive_number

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


def ranked_differences(
    result: "Dags", minimum: float, control: str | None, at_least: float | None
) -> pd.DataFrame:
    """Rank the pairs by the probability that their edge is lost, gained or changed in weight."""
    if result.differs_probability is None:
        raise InputError(
            "This result's model cannot say that weights are equal, so it has no probability that an edge "
            'differs. Use model="differential", or see differential_edges().'
        )
    tasks, directed, draws = result.tasks, result.in_any_task(), _draws_by_pair(result)
    (base, size), differs = checked_question(tasks, control, at_least), either_way(result.differs_probability)
    i, j = likelier_way(differs * (directed + directed.T > 0), minimum, directed)
    share, error = np.ones((len(i), 1)), np.zeros((len(i), 1))
    if base is not None or size:
        if result.change_draws is None:
            raise InputError("control and at_least need draws of the weights; get them from sample_dags.")
        share, error = np.zeros((2, len(i), 1 if base is None else len(tasks)))
        for row, pair in enumerate(map(frozenset, zip(i, j, strict=True))):
            if pair in draws:
                share[row], error[row] = _shares(draws[pair], base, size)
    rows, task = np.nonzero((share > 0) & (differs[i, j, None] * share >= minimum))
    i, j, share, error = i[rows], j[rows], share[rows, task], error[rows, task]
    chance, (mean, spread) = np.minimum(differs[i, j] * share, 1.0), result.weights_given_edge(i, j)
    table = pair_names(result, i, j)
    if base is not None:
        table["task"] = np.array(tasks, dtype=object)[task]
    table |= {"differs": chance, "fdr": false_discovery_rates(chance)}
    if base is not None:
        table["change"] = mean[task, np.arange(len(task))] - mean[base]
    table |= {f"weight in {name}": weights for name, weights in zip(tasks, mean, strict=True)}
    if base is None and len(tasks) > 2:
        normal = np.random.default_rng(0).normal(size=(_NORMAL_DRAWS, len(tasks)))
        table["apart"] = np.full(len(i), "", dtype=object)
        for row in np.flatnonzero(chance >= THRESHOLD).tolist():
            own = draws.get(frozenset((i[row], j[row])))
            weights = (
                mean[:, row] + normal * spread[:, row]
                if own is None
                else own[own[:, PARENT] == i[row], WEIGHTS:]
            )
            table["apart"][row] = standing_apart(tasks, weights) if len(weights) else ""
    table["direction"] = directed[i, j] / (directed[i, j] + directed[j, i])
    if result.differs_mcse is not None:
        table["mcse"] = np.hypot(share * result.differs_mcse.to_numpy()[i, j], error * differs[i, j])
    return pd.DataFrame(table).sort_values("differs", ascending=False, kind="stable", ignore_index=True)
