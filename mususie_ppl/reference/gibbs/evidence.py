"""The log evidence of a posterior that has been sampled.

The posterior is tilted, in steps, toward one model: the variables of its best mode, each in every task. A
tilt only changes prior weights, so the same chains serve, and bridge sampling gives the ratio of the evidence
at each step to the last. The path stays among the modes that hold the mass, and crosses no valley. At its end
the one model has a good share of the draws, and its own evidence is an integral in a few dimensions.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from mususie_ppl.errors import InputError
from mususie_ppl.kernels.clock import off_the_clock
from mususie_ppl.kernels.permutations import draw_permutations
from mususie_ppl.kernels.threads import map_threads, stop_flag
from mususie_ppl.reference.gibbs.chain import GibbsChain
from mususie_ppl.reference.gibbs.sampler import GibbsSampler
from mususie_ppl.reference.records import Point

# The error to aim at, in nats. A first walk, of so many sweeps a step in all, shows how many are needed.
_GOAL, _FIRST_SWEEPS, _MOST_GROWTH = 0.15, 800, 64.0
_BATCHES, _WARM_UP = 4, 0.1
# A step is at most this many standard deviations of the distance, and is halved if its mean moves by more
# than the second figure. The path ends when the model has this share of the draws.
_STRIDE, _TOO_FAR, _ARRIVED = 1.2, 3.0, 0.4
_LARGEST_LOG_WEIGHT = 600.0
# Draws for the one model's own evidence, and the degrees of freedom of the t that proposes its log variances.
_DRAWS, _DEGREES = 400, 4
# Assignments are proposed from variables taken one at a time, and so with a little less confidence.
_CAUTION = 0.8


class Estimate(NamedTuple):
    """A logarithm, and the variance of its Monte Carlo error."""

    value: float
    variance: float


def _log_mean(log_terms: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the log of the mean of some terms, and each term over that mean."""
    value = float(special.logsumexp(log_terms) - math.log(log_terms.size))
    return value, np.exp(log_terms - value)


def _variance_of_mean(values: np.ndarray) -> float:
    """From batches of (chain, draw). Chains that stay apart make it larger."""
    batches = np.array_split(values, min(_BATCHES, values.shape[1]), axis=1)
    means = np.array([batch.mean(axis=1) for batch in batches])
    return float(means.var(ddof=1) / means.size)


class _Path:
    """Chains on the posterior times exp(−tilt × their distance from the model `gamma`)."""

    def __init__(self, sampler: GibbsSampler, gamma: np.ndarray) -> None:
        guide, self.cores = sampler.guide, sampler.options.cores
        self.gamma, self.inside = gamma, gamma.max(axis=0) > 0
        guide.demand = np.maximum(guide.demand, self.inside)
        guide.prepare(len(sampler.chains) * _FIRST_SWEEPS)
        self.chains = [guide.equip(sampler.new_chain(old.rng)) for old in sampler.chains]
        self.starts, self.plain = [old.point(-1) for old in sampler.chains], guide.target.prior

    def _distances(self, chain: GibbsChain, tilt: float, sweeps: int) -> np.ndarray:
        """The distance counts the model's missing coefficients, other variables, and K + 1 for a repeat."""
        tasks, plain, warm_up = len(self.gamma), self.plain, math.ceil(_WARM_UP * sweeps)
        factors = np.exp(tilt * np.where(self.inside, np.arange(1, tasks + 1)[:, None], -1))
        weights, totals = plain.weights * factors, plain.totals * factors
        repeat = plain.repeat * math.exp(-tilt * (tasks + 1))
        chain.target = chain.target.with_prior(weights=weights, totals=totals, repeat=repeat)
        records = chain.run(warm_up + sweeps, record_all=True)
        held, sizes = records.variable[warm_up:], np.count_nonzero(records.coef[warm_up:], axis=2)
        ordered = np.sort(held)
        repeats = ((np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] >= 0)).sum(axis=1)
        closeness = (np.where(self.inside[held], sizes, -1) * (held >= 0)).sum(axis=1)
        return self.gamma.sum() - closeness + (tasks + 1) * repeats

    def _draw(self, tilt: float, sweeps: int) -> np.ndarray:
        if tilt * (len(self.gamma) + 1) > _LARGEST_LOG_WEIGHT:
            raise InputError(
                "The evidence is out of reach with so many unlike tasks; leave out evidence=True."
            )
        distances = partial(self._distances, tilt=tilt, sweeps=math.ceil(sweeps / len(self.chains)))
        return np.array(map_threads(distances, self.chains, self.cores, stop_flag()))

    def walk(self, sweeps: int) -> Estimate:
        """Return the log of the model's posterior probability."""
        for chain, start in zip(self.chains, self.starts, strict=True):
            chain.load(start)
        tilt, here, value, variance, influence = 0.0, self._draw(0.0, sweeps), 0.0, 0.0, np.zeros(())
        while (here == 0).mean() < _ARRIVED:
            step = _STRIDE / max(here.std(), 1.0)
            there = self._draw(tilt + step, sweeps)
            while step * (here.mean() - there.mean()) > _TOO_FAR:
                step /= 2
                there = self._draw(tilt + step, sweeps)
            (forth, onward), (back, backward) = _log_mean(-step * here / 2), _log_mean(step * there / 2)
            value, variance = value + forth - back, variance + _variance_of_mean(influence + onward)
            tilt, here, influence = tilt + step, there, -backward
        share = (here == 0).mean()
        variance += _variance_of_mean(influence + (here == 0) / share)
        return Estimate(value + math.log(share), variance)


