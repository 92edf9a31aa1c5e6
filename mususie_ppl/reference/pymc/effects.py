"""muSuSiE's single effects as a PyMC distribution.

The variable "effects" (L, K) holds the position of the variable that each effect gives each task, or −1.
"""

from typing import Any

import numpy as np
from scipy import special

from mususie_ppl.reference.pymc.indicators import add_model_size, add_weights, weight_arrays
from mususie_ppl.reference.pymc.library import CELLS, Arrays, Tensors, pm, pt
from mususie_ppl.resolved import Resolved


def _draw(
    weights: Any, possible: Any, rest: Any, start: Any, rng: Any = None, size: Any = None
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


def _log_probability(value: Any, weights: Any, possible: Any, rest: Any, start: Any) -> Any:
    acts, variable = pt.ge(value, 0), pt.clip(value.max(axis=1), 0, weights.shape[1] - 1)
    allowed = pt.eq(value, -1) | (pt.eq(value, variable[:, None]) & pt.gt(possible.T[variable], 0))
    chances = pt.switch(acts.any(axis=1), weights[acts.sum(axis=1) - 1, variable], rest)
    return pt.switch(allowed.all(), pt.log(chances).sum(), -np.inf)


def effect_arrays(prior: Resolved, possible: np.ndarray, slab: np.ndarray) -> Arrays:
    """Lay the prior out. At the start no effect acts; or if all must, they take one variable."""
    j = -1 if prior.rest else int(prior.totals.argmax())
    return weight_arrays(prior, possible, 1.0) | {
        "no_effect": np.array(prior.rest),
        "first_effects": np.tile(np.where(possible[:, j], j, -1), (prior.effects, 1)),
        "effect_variances": slab,
    }


def add_effects(held: Tensors) -> tuple[Any, Any]:
    """Add "effects" and "gamma" to the current model. Return gamma, and each coefficient's variance."""
    pm.modelcontext(None).add_coord("effect", range(1, len(held["first_effects"].get_value()) + 1))
    effects = pm.CustomDist(
        "effects",
        add_weights(held),
        held["possible"],
        held["no_effect"],
        held["first_effects"],
        logp=_log_probability,
        random=_draw,
        support_point=lambda rv, size, *parameters: pt.zeros_like(rv) + parameters[-1],
        signature="(k,p),(k,p),(),(l,k)->(l,k)",
        dtype="int64",
        dims=("effect", "task"),
    )
    picks = pt.eq(effects[:, :, None], pt.arange(held["possible"].shape[1]))
    variance = (picks * held["effect_variances"][:, None, None]).sum(axis=0)  # Those on one variable add up.
    gamma = pm.Deterministic("gamma", pt.gt(variance, 0).astype("int8"), dims=CELLS)
    add_model_size(gamma)
    return gamma, variance
