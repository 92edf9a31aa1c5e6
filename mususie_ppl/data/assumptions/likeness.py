"""What the checks for dependent rows share: their finding, and the columns that they look at."""

from typing import NamedTuple

import numpy as np

from mususie_ppl.data.tasks import Tasks

# The chance that either check raises a false alarm in a data set.
CHANCE = 0.001
# Dependence that multiplies the variance of a correlation by less than this does little harm.
MATERIAL = 1.1
# More columns than this add time, and no power.
_MOST_COLUMNS = 64
# A sort key may step back this often, as it does when the rows were first sorted by something left out.
_STEPS_BACK = 0.05
# With fewer steps between rows, a column can be in order by chance.
_LEAST_STEPS = 10


class Dependence(NamedTuple):
    """How one task's rows depend on each other."""

    words: str  # what was seen
    remedy: str
    inflation: float  # the rows that are worth one independent row


def unit_columns(columns: np.ndarray) -> np.ndarray:
    """Return those of the centred columns that vary, each with a sum of squares of 1."""
    lengths = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    return columns[:, lengths > 0] / lengths[lengths > 0]


def spaced(count: int, most: int = _MOST_COLUMNS) -> slice:
    """Pick at most `most` of `count` things, evenly."""
    return slice(None, None, max(1, -(-count // most)))


def independent_columns(units: np.ndarray) -> float:
    """Return how many independent columns would give a mean as steady as that of these `unit_columns`."""
    return float(units.shape[1] ** 2 / np.sum((units.T @ units) ** 2))


def sort_keys(columns: np.ndarray) -> list[int]:
    """Return the columns by which the rows were sorted: each is in order among the ties of those before it.

    Sorting makes neighbouring rows alike and does no harm, as the model does not see their order.
    """
    keys, steps = list[int](), np.diff(columns, axis=0)
    while len(steps) >= _LEAST_STEPS:
        up, down = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
        back = np.where(up + down > 0, np.minimum(up, down) / np.maximum(up + down, 1), 1.0)
        if back.min() > _STEPS_BACK:
            break
        # Of several columns in order, the one with the most ties was sorted first.
        keys.append(int(np.where(back == back.min(), up + down, len(columns)).argmin()))
        steps = steps[steps[:, keys[-1]] == 0]
    return keys


def is_sorted(data: Tasks, k: int) -> bool:
    """Whether task k was sorted by its response, or in a graph by a node."""
    response = data.observations[k].response
    return bool(sort_keys(data.X[k] if response is None else response[:, None]))
