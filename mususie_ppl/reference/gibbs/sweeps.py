"""The loops of a chain: sweeps of all its tempered replicas, and a search's climb."""

from typing import NamedTuple

import numpy as np

from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.mcmc.tempering import Replicas, swap_replicas
from mususie_ppl.reference.gibbs import continuous, correction
from mususie_ppl.reference.gibbs.correction import Correction
from mususie_ppl.reference.gibbs.inclusion import add_inclusion
from mususie_ppl.reference.gibbs.jumps import Jumps, try_jumps
from mususie_ppl.reference.gibbs.state import State, copy_state, layer, log_densities, log_likelihood
from mususie_ppl.reference.gibbs.target import Target
from mususie_ppl.reference.gibbs.updates import rebuild, sweep_effects
from mususie_ppl.reference.gibbs.weighing import Sweeper
from mususie_ppl.reference.gibbs.working_set import WorkingSet, list_all, list_some
from mususie_ppl.reference.records import Records

# NumPy's booleans, since Numba would compile a kernel once for each literal.
_NO, _YES = np.bool_(False), np.bool_(True)
# EM steps on the active variables precede each greedy sweep, until the noise moves by less than this share.
_EM_STEPS, _SETTLED = 10, 0.05


@by_pointer
class Moves(NamedTuple):
    """What a chain has been told about the posterior, and the space that its moves work in."""

    jumps: Jumps
    lists: WorkingSet
    sweeper: Sweeper
    coef: continuous.Coefficients
    draft: State


@by_pointer
class Stretch(NamedTuple):
    """The sweeps numbered first..stop, and where their results go."""

    first: int
    stop: int
    thin: int  # The last of every so many is recorded.
    records: Records
    inclusion: np.ndarray  # (K, p): each sweep adds its estimate of the PIPs


@kernel
def _record(target: Target, moves: Moves, state: State, records: Records, draw: int) -> None:
    records.slab[draw], records.log_density[draw] = state.slab[0], log_densities(target, state, 1.0)[1]
    for k in range(len(state.noise)):
        records.noise[draw, k], records.shares[draw, k] = state.noise[k], state.shares[k]
        for effect in range(len(state.effects)):
            records.variable[draw, effect] = state.effects[effect]
            records.coef[draw, effect, k] = moves.coef.values[effect, k]


@kernel
def _swap_replicas(target: Target, replicas: Replicas, parity: int, rng: np.random.Generator) -> None:
    """With the coefficients integrated out, the log likelihood is not linear in the power.

    So a replica's score is its slope between the two powers that it is offered.
    """
    powers, holder = replicas.betas, replicas.holder
    for rung in range(parity, len(powers) - 1, 2):
        high, low = powers[rung], powers[rung + 1]
        for replica in holder[rung : rung + 2]:
            state = layer(replicas.states, replica)
            rise = log_likelihood(target, state, high) - log_likelihood(target, state, low)
            replicas.scores[replica] = rise / (high - low)
    swap_replicas(replicas, parity, rng)


@kernel
def _fit_active(target: Target, moves: Moves, state: State, rng: np.random.Generator) -> None:
    list_some(moves.sweeper.window, state.effects, moves.lists, _NO, rng)
    rebuild(target, moves.sweeper, state, 1.0)


@kernel
def _fit_listed(target: Target, moves: Moves, state: State, power: float, rng: np.random.Generator) -> None:
    if rng.random() >= moves.lists.whole:
        list_some(moves.sweeper.window, state.effects, moves.lists, _YES, rng)
    else:
        list_all(moves.sweeper.window, state.effects, target.products.design.variables)
    rebuild(target, moves.sweeper, state, power)


@kernel
def _update_rest(
    target: Target, moves: Moves, state: State, power: float, rng: np.random.Generator, greedy: bool
) -> None:
    continuous.update_variances(target, moves.sweeper.fits, moves.coef, state, power, rng, greedy)
    if not target.prior.exclusive:
        continuous.trade_effects(target.prior.scale, moves.coef, state, rng, greedy)
    if target.prior.learn_sharing and not greedy:
        continuous.update_shares(target, moves.coef, state, rng)


