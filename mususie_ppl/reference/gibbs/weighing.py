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
from mususie_ppl.reference.conditional import Conditional, new_conditional, without
from mususie_ppl.reference.gibbs.state import State
from mususie_ppl.reference.gibbs.working_set import Window, new_window

_LOG_TWO = math.log(2.0)


@by_pointer
class Sweeper(NamedTuple):
    """What sweeps over one state need. `updates.rebuild` points it at a state."""

    window: Window
    fits: Conditional
    sums: Sums
    own_sums: Sums  # Over the subsets of the one variable that an effect holds, in the first lane.
    own_weights: np.ndarray  # (K, WIDTH): of those subsets
    margin: float  # In nats. A variable that leads all its rivals together by this much keeps its effect.
    bounds: np.ndarray  # (P,) scratch: on each rival's log Bayes factor
    gram: np.ndarray  # (P,) scratch: one variable's products with the window's
    inclusion: np.ndarray  # (K, P): the latest sweep's estimate of the window's PIPs
    demand: np.ndarray  # (P + 1,): each variable's effects, summed over whole sweeps; then their number


def new_sweeper(effects: int, tasks: int, width: int, margin: float) -> Sweeper:
    """Allocate space for one thread's sweeps."""
    window, fits = new_window(effects, tasks, width), new_conditional(tasks, width, effects, effects)
    sums, own_sums, own_weights = new_sums(tasks, width), new_sums(tasks, 1), lanes.zeros(tasks, WIDTH)
    bounds, gram = lanes.zeros(2, width)
    inclusion, demand = lanes.zeros(tasks, width), lanes.zeros(width + 1)
    return Sweeper(window, fits, sums, own_sums, own_weights, margin, bounds, gram, inclusion, demand)


@viewing
def _removal(fits: Conditional, k: int, effect: int) -> tuple[np.ndarray, float, float]:
    """Emptying an effect (−1 for none) adds of_square × row² to task k's xpx, and of_row × row to its xpy."""
    at = fits.position[k, effect] if effect >= 0 else -1
    of_square = 1.0 / fits.inverse[k, at, at] if at >= 0 else 0.0
    return fits.loadings[k, at] if at >= 0 else fits.xpx[k], of_square, fits.coef[k, at] * of_square


@kernel
def set_bayes_factors(sweeper: Sweeper, state: State, effect: int, scale: float, power: float) -> None:
    """Fill `sums.log_bf`, for adding a coefficient to the model without `effect`."""
    window, fits, out = sweeper.window, sweeper.fits, sweeper.sums.log_bf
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
    sweeper: Sweeper, state: State, effect: int, scale: float, power: float, vacancy: float
) -> bool:
    """Whether an effect's variable is so far ahead that its rivals need no weighing. If so, it is summed.

    They are bounded without a logarithm or an exponential, which take most of the time of weighing them.
    """
    window, fits, own, bounds = sweeper.window, sweeper.fits, sweeper.own_sums, sweeper.bounds
    j, tasks, count, lift = window.column[effect], len(fits.size), window.size[0], 0.0
    for k in range(tasks):
        possible = window.xtx[k, j] > 0.0
        log_bf = own_bayes_factor(fits, state, k, effect, j, scale, power) if possible else IMPOSSIBLE
        own.log_bf[k, 0], sweeper.own_weights[k, 0] = log_bf, window.weights[k, j]
        lift += max(log_bf, 0.0)
    if lift < sweeper.margin:
        return False
    sum_subsets(own, sweeper.own_weights, np.int64(1), np.bool_(True))
    lead = math.log(own.weight[0]) + lift - sweeper.margin
    if not lead > math.log(max(vacancy, 1.0)):
        return False
    for k in range(tasks):
        row, of_square, of_row = _removal(fits, k, effect)
        ridge, weight = state.noise[k] / (power * scale * state.slab[k]), 0.5 * power / state.noise[k]
        for column in range(0, count, WIDTH):
            loading = load(row, (column,))
            spread = ridge + maximum(load(fits.xpx, (k, column)) + of_square * loading * loading, 0.0)
            xpy = load(fits.xpy, (k, column)) + of_row * loading
            earlier = load(bounds, (column,)) if k else splat(0.0)
            store(bounds, (column,), earlier + weight * xpy * xpy / spread)
    bounds[j], top = 0.0, splat(0.0)
    for column in range(0, count, WIDTH):
        top = maximum(top, load(bounds, (column,)))
    return lead > largest(top) + math.log(count * window.heaviest[0]) + tasks * _LOG_TWO
