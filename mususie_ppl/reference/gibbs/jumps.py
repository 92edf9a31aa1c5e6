"""Exact jumps between modes that no one-effect move connects.

A jump is the difference of two modes: some variables, with each side's indicators. In every task where
the state equals one side on those variables, it proposes the other. It shifts the log variances by the
modes' difference, in the direction that most of those tasks take. Doing that twice restores the indicators
and the variances, so the ratio of heights, with that of the ways to assign the variables, makes it exact.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.reference.gibbs.state import (
    State,
    copy_state,
    holders,
    log_densities,
    subset_size,
    swap_effects,
)
from mususie_ppl.reference.gibbs.target import EffectPrior, Target
from mususie_ppl.reference.modes import Link

_ATTEMPTS = 6
# The share of attempts that move one task alone, for modes that tasks can enter separately.
_ONE_TASK = 0.3
# Skipping some attempts keeps two equally good modes from being swapped back and forth in step.
_SKIPPED = 0.2
# Where an idle effect has less prior probability than this, a jump cannot count on finding one. It then
# takes any effect that it needs, and refills at random any that it gives up.
_CROWDED = 0.25
# The share of muSuSiE's jumps in which a bystander trades effects too, as when newcomers need its wide slab.
_TRADED = 0.4


@by_pointer
class Jumps(NamedTuple):
    """J jumps over N variables in all. Shifts lead from side 0 to side 1."""

    first: np.ndarray  # (J + 1,): where each jump's variables begin
    variable: np.ndarray  # (N,)
    sides: np.ndarray  # (2, N, K)
    shifts: np.ndarray  # (J, 2, K): of the logs of the slab and the noise variance
    effect: np.ndarray  # (N,) scratch: where each variable sits, or −1
    wanted: np.ndarray  # (N, K) scratch: its proposed subset
    pool: np.ndarray  # (2, L) scratch: the effects that change hands, and those that could


def new_jumps(links: Sequence[Link], effects: int, tasks: int) -> Jumps:
    """Lay links out for the kernel."""
    variable = np.concatenate([np.zeros(0, np.int64), *(link.variables for link in links)])
    sides = np.concatenate([np.zeros((2, 0, tasks), np.int8), *(link.sides for link in links)], axis=1)
    shifts = np.zeros((len(links), 2, tasks))
    for shift, link in zip(shifts, links, strict=True):
        shift[0], shift[1] = link.shifts.get("slab_variance", 0.0), link.shifts.get("noise_variance", 0.0)
    first, pool = np.cumsum([0, *(len(link.variables) for link in links)]), np.zeros((2, effects), np.int64)
    return Jumps(first, variable, np.ascontiguousarray(sides), shifts, variable.copy(), sides[0].copy(), pool)


@kernel
def _flip(jumps: Jumps, jump: int, state: State, only: int) -> tuple[int, int]:
    """Fill `effect` and `wanted`. Return the tasks that change, and how many more leave side 0 than side 1.

    Nothing changes if one of the variables has several effects.
    """
    first, stop, changed, direction = jumps.first[jump], jumps.first[jump + 1], 0, 0
    for i in range(first, stop):
        jumps.effect[i] = -1
        for effect in range(len(state.effects)):
            if state.effects[effect] == jumps.variable[i]:
                if jumps.effect[i] >= 0:
                    return 0, 0
                jumps.effect[i] = effect
    for k in range(len(state.noise)):
        near = far = only < 0 or only == k
        for i in range(first, stop):
            now = state.member[jumps.effect[i], k] if jumps.effect[i] >= 0 else 0
            near, far = near and now == jumps.sides[0, i, k], far and now == jumps.sides[1, i, k]
            jumps.wanted[i, k] = now
        if near != far:
            changed, direction = changed + 1, direction + (1 if near else -1)
            for i in range(first, stop):
                jumps.wanted[i, k] = jumps.sides[1 if near else 0, i, k]
    return changed, direction


@kernel
def _refill(prior: EffectPrior, draft: State, effect: int, rng: np.random.Generator) -> None:
    """Leave an effect empty as often as the prior does; else draw its variable, size and subset evenly."""
    tasks = len(draft.noise)
    size = 0 if rng.random() < prior.vacancy[0] else 1 + int(rng.random() * tasks)
    draft.effects[effect] = int(rng.random() * len(prior.kind)) if size else -1
    for k in range(tasks):
        draft.member[effect, k] = rng.random() * (tasks - k) < size
        size -= draft.member[effect, k]


@kernel
def _log_refill(prior: EffectPrior, member: np.ndarray) -> float:
    """The log probability that `_refill` gives an effect what it holds."""
    tasks, size = len(member), subset_size(member)
    if not size:
        return math.log(prior.vacancy[0])
    subsets = math.lgamma(tasks + 1.0) - math.lgamma(size + 1.0) - math.lgamma(tasks - size + 1.0)
    return math.log((1.0 - prior.vacancy[0]) / (len(prior.kind) * tasks)) - subsets


@kernel
def _take(pool: np.ndarray, size: int, rng: np.random.Generator) -> int:
    """Remove one of the first `size` entries at random, and return it."""
    i = int(rng.random() * size)
    taken, pool[i] = pool[i], pool[size - 1]
    return taken


@kernel
def _assign_wanted(
    prior: EffectPrior, jumps: Jumps, jump: int, draft: State, rng: np.random.Generator
) -> float:
    """Give the jump's variables their wanted subsets. Return log q(back) / q(forth), or −inf if it cannot.

    Variables that enter take, in random order, the effects of those that leave and as many more as they need.
    """
    first, stop, pool, spare = jumps.first[jump], jumps.first[jump + 1], jumps.pool[0], jumps.pool[1]
    crowded, linked = not prior.exclusive and prior.vacancy[0] < _CROWDED, jumps.variable[first:stop]
    size = spares = entering = 0
    log_ways = log_refills = 0.0
    for effect in range(len(draft.effects)):
        if draft.effects[effect] < 0 or (crowded and not holders(linked, draft.effects[effect])):
            spare[spares], spares = effect, spares + 1
    for i in range(first, stop):
        wanted = subset_size(jumps.wanted[i]) > 0
        entering += wanted and jumps.effect[i] < 0
        if jumps.effect[i] >= 0 and not wanted:
            pool[size], size = jumps.effect[i], size + 1
    if entering > size + spares:
        return -math.inf
    while size < entering:
        pool[size] = effect = _take(spare, spares, rng)
        log_ways, size, spares = log_ways + math.log(spares), size + 1, spares - 1
        log_refills += _log_refill(prior, draft.member[effect]) if crowded else 0.0
    for i in range(first, stop):
        if subset_size(jumps.wanted[i]):
            effect = jumps.effect[i]
            if effect < 0:
                effect, size = _take(pool, size, rng), size - 1
            draft.effects[effect] = jumps.variable[i]
            for k in range(len(draft.noise)):
                draft.member[effect, k] = jumps.wanted[i, k]
    for effect in pool[:size]:
        spares += 1
        log_ways -= math.log(spares)
        draft.effects[effect], draft.member[effect][:] = -1, 0
        if crowded:
            _refill(prior, draft, effect, rng)
            is_linked = holders(linked, draft.effects[effect])  # Then no jump leads back.
            log_refills -= math.inf if is_linked else _log_refill(prior, draft.member[effect])
    # muSSVS's density is that of the indicators, so it has counted the ways already.
    return 0.0 if prior.exclusive else log_ways + log_refills


@kernel
def _trade_one(state: State, draft: State, changed: np.ndarray, rng: np.random.Generator) -> None:
    """Swap an effect that the jump changed with any one. The way back is as likely to pick the same two."""
    count = 0
    for effect in range(len(draft.effects)):
        if draft.effects[effect] != state.effects[effect]:
            changed[count], count = effect, count + 1
    if count:
        swap_effects(draft, _take(changed, count, rng), int(rng.random() * len(draft.effects)))


@kernel
def propose(
    target: Target, jumps: Jumps, jump: int, only: int, state: State, draft: State, rng: np.random.Generator
) -> float:
    """Put a jump's far side in `draft`. Return log q(back) / q(forth), or NaN if it does not apply.

    It moves every task that it can, or `only` one of them if that is not −1.
    """
    changed, direction = _flip(jumps, jump, state, only)
    if jumps.first[jump] == jumps.first[jump + 1]:  # The modes differ in their variances alone.
        changed, direction, only = 1, 1 if rng.random() < 0.5 else -1, -1
    if not changed:
        return math.nan
    copy_state(state, draft)
    sign = 0.0 if only >= 0 or not direction else math.copysign(1.0, direction)
    for k in range(len(state.noise)):
        draft.slab[k] *= math.exp(sign * (len(target.slab_prior) > 0) * jumps.shifts[jump, 0, k])
        draft.noise[k] *= math.exp(sign * (len(target.noise_prior) > 0) * jumps.shifts[jump, 1, k])
    log_back = _assign_wanted(target.prior, jumps, jump, draft, rng)
    if not target.prior.exclusive and rng.random() < _TRADED:
        _trade_one(state, draft, jumps.pool[0], rng)
    return log_back


@kernel
def try_jumps(
    target: Target, jumps: Jumps, state: State, draft: State, power: float, rng: np.random.Generator
) -> bool:
    """Attempt a few jumps chosen at random, and return whether any was made. `draft` is scratch."""
    count, tasks, here, jumped = len(jumps.shifts), len(state.noise), math.nan, False
    for _ in range(min(2 * count, _ATTEMPTS)):
        jump = int(rng.random() * count)
        only = int(rng.random() * tasks) if tasks > 1 and rng.random() < _ONE_TASK else -1
        if rng.random() < _SKIPPED:
            continue
        log_back = propose(target, jumps, jump, only, state, draft, rng)
        if not log_back > -math.inf:
            continue
        if math.isnan(here):
            here = log_densities(target, state, power)[2]
        there = log_densities(target, draft, power)[2]
        if there - here + log_back > -rng.standard_exponential():
            copy_state(draft, state)
            here, jumped = there, True
    return jumped
