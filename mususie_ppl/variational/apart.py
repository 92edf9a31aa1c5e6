"""A start for IBSS in which each task has chosen its own variables.

Where some columns add up to another, as the indicators of blocks do, a task can trade one for all the rest.
Tasks that share effects then hold each other in an optimum where every one of them acts everywhere.
"""

import numpy as np

from mususie_ppl.data.design import Design
from mususie_ppl.data.stepwise import bars, forward
from mususie_ppl.results.start import Start

# A variable is a combination of others if they explain this share of it, and no single one over the second.
_TOGETHER, _ALONE = 0.9, 0.6
_RIDGE = 1e-6


def _combinations(design: Design, k: int, used: np.ndarray) -> np.ndarray:
    """Return the variables that, in task k, are combinations of the `used` ones besides themselves."""
    squares = design.xtx[k, : design.variables]
    scale = 1 / np.sqrt(np.where(squares > 0, squares, np.inf))
    correlation = design.entries(k, slice(None), used) * scale[:, None] * scale[used]
    correlation[used, np.arange(len(used))] = 1.0
    inverse = np.linalg.inv(correlation[used] + _RIDGE * np.eye(len(used)))
    explained = ((correlation @ inverse) * correlation).sum(axis=1)
    explained[used], correlation[used, np.arange(len(used))] = 1 - 1 / np.diag(inverse), 0.0
    return np.flatnonzero((explained > _TOGETHER) & ((correlation**2).max(axis=1) < _ALONE))


def start_apart(design: Design, scale: np.ndarray, used: np.ndarray) -> Start | None:
    """Return the start, or None if the `used` variables of an optimum leave no such choice."""
    tasks = len(design.rows)
    if tasks < 2 or len(used) < 2:
        return None
    others = _combinations(design, int(design.rows.argmax()), used)
    if not len(others):
        return None
    among = np.union1d(used, others)
    coef, noise, bar = np.zeros((len(among), *scale.shape)), np.zeros(tasks), bars(1, len(among))
    for k in range(tasks):
        own, gram = slice(k, k + 1), design.entries(k, among, among)[None]
        path = forward(gram, design.xty[own, among], design.yty[own], design.rows[own], bar, len(among))
        coef[path.chosen, k, among[path.chosen]], noise[k] = path.coef[0], path.left[0] / path.freedom[0]
    return Start(coef / scale, noise)
