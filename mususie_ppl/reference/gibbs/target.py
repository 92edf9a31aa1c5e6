"""The posterior that a chain samples, as its kernels read it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mususie_ppl.data.design import Design
from mususie_ppl.data.entries import Products, for_another_chain, new_products
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.kernels.sharing import Sharing, subset_chances
from mususie_ppl.reference.hyperprior import Hyperprior, fixed_variances
from mususie_ppl.resolved import Resolved

# The prior of a variance that is not learned.
HELD = np.zeros((0, 2))


@by_pointer
class EffectPrior(NamedTuple):
    """The prior on what the effects hold. An assignment's weight is the product of its effects' weights."""

    exclusive: bool  # Whether a variable can have only one effect. If so, densities are of the indicators.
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
class Target(NamedTuple):
    """The posterior, with scratch space for its density."""

    products: Products
    prior: EffectPrior
    slab_prior: np.ndarray  # (1, 2): an inverse-gamma's shape and scale, or `HELD`
    noise_prior: np.ndarray  # Likewise, or (K, 2) if each task learns its own.
    sharing: Sharing
    acting: np.ndarray  # (L,) scratch: one task's variables
    lower: np.ndarray  # (L, L) scratch: the Cholesky factor of their X'X + Λ, with its diagonal inverted
    whitened: np.ndarray  # (L,) scratch: their X'y under its inverse

    def with_prior(self, **changes: Any) -> "Target":
        """Return the posterior under another prior on the effects."""
        return self._replace(prior=self.prior._replace(**changes))

    def with_products(self, **changes: Any) -> "Target":
        """Return the posterior with other data, or with other ways to them."""
        return self._replace(products=self.products._replace(**changes))

    def with_own_scratch(self) -> "Target":
        """Return the same posterior, for another thread."""
        return self.with_prior(chances=self.prior.chances.copy())._replace(
            products=for_another_chain(self.products, len(self.acting)),
            acting=self.acting.copy(),
            lower=self.lower.copy(),
            whitened=self.whitened.copy(),
        )


def new_target(design: Design, prior: Resolved, hyperprior: Hyperprior | None = None) -> Target:
    """Return muSSVS's posterior, whose effects are weighed by odds, or muSuSiE's, which has probabilities.

    muSSVS learns the variances that `prior` does not fix, under `hyperprior`.
    """
    tasks, effects, sharing = len(design.rows), prior.effects, prior.sharing()
    if prior.is_mussvs:
        slab, noise = (hyperprior or Hyperprior()).resolve(design, prior)
        slab = slab[None] if prior.slab_variance is None else HELD
        noise = noise[: tasks if prior.per_task else 1] if prior.noise_variance is None else HELD
        scale, weights, totals = np.ones(effects), prior.odds(), prior.totals / prior.rest
        log_size_weights = prior.log_size_weights() - prior.log_normalizer()
        vacancy = np.exp(np.diff(prior.log_arrangements() - log_size_weights))
    else:
        slab = noise = HELD
        scale, weights, totals = fixed_variances(prior, hyperprior)[0], prior.probabilities, prior.totals
        log_size_weights = special.xlogy(np.arange(effects, -1, -1), prior.rest)
        vacancy = np.full(effects, prior.rest)
    effect_prior = EffectPrior(
        exclusive=prior.is_mussvs,
        scale=scale,
        vacancy=vacancy,
        weights=np.ascontiguousarray(weights),
        totals=np.tile(totals, (tasks, 1)),
        repeat=float(not prior.is_mussvs),
        log_size_weights=log_size_weights,
        learn_sharing=prior.learn_sharing,
        kind=sharing.kind[prior.seen],
        chances=np.zeros((len(sharing.overlap), tasks)),
    )
    scratch = np.zeros(effects, np.int64), np.zeros((effects, effects)), np.zeros(effects)
    return Target(new_products(design, effects), effect_prior, slab, noise, sharing, *scratch)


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
