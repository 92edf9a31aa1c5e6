"""`validate`: fit, sample, compare and explain."""

from functools import partial
from typing import Any

import numpy as np

from mususie_ppl.data.tasks import Tasks, working_data
from mususie_ppl.diagnostics.attribution import attribute
from mususie_ppl.diagnostics.comparing import compare, pip_table
from mususie_ppl.diagnostics.comparison import TOLERANCE
from mususie_ppl.diagnostics.divergence import add_divergence
from mususie_ppl.diagnostics.importance import importance_check
from mususie_ppl.diagnostics.loo import loo_table
from mususie_ppl.diagnostics.methods import run_method
from mususie_ppl.diagnostics.validation import Validation
from mususie_ppl.errors import InputError, once_each
from mususie_ppl.kernels.clock import clock
from mususie_ppl.options import chosen_seed, fraction, one_of
from mususie_ppl.prior import Prior, checked_prior
from mususie_ppl.reference.hyperprior import Hyperprior
from mususie_ppl.reference.sampling import PRECISION, sample
from mususie_ppl.results.selection import Selection
from mususie_ppl.variational.approximating import METHODS, approximate
from mususie_ppl.variational.fitting import fit
from mususie_ppl.variational.result import Fit


def _nearest_for_mussvs(data: Tasks, prior: Prior) -> tuple[Prior, list[str]]:
    """Return `prior` without what only muSuSiE can have, and the names of those parts."""
    dropped = []
    if np.ndim(prior.slab_variance):  # type: ignore[arg-type]
        prior = prior.replace(slab_variance=None)
        dropped.append("a slab variance per effect")
    if not prior.resolve(data.variables, data.informative).rest:
        prior = prior.replace(probabilities=None, odds=None, omega=None)
        dropped.append("a prior under which every effect acts")
    return prior, dropped


def _own_prior(vb: Selection, prior: Prior, reference: str) -> Prior | None:
    """Return the prior of the muSuSiE posterior to sample, if one is wanted."""
    fitted = vb.fitted_prior if isinstance(vb, Fit) else None
    if fitted is not None or reference == "mussvs":
        return fitted
    if prior.slab_variance is None or prior.noise_variance is None:
        raise InputError(
            'reference="mususie" needs the variances at which the method ended; give them as '
            'Prior(slab_variance=[...], noise_variance=...), or use method="ibss".'
        )
    return prior


