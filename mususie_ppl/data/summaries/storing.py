"""Lay each task's statistics out for the engines."""

from typing import NamedTuple

import numpy as np

from mususie_ppl.data import checks
from mususie_ppl.data.contents import Contents


class Statistics(NamedTuple):
    """One task's centred products. Their joint matrix is positive semidefinite."""

    gram: np.ndarray
    cross: np.ndarray
    squares: float
    labels: tuple[str, ...] | int  # or the number of variables, where they have no names
    n: float  # as the user gave it
    summed_rows: float  # the rows that `gram` sums over
    counted_rows: float  # the rows that `squares` sums over, which the likelihood counts


def store(
    statistics: dict[str, Statistics], standardize: bool, allow_absent: bool, has_response: bool = True
) -> Contents:
    """Match the tasks' variables, and scale them if asked."""
    labels = {task: entry.labels for task, entry in statistics.items()}
    variables, positions = checks.match_columns(labels, allow_absent)
    n = [entry.n for entry in statistics.values()]
    data = Contents(
        tuple(statistics), variables, n, standardize=standardize, has_rows=False, has_response=has_response
    )
    for k, (entry, place) in enumerate(zip(statistics.values(), positions, strict=True)):
        block, diagonal = data.block(k), np.zeros(data.stored.xtx.shape[1])
        diagonal[place] = np.diag(entry.gram)
        factor = data.set_scale(k, diagonal, entry.summed_rows) * (diagonal > 0)
        block[(place, place) if isinstance(place, slice) else np.ix_(place, place)] = entry.gram
        block *= factor
        block *= factor[: len(block), None]
        data.stored.xty[k, place] = entry.cross * factor[place]
        data.stored.yty[k], data.stored.rows[k] = entry.squares, entry.counted_rows
    return data
