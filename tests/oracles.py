"""Slow, direct computations that share no code with the package, and small data to run them on."""

import itertools
import math
from pathlib import Path

import numpy as np
from scipy import special, stats

REFERENCE = Path(__file__).with_name("outputs")


def small_data(tasks=2, variables=4, rows=20, seed=0, twin=False, signal=0.6):
    """Unequal sample sizes, odd units and offsets. With `twin`, the first two columns nearly coincide."""
    rng = np.random.default_rng(seed)
    X, y = [], []
    for k in range(tasks):
        x = rng.normal(size=(rows + 3 * k, variables))
        if variables > 1:
            x[:, 1] = x[:, 0] + (0.02 if twin else 1.0) * x[:, 1]
        y.append(3 + signal * (x[:, 0] + (k == 0) * x[:, -1]) + rng.normal(size=len(x)))
        X.append(x * rng.uniform(0.5, 4, variables) + 5)
    return X, y


def standardised(X, y):
    return [(x - x.mean(0)) / x.std(0, ddof=1) for x in X], [v - v.mean() for v in y]


def all_indicators(tasks, variables):
    return np.array(list(itertools.product([0, 1], repeat=tasks * variables))).reshape(-1, tasks, variables)


def _gaussian(X, y, variances, noise):
    """log p(y), and the coefficients' first two moments, given each coefficient's prior variance."""
    total, means, seconds = 0.0, [], []
    for x, v, d, s in zip(X, y, variances, np.broadcast_to(noise, len(X)), strict=True):
        covariance = s * np.eye(len(v)) + (x * d) @ x.T
        total += stats.multivariate_normal(cov=covariance).logpdf(v)
        gain = np.linalg.solve(covariance, x * d).T
        means.append(gain @ v)
        seconds.append(d - np.diag(gain @ x) * d + means[-1] ** 2)
    return total, means, seconds


def _posterior(X, y, counts, log_prior, slab, noise):
    fits = [_gaussian(X, y, slab * c, noise) for c in counts]
    log_joint = np.array([f[0] for f in fits]) + log_prior - special.logsumexp(log_prior)
    weight = special.softmax(log_joint)
    pip, mean, second = (
        np.tensordot(weight, v, 1) for v in (np.array(counts) > 0, [f[1] for f in fits], [f[2] for f in fits])
    )
    summary = {
        "pip": pip,
        "coef": mean,
        "sd": np.sqrt(second - mean**2),
        "log_evidence": special.logsumexp(log_joint),
    }
    return summary | {"gamma": np.array(counts) > 0, "weight": weight}


def mussvs(X, y, odds, effects, slab, noise, weights=1.0):
    gammas = [g for g in all_indicators(len(X), X[0].shape[1]) if g.any(0).sum() <= effects]
    log_prior = [
        math.log(math.perm(effects, g.any(0).sum()))
        + np.log(np.where(g.any(0), np.take(odds, g.sum(0) - 1) * weights, 1)).sum()
        for g in gammas
    ]
    return _posterior(X, y, gammas, np.array(log_prior), slab, noise)


def mususie(X, y, probabilities, effects, slab, noise):
    singles = [g for g in all_indicators(len(X), X[0].shape[1]) if g.any(0).sum() == 1]
    choices = [(g, probabilities[g.sum() - 1]) for g in singles]
    choices.append((0 * singles[0], 1 - sum(chance for _, chance in choices)))
    tuples = list(itertools.product(choices, repeat=effects))
    log_prior = np.array([sum(math.log(chance) for _, chance in t) for t in tuples])
    slabs = np.broadcast_to(slab, effects)
    variances = [sum(g * own for (g, _), own in zip(t, slabs, strict=True)) for t in tuples]
    return _posterior(X, y, variances, log_prior, 1.0, noise)


def gprior(X, y, omega):
    count = X[0].shape[1]
    gammas, g, log_density, coef = all_indicators(len(X), count), count**2 - 1, [], []
    for gamma in gammas:
        value, slopes = -math.log(count) * np.take([0, *omega], gamma.sum(0)).sum(), np.zeros(gamma.shape)
        for k, (x, v) in enumerate(zip(X, y, strict=True)):
            slopes[k, gamma[k] > 0] = np.linalg.lstsq(x[:, gamma[k] > 0], v)[0]
            value -= len(v) / 2 * math.log1p(g * ((v - x @ slopes[k]) ** 2).sum() / (v @ v))
        log_density.append(value)
        coef.append(slopes * g / (1 + g))
    weight = special.softmax(log_density)
    return {"pip": np.tensordot(weight, gammas, 1), "coef": np.tensordot(weight, coef, 1)}


def assert_within_error(estimate, truth, error, degrees=19):
    """All entries lie within their Monte Carlo error, at a family-wise level of 0.1% under Student's t."""
    estimate, truth, error = map(np.asarray, (estimate, truth, error))
    bound = stats.t.isf(0.0005 / estimate.size, degrees) * error + 1e-9
    assert (np.abs(estimate - truth) <= bound).all(), (np.abs(estimate - truth) / bound).max()


def assert_draws_match(draws, truth):
    """The mean of `draws` (chain, draw, ...) matches, with the error from 20 batches in all."""
    draws = np.asarray(draws, float)
    batches = draws.reshape(20, -1, *draws.shape[2:]).mean(axis=1)
    # A mean of N draws cannot resolve an event rarer than 1 / N, and twenty batches may by chance agree
    # better than independent draws would.
    count = draws.shape[0] * draws.shape[1]
    least = np.maximum(np.abs(draws).max() / count, draws.std(axis=(0, 1)) / math.sqrt(count))
    assert_within_error(batches.mean(0), truth, np.maximum(batches.std(0, ddof=1) / math.sqrt(20), least))
