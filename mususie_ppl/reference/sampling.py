"""`sample`: the posterior of muSSVS, or of muSuSiE, by MCMC."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from mususie_ppl.certification.judge import MIN_ESS, warn_unless_certified
from mususie_ppl.data.answers import probabilities
from mususie_ppl.data.assumptions import warn_of, warn_of_size
from mususie_ppl.data.tasks import Tasks, working_data
from mususie_ppl.errors import ConvergenceWarning, InputError
from mususie_ppl.kernels.clock import clock
from mususie_ppl.mcmc.run import Policy, until_certified
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.options import fraction, one_of, positive_number, whole_number
from mususie_ppl.prior import Prior, checked_prior
from mususie_ppl.reference.gibbs.chain import require_small_enough
from mususie_ppl.reference.gibbs.corrected import is_corrected
from mususie_ppl.reference.gibbs.evidence import log_evidence
from mususie_ppl.reference.gibbs.sampler import GibbsSampler
from mususie_ppl.reference.gibbs.sensitivity import hyperprior_notes
from mususie_ppl.reference.hyperprior import Hyperprior, checked_hyperprior
from mususie_ppl.reference.result import Sample
from mususie_ppl.reference.rounds import Specification, checked_options, require_storable
from mususie_ppl.results.base import Result
from mususie_ppl.results.selection import Selection
from mususie_ppl.results.start import aligned_start

PRECISION = 0.01
# In units of L × K × p: the work in a draw that outweighs recording it.
_DRAW_WORK, _MOST_FIRST_THIN = 2 * 10**4, 5
# Over all chains, the fewest draws at which R-hat is steady enough to be worth a look.
_FIRST_LOOK = 1600
# Of one draw's estimate of the least certain PIP. A count would have 0.25.
_USUAL_VARIANCE = 0.1
# Searches and a longer round cost less than replicas, so they get one try first.
_MOST_REPLICAS, _PATIENCE = 16, 2
# A cap that is free to grow does so if the best mode fills this share of it, or this share of the draws do.
_CROWDED, _BINDING = 0.7, 0.002


def sample(
    data: Tasks,
    prior: Prior | None = None,
    chains: int = 4,
    cores: int | None = None,
    seed: int | None = None,
    *,
    draws: int = 1000,
    tune: int = 200,
    max_sweeps: int | None = None,
    hyperprior: Hyperprior | None = None,
    progress: bool = True,
    precision: float | None = None,
    driver: str = "pymc",
    hints: Sequence[Any] = (),
    model: str = "mussvs",
    evidence: bool = False,
) -> Sample:
    """Sample the posterior of muSSVS, the gold standard for variable selection, or that of muSuSiE.

    A search for modes comes first. The chains start far apart, and jump between those modes. A round that
    is not certified, or not precise enough, is followed by a longer one, with tempering if the chains look
    trapped. The result holds the last round, which must agree with all the earlier ones.

    Parameters
    ----------
    chains, cores
        The number of chains, and of threads. One seed gives the same draws for any `cores`.
    draws, tune
        Kept and warm-up draws per chain. A draw is one or more whole sweeps.
    max_sweeps
        The budget per chain for going on. 0 stops after the first round. The default is
        6 × 10⁹ / (L K p), between 10,000 and 500,000.
    hyperprior
        For the variances that `prior` leaves at None. A note says if the PIPs hang on it.
    precision
        Stop as soon as the run is certified with no PIP's Monte Carlo error above this, even with fewer
        than `draws` draws. The default aims at 0.01, and always keeps `draws` draws.
    driver
        "pymc" checks the chains' density against the PyMC model's, and takes R-hat and ESS from ArviZ.
        "threads" gives the same draws without loading either.
    hints
        Other answers for the searches to start from: results on these data, or PIPs over (task, variable).
    model
        "mussvs", or "mususie" for the posterior that IBSS approximates. That needs fixed variances, such as
        those of ``fit(data).fitted_prior``.
    evidence
        Also estimate the log evidence, as `log_evidence` with its `log_evidence_mcse`.

    Examples
    --------
    >>> from mususie_ppl import load_diabetes
    >>> sample(load_diabetes(), seed=1, precision=0.02, driver="threads", progress=False).certified
    True
    """
    began = clock()
    data, prior, hyperprior = working_data(data, prior), checked_prior(prior), checked_hyperprior(hyperprior)
    options = checked_options(chains, seed, cores, progress, driver)
    chains, draws, tune = options.chains, whole_number("draws", draws), whole_number("tune", tune, 0)
    goal = PRECISION if precision is None else _checked_precision(precision, chains * draws)
    one_of("model", model, ("mussvs", "mususie"))
    if evidence and is_corrected(data, model == "mussvs"):
        raise InputError(
            f"With flat intercepts, the {data.likelihood.replace('_', ' ')} model has no evidence; leave out "
            'evidence=True, or ask for that of the working regression with model="mususie".'
        )
    max_sweeps = None if max_sweeps is None else whole_number("max_sweeps", max_sweeps, 0)
    hints, broken = [hints] if isinstance(hints, Result) else list(hints), warn_of(data, prior)
    for grown, resolved, can_grow in prior.growing(data.variables, data.informative, data.design.rows, model):
        effects, specification = resolved.effects, Specification(data, grown, model, hyperprior)
        require_storable(data, chains, tune + draws, effects)
        require_small_enough(effects, *data.scale.shape, chains)
        models = [_hinted_model(hint, data, effects) for hint in hints]
        sampler = GibbsSampler(specification, resolved, options, models, max_sweeps)
        best = sampler.searches.modes.best.point["gamma"]
        hints.append(best)  # For a higher cap.
        if can_grow and best.any(axis=0).sum() > _CROWDED * effects:
            continue
        most_replicas = 1 if sampler.true_model else _MOST_REPLICAS
        plan = _first_plan(chains, draws, tune, precision, sampler.chains[0].sweep_cost)
        policy = Policy(goal, sampler.guide.budget, draws, most_replicas, draws, _PATIENCE)
        run = until_certified(sampler, plan, policy)
        full = (sampler.draws.model_size() == effects).mean()
        if full <= _BINDING:
            break
    result = Sample.from_run(
        sampler, run, model_name=model, prior=grown, replicas=sampler.replicas, hyperprior=hyperprior
    )
    if sampler.draws.offsets is not None:
        result.offsets = sampler.draws.offsets.mean(axis=(0, 1))
    pip, error = run.assessment.estimate, run.assessment.error.max()
    result.notes[:0] = broken + warn_of_size(data, (pip >= 0.5).sum(axis=1), resolved.cap, full)
    result.notes += hyperprior_notes(sampler, pip)
    if evidence:
        result.log_evidence, result.log_evidence_mcse = log_evidence(sampler)
    if result.certified and error > goal and precision is not None:
        result.notes.append(
            f"The largest Monte Carlo error is {error:.2g}, over the precision of {goal:g}; "
            "raise max_sweeps or draws."
        )
        warnings.warn(result.notes[-1], ConvergenceWarning, stacklevel=2)
    warn_unless_certified(result.certificate, "raise draws, chains or max_sweeps")
    result.seconds = clock() - began
    return result


def _first_plan(chains: int, draws: int, tune: int, precision: float | None, cost: int) -> Plan:
    """The round asked for; or with a `precision`, the shortest that could reach it."""
    first = draws
    if precision is not None:
        first = min(draws, math.ceil(max(_FIRST_LOOK, _USUAL_VARIANCE / precision**2) / chains))
    thin = int(np.clip(_DRAW_WORK // cost, 1, _MOST_FIRST_THIN))
    return Plan(tune if first == draws else min(tune, first // 5), first, thin)


def _checked_precision(precision: float, draws: int) -> float:
    if fraction("precision", positive_number("precision", precision)) * max(draws, MIN_ESS) < 1.5:
        raise InputError(
            f"precision is {precision:g}, but {draws} draws in all cannot rule out a state that rare; "
            f"raise draws until chains × draws is at least {math.ceil(1.5 / precision)}."
        )
    return float(precision)


def _hinted_model(hint: Any, data: Tasks, effects: int) -> np.ndarray:
    """Return indicators (K, p) with at most `effects` variables."""
    if isinstance(hint, Selection) and hint.model_name:
        sizes = np.abs(aligned_start(hint, data).coef * data.scale)
        totals = sizes.sum(axis=1, keepdims=True)  # Each effect stands for its likeliest variable.
        strength = (sizes * (totals == totals.max(axis=2, keepdims=True))).sum(axis=0)
    else:
        axes = {dim: data.labels.names(dim) for dim in ("task", "variable")}
        strength = probabilities(getattr(hint, "pip", hint), axes, "A hint")
        strength *= strength >= 0.5
    gamma = (strength > 0.1 * strength.max(axis=0)).astype(np.int8)
    gamma[:, np.argsort(-strength.max(axis=0), kind="stable")[effects:]] = 0
    return gamma
