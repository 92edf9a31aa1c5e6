"""Sweeps that visit a working set of variables, and still leave the posterior as it is.

Each sweep draws its own list: the active variables, and every other variable j with some probability r_j.
Treat the list as part of the state. Given it, the posterior is confined to the list, and the weight of each
active variable is divided by r_j. So a Gibbs sweep over the list with those weights is exact, for any r > 0.

r_j follows the chance that an effect would take j, as seen in sweeps over all variables. Those chances are
taken with the effect's own variable removed, so a variable's rivals are listed with it. Because unlikely
variables are listed now and then too, none has to wait for a sweep over all to come or to go.
"""

from typing import NamedTuple

import numpy as np

from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.reference.gibbs.state import holders
from mususie_ppl.reference.gibbs.target import EffectPrior, Target, weight_of

# A list holds about this many candidates for each effect that is in doubt. A variable that was listed against
# the odds keeps its effect for another sweep about once in this many times.
_CANDIDATES = 16.0
# And this many variables chosen evenly, whatever the chances were.
_AT_RANDOM = 16.0
# A list that is more than this share of the variables saves too little.
_LONGEST = 0.5
# Sweeps over all variables add this share to the work. They show which variables the lists should favour.
_WHOLE_WORK = 0.25


@by_pointer
class WorkingSet(NamedTuple):
    """How lists are drawn. Variable j is listed if a Poisson process has a point in its stretch."""

    ends: np.ndarray  # (p,): of the stretches, which have length −log(1 − r_j)
    chance: np.ndarray  # (p,): r_j
    whole: float  # The share of sweeps that visit every variable instead.


@by_pointer
class Window(NamedTuple):
    """The variables of one sweep, side by side as the columns of a small problem."""

    size: np.ndarray  # (1,)
    whole: np.ndarray  # (1,): whether it is every variable, in order
    variable: np.ndarray  # (P,)
    column: np.ndarray  # (L,): of each effect's variable, or −1
    xtx: np.ndarray  # (K, P)
    xty: np.ndarray  # (K, P)
    boost: np.ndarray  # (P,): 1 / r_j
    weights: np.ndarray  # (K, P): for the effect that is being drawn
    heaviest: np.ndarray  # (1,): a bound on `weights`


def no_working_set() -> WorkingSet:
    """Visit every variable in every sweep."""
    return WorkingSet(np.zeros(0), np.zeros(0), 1.0)


def new_working_set(demand: np.ndarray, possible: np.ndarray, whole_cost: float) -> WorkingSet:
    """Return lists for `demand` (p,), the number of effects that take each variable in a sweep, on average.

    A sweep over all variables costs as much as one over a list of `whole_cost`.
    """
    lengths = possible * (_CANDIDATES * demand + _AT_RANDOM / max(possible.sum(), 1))
    ends = np.cumsum(lengths)
    chance = -np.expm1(-np.diff(ends, prepend=0.0))
    if chance.sum() > _LONGEST * len(demand):
        return no_working_set()
    return WorkingSet(ends, np.where(chance > 0, chance, 1.0), _WHOLE_WORK * float(chance.sum()) / whole_cost)


def new_window(effects: int, tasks: int, width: int) -> Window:
    """Allocate space for up to `width` variables."""
    xtx, xty, weights = lanes.zeros(3, tasks, width)
    size, variable, column = (np.zeros(length, np.int64) for length in (1, width, effects))
    whole, boost, heaviest = np.zeros(1, np.bool_), np.ones(width), np.ones(1)
    return Window(size, whole, variable, column, xtx, xty, boost, weights, heaviest)


@kernel
def list_all(window: Window, effects: np.ndarray, count: int) -> None:
    """List every variable."""
    window.size[0], window.whole[0] = count, True
    for j in range(count):
        window.variable[j], window.boost[j] = j, 1.0
    for effect in range(len(effects)):
        window.column[effect] = effects[effect]


@kernel
def list_some(
    window: Window, effects: np.ndarray, lists: WorkingSet, drawn: bool, rng: np.random.Generator
) -> None:
    """List the active variables and, if `drawn`, some others."""
    size = 0
    for effect in range(len(effects)):
        window.column[effect] = -1
        for earlier in range(effect if effects[effect] >= 0 else 0):
            if effects[earlier] == effects[effect]:
                window.column[effect] = window.column[earlier]
        if effects[effect] >= 0 and window.column[effect] < 0:
            window.variable[size], window.column[effect], size = effects[effect], size, size + 1
    j, passed, count = 0, 0.0, len(lists.ends) if drawn else 0
    while j < count:
        point, stop = passed + rng.standard_exponential(), count
        while j < stop:  # The first stretch that ends beyond the point.
            middle = (j + stop) // 2
            j, stop = (j, middle) if lists.ends[middle] > point else (middle + 1, stop)
        if j < count:
            if not holders(effects, j):
                window.variable[size], size = j, size + 1
            j, passed = j + 1, lists.ends[j]
    for column in range(size):
        window.boost[column] = 1.0 / lists.chance[window.variable[column]] if drawn else 1.0
    window.size[0], window.whole[0] = size, False


@kernel
def set_weights(window: Window, prior: EffectPrior, column: int, taken: bool) -> None:
    """Weigh a column for an effect, given whether another effect has taken it.

    If so it is listed in any case, so it gets no boost.
    """
    factor = prior.repeat if taken else window.boost[column]
    for m in range(len(window.weights)):
        window.weights[m, column] = factor * weight_of(prior, m + 1, window.variable[column])


@kernel
def gather(window: Window, target: Target) -> None:
    """Copy in what is known of the listed variables, and pad it with zeros."""
    design, prior, size, heaviest = target.products.design, target.prior, window.size[0], 0.0
    for k in range(len(window.xtx)):
        for column in range(size):
            j = window.variable[column]
            window.xtx[k, column], window.xty[k, column] = design.xtx[k, j], design.xty[k, j]
            window.weights[k, column] = weight = window.boost[column] * weight_of(prior, k + 1, j)
            heaviest = max(heaviest, weight)
        for column in range(size, -(-size // lanes.WIDTH) * lanes.WIDTH):
            window.xtx[k, column] = window.xty[k, column] = window.weights[k, column] = 0.0
    window.heaviest[0] = heaviest
    for column in window.column:
        if column >= 0:
            set_weights(window, prior, column, np.bool_(True))
