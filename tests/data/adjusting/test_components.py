"""Each component against the dense covariance that it stands for, and each likelihood against SciPy."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal, stats

from mususie_ppl.data.adjusting import dependence, spread
from mususie_ppl.data.adjusting.components import adopted
from mususie_ppl.data.likelihoods import likelihood

quick = settings(max_examples=20, deadline=None, derandomize=True)


def assert_whitens(component, covariance):
    rows = len(covariance)
    W = component.whiten(np.eye(rows))
    assert np.allclose(W @ covariance @ W.T, np.eye(rows))
    assert np.allclose(component.matrix(rows) @ np.eye(rows), W)
    assert np.allclose(component.whiten(covariance[0]), W @ covariance[0])


@quick
@given(st.floats(-0.95, 0.95), st.floats(-0.9, 0.9))
def test_the_filter_whitens_an_autoregression(first, second):
    correlations = [1, first]
    for _ in range(7):
        correlations.append(first * (1 - second) * correlations[-1] + second * correlations[-2])
    assert_whitens(dependence.autoregression([first, second], 9), linalg.toeplitz(correlations))


@quick
@given(st.floats(0.01, 0.99), st.lists(st.sampled_from([*"abc", None]), max_size=8))
def test_partial_centring_whitens_a_random_intercept(correlation, more):
    people = ["a", "b", "a", *more]
    same = np.array([[a is not None and a == b for a in people] for b in people])
    covariance = np.where(np.eye(len(people)), 1, correlation * same)
    person = dependence.person_codes(pd.Index(people))
    assert_whitens(dependence.random_intercept(correlation, person), covariance)


@pytest.mark.parametrize("columns", [1, 5])
def test_the_estimates_are_near_the_truth(columns):
    rng, rows = np.random.default_rng(0), 3000
    noise = rng.normal(size=(rows, columns))
    error = 4 / np.sqrt(noise.size)
    series = dependence.serial(signal.lfilter([1], [1, -0.6], noise, axis=0))
    assert series.estimate == pytest.approx(0.6, abs=error) and "order 1" in series.words
    person = np.arange(rows) // 3
    visits = dependence.repeated(noise + rng.normal(size=noise.shape)[person], person)
    assert visits.estimate == pytest.approx(0.5, abs=error + 0.02)  # The grid's step.
    feature = rng.normal(size=(rows, 1))
    weights = spread.uneven(noise * np.exp(feature / 2), feature).filter
    assert np.polyfit(feature[:, 0], np.log(weights), 1)[0] == pytest.approx(-0.5, abs=error)
    assert spread.heavy_tails(noise / np.sqrt(rng.chisquare(3, (rows, 1)))).degrees == 3


def test_clean_noise_adopts_nothing():
    rng, person = np.random.default_rng(1), np.arange(100) // 4
    finders = (
        dependence.serial,
        lambda noise: dependence.repeated(noise, person),
        lambda noise: spread.uneven(noise, rng.normal(size=(100, 2))),
    )
    alarms = sum(any(adopted([find(noise) for noise in rng.normal(size=(2, 100))])) for find in finders * 100)
    assert alarms <= 2  # A rate of 0.002 gives more once in forty seeds.


@pytest.mark.parametrize("family", ["binomial", "negative_binomial"])
def test_a_likelihood_is_scipys(family):
    own, eta, dispersion = likelihood(family), np.array([-6.0, -0.3, 0.0, 2.5]), 0.7
    mean, size = own.mean(eta), 1 / dispersion
    law = stats.bernoulli(mean) if family == "binomial" else stats.nbinom(size, size / (size + mean))
    y = np.array([1.0, 0, 1, 0]) * (1 if family == "binomial" else 7)
    assert np.allclose(own.log_density(y, eta, dispersion), law.logpmf(y))
    slope = (own.log_kernel(y, eta + 1e-6, dispersion) - own.log_kernel(y, eta - 1e-6, dispersion)) / 2e-6
    assert np.allclose(own.score(y, eta, dispersion), slope, atol=1e-6)
    gradient = (own.mean(eta + 1e-6) - own.mean(eta - 1e-6)) / 2e-6
    assert np.allclose(own.weight(y, eta, dispersion), gradient**2 / law.var())
    assert np.allclose(mean, own.law(eta, dispersion).mean())
