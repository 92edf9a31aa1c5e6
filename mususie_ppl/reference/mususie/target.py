"""muSuSiE for the Gibbs sampler: each single effect has a slab variance of its own."""

import numpy as np
from scipy import special

from mususie_ppl.data.design import Design
from mususie_ppl.errors import InputError
from mususie_ppl.reference.gibbs.state import Target, effect_prior, new_target, variance_priors
from mususie_ppl.reference.mussvs.hyperprior import Hyperprior
from mususie_ppl.resolved import Resolved


def fixed_variances(prior: Resolved, hyperprior: Hyperprior | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return τ (L,) and σ² (K,), which muSuSiE's posterior is conditional on."""
    slab = prior.effect_variances()
    if slab is None or prior.noise_variance is None:
        lacking = "slab_variance" if slab is None else "noise_variance"
        raise InputError(
            f"muSuSiE's posterior needs fixed variances, and the prior has no {lacking}. For the posterior "
            "that a fit approximates, pass fit(data, prior).fitted_prior; or give both in the Prior."
        )
    if hyperprior not in (None, Hyperprior()):
        raise InputError(
            'muSuSiE has fixed variances, so it takes no hyperprior; drop it, or use model="mussvs".'
        )
    return slab, prior.noise_variance


def mususie_target(design: Design, prior: Resolved, hyperprior: Hyperprior | None = None) -> Target:
    """Return the posterior over the effects that are not idle."""
    slab, _ = fixed_variances(prior, hyperprior)
    log_size_weights = special.xlogy(np.arange(prior.effects, -1, -1), prior.rest)
    held = variance_priors(np.zeros(2), np.zeros(2), len(design.rows), prior.per_task)
    return new_target(design, prior, effect_prior(prior, slab, log_size_weights, exclusive=False), held)
