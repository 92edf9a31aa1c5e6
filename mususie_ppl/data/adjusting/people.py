"""Who is in several tasks, and how alike one person's noise is in them."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mususie_ppl.data.adjusting.components import OCCAM, tempered
from mususie_ppl.data.contents import Observations

# Two tasks need this many people in common for a correlation.
_LEAST_PAIRS = 10
# Rows of X name their people if this share of them are distinct.
_DISTINCT = 0.9
# Values that rise, or fall, at this share of their steps were sorted.
_SORTED = 0.9


def is_sorted(values: np.ndarray) -> bool:
    """Whether the rows were put in the order of some column, perhaps within a few groups."""
    steps = np.diff(values, axis=0)
    up, down = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    return bool((np.maximum(up, down) > _SORTED * (up + down)).any())


def places(rows: Sequence[Observations], by_position: bool) -> np.ndarray | None:
    """Return (people, K): each person's row in each task, or −1. People go by name, by X, or by position."""
    sizes = [len(own.people) for own in rows]
    if len(rows) == 1:
        return None
    names = [own.people for own in rows if not isinstance(own.people, pd.RangeIndex)]
    keys = [names[0].append(names[1:]).to_numpy()] if len(names) == len(rows) else []
    fingerprints = np.concatenate([own.fingerprints for own in rows])
    if len(set(fingerprints.tolist())) <= len(fingerprints) - _LEAST_PAIRS and all(
        len(set(own.fingerprints.tolist())) > _DISTINCT * len(own.people) for own in rows
    ):
        keys.append(fingerprints)
    task = np.arange(len(rows)).repeat(sizes)
    for key in keys:
        person, distinct = pd.factorize(key)
        if len(distinct) > len(key) - _LEAST_PAIRS:
            continue
        known = person >= 0
        visit = pd.Series(person).groupby([task, person]).cumcount().to_numpy()
        person = pd.factorize((person * len(key) + visit)[known])[0]
        if person.max(initial=0) < len(person) - _LEAST_PAIRS:
            place = np.full((person.max() + 1, len(rows)), -1)
            place[person, task[known]] = np.concatenate([np.arange(size) for size in sizes])[known]
            return place
    if len(set(sizes)) > 1 or not by_position:
        return None
    return np.arange(sizes[0])[:, None].repeat(len(rows), axis=1)


def correlations(place: np.ndarray, values: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
    """Return the tasks' correlations, shrunk toward their mean, and the log Bayes factor against none."""
    table = np.column_stack([np.append(v, 0.0)[own] for v, own in zip(values, place.T, strict=True)])
    present = (place >= 0).astype(float)
    counts, squares = present.T @ present, (table**2).T @ present
    pairs = np.nonzero(np.triu((counts >= _LEAST_PAIRS) & (squares * squares.T > 0), 1))
    matrix, rows = np.eye(len(counts)), counts[pairs] - 3
    if not len(rows):
        return matrix, 0.0
    z = np.arctanh(np.clip((table.T @ table)[pairs] / np.sqrt((squares * squares.T)[pairs]), -0.999, 0.999))
    mean = rows @ z / rows.sum()
    if max(rows.sum() * mean**2, rows @ z**2) < 2 * OCCAM:
        return matrix, 0.0
    skewness = (
        (table * table * table).sum(axis=0) / (table**2).sum(axis=0) ** 1.5 * np.sqrt(present.sum(axis=0))
    )
    skews = np.outer(skewness, skewness)[pairs] / np.sqrt(rows)
    gains = tempered(rows * z**2 / 2, skews)
    common = tempered(rows.sum() * mean**2 / 2, skews.mean() / math.sqrt(len(z)))
    gain = max(common, gains.max() - math.log(len(z)), gains.sum() - len(z) + 1) - OCCAM
    between = max(((z - mean) ** 2 - 1 / rows).mean(), 0.0)
    matrix[pairs] = matrix[pairs[::-1]] = np.tanh(mean + (z - mean) * between / (between + 1 / rows))
    return matrix, float(gain)
