"""The full conditional of one effect, with the coefficients integrated out.

Given the other effects, this is the paper's single-effect regression on what they leave unexplained.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.compilation import kernel, viewing
from mususie_ppl.kernels.lanes import WIDTH, if_positive, largest, load, log, maximum, splat, store
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.kernels.subsets import IMPOSSIBLE, Sums, new_sums, sum_subsets
from mususie_ppl.reference.conditional import Conditional, without
from mususie_ppl.reference.gibbs.state import State
from mususie_ppl.reference.gibbs.working_set import Window

_LOG_TWO = math.log(2.0)


@by_pointer
class Incumbent(NamedTuple):
    """The subsets of the one variable that an effect holds, in the first lane."""

    sums: Sums
    weights: np.ndarray  # (K, WIDTH)
    bounds: np.ndarray  # (P,) scratch: on each rival's log Bayes factor
    margin: float  # In nats. A variable that leads all its rivals together by this much keeps its effect.


def new_incumbent(tasks: int, width: int, margin: float) -> Incumbent:
    """Allocate space for one thread."""
    return Incumbent(new_sums(tasks, 1), lanes.zeros(tasks, WIDTH), lanes.zeros(width), margin)


@viewing
def _removal(fits: Conditional, k: int, effect: int) -> tuple[np.ndarray, float, float]:
    """Emptying an effect (−1 for none) adds of_square × row² to task k's xpx, and of_row × row to its xpy."""
    at = fits.position[k, effect] if effect >= 0 else -1
    of_square = 1.0 / fits.inverse[k, at, at] if at >= 0 else 0.0
    return fits.loadings[k, at] if at >= 0 else fits.xpx[k], of_square, fits.coef[k, at] * of_square


@kernel
def set_bayes_factors(
    window: Window, fits: Conditional, state: State, effect: int, scale: float, power: float, out: np.ndarray
) -> None:
    """Fill `out` with the log Bayes factors of adding a coefficient to the model without `effect`."""
    for k in range(len(fits.size)):
        row, of_square, of_row = _removal(fits, k, effect)
        ratio = power * scale * state.slab[k] / state.noise[k]
        weight = ratio * power / state.noise[k]
        for j in range(0, window.size[0], WIDTH):
            loading = load(row, (j,))
            growth = 1.0 + ratio * maximum(load(fits.xpx, (k, j)) + of_square * loading * loading, 0.0)
            xpy = load(fits.xpy, (k, j)) + of_row * loading
            log_bf = 0.5 * (weight * xpy * xpy / growth - log(growth))
            store(out, (k, j), if_positive(load(window.xtx, (k, j)), log_bf, IMPOSSIBLE))


@kernel
def own_bayes_factor(
    fits: Conditional, state: State, k: int, effect: int, j: int, scale: float, power: float
) -> float:
    """The log Bayes factor of an effect's column j in task k given the others, even if it is not there."""
    (xpx, xpy), precision = without(fits, k, effect, j), power / state.noise[k]
    ridge = 1.0 / (precision * scale * state.slab[k])
    return 0.5 * (precision * xpy * xpy / (xpx + ridge) - math.log1p(xpx / ridge))


@kernel
def is_unrivalled(
    window: Window,
    fits: Conditional,
    own: Incumbent,
    state: State,
    effect: int,
    scale: float,
    power: float,
    vacancy: float,
) -> bool:
    """Whether an effect's variable is so far ahead that its rivals need no weighing. If so, `own` is set up.

    They are bounded without a logarithm or an exponential, which take most of the time of weighing them.
    """
    j, tasks, count, lift = window.column[effect], len(fits.size), window.size[0], 0.0
    for k in range(tasks):
        possible = window.xtx[k, j] > 0.0
        own.sums.log_bf[k, 0] = (
            own_bayes_factor(fits, state, k, effect, j, scale, power) if possible else IMPOSSIBLE
        )
        own.weights[k, 0], lift = window.weights[k, j], lift + max(own.sums.log_bf[k, 0], 0.0)
    if lift < own.margin:
        return False
    sum_subsets(own.sums, own.weights, np.int64(1), np.bool_(True))
    lead = math.log(own.sums.weight[0]) + lift - own.margin
    if not lead > math.log(max(vacancy, 1.0)):
        return False
    for k in range(tasks):
        row, of_square, of_row = _removal(fits, k, effect)
        ridge, weight = state.noise[k] / (power * scale * state.slab[k]), 0.5 * power / state.noise[k]
        for column in range(0, count, WIDTH):
            loading = load(row, (column,))
            spread = ridge + maximum(load(fits.xpx, (k, column)) + of_square * loading * loading, 0.0)
            xpy = load(fits.xpy, (k, column)) + of_row * loading
            earlier = load(own.bounds, (column,)) if k else splat(0.0)
            store(own.bounds, (column,), earlier + weight * xpy * xpy / spread)
    own.bounds[j], top = 0.0, splat(0.0)
    for column in range(0, count, WIDTH):
        top = maximum(top, load(own.bounds, (column,)))
    return lead > largest(top) + math.log(count * window.heaviest[0]) + tasks * _LOG_TWO
