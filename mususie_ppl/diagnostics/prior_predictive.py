"""Draw parameters and data from the models that the engines assume."""

from typing import NamedTuple

import numpy as np

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.reference.gprior.flips import GPrior
from mususie_ppl.reference.hyperprior import Hyperprior
from mususie_ppl.resolved import Resolved
from mususie_ppl.results.models import subset_members


class Truth(NamedTuple):
    """One draw from a prior."""

    coef: np.ndarray  # (K, p)
    noise_variance: np.ndarray  # (K,)
    slab_variance: float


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
        coef[:, j] += _subsets(np.append(0.0, prior.probabilities[:, j]), rng) * rng.normal(
            0.0, np.sqrt(slab), tasks
        )
    return Truth(coef, noise, float(slabs.mean()))


def draw_gprior_truth(design: Tasks, target: GPrior, rng: np.random.Generator) -> Truth:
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
