"""Whether tasks that the model takes as independent hold the same people, with noise in common."""

from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data.assumptions.likeness import is_sorted, spaced
from mususie_ppl.data.assumptions.noise import hidden_share
from mususie_ppl.data.assumptions.residuals import Residuals
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.wording import counted

# Of a false alarm in a data set.
_CHANCE = 0.002
# Fewer people in common can show no correlation.
_LEAST_PAIRS = 10
# Below this, a correlation summed over the other tasks adds little to the variance of a shared score.
_MATERIAL = 0.1
# Of the effects too weak to select, about this share goes the same way in two tasks.
_HIDDEN_IN_COMMON = 0.25
# The same people show in most nodes, so a few are enough to try.
_NODES = 20
# Equal rows are the same people only if tasks have this many times more in common than chance would give.
_OVER_CHANCE = 3.0
# Tasks of unequal size seldom list the same people in the same order, so that takes more standard errors.
_UNEQUAL_BAR = 5.0
_TINY = 1e-300


class _Pairing(NamedTuple):
    """One way to tell who is who across the tasks."""

    people: list[np.ndarray]  # by task, each row's number; −1 is nobody
    size: int
    by_position: bool = False
    against_labels: bool = False  # whether the identifiers say that these are other people


def overlap_concerns(data: Tasks, residuals: Residuals | None, inflation: np.ndarray) -> list[str]:
    """Say if a node's values, or the `residuals`, go together in two tasks, person by person.

    `inflation` is how many of each task's rows are worth one independent row.
    """
    if len(data.names) == 1:
        return []
    nodes = spaced(len(data.variables), _NODES)
    if residuals is None:
        columns, allowance = [list(x.T[nodes]) for x in data.X], np.zeros(len(data.names))
    else:
        columns, allowance = (
            [[r] for r in residuals.values],
            _HIDDEN_IN_COMMON * hidden_share(data, residuals),
        )
    found = _most_correlated(data, columns, allowance, inflation)
    if found is None:
        return []
    tasks, column, correlation = found
    if residuals is None:
        seen = f"{data.variables[nodes][column]!r} has correlation {correlation:.2f} between them"
        harm = "the same evidence twice, which gives false edges"
    else:
        seen = f"their residuals have correlation {correlation:.2f}"
        harm = "the same noise as fresh evidence, which gives false shared variables"
    return [
        f"{tasks}, and {seen}. The model takes tasks as independent, so it counts {harm}. Analyse such tasks "
        "one at a time, or keep each person in one task only."
    ]


def _most_correlated(
    data: Tasks, columns: Sequence[Sequence[np.ndarray]], allowance: np.ndarray, inflation: np.ndarray
) -> tuple[str, int, float] | None:
    """Return the words for the two tasks, the column and the correlation that are furthest beyond chance."""
    tasks, found, highest = len(columns), None, 0.0
    pairings, above = list(_pairings(data, inflation)), np.arange(tasks)[:, None] < np.arange(tasks)
    tests = tasks * (tasks - 1) * len(columns[0]) * len(pairings)
    for pairing in pairings:
        bar = -NormalDist().inv_cdf(_CHANCE / tests)
        seen = _by_person(pairing, [np.ones(rows) for rows in data.n])
        shared = (seen @ seen.T) * above
        unequal = pairing.by_position & np.not_equal.outer(data.n, data.n)
        # The share of the independent rows that two tasks have in common. It is over 1 where the people
        # themselves are dependent, as successive days are, and the evidence is then worth that much less.
        overlap = shared / np.sqrt(np.outer(data.n / inflation, data.n / inflation))
        for j in range(len(columns[0]) if shared.max() >= _LEAST_PAIRS else 0):
            values = _by_person(pairing, [own[j] for own in columns])
            squares = values * values
            products, spreads = values @ values.T, squares @ seen.T
            correlation = products / np.sqrt(np.maximum(spreads * spreads.T, _TINY))
            # The variance of the sum is taken from its terms, so that one wild pair proves nothing.
            deviations = np.abs(products) / np.sqrt(np.maximum(squares @ squares.T, _TINY))
            if deviations[above].max() <= max(bar, highest):
                continue
            size_left = np.abs(correlation) - np.maximum(allowance[:, None], allowance)
            is_material = (shared >= _LEAST_PAIRS) & (size_left * overlap * (tasks - 1) > _MATERIAL)
            score = deviations / np.sqrt(np.maximum(overlap, 1.0)) * is_material
            score[unequal & (score < _UNEQUAL_BAR)] = 0.0
            k, m = divmod(int(score.argmax()), tasks)
            if score[k, m] > max(bar, highest):
                others = int((score > bar).sum()) - 1
                words = f"Tasks {data.names[k]!r} and {data.names[m]!r}"
                words += f", like {counted(others, 'other pair')}," if others else ""
                rows = counted(shared[k, m], "row")
                if pairing.against_labels or unequal[k, m]:
                    words += f" go together row by row over {rows}, as if they held the same people"
                else:
                    words += f" seem to hold the same people in {rows}"
                found, highest = (words, j, float(correlation[k, m])), score[k, m]
    return found


