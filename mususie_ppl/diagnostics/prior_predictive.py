"""Draw parameters and data from the models that the engines assume."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.errors import InputError
from mususie_ppl.prior import Prior
from mususie_ppl.reference.gprior.flips import GPrior
from mususie_ppl.reference.gprior.target import gprior_target
from mususie_ppl.reference.hyperprior import Hyperprior
from mususie_ppl.resolved import Resolved
from mususie_ppl.results.draws import Draws
from mususie_ppl.results.models import subset_members


class Truth(NamedTuple):
    """One draw from a prior."""

    coef: np.ndarray  # (K, p)
    noise_variance: np.ndarray  # (K,)
    slab_variance: float

    def as_draw(self) -> Draws:
        """Return it as a chain of one draw."""
        variable = np.where(self.coef.any(axis=0), np.arange(self.coef.shape[1]), -1)
        parts = variable, self.coef.T, self.noise_variance, np.array(self.slab_variance)
        return Draws(*(part[None, None] for part in parts))


def _subsets(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a subset (K,) given the weight of one subset of each size 0..K."""
    members = subset_members(len(weights) - 1)
    chances = weights[members.sum(axis=1)]
    return members[rng.choice(len(members), p=chances / chances.sum())]


def _inverse_gamma(pair: tuple[float, float] | None, size: int, rng: np.random.Generator) -> np.ndarray:
    assert pair is not None
    return pair[1] / rng.gamma(pair[0], size=size)


def draw_truth(prior: Resolved, hyperprior: Hyperprior, repeats: bool, rng: np.random.Generator) -> Truth:
    """Draw from muSuSiE's prior, or without `repeats` from muSSVS's: the same, given no repeated variable."""
    tasks, count = prior.probabilities.shape
    if prior.learn_sharing:
        gammas = rng.standard_gamma(prior.sharing().concentration)
        prior = prior.with_shares(gammas / gammas.sum())
    given = prior.slab if repeats else prior.slab_variance
    slabs = (_inverse_gamma(hyperprior.slab, 1, rng) if given is None else given) * np.ones(prior.effects)
    noise = prior.noise_variance
    if noise is None:
        noise = _inverse_gamma(hyperprior.noise, tasks if prior.per_task else 1, rng) * np.ones(tasks)
    while True:
        used = rng.permutation(prior.effects)[: rng.choice(prior.effects + 1, p=prior.size_chances())]
        chosen = rng.choice(count, len(used), p=prior.totals / prior.totals.sum())
        if repeats or len(set(chosen)) == len(chosen):
            break
    coef = np.zeros((tasks, count))
    for j, slab in zip(chosen, slabs[used], strict=True):
        subset = _subsets(np.append(0.0, prior.probabilities[:, j]), rng)
        coef[:, j] += subset * rng.normal(0.0, np.sqrt(slab), tasks)
    return Truth(coef, noise, float(slabs.mean()))


def _draw_gprior_truth(design: Tasks, target: GPrior, rng: np.random.Generator) -> Truth:
    """Draw from the g-prior model at σ² = 1; ranks do not depend on σ² under its scale-free prior.

    The paper's cost p^(−ω) includes the factor (1 + g)^(−1/2) that each coefficient's integral gives,
    so the prior on indicators is that cost with the factor taken back out.
    """
    tasks, count = design.scale.shape
    weights = np.exp(target.log_prior + 0.5 * np.arange(tasks + 1) * np.log1p(target.g))
    gamma, coef = np.array([_subsets(weights, rng) for _ in range(count)]).T, np.zeros((tasks, count))
    for k, active in enumerate(gamma):
        lower = np.linalg.cholesky(design.gram(k)[np.ix_(active, active)] / target.g)
        coef[k, active] = np.linalg.solve(lower.T, rng.standard_normal(active.sum()))
    return Truth(coef, np.ones(tasks), np.nan)


def truth_drawer(
    design: Tasks, prior: Prior, hyperprior: Hyperprior, model: str
) -> Callable[[np.random.Generator], Truth]:
    """Return a function that draws from a model's prior, or refuse one that cannot be drawn from."""
    resolved = prior.resolve(design.variables, design.informative, model)
    if model == "gprior":
        if min(design.n) < len(design.variables) + 2 or prior.replace(omega=None) != Prior():
            raise InputError(
                "Calibrating the g-prior model needs more rows than variables, and a Prior with omega alone."
            )
        return partial(_draw_gprior_truth, design, gprior_target(design, prior.omega, True, None)[0])
    if model == "mussvs" and not resolved.learn_size:
        log_no_repeat = resolved.log_normalizer() + resolved.effects * np.log(resolved.rest)
        if log_no_repeat < np.log(1e-3):
            raise InputError(
                "This prior nearly always repeats a variable, which muSSVS forbids; lower max_effects."
            )
    return partial(draw_truth, resolved, hyperprior, model == "mususie")
