"""How well several posteriors predict a row that they have not seen, by ArviZ's PSIS-LOO."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.diagnostics.importance import RELIABLE_KHAT
from mususie_ppl.results.arviz_adapter import leave_one_out
from mususie_ppl.results.draws import Draws
from mususie_ppl.results.selection import Selection

# ArviZ smooths one row at a time, so a larger data set is scored on this many rows, picked at random.
_MOST_ROWS = 1000
_ENTRIES_AT_ONCE = 10**7
# Thinned to this many, a certified sample's draws are about independent.
_DRAWS = 1000
# With fewer, the tail that PSIS fits has under 20 weights.
_LEAST_DRAWS = 100
# Weights whose logarithms span less than this have no tail, whatever k-hat makes of them.
_LEVEL_WEIGHTS = 0.1
LOO_KEY = (
    "elpd_loo is the log predictive density of each row when it is left out, summed over the rows: higher is "
    "better. The difference is from the last line's, and is within chance under about twice its standard "
    "error. Where k-hat is over 0.7, a row's figure is unreliable.",
    "The figure is rough for a fit, whose draws stand in for a posterior's. The fit and its own posterior "
    "also keep variances learned from all the rows, so a lead of a few units for either is no evidence.",
)


def _log_likelihood(data: Tasks, draws: Draws, picked: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return (draw, row) for one chain of draws, over the rows that are picked."""
    from mususie_ppl.results.pointwise import task_rows  # SciPy's statistics load slowly.

    step, parts = max(1, _ENTRIES_AT_ONCE // len(picked)), []
    for first in range(0, draws.variable.shape[1], step):
        block = draws.picked(0, slice(first, first + step))
        parts.append(np.hstack([rows.log_likelihood() for rows in task_rows(data, block, rng)])[:, picked])
    return np.vstack(parts)


def loo_table(data: Tasks, answers: Mapping[str, Selection], seed: int) -> pd.DataFrame | None:
    """Return a line for each answer that has draws, or None without rows or without two such answers."""
    if not data.has_rows:
        return None
    rng, usable = np.random.default_rng(seed), {}
    for name, answer in answers.items():
        draws = answer.some_draws(_DRAWS, rng)
        if draws is not None and draws.variable.shape[1] >= _LEAST_DRAWS:
            usable[name] = draws
    if len(usable) < 2:
        return None
    picked = rng.permutation(sum(data.n)) < _MOST_ROWS
    densities, unreliable = [], []
    for draws in usable.values():
        log_likelihood = _log_likelihood(data, draws, picked, rng)
        density, khat = leave_one_out(log_likelihood)
        densities.append(density)
        has_tail = np.ptp(log_likelihood, axis=0) > _LEVEL_WEIGHTS
        unreliable.append(int((has_tail & ~(khat <= RELIABLE_KHAT)).sum()))
    differences = np.array(densities) - densities[-1]
    return pd.DataFrame(
        {
            "answer": list(usable),
            "elpd_loo": np.sum(densities, axis=1),
            "elpd_difference": differences.sum(axis=1),
            "difference_se": differences.std(axis=1) * np.sqrt(picked.sum()),
            "rows": int(picked.sum()),
            "high_khat": unreliable,
        }
    )