def _by_person(pairing: _Pairing, values: list[np.ndarray]) -> np.ndarray:
    """Return (K, size), with zeros where a task lacks the person, and one row where it has several."""
    table = np.zeros((len(values), pairing.size + 1))
    for row, own, column in zip(table, pairing.people, values, strict=True):
        row[own] = column
    return table[:, : pairing.size]


def _pairings(data: Tasks, inflation: np.ndarray) -> Iterator[_Pairing]:
    """Yield each way to number the people: by equal rows of X, by identifier, and by position."""
    seen = data.observations
    fingerprints = np.concatenate([o.fingerprints for o in seen])
    # That hardly any rows are equal is the usual case, which is told quicker than the people are numbered.
    if np.count_nonzero(np.diff(np.sort(fingerprints)) == 0) >= _LEAST_PAIRS:
        pairing = _by_key(data, fingerprints)
        if _is_beyond_chance(data, pairing):
            yield pairing
    # Tasks that were sorted by their values go together by position, and by labels that only count the rows.
    unsorted = [not is_sorted(data, k) for k in range(len(seen))]
    are_named = not all(o.people is o.labels and o.labels.dtype.kind in "iu" for o in seen)
    if not all(isinstance(o.people, pd.RangeIndex) for o in seen) and all(unsorted):
        pairing = _by_key(data, np.concatenate([o.people.to_numpy(object) for o in seen]))
        if pairing.size:
            yield pairing
        if are_named and pairing.size >= _LEAST_PAIRS:
            return  # The identifiers name people, so they settle who is who.
    # Series that are independent of each other go together by position too.
    is_free = unsorted & (inflation == 1)
    places = [np.arange(n) if free else np.full(n, -1) for n, free in zip(data.n, is_free, strict=True)]
    yield _Pairing(places, max(data.n), by_position=True, against_labels=are_named)


def _by_key(data: Tasks, key: np.ndarray) -> _Pairing:
    """Number the rows whose key recurs."""
    numbers = pd.factorize(key)[0]
    recurs = np.append(np.bincount(numbers[numbers >= 0]) > 1, False)
    renumbered = np.where(recurs, np.cumsum(recurs) - 1, -1)[numbers]
    return _Pairing(np.split(renumbered, np.cumsum(data.n)[:-1]), int(recurs.sum()))


def _is_beyond_chance(data: Tasks, pairing: _Pairing) -> bool:
    """Whether rows are equal far more often between two tasks than within them, unlike discrete values."""
    counts = np.array([np.bincount(own[own >= 0], minlength=pairing.size) for own in pairing.people], float)
    rows = np.array(data.n)
    rates = (counts @ counts.T - np.diag(counts.sum(axis=1))) / np.outer(rows, rows)
    return bool((rates > _OVER_CHANCE * np.maximum.outer(rates.diagonal(), rates.diagonal())).any())
