"""The updates that follow a sweep of the effects: coefficients, variances, shares, and trades of effects."""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.kernels.sharing import draw_shares
from mususie_ppl.reference.conditional import Conditional, draw_coefficients
from mususie_ppl.reference.gibbs.state import State, subset_size, swap_effects
from mususie_ppl.reference.gibbs.target import Target

# A trade costs a small fraction of an effect's update, and most offers are between unlike variances.
_OFFERS_PER_EFFECT = 4


@by_pointer
class Coefficients(NamedTuple):
    """The latest draw, with scratch space."""

    values: np.ndarray  # (L, K): by effect, and zero where it does not act
    squares: np.ndarray  # (L,): each effect's Σβ², or in a greedy step its expectation
    by_position: np.ndarray  # (L,) scratch
    shown: np.ndarray  # (kind, K) scratch: the effects by their variable's kind and their subset's size
    size_counts: np.ndarray  # (K,) scratch


def new_coefficients(effects: int, tasks: int, kinds: int) -> Coefficients:
    """Allocate space for one thread."""
    squares, by_position = np.zeros((2, effects))
    shown = np.zeros((kinds, tasks), np.int64)
    return Coefficients(np.zeros((effects, tasks)), squares, by_position, shown, np.zeros(tasks))


@kernel
def _next_variance(
    prior: np.ndarray, count: float, squares: float, rng: np.random.Generator, greedy: bool
) -> float:
    shape = prior[0] + 0.5 * count
    # A hot replica's shape can be so small that its gamma draw rounds to zero.
    return (prior[1] + 0.5 * squares) / (shape if greedy else max(rng.standard_gamma(shape), 1e-100))


@kernel
def update_slab(
    target: Target, state: State, used: float, squares: float, rng: np.random.Generator, greedy: bool
) -> None:
    """Redraw a learned slab variance, given the number of coefficients and the sum of their squares."""
    if len(target.slab_prior):
        state.slab[:] = _next_variance(target.slab_prior[0], used, squares, rng, greedy)


@kernel
def update_variances(
    target: Target,
    fits: Conditional,
    coef: Coefficients,
    state: State,
    power: float,
    rng: np.random.Generator,
    greedy: bool,
) -> None:
    """Draw the coefficients, then each learned variance given them; or with `greedy` take an EM step."""
    tasks, noise_prior = len(state.noise), target.noise_prior
    used = squares = rows = error = 0.0
    coef.values[:], coef.squares[:] = 0.0, 0.0
    for k in range(tasks):
        noise = state.noise[k] / power
        # ‖y − Xβ‖² + β'Λβ is y'Py at the mean, and grows by the draw's squared length away from it.
        length = noise * fits.size[k] if greedy else draw_coefficients(fits, k, noise, rng, coef.by_position)
        own = fits.ypy[k] + length
        for i in range(fits.size[k]):
            value = fits.coef[k, i] if greedy else coef.by_position[i]
            square = value * value + greedy * noise * fits.inverse[k, i, i]
            coef.values[fits.key[k, i], k] = value
            coef.squares[fits.key[k, i]] += square
            own, squares = own - fits.ridge[k, i] * square, squares + square
        used += fits.size[k]
        rows += power * (target.products.design.rows[k] - 1.0)
        error += power * max(own, 0.0)
        if len(noise_prior) == tasks:
            state.noise[k] = _next_variance(noise_prior[k], rows, error, rng, greedy)
            rows = error = 0.0
    if 0 < len(noise_prior) < tasks:
        state.noise[:] = _next_variance(noise_prior[0], rows, error, rng, greedy)
    update_slab(target, state, used, squares, rng, greedy)


@kernel
def trade_effects(
    scale: np.ndarray, coef: Coefficients, state: State, rng: np.random.Generator, greedy: bool
) -> None:
    """Offer pairs of muSuSiE's effects to swap what they hold, and so their slab variances.

    The coefficients go along, so the likelihood stays as it is and only their prior changes.
    """
    count = len(scale)
    for _ in range(_OFFERS_PER_EFFECT * count):
        a, b = int(rng.random() * count), int(rng.random() * count)
        if scale[a] == scale[b]:
            continue
        gain = (subset_size(state.member[a]) - subset_size(state.member[b])) * math.log(scale[a] / scale[b])
        gain += (coef.squares[a] - coef.squares[b]) * (1.0 / scale[a] - 1.0 / scale[b])
        if 0.5 * gain > (0.0 if greedy else -rng.standard_exponential()):
            swap_effects(state, a, b)
            coef.squares[a], coef.squares[b] = coef.squares[b], coef.squares[a]
            for k in range(len(state.noise)):
                coef.values[a, k], coef.values[b, k] = coef.values[b, k], coef.values[a, k]


@kernel
def update_shares(target: Target, coef: Coefficients, state: State, rng: np.random.Generator) -> None:
    """Redraw learned shares, given the effects' subsets."""
    coef.shown[:] = 0
    for effect in range(len(state.effects)):
        if state.effects[effect] >= 0:
            coef.shown[target.prior.kind[state.effects[effect]], subset_size(state.member[effect]) - 1] += 1
    draw_shares(target.sharing, coef.shown, state.shares, coef.size_counts, rng)
