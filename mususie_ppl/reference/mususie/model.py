"""muSuSiE as a PyMC model, with the coefficients integrated out.

Its variable "effects" (L, K) holds the position of the variable that each effect gives each task, or −1.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.mcmc.pymc_import import pm, pt
from mususie_ppl.prior import Prior, Resolved
from mususie_ppl.reference.indicators import add_dims, add_model_size, add_shares, shared, weights_from_shares
from mususie_ppl.reference.likelihood import add_likelihood
from mususie_ppl.reference.mussvs.hyperprior import Hyperprior
from mususie_ppl.reference.mususie.target import fixed_variances, mususie_target
from mususie_ppl.reference.recipes import Recipe, scout_seats, tag


def _draw(
    rest: float, weights: Any, possible: Any, start: Any, rng: Any = None, size: Any = None
) -> np.ndarray:
    batch, (tasks, count) = weights.shape[:-2] if size is None else tuple(size), weights.shape[-2:]
    weights, possible = np.broadcast_to(weights, (*batch, tasks, count)), possible.reshape(tasks, count)
    subsets = special.comb(possible.sum(axis=0), np.arange(1, tasks + 1)[:, None])
    effects = np.full((*batch, *start.shape[-2:]), -1)
    for *index, effect in np.ndindex(effects.shape[:-1]):
        chances = np.append(weights[*index] * subsets, rest)
        others, j = divmod(rng.choice(len(chances), p=chances / chances.sum()), count)
        if others < tasks:
            effects[*index, effect, rng.choice(np.flatnonzero(possible[:, j]), others + 1, replace=False)] = j
    return effects


def _log_probability(rest: float, value: Any, weights: Any, possible: Any, start: Any) -> Any:
    acts, variable = pt.ge(value, 0), pt.clip(value.max(axis=1), 0, weights.shape[1] - 1)
    allowed = pt.eq(value, -1) | (pt.eq(value, variable[:, None]) & pt.gt(possible.T[variable], 0))
    chances = pt.switch(acts.any(axis=1), weights[acts.sum(axis=1) - 1, variable], np.float64(rest))
    return pt.switch(allowed.all(), pt.log(chances).sum(), -np.inf)


def _start(data: Tasks, prior: Resolved) -> np.ndarray:
    """No effect acts; or if all must, they take one variable wherever it varies."""
    j = -1 if prior.rest else int(prior.totals.argmax())
    return np.tile(np.where(data.informative[:, j], j, -1), (prior.effects, 1))


def mususie_model(data: Tasks, prior: Prior, hyperprior: Hyperprior | None = None) -> Any:
    """Return the `pm.Model` that ``sample(model="mususie")`` runs. It leaves out the idle effects."""
    resolved, (tasks, count) = prior.resolve(data.variables, data.informative, "mususie"), data.scale.shape
    slab, noise = fixed_variances(resolved, hyperprior)
    with pm.Model() as model:
        weights = shared(resolved.probabilities)
        if resolved.learn_sharing:
            weights = weights_from_shares(resolved, add_shares(resolved, default_transform=None))
        dims = add_dims(data)
        model.add_coord("effect", range(1, resolved.effects + 1))
        effects = pm.CustomDist(
            "effects",
            weights,
            shared(data.informative.astype(np.int8)),
            shared(_start(data, resolved)),
            logp=partial(_log_probability, resolved.rest),
            random=partial(_draw, resolved.rest),
            support_point=lambda rv, size, weights, possible, start: pt.zeros_like(rv) + start,
            signature="(k,p),(k,p),(l,k)->(l,k)",
            dtype="int64",
            dims=("effect", "task"),
        )
        # The variances of effects that pick one variable add up. A −1 falls in the spare column.
        cells = pt.zeros((tasks, count + 1))[np.tile(np.arange(tasks), resolved.effects), effects.ravel()]
        variance = pt.inc_subtensor(cells, slab.repeat(tasks))[:, :count]
        add_model_size(pm.Deterministic("gamma", pt.gt(variance, 0).astype("int8"), dims=dims))
        likelihood = add_likelihood(data, variance, pt.as_tensor(noise))
        scout = partial(scout_seats, data, resolved, mususie_target)
        tag(Recipe([effects, *model.free_RVs[:-1]], scout, discrete="effects"), likelihood)
    return model
