"""`approximate`: the package's approximations behind one name."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from mususie_ppl import limits
from mususie_ppl.data.assumptions import warn_of, warn_of_size
from mususie_ppl.data.tasks import Tasks, working_data
from mususie_ppl.errors import ConvergenceWarning
from mususie_ppl.kernels.clock import clock
from mususie_ppl.options import one_of
from mususie_ppl.prior import Prior, checked_prior
from mususie_ppl.resolved import Resolved
from mususie_ppl.results.approximation import Approximation
from mususie_ppl.results.base import labelled_shares
from mususie_ppl.results.selection import labelled_sharing
from mususie_ppl.variational.ep import expectation_propagation
from mususie_ppl.variational.fitting import fit
from mususie_ppl.variational.mean_field import mean_field
from mususie_ppl.variational.shares import with_learned_shares
from mususie_ppl.variational.spike_slab import Estimate

# A cap that is free to grow does so if this share of it is in use.
_CROWDED = 0.7
METHODS = ("ep", "mean_field", "ibss")
_ENGINES: dict[str, tuple[str, Callable[[Tasks, Resolved], Estimate]]] = {
    "ep": ("expectation propagation", expectation_propagation),
    "mean_field": ("mean field", mean_field),
}


def approximate(data: Tasks, prior: Prior | None = None, method: str = "ep") -> Approximation:
    """Approximate the muSSVS posterior. Nothing in it is random; check `converged` on the result.

    Parameters
    ----------
    method
        "ep" is expectation propagation, usually the closest. An iteration costs K × min(n, p)² × p, and
        min(n, p) may be up to 5,000; for summary statistics, p. "mean_field" is the classic spike and slab,
        with an `elbo`. "ibss" is `fit`.

    Examples
    --------
    >>> from mususie_ppl import load_diabetes
    >>> approximate(load_diabetes(), method="ep").converged
    True
    """
    began, data, prior = clock(), working_data(data, prior), checked_prior(prior)
    if one_of("method", method, METHODS) == "ibss":
        result = _from_fit(data, prior)
    else:
        result = _estimated(data, prior, method)
    if not result.converged and method != "ibss":  # `fit` says so itself.
        note = f"{result.name.capitalize()} did not converge, so its PIPs may be far off; use sample."
        result.notes.append(note)
        warnings.warn(note, ConvergenceWarning, stacklevel=2)
    result.prior, result.seconds = prior, clock() - began
    return result


def _from_fit(data: Tasks, prior: Prior) -> Approximation:
    fitted = fit(data, prior)
    result = Approximation(data, fitted.pip, fitted.coef, fitted.coef_sd, "IBSS", credible_sets=())
    for name in ("credible_sets", "sharing", "converged", "elbo_trace", "size_shares", "notes"):
        setattr(result, name, getattr(fitted, name))
    result.noise_variance = fitted.task_noise()
    return result


def _estimated(data: Tasks, prior: Prior, method: str) -> Approximation:
    (name, engine), notes = _ENGINES[method], warn_of(data, prior)
    for _, resolved, _ in prior.growing(data.variables, data.informative, data.design.rows, "mussvs"):
        numbers = len(data.variables) * (8 * resolved.effects + 40 * len(data.names))
        limits.require_within("numbers in memory", numbers, limits.NUMBERS, "lower max_effects")
        estimate, shares = with_learned_shares(resolved, partial(engine, data), resolved.size_shares)
        if estimate.by_size.sum() < _CROWDED * resolved.effects:
            break
    pip, mean = estimate.pip, estimate.mean
    # The expected number of effects in use, less L − 1, is a lower bound on the chance that all are.
    full = estimate.by_size.sum() - resolved.effects + 1
    notes += warn_of_size(data, (pip >= 0.5).sum(axis=1), resolved.cap, full, stacklevel=3)
    spread = np.sqrt(np.maximum(pip * (estimate.variance + (1 - pip) * mean**2), 0.0))
    result = Approximation(data, np.minimum(pip, 1.0), pip * mean / data.scale, spread / data.scale, name)
    by_size = np.vstack([1 - estimate.by_size.sum(axis=0), estimate.by_size])
    result.sharing = labelled_sharing(by_size.T, result.pip)
    result.converged, result.elbo_trace, result.notes = estimate.converged, estimate.elbo_trace, notes
    result.slab_variance, result.noise_variance = estimate.slab, estimate.noise
    result.size_shares = labelled_shares(shares) if prior.learn_sharing or resolved.learn_sharing else None
    return result