def _assignments(chain: GibbsChain, gamma: np.ndarray) -> tuple[list[Point], np.ndarray]:
    """Propose ways to give a model's variables to muSuSiE's effects, with their log probabilities."""
    acting = np.flatnonzero(gamma.any(axis=0))
    log_weights = np.zeros((chain.effects, chain.effects))
    log_weights[: len(acting)] = chain.effect_fits(acting, gamma[:, acting].T, chain.state.noise)
    places, log_chance = draw_permutations(_CAUTION * log_weights, chain.rng, _DRAWS)
    effects = np.full((_DRAWS, chain.effects, len(gamma)), -1)
    effects[np.arange(_DRAWS)[:, None], places[:, : len(acting)]] = np.where(gamma[:, acting], acting, -1).T
    log_orders = math.lgamma(chain.effects - len(acting) + 1)  # The idle effects can be listed in any order.
    return [{"gamma": gamma, "effects": own} for own in effects], log_chance + log_orders


def _model_evidence(chain: GibbsChain, gamma: np.ndarray, drawn: list[Point]) -> Estimate:
    """Integrate out of one model whatever is learned, by importance sampling. `drawn` are draws near it."""
    with off_the_clock():
        from scipy import stats  # It loads slowly, and most runs want no evidence.
    points, log_chance = [{"gamma": gamma} for _ in range(_DRAWS)], np.zeros(_DRAWS)
    if not chain.prior.is_mussvs:
        points, log_chance = _assignments(chain, gamma)
    for name in [name for name in ("slab_variance", "noise_variance") if name in drawn[0]]:
        logs = np.log([point[name] for point in drawn])
        proposal = stats.t(_DEGREES + 3 * logs[0].size, logs.mean(axis=0), logs.std(axis=0))
        values = proposal.rvs((_DRAWS, *logs.shape[1:]), chain.rng)
        log_chance += (proposal.logpdf(values) - values).reshape(_DRAWS, -1).sum(axis=1)
        for point, value in zip(points, values, strict=True):
            point[name] = np.exp(value)
    if "size_shares" in drawn[0]:
        concentration = chain.target.sharing.concentration + np.eye(len(gamma))[-1] * gamma.all(axis=0).sum()
        concentration = concentration[concentration > 0]
        shares = np.maximum(chain.rng.dirichlet(concentration, _DRAWS), 1e-100)
        log_chance += np.log(shares) @ (concentration - 1)
        log_chance += math.lgamma(concentration.sum()) - special.gammaln(concentration).sum()
        for point, value in zip(points, shares, strict=True):
            point["size_shares"] = value
    value, weights = _log_mean(np.array([chain.log_density(point) for point in points]) - log_chance)
    return Estimate(value, weights.var() / _DRAWS)


def log_evidence(sampler: GibbsSampler) -> tuple[float, float]:
    """Return the log evidence and its Monte Carlo error. Like `exact` and an ELBO, it counts all n rows."""
    searches, demand, prior = sampler.searches, sampler.guide.demand, sampler.prior
    inside = searches.modes.best.point["gamma"].max(axis=0) > 0
    if not prior.rest:  # Every effect must act.
        inside[np.argsort(-(inside + demand / (1 + demand)))[: prior.effects]] = True
    path = _Path(sampler, (searches.possible & inside).astype(np.int8))
    share = path.walk(_FIRST_SWEEPS)
    if share.variance > _GOAL**2:  # A longer walk is then averaged with that one, by their lengths.
        sweeps = round(_FIRST_SWEEPS * min(share.variance / _GOAL**2, _MOST_GROWTH))
        values, variances = np.array([share, path.walk(sweeps)]).T
        weights = np.array([_FIRST_SWEEPS, sweeps]) / (_FIRST_SWEEPS + sweeps)
        share = Estimate(weights @ values, weights**2 @ variances)
    latest = range(0, _FIRST_SWEEPS // len(path.chains), 8)
    drawn = [chain.point(-1 - draw) for chain in path.chains for draw in latest]
    own = _model_evidence(searches.chain, path.gamma, drawn)
    last_row, terms = _log_mean(-0.5 * np.log(2 * np.pi * sampler.draws.noise_variance).sum(axis=2))
    variance = own.variance + share.variance + _variance_of_mean(terms)
    return own.value - share.value + last_row, math.sqrt(variance)
