"""A chain's state and target, and the density of any state, computed afresh.

At power h the likelihood is raised to the power h. Given the variances, that is the same as a noise
variance of σ² / h, so a tempered chain needs no arithmetic of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.design import Design
from mususie_ppl.data.entries import Products, for_another_chain, gram_entries, new_products
from mususie_ppl.kernels.compilation import kernel, viewing
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.kernels.sharing import Sharing, log_dirichlet, subset_chances
from mususie_ppl.resolved import Resolved


class State(NamedTuple):
    """Where a chain is. A stack of states has one more axis in front."""

    effects: np.ndarray  # (L,): a variable, or −1
    member: np.ndarray  # (L, K): the tasks that an effect's variable acts in; zeros for an idle effect
    slab: np.ndarray  # (K,): equal, unless a user's model gives each task its own
    noise: np.ndarray  # (K,)
    shares: np.ndarray  # (K,): of the subset sizes


@by_pointer
class EffectPrior(NamedTuple):
    """The prior on what the effects hold. An assignment's weight is the product of its effects' weights."""

    exclusive: (
        bool  # Whether a variable can have only one effect. The density is then that of the indicators.
    )
    scale: np.ndarray  # (L,): an effect's slab variance is this times the state's
    vacancy: np.ndarray  # (L,): the weight of an idle effect, by the number of others in use
    weights: np.ndarray  # (K, p): of one variable in one subset, by the subset's size
    totals: np.ndarray  # (K, p): likewise, of all its subsets together
    repeat: float  # The factor on that weight if another effect has the variable too.
    log_size_weights: np.ndarray  # (L + 1,): the rest of the log prior, by the number of effects in use
    learn_sharing: bool  # If so, `chances` divide the totals, and `weights` are not read.
    kind: np.ndarray  # (p,): each variable's kind in the target's `sharing`
    chances: np.ndarray  # (kind, K) scratch: of one subset, by size, at the current shares


@by_pointer
class InverseGamma(NamedTuple):
    """The prior of a variance, by task."""

    learned: bool
    shape: np.ndarray  # (K,)
    scale: np.ndarray  # (K,)


@by_pointer
class VariancePriors(NamedTuple):
    """The priors of both variances."""

    slab: InverseGamma
    noise: InverseGamma
    per_task: bool


@by_pointer
class Target(NamedTuple):
    """The posterior, with scratch space for its density."""

    products: Products
    prior: EffectPrior
    variances: VariancePriors
    sharing: Sharing
    acting: np.ndarray  # (L,) scratch: one task's variables
    lower: np.ndarray  # (L, L) scratch: the Cholesky factor of their X'X + Λ, with its diagonal inverted
    whitened: np.ndarray  # (L,) scratch: their X'y under its inverse


def new_target(design: Design, resolved: Resolved, prior: EffectPrior, variances: VariancePriors) -> Target:
    """Put a posterior together."""
    effects = len(prior.scale)
    scratch = np.zeros(effects, np.int64), np.zeros((effects, effects)), np.zeros(effects)
    return Target(new_products(design, effects), prior, variances, resolved.sharing(), *scratch)


def with_own_scratch(target: Target) -> Target:
    """Return the same posterior, for another thread."""
    return target._replace(
        products=for_another_chain(target.products, len(target.acting)),
        prior=target.prior._replace(chances=target.prior.chances.copy()),
        acting=target.acting.copy(),
        lower=target.lower.copy(),
        whitened=target.whitened.copy(),
    )


def effect_prior(
    resolved: Resolved, scale: np.ndarray, log_size_weights: np.ndarray, exclusive: bool
) -> EffectPrior:
    """Lay a prior out. Exclusive effects are weighed by their odds, and others by their probabilities."""
    sharing = resolved.sharing()
    return EffectPrior(
        exclusive=exclusive,
        scale=scale,
        vacancy=np.exp(np.diff(resolved.log_arrangements() - log_size_weights))
        if exclusive
        else np.full(len(scale), resolved.rest),
        weights=np.ascontiguousarray(resolved.odds() if exclusive else resolved.probabilities),
        totals=np.tile(
            resolved.totals / (resolved.rest if exclusive else 1.0), (len(resolved.size_shares), 1)
        ),
        repeat=float(not exclusive),
        log_size_weights=log_size_weights,
        learn_sharing=resolved.learn_sharing,
        kind=sharing.kind[resolved.seen],
        chances=np.zeros((len(sharing.overlap), len(resolved.size_shares))),
    )


def variance_priors(slab: np.ndarray, noise: np.ndarray, tasks: int, per_task: bool) -> VariancePriors:
    """Lay out pairs of shape and scale, (2,) or (K, 2), which are zero for a variance that is held."""
    pairs = (np.broadcast_to(pair, (tasks, 2)).T.copy() for pair in (slab, noise))
    slab_prior, noise_prior = (InverseGamma(bool(shape[0]), shape, scale) for shape, scale in pairs)
    return VariancePriors(slab_prior, noise_prior, per_task)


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
def weight_of(prior: EffectPrior, size: int, j: int) -> float:
    """The prior weight of an effect that holds variable j in one subset of that size."""
    if prior.learn_sharing:
        return prior.totals[size - 1, j] * prior.chances[prior.kind[j], size - 1]
    return prior.weights[size - 1, j]


@kernel
def adopt_shares(target: Target, shares: np.ndarray) -> None:
    """Bring the weights in line with learned shares."""
    if target.prior.learn_sharing:
        subset_chances(target.sharing, shares, target.prior.chances)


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
def _log_inverse_gamma(prior: InverseGamma, values: np.ndarray) -> tuple[float, float]:
    """The log density of learned variances, and the sum of their logs."""
    value = stretch = 0.0
    for k in range(len(values) if prior.learned else 0):
        shape, scale, log = prior.shape[k], prior.scale[k], math.log(values[k])
        value += shape * math.log(scale) - math.lgamma(shape) - (shape + 1.0) * log - scale / values[k]
        stretch += log
    return value, stretch


@kernel
def log_densities(target: Target, state: State, power: float) -> tuple[float, float, float]:
    """Return the log likelihood, the log joint density, and the height.

    The height is the joint density over the logs of the learned variances, which is what jumps compare.
    """
    adopt_shares(target, state.shares)
    likelihood, variances = log_likelihood(target, state, power), target.variances
    value, size = likelihood + log_dirichlet(target.sharing.concentration, state.shares), 0
    for effect in range(len(state.effects)):
        if state.effects[effect] >= 0:
            weight = weight_of(target.prior, subset_size(state.member[effect]), state.effects[effect])
            weight *= target.prior.repeat if holders(state.effects[:effect], state.effects[effect]) else 1.0
            value += math.log(weight) if weight > 0.0 else -math.inf
            size += 1
    slab, slab_stretch = _log_inverse_gamma(variances.slab, state.slab[:1])
    noises = len(state.noise) if variances.per_task else 1
    noise, noise_stretch = _log_inverse_gamma(variances.noise, state.noise[:noises])
    value += slab + noise + target.prior.log_size_weights[size]
    return likelihood, value, value + slab_stretch + noise_stretch
