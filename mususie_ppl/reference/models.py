"""The PyMC models that the samplers target, and the parts from which to build others."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from mususie_ppl.data.tasks import Tasks, checked_tasks, working_data
from mususie_ppl.errors import FitWarning, InputError
from mususie_ppl.options import one_of
from mususie_ppl.prior import Prior, checked_prior
from mususie_ppl.reference.gibbs.corrected import is_corrected
from mususie_ppl.reference.gprior.target import gprior_target
from mususie_ppl.reference.hyperprior import Hyperprior, checked_hyperprior
from mususie_ppl.reference.pymc import assembly, indicators
from mususie_ppl.reference.pymc.gprior import gprior_model
from mususie_ppl.reference.pymc.library import Tensors, add_coords, add_data, pm, pt
from mususie_ppl.reference.pymc.recipes import Compiled, leave_recipe, search_conditional, search_effects
from mususie_ppl.reference.pymc.regression import completion, regression_arrays
from mususie_ppl.reference.steps import SelectionStep  # Importing it lets `pm.sample` pick it.
from mususie_ppl.resolved import Resolved

__all__ = ["SelectionStep", "indicator_prior", "mussvs_indicators", "mussvs_model", "pymc_model"]


def pymc_model(
    data: Tasks,
    prior: Prior | None = None,
    model: str = "mussvs",
    *,
    hyperprior: Hyperprior | None = None,
    g: float | None = None,
) -> Any:
    """Return a `pm.Model` with indicators "gamma" over (task, predictor), for `pm.sample()` to run.

    "coef" and "intercept" are in the user's units. "likelihood" has a term for each row, task after task, and
    reads the `pm.Data` "X", "y", "row_task" and any "covariates". Summary statistics and the g-prior model
    have a potential in its place.

    PyMC picks this package's step by itself, also after the model is changed. There are no rounds and no
    tempering, so pass the trace to `certify`, or use `sample`.

    Parameters
    ----------
    model
        "mussvs"; "mususie", which needs fixed variances such as a fit's `fitted_prior`; or "gprior", the
        joint model of `metropolis`, which reads only `omega` from the prior.
    hyperprior, g
        As in `sample` for muSSVS, and as in `metropolis` for the g-prior.
    """
    data, prior, hyperprior = working_data(data, prior), checked_prior(prior), checked_hyperprior(hyperprior)
    if one_of("model", model, ("mussvs", "mususie", "gprior")) == "gprior":
        if hyperprior is not None:
            raise InputError('The g-prior model has no hyperprior; drop it, or use model="mussvs".')
        if prior != Prior(omega=prior.omega):
            message = (
                f"The g-prior model reads only omega from the prior, so the rest of {prior} has no effect."
            )
            warnings.warn(message, FitWarning, stacklevel=2)
        return gprior_model(data, gprior_target(data, prior.omega, True, g)[0])
    if g is not None:
        raise InputError(f'g belongs to model="gprior", and the model is {model!r}; drop one.')
    resolved = prior.resolve(data.variables, data.informative, model)
    arrays = assembly.prior_arrays(data, resolved, model, hyperprior)
    arrays |= regression_arrays(data, is_corrected(data, model == "mussvs"))
    with pm.Model(model=None) as built:
        add_coords(data)
        held = add_data(arrays)
        parts = assembly.add_model(held, data.family)
        chain = _compiled(data, held, partial(search_effects, data, resolved, hyperprior), parts)
        leave_recipe(next(iter(parts.drawn.values())), data, prior, chain, held)
    return built


def mussvs_model(data: Tasks, prior: Prior | None = None, hyperprior: Hyperprior | None = None) -> Any:
    """Return the `pm.Model` that `sample` runs."""
    return pymc_model(data, prior, hyperprior=hyperprior)


def _compiled(data: Tasks, held: Tensors, searcher: Any, parts: Any) -> Compiled | None:
    """The compiled chains integrate the coefficients out, which only a Gaussian likelihood allows."""
    arrays = {name: shared.get_value(borrow=True) for name, shared in held.items()}
    complete = partial(completion, data.design, np.arange(len(data.variables)), arrays)
    return Compiled(searcher, parts, complete) if data.family == "gaussian" or "working_y" in held else None


def _over(name: str, value: Any, count: int) -> Any:
    tensor = pt.as_tensor(value)
    if tensor.ndim > 1 or (tensor.ndim and tensor.type.shape[0] not in (None, 1, count)):
        raise InputError(f"{name} has shape {tensor.type.shape}; give one entry, or {count}.")
    return tensor * np.ones(count)


def _resolved(data: Tasks, prior: Prior, odds: Any) -> Resolved:
    """Lay the prior out. The user's odds take the place of all that it would learn about them."""
    if odds is not None:
        if prior.learn_sharing or prior.learn_size or prior.probabilities or prior.odds or prior.omega:
            raise InputError("Give the odds once: either in the Prior, or as a variable of the model.")
        prior = prior.replace(learn_sharing=False, learn_size=False)
    return prior.resolve(data.variables, data.informative)


