"""The effects of an earlier result, from which a fit or a search can begin."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mususie_ppl.data.labels import positions_of
from mususie_ppl.data.tasks import Tasks

if TYPE_CHECKING:
    from mususie_ppl.results.selection import Selection


class Start(NamedTuple):
    """Effects from which IBSS can begin."""

    coef: np.ndarray  # (effects, K, p), in the user's units
    noise_variance: np.ndarray  # (K,)
    slab_variance: np.ndarray | None = None  # (effects,)


def start_from_effects(
    variable: np.ndarray, coef: np.ndarray, count: int, noise_variance: np.ndarray
) -> Start:
    """Return a start of the effects that are not idle, from `variable` (S,) and `coef` (S, K)."""
    filled = np.flatnonzero(variable >= 0)
    effects = np.zeros((len(filled), coef.shape[1], count))
    effects[np.arange(len(filled)), :, variable[filled]] = coef[filled]
    return Start(effects, noise_variance)


def aligned_start(result: "Selection", data: Tasks) -> Start:
    """Return a result's `start`, with its tasks and variables in the order of `data`."""
    tasks = positions_of(data.names, result.tasks, "task in the earlier result called")
    variables = positions_of(data.variables, result.variables, "variable in the earlier result called")
    start = result.start()
    return Start(start.coef[:, tasks][:, :, variables], start.noise_variance[tasks], start.slab_variance)
