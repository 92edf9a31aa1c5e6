"""`fit`: muSuSiE by variational inference."""

import math
import warnings
from collections.abc import Iterator

import numpy as np

from mususie_ppl import limits
from mususie_ppl.data.assumptions import warn_of, warn_of_size
from mususie_ppl.data.design import Design
from mususie_ppl.data.tasks import Tasks, working_data
from mususie_ppl.errors import ConvergenceWarning, FitWarning, InputError
from mususie_ppl.kernels.clock import clock
from mususie_ppl.kernels.threads import core_count
from mususie_ppl.options import positive_number, whole_number
from mususie_ppl.prior import Prior, checked_prior
from mususie_ppl.resolved import Resolved
from mususie_ppl.results.base import labelled_shares
from mususie_ppl.results.selection import Selection, shared_fields
from mususie_ppl.results.start import aligned_start
from mususie_ppl.variational.ibss import NOISE_FLOOR, Effects
from mususie_ppl.variational.posterior import SingleEffects
from mususie_ppl.variational.result import Fit
from mususie_ppl.variational.search import Optimum, Search, in_use
from mususie_ppl.variational.shares import posterior_shares, with_learned_shares

# Where the cap is not stated, it leaves this many effects besides those in use.
_SPARE = 3
# A start holds so many arrays of L × K × p. The best one and the result are kept beside those that run.
_ARRAYS = 5


def fit(
    data: Tasks,
    prior: Prior | None = None,
    starts: int | str = "auto",
    tol: float = 1e-4,
    *,
    max_sweeps: int | None = None,
    init: Selection | None = None,
    cores: int | None = None,
) -> Fit:
    """Fit muSuSiE by iterative Bayesian stepwise selection (IBSS). Nothing in it is random.

    Parameters
    ----------
    starts
        1 is the paper's algorithm, from zero. A larger number adds starts that hold the noise variance
        low for a while. "auto" tries as many of those as the problem needs, then re-seeds effects that
        sit among correlated variables. The highest ELBO wins, so no choice ends below ``starts=1``.
    tol
        A start stops once a sweep raises the ELBO by less than this.
    max_sweeps
        The most sweeps per start: by default the paper's 100 for ``starts=1``, and 1000 otherwise.
    init
        An earlier result of any engine on the same variables, to use as the first start.
    cores
        Threads for the starts. The result does not depend on it.

    Examples
    --------
    >>> from mususie_ppl import load_diabetes
    >>> round(float(fit(load_diabetes()).pip.sel(variable="bmi").min()), 2)
    1.0
    """
    began = clock()
    data, prior = working_data(data, prior), checked_prior(prior)
    count = None if starts == "auto" else whole_number('starts (or "auto")', starts)
    sweeps = None if max_sweeps is None else whole_number("max_sweeps", max_sweeps)
    if not isinstance(init, Selection | None):
        raise InputError(
            f"init is a {type(init).__name__}; give a result of fit, sample, metropolis or exact."
        )
    start = None if init is None else aligned_start(init, data)
    tol = positive_number("tol", tol)
    broken, search = warn_of(data, prior), Search(data, tol, sweeps)
    for _, resolved, can_grow in prior.growing(data.variables, data.informative, data.design.rows, "fit"):
        each, remedy = (
            _ARRAYS * resolved.effects * data.scale.size,
            "lower max_effects, or split the variables",
        )
        limits.require_within("numbers in memory", 4 * each, limits.NUMBERS, remedy)
        threads = min(core_count(cores), limits.NUMBERS // each - 2)
        search.run(resolved, count, start, threads, resolved.effects - _SPARE if can_grow else math.inf)
        if not search.is_crowded():
            effects, shares = _learn_prior(search, data, prior.states("max_effects"))
            if not search.is_crowded():
                break
    run = search.best
    noise = data.labels.wrap(run.q.noise, "task", name="noise_variance")
    result = Fit(
        **shared_fields(data, *effects.moments()),
        model_name="mususie",
        prior=prior,
        elbo_trace=run.trace,
        converged=run.converged,
        noise_variance=noise if resolved.per_task else float(run.q.noise[0]),
        effects=effects,
        size_shares=labelled_shares(shares) if prior.learn_sharing or resolved.learn_sharing else None,
        start_elbos=search.elbos,
        starts_disagree=count != 1 and search.disagree(),
    ).with_sets(data)
    used = in_use(run.q)
    fitted = run.q.inclusion[used].sum(axis=(0, 2))
    result.notes[:0] = broken + warn_of_size(data, fitted, resolved.cap, used.sum() == resolved.effects)
    for concern in _concerns(run, search.design, resolved):
        result.notes.append(str(concern))
        warnings.warn(concern, stacklevel=2)
    if result.starts_disagree:
        result.notes.append("The starts ended in different optima, so the posterior may have several modes.")
    result.seconds = clock() - began
    return result


def _learn_prior(search: Search, data: Tasks, has_cap: bool) -> tuple[SingleEffects, np.ndarray]:
    """Take the best optimum on until a learned size and sharing are those that it shows."""
    prior, shares = search.prior, search.prior.size_shares
    effects = _used_effects(search.best.q, data, prior)
    if not (prior.learn_sharing or prior.learn_size):
        return effects, shares
    if prior.learn_sharing:
        shares = posterior_shares(prior, shares, effects.by_size)

    def resumed(own: Resolved) -> SingleEffects:
        return _used_effects(search.resume(own).q, data, own)

    while True:  # Until no more effects come into use.
        used = int(in_use(search.best.q).sum())
        room = prior.effects if has_cap or not prior.learn_size else min(used + _SPARE, prior.effects)
        effects, shares = with_learned_shares(prior.with_room(used, room), resumed, shares)
        if in_use(search.best.q).sum() <= used:
            return effects, shares


def _used_effects(q: Effects, data: Tasks, prior: Resolved) -> SingleEffects:
    used, count = q.slab > 0, len(data.variables)
    return SingleEffects(
        slab_variance=q.slab[used],
        weight=q.weight[used, :count],
        inclusion=q.inclusion[used, :, :count],
        score=q.score[used, :, :count],
        noise_variance=q.fitted_noise[used],
        log_evidence=q.log_evidence[used],
        xtx=data.design.xtx[:, :count].copy(),
        scale=data.scale.copy(),
        prior=prior.probabilities,
    )


def _concerns(run: Optimum, design: Design, prior: Resolved) -> Iterator[Warning]:
    if not run.converged:
        yield ConvergenceWarning(f"IBSS did not converge in {len(run.trace)} sweeps; raise max_sweeps.")
    if prior.noise_variance is None and np.any(run.q.noise < 10 * NOISE_FLOOR * design.yty / design.rows):
        yield FitWarning(
            "The variables explain the response exactly, so the noise variance is at its floor; "
            "check that the response is not among the variables."
        )
