"""muSSVS as a PyMC model, whole or as part of a user's."""

from functools import partial
from typing import Any

import numpy as np

from mususie_ppl.data.tasks import Tasks, working_data
from mususie_ppl.errors import InputError
from mususie_ppl.mcmc.pymc_import import pm, pt
from mususie_ppl.prior import Prior, Resolved, checked_prior
from mususie_ppl.reference.indicators import (
    add_indicators,
    add_shares,
    odds_from_sizes,
    shared,
    weights_from_shares,
)
from mususie_ppl.reference.likelihood import add_likelihood
from mususie_ppl.reference.mussvs.hyperprior import Hyperprior
from mususie_ppl.reference.mussvs.target import mussvs_target
from mususie_ppl.reference.recipes import Recipe, scout_conditional, scout_seats, tag


def _tensor_over_tasks(name: str, value: Any, tasks: int) -> Any:
    tensor = pt.as_tensor(value)
    if tensor.ndim > 1 or (tensor.ndim and tensor.type.shape[0] not in (None, 1, tasks)):
        raise InputError(f"{name} has shape {tensor.type.shape}; give one entry, or {tasks}.")
    return tensor * np.ones(tasks)


def _variance_tensors(
    prior: Resolved, slab_variance: Any, noise_variance: Any, tasks: int
) -> tuple[Any, Any]:
    """Return τ and σ² (K,) as tensors, each from the prior or from the model but not from both."""
    chosen = []
    for name, tensor in (("slab_variance", slab_variance), ("noise_variance", noise_variance)):
        fixed = getattr(prior, name)
        if (fixed is None) == (tensor is None):
            raise InputError(
                f"Give {name} once: either fix it in the Prior, or pass a variable of the model."
            )
        chosen.append(
            _tensor_over_tasks(name, np.asarray(fixed, dtype=float) if tensor is None else tensor, tasks)
        )
    return chosen[0], chosen[1]


def _odds_tensors(prior: Prior, resolved: Resolved, odds: Any) -> tuple[Any, Any]:
    """Return the odds (K, p) and the log normaliser, from the prior or from the current model."""
    if odds is not None:
        if prior.learn_sharing or any(v is not None for v in (prior.probabilities, prior.odds, prior.omega)):
            raise InputError("Give the odds once: either in the Prior, or as a variable of the model.")
        return odds_from_sizes(resolved, _tensor_over_tasks("odds", odds, len(resolved.size_shares)))
    if not resolved.learn_sharing:
        return shared(resolved.odds()), resolved.log_normalizer()
    shares = pm.modelcontext(None)["size_shares"]
    return weights_from_shares(resolved, shares) / resolved.rest, resolved.log_normalizer()


def conditional_recipe(
    gamma: Any, data: Tasks, prior: Prior, slab_variance: Any, noise_variance: Any, odds: Any
) -> Recipe:
    """Return the recipe of a step that is given the variances and the odds, in the current model."""
    resolved = prior.resolve(data.variables, data.informative)
    variances = _variance_tensors(resolved, slab_variance, noise_variance, len(data.names))
    given = (*variances, _odds_tensors(prior, resolved, odds)[0])
    return Recipe([gamma], partial(scout_conditional, data, resolved), given)


def mussvs_indicators(
    data: Tasks,
    prior: Prior | None = None,
    *,
    slab_variance: Any = None,
    noise_variance: Any = None,
    odds: Any = None,
    name: str = "gamma",
) -> Any:
    """Add muSSVS to the current `pm.Model`, and return its indicators over (task, variable).

    The indicators' distribution is their prior, so `pm.draw` and prior predictive checks work. The
    observed variable "likelihood" is the tasks' centred responses in order, with the coefficients and
    intercepts integrated out. Summary statistics have no responses, so there it is a potential.
    `pm.sample` gives the indicators the compiled step by itself, unless something else depends on them.

    Parameters
    ----------
    slab_variance, noise_variance
        For a variance that `prior` does not fix: a variable of the model, with any prior you like. Each
        may have one entry per task.
    odds
        A variable of the model with an entry per subset size, in place of the odds of `prior`.
    """
    data, prior = working_data(data, prior), checked_prior(prior)
    if odds is not None:
        prior = prior.replace(learn_sharing=bool(prior.learn_sharing), learn_size=False)
    resolved = prior.resolve(data.variables, data.informative)
    slab, noise = _variance_tensors(resolved, slab_variance, noise_variance, len(data.names))
    if resolved.learn_sharing and odds is None:
        add_shares(resolved)
    gamma, likelihood = _add_mussvs(data, resolved, name, slab, noise, *_odds_tensors(prior, resolved, odds))
    tag(conditional_recipe(gamma, data, prior, slab_variance, noise_variance, odds), likelihood)
    return gamma


def _add_mussvs(
    data: Tasks, prior: Resolved, name: str, slab: Any, noise: Any, odds: Any, normalizer: Any
) -> tuple[Any, Any]:
    gamma = add_indicators(name, data, odds, prior.log_seating(), normalizer)
    return gamma, add_likelihood(data, gamma * slab[:, None], noise)


def mussvs_model(data: Tasks, prior: Prior | None = None, hyperprior: Hyperprior | None = None) -> Any:
    """Return the `pm.Model` that `sample` runs."""
    data, prior = working_data(data, prior), checked_prior(prior)
    resolved = prior.resolve(data.variables, data.informative)
    slab_prior, noise_prior = (hyperprior or Hyperprior()).resolve(data.design, resolved)
    pairs = {
        "slab_variance": slab_prior,
        "noise_variance": noise_prior.T if resolved.per_task else noise_prior[0],
    }
    # Nothing is transformed: the step draws the variances and the shares themselves from their conditionals.
    with pm.Model() as model:
        learned = [
            pm.InverseGamma(name, alpha=shape, beta=scale, default_transform=None) if np.all(shape) else None
            for name, (shape, scale) in pairs.items()
        ]
        if resolved.learn_sharing:
            add_shares(resolved, default_transform=None)
        slab, noise = _variance_tensors(resolved, learned[0], learned[1], len(data.names))
        gamma, likelihood = _add_mussvs(
            data, resolved, "gamma", slab, noise, *_odds_tensors(prior, resolved, None)
        )
        scout = partial(scout_seats, data, resolved, partial(mussvs_target, hyperprior=hyperprior))
        tag(Recipe([gamma, *model.free_RVs[:-1]], scout), likelihood)
    return model