def validate(
    data: Tasks,
    prior: Prior | None = None,
    seed: int | None = None,
    *,
    tolerance: float = TOLERANCE,
    explain: bool = True,
    starts: int | str = "auto",
    tol: float = 1e-4,
    chains: int = 4,
    draws: int = 1000,
    tune: int = 200,
    max_sweeps: int | None = None,
    hyperprior: Hyperprior | None = None,
    cores: int | None = None,
    progress: bool = True,
    method: Any = "ibss",
    precision: float | None = None,
    driver: str = "pymc",
    reference: str = "mussvs",
    evidence: bool = False,
) -> Validation:
    """Run an approximation, sample the posterior, and say whether and why their PIPs differ.

    A fit has two gaps, and both are measured: to the muSuSiE posterior that it approximates, and to muSSVS,
    the gold standard. The samplers' searches also start from the approximation's answer, so neither is
    certified while that has a mode which it missed.

    Parameters
    ----------
    method
        "ibss" for `fit`; "ep" or "mean_field" for `approximate`; a function (data, prior, seed) that returns
        PIPs or a result; or such an answer itself.
    reference
        The posterior that the verdict is about: "mussvs", or "mususie" for the variational step alone. For a
        method other than IBSS, "mususie" needs a `prior` that fixes the variances, as that method had them.
    tolerance
        The difference in a PIP that counts; see `compare`.
    explain
        For IBSS, split the gap by cause and compare predictions. With learned variances that takes two more
        samples, or three if the fit is in a poor optimum.
    evidence
        Also give `kl`, the approximation's KL divergence from its own posterior. It needs IBSS, or an
        `Approximation` with its `elbo` and `prior`.
    starts, tol
        Passed to `fit`.
    chains, draws, tune, max_sweeps, hyperprior, precision, driver
        Passed to `sample`.

    Examples
    --------
    >>> from mususie_ppl import load_diabetes
    >>> check = validate(load_diabetes(), seed=1, precision=0.02, driver="threads", progress=False)
    >>> check.own.certified, check.gold.certified, check.variational_error < 0.1
    (True, True, True)
    """
    began, prior, seed = clock(), checked_prior(prior), chosen_seed(seed)
    fraction("tolerance", tolerance)
    one_of("reference", reference, ("mussvs", "mususie"))
    data = working_data(data, prior)
    gold_prior, dropped = _nearest_for_mussvs(data, prior)
    if dropped and reference == "mussvs":
        raise InputError(f'muSSVS cannot have {dropped[0]}; change the prior, or set reference="mususie".')
    sampler = partial(
        sample,
        data,
        chains=chains,
        cores=cores,
        draws=draws,
        tune=tune,
        max_sweeps=max_sweeps,
        progress=progress,
        precision=precision,
        driver=driver,
    )
    is_ibss = isinstance(method, str) and one_of("method (or a function)", method, METHODS) == "ibss"
    if not is_ibss and (starts, tol) != ("auto", 1e-4):
        raise InputError('starts and tol are for method="ibss"; leave them out.')
    fitted = fit(data, prior, starts, tol, cores=cores) if is_ibss else None
    vb = fitted or (
        approximate(data, prior, method) if isinstance(method, str) else run_method(method, data, prior, seed)
    )
    if not isinstance(vb, Selection) or vb.is_about_edges:
        raise InputError("The method returned graphs; use validate_dags or compare for those.")
    if evidence and vb.bound() is None:
        raise InputError(
            'evidence=True needs an ELBO and its prior; use method="ibss", or have the method return '
            "Approximation(data, pip, elbo=..., prior=...)."
        )
    own_prior, own = _own_prior(vb, prior, reference), None
    with once_each(vb.notes):
        gold = sampler(gold_prior, seed=seed, hyperprior=hyperprior, hints=[vb])
    if own_prior is not None:
        with once_each(vb.notes + gold.notes):
            own = sampler(own_prior, model="mususie", seed=seed + 1, hints=[vb, gold], evidence=evidence)
    comparison = compare(vb, gold if own is None or reference == "mussvs" else own, tolerance)
    result = Validation(
        **vars(comparison), vb=vb, gold=gold, own=own, reference=reference, attribution=None, importance=None
    )
    # That muSuSiE is not muSSVS is the premise here, so the comparison's note of it is dropped.
    result.notes, result.seed = list(dict.fromkeys(vb.notes + gold.notes)), seed
    if dropped:
        result.notes.append(f"muSSVS cannot have {' or '.join(dropped)}, so it has the default there.")
    if own is not None:
        result.notes += [f"Of its own posterior: {note}" for note in own.notes if note not in result.notes]
        for column, posterior in (("pip_own", own), ("pip_gold", gold)):
            result.table[column] = pip_table(vb, posterior)["pip_reference"]
    if evidence:
        with once_each(result.notes):
            add_divergence(result, vb, own or gold, data, partial(sampler, driver="threads", seed=seed + 1))
    if explain and fitted is not None and own is not None:
        # These samples are not kept, so they need no PyMC model, nor more draws than their precision takes.
        unkept = partial(sampler, driver="threads", precision=precision or PRECISION)
        result.attribution = attribute(data, fitted, own, gold, unkept, seed + 2)
        result.importance = importance_check(data, fitted, seed=seed)
        result.loo = loo_table(data, result.answers(), seed)
    result.seconds = clock() - began
    return result
