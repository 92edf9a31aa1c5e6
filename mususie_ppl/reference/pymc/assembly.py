"""muSSVS and muSuSiE, put together from arrays."""

from typing import Any

import numpy as np

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.reference.hyperprior import Hyperprior, fixed_variances
from mususie_ppl.reference.pymc.effects import add_effects, effect_arrays
from mususie_ppl.reference.pymc.indicators import add_indicators, add_weights, weight_arrays
from mususie_ppl.reference.pymc.library import Arrays, Tensors, pm, pt
from mususie_ppl.reference.pymc.recipes import Parts
from mususie_ppl.reference.pymc.regression import add_regression
from mususie_ppl.resolved import Resolved


def indicator_arrays(data: Tasks, prior: Resolved) -> Arrays:
    """Lay out muSSVS's prior on the indicators."""
    size_weights = prior.log_size_weights() - prior.log_normalizer()
    return weight_arrays(prior, data.informative, prior.rest) | {"size_weights": size_weights}


def prior_arrays(data: Tasks, prior: Resolved, model: str, hyperprior: Hyperprior | None) -> Arrays:
    """Lay out a whole prior. A variance has its value, or the shape and scale of its hyperprior."""
    if model == "mususie":
        slab, noise = fixed_variances(prior, hyperprior)
        return effect_arrays(prior, data.informative, slab) | {"noise_variance": noise}
    arrays = indicator_arrays(data, prior)
    slab, noise = (hyperprior or Hyperprior()).resolve(data.design, prior)
    for name, pair in (("slab_variance", slab), ("noise_variance", noise.T if prior.per_task else noise[0])):
        fixed = getattr(prior, name)
        arrays |= {f"{name}_prior": pair} if fixed is None else {name: np.array(fixed, float)}
    return arrays


def _variance(held: Tensors, name: str) -> Any:
    return held[name] if name in held else pm.InverseGamma(name, *(held[f"{name}_prior"][i] for i in (0, 1)))


def add_model(held: Tensors, family: str) -> Parts:
    """Add the whole model that the arrays describe to the current one, which is empty."""
    if "first_effects" in held:
        gamma, variance = add_effects(held)
    else:
        gamma = add_indicators("gamma", add_weights(held), held["possible"], held["size_weights"])
        variance = _variance(held, "slab_variance")
    noise = _variance(held, "noise_variance") if family == "gaussian" or "working_y" in held else 1.0
    own = sorted(pm.modelcontext(None).free_RVs, key=lambda variable: variable.dtype.startswith("float"))
    return add_data_model(held, family, {v.name: v for v in own}, gamma, variance, noise)


def add_data_model(
    held: Tensors, family: str, drawn: dict[str, Any], gamma: Any, variance: Any, noise: Any, prefix: str = ""
) -> Parts:
    """Add the regression to the current model, in which a chain would draw the variables `drawn`."""
    model, noise = pm.modelcontext(None), noise * pt.ones(held["scale"].shape[0])
    before = {*model.basic_RVs, *model.potentials}
    add_regression(held, family, gamma, variance, noise, prefix)
    added = [term for term in [*model.basic_RVs, *model.potentials] if term not in before]
    integrated = dict(zip(("slab", "offset_noise"), (v for v in added if v in model.free_RVs), strict=False))
    return Parts(drawn, [*drawn.values(), *added], integrated, (gamma * variance, noise))
