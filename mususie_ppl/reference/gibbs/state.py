"""A chain's state, and the density of any state, computed afresh.

At power h the likelihood is raised to the power h. Given the variances, that is the same as a noise
variance of σ² / h, so a tempered chain needs no arithmetic of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.entries import gram_entries
from mususie_ppl.kernels.compilation import kernel, viewing
from mususie_ppl.kernels.sharing import log_dirichlet
from mususie_ppl.reference.gibbs.target import Target, adopt_shares, weight_of


class State(NamedTuple):
    """Where a chain is. A stack of states has one more axis in front."""

    effects: np.ndarray  # (L,): a variable, or −1
    member: np.ndarray  # (L, K): the tasks that an effect's variable acts in; zeros for an idle effect
    slab: np.ndarray  # (K,): equal, unless a user's model gives each task its own
    noise: np.ndarray  # (K,)
    shares: np.ndarray  # (K,): of the subset sizes


def new_state(effects: int, tasks: int) -> State:
    """Allocate the empty model."""
    slab, noise, shares = np.ones((3, tasks))
    return State(np.full(effects, -1), np.zeros((effects, tasks), np.int8), slab, noise, shares)


@viewing
def layer(stack: State, i: int) -> State:
    """A view of one state of a stack."""
    return State(stack.effects[i], stack.member[i], stack.slab[i], stack.noise[i], stack.shares[i])


@kernel
def copy_state(source: State, out: State) -> None:
    """Overwrite `out`."""
    for k in range(len(out.noise)):
        out.slab[k], out.noise[k], out.shares[k] = source.slab[k], source.noise[k], source.shares[k]
    for effect in range(len(out.effects)):
        out.effects[effect] = source.effects[effect]
        for k in range(len(out.noise)):
            out.member[effect, k] = source.member[effect, k]


@kernel
def subset_size(member: np.ndarray) -> int:
    """The number of tasks in an effect's subset."""
    size = 0
    for inside in member:
        size += inside != 0
    return size


@kernel
def holders(effects: np.ndarray, j: int) -> int:
    """The number of effects that hold variable j, or for −1 that are empty."""
    count = 0
    for held in effects:
        count += held == j
    return count


@kernel
def swap_effects(state: State, a: int, b: int) -> None:
    """Give two effects what each other holds."""
    state.effects[a], state.effects[b] = state.effects[b], state.effects[a]
    for k in range(len(state.noise)):
        state.member[a, k], state.member[b, k] = state.member[b, k], state.member[a, k]


@kernel
def log_likelihood(target: Target, state: State, power: float) -> float:
    """log p(y | effects, variances), with one row of each task spent on its intercept."""
    design, lower, whitened, acting = target.products.design, target.lower, target.whitened, target.acting
    value = 0.0
    for k in range(len(state.noise)):
        noise, error, size = state.noise[k] / power, design.yty[k], 0
        for effect in range(len(state.effects)):
            if not state.member[effect, k]:
                continue
            j, ridge = state.effects[effect], noise / (state.slab[k] * target.prior.scale[effect])
            left, score = design.xtx[k, j], design.xty[k, j]
            if not left > 0.0:  # The variable is constant or absent here.
                return -math.inf
            gram_entries(target.products, k, j, acting[:size], lower[size])
            for i in range(size):
                entry = lower[size, i]
                for m in range(i):
                    entry -= lower[size, m] * lower[i, m]
                lower[size, i] = entry = entry * lower[i, i]
                left, score = left - entry * entry, score - entry * whitened[i]
            pivot = max(left, 0.0) + ridge
            lower[size, size] = 1.0 / math.sqrt(pivot)
            acting[size], whitened[size] = j, score * lower[size, size]
            value -= 0.5 * math.log(pivot / ridge)
            error, size = error - score * score / pivot, size + 1
        normal = power * (design.rows[k] - 1.0) * math.log(2.0 * math.pi * state.noise[k])
        value -= 0.5 * (normal + error / noise)
    return value


@kernel
def _log_inverse_gamma(prior: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The log density of learned variances, and the sum of their logs."""
    value = stretch = 0.0
    for k in range(len(prior)):
        shape, scale, log = prior[k, 0], prior[k, 1], math.log(values[k])
        value += shape * math.log(scale) - math.lgamma(shape) - (shape + 1.0) * log - scale / values[k]
        stretch += log
    return value, stretch


@kernel
def log_densities(target: Target, state: State, power: float) -> tuple[float, float, float]:
    """Return the log likelihood, the log joint density, and the height.

    The height is the joint density over the logs of the learned variances, which is what jumps compare.
    """
    adopt_shares(target, state.shares)
    likelihood = log_likelihood(target, state, power)
    value, size = likelihood + log_dirichlet(target.sharing.concentration, state.shares), 0
    for effect in range(len(state.effects)):
        if state.effects[effect] >= 0:
            weight = weight_of(target.prior, subset_size(state.member[effect]), state.effects[effect])
            weight *= target.prior.repeat if holders(state.effects[:effect], state.effects[effect]) else 1.0
            value += math.log(weight) if weight > 0.0 else -math.inf
            size += 1
    slab, slab_stretch = _log_inverse_gamma(target.slab_prior, state.slab)
    noise, noise_stretch = _log_inverse_gamma(target.noise_prior, state.noise)
    value += slab + noise + target.prior.log_size_weights[size]
    return likelihood, value, value + slab_stretch + noise_stretch