@kernel
def _sample(
    target: Target, moves: Moves, replicas: Replicas, stretch: Stretch, rng: np.random.Generator
) -> None:
    """In each sweep the replicas may swap, and then each moves. The coldest comes last, and is recorded."""
    powers, holder, sweeper, thin = replicas.betas, replicas.holder, moves.sweeper, stretch.thin
    for sweep in range(stretch.first, stretch.stop):
        _swap_replicas(target, replicas, sweep % 2, rng)
        for rung in range(len(powers) - 1, -1, -1):
            state, power = layer(replicas.states, holder[rung]), powers[rung]
            try_jumps(target, moves.jumps, state, moves.draft, power, rng)
            _fit_listed(target, moves, state, power, rng)
            sweep_effects(target, sweeper, None, state, power, rng, _NO)
            if not rung:
                add_inclusion(target.prior, sweeper, state, stretch.inclusion)
            _update_rest(target, moves, state, power, rng, _NO)
            if not rung and sweep % thin == thin - 1:
                _record(target, moves, state, stretch.records, sweep // thin)


@kernel
def _climb(target: Target, moves: Moves, state: State, most: int, rng: np.random.Generator) -> None:
    """Update greedily until nothing changes, for at most `most` sweeps. With 0, only fit the state.

    The variances go first, so that they suit a model that was planted. The shares stay as they are.
    """
    sweeper = moves.sweeper
    for _ in range(max(most, 1)):
        for step in range(_EM_STEPS if most else 0):
            before = state.noise.sum()
            _fit_active(target, moves, state, rng)
            _update_rest(target, moves, state, 1.0, rng, _YES)
            if step and abs(state.noise.sum() / before - 1.0) < _SETTLED:
                break
        list_all(sweeper.window, state.effects, target.products.design.variables)
        rebuild(target, sweeper, state, 1.0)
        if not (most and sweep_effects(target, sweeper, None, state, 1.0, rng, _YES)):
            break


@kernel
def run_sweeps(
    target: Target, moves: Moves, replicas: Replicas, stretch: Stretch, rng: np.random.Generator, greedy: bool
) -> None:
    """Sample, or climb from where the chain is. As two kernels, they would compile every move twice."""
    if greedy:
        _climb(target, moves, layer(replicas.states, replicas.holder[0]), stretch.stop, rng)
    else:
        _sample(target, moves, replicas, stretch, rng)


@kernel
def draw_excess(
    target: Target, moves: Moves, exact: Correction, state: State, rng: np.random.Generator, out: np.ndarray
) -> None:
    """Draw coefficients from their working posterior, and add the `log_excess` of each draw to `out`."""
    _fit_active(target, moves, state, rng)
    for i in range(len(out)):
        for k in range(len(state.noise)):
            out[i] += correction.propose_all(exact, moves.sweeper.fits, state, k, 0.0, rng)


@kernel
def _corrected_jumps(
    target: Target, moves: Moves, exact: Correction, state: State, rng: np.random.Generator
) -> None:
    """Jump as the working regression would, with new coefficients, if the true likelihood agrees."""
    saved, log_ratio = exact.saved, moves.coef.squares[:1]
    copy_state(state, saved)
    if exact.is_drawn[0] and not try_jumps(target, moves.jumps, state, moves.draft, 1.0, rng):
        return
    log_ratio[0] = 0.0
    _fit_active(target, moves, saved, rng)
    for k in range(len(state.noise)):
        log_ratio[0] -= correction.log_excess(exact, moves.sweeper.fits, saved, k, np.int64(0))
    draw_excess(target, moves, exact, state, rng, log_ratio)
    if exact.is_drawn[0] and not log_ratio[0] > -rng.standard_exponential():
        copy_state(saved, state)
        return
    for k in range(len(state.noise)):
        correction.adopt(exact, k)
    exact.is_drawn[0] = True


@kernel
def run_corrected_sweeps(
    target: Target, moves: Moves, exact: Correction, state: State, stretch: Stretch, rng: np.random.Generator
) -> None:
    """Like `_sample`, on the true posterior of a response that is not Gaussian. The PIPs are counts."""
    sweeper, thin = moves.sweeper, stretch.thin
    for sweep in range(stretch.first, stretch.stop):
        _corrected_jumps(target, moves, exact, state, rng)
        _fit_listed(target, moves, state, 1.0, rng)
        sweep_effects(target, sweeper, exact, state, 1.0, rng, _NO)
        correction.update_continuous(exact, sweeper.fits, state, rng)
        used = squares = 0.0
        for effect in range(len(state.effects)):
            for k in range(len(state.noise)):
                value = moves.coef.values[effect, k] = exact.coef[0, k, effect]
                if state.member[effect, k]:
                    stretch.inclusion[k, state.effects[effect]] += 1.0
                    used, squares = used + 1.0, squares + value * value
        continuous.update_slab(target, state, used, squares, rng, _NO)
        if target.prior.learn_sharing:
            continuous.update_shares(target, moves.coef, state, rng)
        if sweep % thin == thin - 1:
            _record(target, moves, state, stretch.records, sweep // thin)
            correction.record(exact, sweep // thin)