def _add_indicators(
    data: Tasks, resolved: Resolved, name: str, odds: Any, odds_ratio: Any
) -> tuple[Any, Any, Tensors]:
    """Return the indicators, their odds (K, p), and the `pm.Data` that they read."""
    add_coords(data)
    arrays = assembly.indicator_arrays(data, resolved)
    if odds is None:
        held = add_data(arrays, f"{name}_")
        table = indicators.add_weights(held)
    else:
        held = add_data({"possible": arrays["possible"]}, f"{name}_")
        table = indicators.odds_from_sizes(resolved, _over("odds", odds, len(data.names)))
    if odds_ratio is not None:
        table = table * _over("odds_ratio", odds_ratio, len(data.variables))
    free = odds is not None or odds_ratio is not None
    size_weights = indicators.normalised_size_weights(resolved, table) if free else held["size_weights"]
    return indicators.add_indicators(name, table, held["possible"], size_weights), table, held


def indicator_prior(
    data: Tasks, prior: Prior | None = None, *, odds: Any = None, odds_ratio: Any = None, name: str = "gamma"
) -> Any:
    """Add muSSVS's indicators to the current `pm.Model`, and return them over (task, predictor).

    The rest of the model is yours: multiply them by a variable of that shape, the slab, and write any
    likelihood. `pm.sample` gives the whole model to this package's step. `data` supplies only the names, and
    the tasks in which each variable varies. The other arguments are those of `mussvs_indicators`.
    """
    data, prior = checked_tasks(data), checked_prior(prior)
    if prior.states("slab_variance") or prior.states("noise_variance"):
        raise InputError("indicator_prior adds no slab and no noise; leave their variances out of the Prior.")
    gamma = _add_indicators(data, _resolved(data, prior, odds), name, odds, odds_ratio)[0]
    leave_recipe(gamma, data, prior, None, {}, (None, None, odds))
    return gamma


def mussvs_indicators(
    data: Tasks,
    prior: Prior | None = None,
    *,
    slab_variance: Any = None,
    noise_variance: Any = None,
    odds: Any = None,
    odds_ratio: Any = None,
    name: str = "gamma",
) -> Any:
    """Add muSSVS to the current `pm.Model`, and return its indicators over (task, predictor).

    It adds what `pymc_model` has. "likelihood", "model_size" and "size_shares" keep their names, and the
    others begin with `name`, as in "gamma_coef".

    Parameters
    ----------
    slab_variance, noise_variance
        For a variance that `prior` does not fix: a variable of the model, with any prior you like. Each
        may have one entry per task. Like a value in the prior, it is obeyed and not adjusted.
    odds
        A variable of the model with an entry per subset size, in place of the odds of `prior`.
    odds_ratio
        A variable of the model with an entry per predictor, which multiplies its odds.
    """
    prior, tensors = checked_prior(prior), {"slab_variance": slab_variance, "noise_variance": noise_variance}
    data = working_data(data, prior.replace(**{key: 1.0 for key, v in tensors.items() if v is not None}))
    resolved, variances, corrected = _resolved(data, prior, odds), [], is_corrected(data, True)
    for key, tensor in tensors.items():
        fixed = 1.0 if corrected and key == "noise_variance" else getattr(resolved, key)
        if (fixed is None) == (tensor is None):
            raise InputError(f"Give {key} once: either fix it in the Prior, or pass a variable of the model.")
        variances.append(_over(key, np.asarray(fixed, float) if tensor is None else tensor, len(data.names)))
    gamma, table, own = _add_indicators(data, resolved, name, odds, odds_ratio)
    held, (slab, noise) = add_data(regression_arrays(data, corrected), f"{name}_"), variances
    parts = assembly.add_data_model(
        held, data.family, {"gamma": gamma}, gamma, slab[:, None], noise, f"{name}_"
    )
    searcher = partial(search_conditional, data, resolved)
    chain = _compiled(data, held, searcher, parts._replace(given=(slab, noise, table)))
    leave_recipe(gamma, data, prior, chain, {**own, **held}, (slab_variance, noise_variance, odds))
    return gamma
