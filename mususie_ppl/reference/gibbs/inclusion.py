"""Estimates of the PIPs from conditional probabilities, which are far steadier than counts of the draws.

For muSSVS, each indicator's probability given all other variables is added once a sweep.

In muSuSiE any of several effects can switch an indicator on, and that probability has no short form. So each
sweep adds the indicators at its end, and for each effect their expectation before it was drawn less their
values after. Those differences have mean zero, and cancel most of the noise in the count.
"""

import numpy as np

from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.lanes import WIDTH, exp, if_positive, load, store
from mususie_ppl.kernels.subsets import sum_subsets
from mususie_ppl.reference.gibbs.state import State, holders
from mususie_ppl.reference.gibbs.target import EffectPrior
from mususie_ppl.reference.gibbs.weighing import Sweeper, own_bayes_factor, set_bayes_factors
from mususie_ppl.reference.gibbs.working_set import Window, set_weights


@kernel
def _set_conditionals(prior: EffectPrior, sweeper: Sweeper, state: State) -> None:
    """For muSSVS, fill `inclusion` with the probabilities of the window's indicators."""
    window, fits, sums, out = sweeper.window, sweeper.fits, sweeper.sums, sweeper.inclusion
    set_bayes_factors(sweeper, state, np.int64(-1), 1.0, 1.0)
    for effect in range(len(state.effects)):
        j = window.column[effect]
        if j >= 0:
            set_weights(window, prior, j, np.bool_(False))
            for k in range(len(fits.size)):
                if state.member[effect, k]:
                    sums.log_bf[k, j] = own_bayes_factor(fits, state, k, effect, j, 1.0, 1.0)
    sum_subsets(sums, window.weights, window.size[0], np.bool_(True))
    idle_effects = out[0]  # Each lane is read before it is overwritten.
    vacant = holders(state.effects, np.int64(-1))
    used = len(state.effects) - vacant
    idle_effects[: window.size[0] + WIDTH] = vacant / prior.vacancy[used] if vacant else 0.0
    for j in window.column:
        if j >= 0:
            idle_effects[j] = (vacant + 1) / prior.vacancy[used - 1]
    for j in range(0, window.size[0], WIDTH):
        effects = load(idle_effects, (j,))
        mass = effects * load(sums.weight, (j,))
        factor = if_positive(mass, effects / (mass + exp(0.0 - load(sums.lift, (j,)))), 0.0)
        for k in range(len(fits.size)):
            store(out, (k, j), factor * load(sums.marginal, (k, j)))


@kernel
def _first_holder(window: Window, state: State, k: int, j: int, skipped: int) -> int:
    """The first effect, other than `skipped`, in which column j acts in task k; or −1."""
    for effect in range(len(state.effects)):
        if effect != skipped and window.column[effect] == j and state.member[effect, k]:
            return effect
    return -1


@kernel
def add_surprise(sweeper: Sweeper, state: State, effect: int, mass: float) -> None:
    """For muSuSiE, add what an effect just drawn was expected to switch on, less what it did.

    `sums.marginal` over `mass` are its probabilities. Those that other effects make moot are set to zero.
    """
    window, marginal, out = sweeper.window, sweeper.sums.marginal, sweeper.inclusion
    j = window.column[effect]
    for k in range(len(marginal)):
        for other in range(len(state.effects)):
            if other != effect and state.member[other, k]:
                marginal[k, window.column[other]] = 0.0
        for column in range(0, window.size[0], WIDTH):
            store(out, (k, column), load(out, (k, column)) + load(marginal, (k, column)) / mass)
        if state.member[effect, k] and _first_holder(window, state, k, j, effect) < 0:
            out[k, j] -= 1.0


@kernel
def add_own_surprise(sweeper: Sweeper, state: State, effect: int) -> None:
    """The same for an effect that was unrivalled, and so kept its variable."""
    own, j = sweeper.own_sums, sweeper.window.column[effect]
    for k in range(len(state.noise)):
        if _first_holder(sweeper.window, state, k, j, effect) < 0:
            sweeper.inclusion[k, j] += own.marginal[k, 0] / own.weight[0] - state.member[effect, k]


@kernel
def add_inclusion(prior: EffectPrior, sweeper: Sweeper, state: State, total: np.ndarray) -> None:
    """After a sweep at power 1, complete its estimate of the PIPs, and add that to `total` (K, p)."""
    window = sweeper.window
    if prior.exclusive:
        _set_conditionals(prior, sweeper, state)
    else:
        for effect in range(len(state.effects)):
            j = window.column[effect]
            for k in range(len(total)):
                if state.member[effect, k] and _first_holder(window, state, k, j, np.int64(-1)) == effect:
                    sweeper.inclusion[k, j] += 1.0
    for k in range(len(total)):
        for column in range(window.size[0]):
            total[k, window.variable[column]] += sweeper.inclusion[k, column]
