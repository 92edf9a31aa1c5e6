"""muSSVS for the Gibbs sampler: one slab variance, and no variable in two effects."""

import numpy as np

from mususie_ppl.data.design import Design
from mususie_ppl.reference.gibbs.state import Target, effect_prior, new_target, variance_priors
from mususie_ppl.reference.mussvs.hyperprior import Hyperprior
from mususie_ppl.resolved import Resolved


def mussvs_target(design: Design, prior: Resolved, hyperprior: Hyperprior | None = None) -> Target:
    """Return the posterior. The variances that `prior` does not fix are learned under `hyperprior`."""
    slab, noise = (hyperprior or Hyperprior()).resolve(design, prior)
    log_size_weights = prior.log_size_weights() - prior.log_normalizer()
    effects = effect_prior(prior, np.ones(prior.effects), log_size_weights, exclusive=True)
    return new_target(design, prior, effects, variance_priors(slab, noise, len(design.rows), prior.per_task))
