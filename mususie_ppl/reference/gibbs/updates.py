"""Gibbs sampling of the effects, with the coefficients integrated out.

The one move empties an effect and redraws it from its full conditional: empty, or any variable with any
subset of tasks. That adds, drops, re-subsets and relocates a variable, and works as well when every effect is
taken or when two columns are nearly equal. muSSVS's prior has a factor L! / (L − s)!, which counts the ways
to put s variables in L effects, so it is sampled in the same way. With `greedy`, each update takes its
conditional's peak instead, which climbs to a mode.
"""

import math

import numpy as np

from mususie_ppl.data.entries import gram_entries
from mususie_ppl.data.products import gram_column
from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.subsets import choose_subset, draw_variable, pool_variables, sum_subsets
from mususie_ppl.kernels.vectors import add_multiple, clear
from mususie_ppl.reference.conditional import empty, enter, leave
from mususie_ppl.reference.gibbs import correction, inclusion
from mususie_ppl.reference.gibbs.correction import Correction
from mususie_ppl.reference.gibbs.state import State, holders
from mususie_ppl.reference.gibbs.target import Target, adopt_shares
from mususie_ppl.reference.gibbs.weighing import Sweeper, is_unrivalled, set_bayes_factors
from mususie_ppl.reference.gibbs.working_set import gather, set_weights

# With fewer variables than this, weighing them all costs no more than bounding them.
_WORTH_BOUNDING = 3 * lanes.WIDTH


@kernel
def _enter(target: Target, sweeper: Sweeper, state: State, k: int, effect: int, power: float) -> None:
    products, window, gram = target.products, sweeper.window, sweeper.gram
    j, count = state.effects[effect], window.size[0]
    if window.whole[0]:
        gram = products.columns.values[gram_column(products.design, products.columns, k, j)]
    else:
        gram[count : count + lanes.WIDTH] = 0.0
        gram_entries(products, k, j, window.variable[:count], gram)
    ridge = state.noise[k] / (power * state.slab[k] * target.prior.scale[effect])
    enter(sweeper.fits, k, effect, window.column[effect], gram, ridge, count)


@kernel
def rebuild(target: Target, sweeper: Sweeper, state: State, power: float) -> None:
    """Fit a state to the variables that the window lists. This also clears accumulated rounding error."""
    design, window = target.products.design, sweeper.window
    adopt_shares(target, state.shares)
    gather(window, target)
    for k in range(len(state.noise)):
        empty(sweeper.fits, k, window.xtx[k], window.xty[k], design.yty[k], window.size[0])
        clear(sweeper.inclusion[k], window.size[0])
        for effect in range(len(state.effects)):
            if state.member[effect, k]:
                _enter(target, sweeper, state, k, effect, power)


@kernel
def _reassign(target: Target, sweeper: Sweeper, state: State, effect: int, new: int, power: float) -> int:
    """Give an effect, whose subset is already set, to column `new` or to −1. Return the tasks' changes."""
    window, fits, changes = sweeper.window, sweeper.fits, 0
    old, window.column[effect] = window.column[effect], new
    state.effects[effect] = window.variable[new] if new >= 0 else -1
    for k in range(len(state.noise)):
        wanted = state.member[effect, k] != 0
        if fits.position[k, effect] >= 0 and not (wanted and new == old):
            leave(fits, k, effect, window.size[0])
            changes += 1
        if wanted and fits.position[k, effect] < 0:
            _enter(target, sweeper, state, k, effect, power)
            changes += 1
    if new >= 0:
        set_weights(window, target.prior, new, np.bool_(True))
    return changes


@kernel
def _offer(
    target: Target, sweeper: Sweeper, exact: Correction | None, state: State, effect: int, new: int,
    power: float, rng: np.random.Generator,
) -> int:  # fmt: skip
    """Like `_reassign`. But with a correction, the true likelihood may give the effect back what it had."""
    if exact is None:
        return _reassign(target, sweeper, state, effect, new, power)
    old = sweeper.window.column[effect]
    log_ratio = correction.take_out(exact, sweeper.fits, state, effect, new == old)
    changes = _reassign(target, sweeper, state, effect, new, power)
    if changes and not correction.put_in(exact, sweeper.fits, state, effect, log_ratio, rng):
        for k in range(len(state.noise)):
            state.member[effect, k] = exact.member[k]
        if new >= 0:
            set_weights(sweeper.window, target.prior, new, np.bool_(False))
        _reassign(target, sweeper, state, effect, old, power)
    return changes


@kernel
def _heaviest(weight: np.ndarray, least: float) -> int:
    """The variable of most weight, or −1 if none has over `least`."""
    chosen = -1
    for j in range(len(weight)):
        if weight[j] > least:
            chosen, least = j, weight[j]
    return chosen


@kernel
def sweep_effects(
    target: Target, sweeper: Sweeper, exact: Correction | None, state: State, power: float,
    rng: np.random.Generator, greedy: bool,
) -> int:  # fmt: skip
    """Redraw every effect in turn, among the window's variables. Return the changes to the tasks' models."""
    prior, window, sums, count = target.prior, sweeper.window, sweeper.sums, sweeper.window.size[0]
    watched = window.whole[0] and not greedy
    by_effect = not (prior.exclusive or greedy)
    mass = nobody = 0.0
    used = len(state.effects) - holders(state.effects, np.int64(-1))
    changes, weighed = 0, 0.0  # Idle effects of this scale share their weights, until the model changes.
    for effect in range(len(state.effects)):
        old, member, scale = window.column[effect], state.member[effect], prior.scale[effect]
        if old >= 0:
            set_weights(window, prior, old, holders(window.column, old) > 1)
            vacancy = prior.vacancy[used - 1]
            if count >= _WORTH_BOUNDING and is_unrivalled(sweeper, state, effect, scale, power, vacancy):
                choose_subset(sweeper.own_sums, sweeper.own_weights, np.int64(0), rng, greedy, member)
                changed = _offer(target, sweeper, exact, state, effect, old, power, rng)
                changes, weighed = changes + changed, 0.0 if changed else weighed
                sweeper.demand[old] += watched
                if by_effect:
                    inclusion.add_own_surprise(sweeper, state, effect)
                continue
        used -= old >= 0
        if old >= 0 or weighed != scale:
            set_bayes_factors(sweeper, state, effect, scale, power)
            sum_subsets(sums, window.weights, count, by_effect)
            shift, mass = pool_variables(sums, count, by_effect)
            nobody = max(prior.vacancy[used] * math.exp(-shift), 1e-300)
        if greedy:  # In muSSVS a variable is as likely in any idle effect, so those add up.
            vacant = len(state.effects) - used if prior.exclusive else 1
            new = _heaviest(sums.weight[:count], nobody / vacant)
        else:
            level = rng.random() * (mass + nobody)
            new = draw_variable(sums.weight, count, level) if level < mass else -1
        if new >= 0:
            choose_subset(sums, window.weights, new, rng, greedy, member)
        else:
            member[:] = 0
        changes += _offer(target, sweeper, exact, state, effect, new, power, rng) if max(old, new) >= 0 else 0
        is_empty = new < 0 and state.effects[effect] < 0
        weighed, used = scale if is_empty else 0.0, used + (state.effects[effect] >= 0)
        if watched:
            add_multiple(sweeper.demand, 1.0 / (mass + nobody), sums.weight, count)
        if by_effect:
            inclusion.add_surprise(sweeper, state, effect, mass + nobody)
    sweeper.demand[-1] += watched
    return changes
