"""muSSVS as seats: one slab variance, and no variable in two of them."""

import numpy as np

from mususie_ppl.data.design import Design
from mususie_ppl.prior import Resolved
from mususie_ppl.reference.mussvs.hyperprior import Hyperprior
from mususie_ppl.reference.seats.state import Target, new_target, seat_prior, variance_priors


def mussvs_target(design: Design, prior: Resolved, hyperprior: Hyperprior | None = None) -> Target:
    """Return the posterior. The variances that `prior` does not fix are learned under `hyperprior`."""
    slab, noise = (hyperprior or Hyperprior()).resolve(design, prior)
    log_seating = prior.log_seating() - prior.log_normalizer()
    seats = seat_prior(prior, np.ones(prior.effects), log_seating, exclusive=True)
    return new_target(design, prior, seats, variance_priors(slab, noise, len(design.rows), prior.per_task))
