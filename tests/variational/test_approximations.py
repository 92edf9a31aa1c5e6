"""Expectation propagation and mean field."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import small_data

import mususie_ppl as ms
from mususie_ppl.variational import ep
from validation.studies.selection import paper_prior

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
FIXED = ms.Prior(slab_variance=0.3, noise_variance=1.0)


def orthogonal(tasks, seed, variables=5):
    rng = np.random.default_rng(seed)
    X = [np.linalg.qr(x - x.mean(axis=0))[0] * 30**0.5 for x in rng.normal(size=(tasks, 30, variables))]
    return ms.Tasks(X, [x @ rng.normal(0, 0.4, variables) + rng.normal(size=30) for x in X])


@given(st.integers(1, 3), st.integers(1, 5), st.integers(0, 1000), st.sampled_from([0.003, 0.05, 1.0]))
def test_ep_is_exact_on_an_orthogonal_design_whatever_the_cap(tasks, effects, seed, odds):
    data, prior = orthogonal(tasks, seed), FIXED.replace(odds=[odds] * tasks, max_effects=effects)
    result, truth = ms.approximate(data, prior), ms.exact(data, prior)
    assert result.converged
    for name in ("pip", "coef", "coef_sd", "sharing"):
        np.testing.assert_allclose(getattr(result, name), getattr(truth, name), atol=1e-6)


@given(
    st.integers(1, 3),
    st.integers(1, 4),
    st.integers(0, 1000),
    st.booleans(),
    st.sampled_from([0.3, 3.0]),
    st.sampled_from([6, 20]),
)
def test_mean_fields_elbo_never_falls_and_stays_under_the_evidence(tasks, effects, seed, twin, signal, rows):
    data = ms.Tasks(*small_data(tasks, 4, rows, seed, twin, signal))
    prior = FIXED.replace(odds=[0.1] * tasks, max_effects=effects)
    fixed, learned = (
        ms.approximate(data, p, "mean_field")
        for p in (prior, ms.Prior(max_effects=effects, noise="per_task"))
    )
    assert min(np.diff(fixed.elbo_trace).min(), np.diff(learned.elbo_trace).min()) > -1e-8
    assert fixed.elbo <= ms.exact(data, prior).log_evidence + 1e-9


def test_mean_field_is_exact_for_one_variable():
    data, prior = ms.Tasks(*small_data(3, 1, signal=0.2)), FIXED.replace(odds=[0.2, 0.1, 0.3])
    result, truth = ms.approximate(data, prior, "mean_field"), ms.exact(data, prior)
    assert result.elbo == pytest.approx(truth.log_evidence)
    np.testing.assert_allclose(result.sharing, truth.sharing, atol=1e-9)


@pytest.mark.parametrize("method", ["ep", "mean_field"])
def test_rows_and_their_statistics_give_one_answer(method):
    X, y = small_data(variables=40, signal=1.5)
    X[1][:, 5] = 2.0
    rows = ms.Tasks(X, y)
    products = [(x.T @ x, x.T @ v, v @ v) for x, v in zip(rows.X, rows.y, strict=True)]
    first, second = (
        ms.approximate(d, method=method)
        for d in (rows, ms.Tasks.from_sufficient(*zip(*products, strict=True), rows.n))
    )
    np.testing.assert_allclose(first.pip, second.pip, atol=1e-5)
    assert first.pip[1, 5] == 0


@given(
    st.integers(0, 1000),
    st.sampled_from([0.95, 0.999999]),
    st.sampled_from([1e-12, 1.0]),
    st.sampled_from([5, 40]),
)
def test_ep_never_returns_nan(seed, correlation, noise, rows):
    truth = ms.simulate_regression(
        rows=rows, variables=20, shared=4, correlation=correlation, noise_variance=noise, seed=seed
    )
    result = ms.approximate(ms.Tasks(truth.X, truth.y))
    assert np.isfinite(result.summary()[["pip", "coef", "coef_sd"]]).all(axis=None)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_ep_that_diverges_still_answers_with_no_overflow_warning():
    setting = {"tasks": 2, "rows": 100, "variables": 600, "shared": 25, "private": 2}
    truth = ms.simulate_regression(**setting, seed=7)
    pip = ms.approximate(ms.Tasks(truth.X, truth.y), paper_prior(setting)).pip.to_numpy()
    assert np.isfinite(pip).all() and (truth.coef[pip >= 0.5] != 0).mean() > 0.5


def test_ep_says_when_it_has_not_converged(diabetes, monkeypatch):
    monkeypatch.setattr(ep, "ITERATIONS", 3)
    with pytest.warns(ms.ConvergenceWarning, match="did not converge"):
        result = ms.approximate(diabetes)
    assert (result.converged, "did not converge" in result.notes[-1]) == (False, True)


def test_ep_refuses_what_it_cannot_factorise(diabetes, monkeypatch):
    monkeypatch.setattr("mususie_ppl.limits.EP_SIZE", 8)
    with pytest.raises(ms.InputError, match="whichever are fewer"):
        ms.approximate(diabetes)


def test_many_tasks_are_no_obstacle():
    truth = ms.simulate_regression(tasks=40, rows=30, variables=10, shared=2, private=0, seed=1)
    for method in ("ep", "mean_field"):
        found = ms.approximate(ms.Tasks(truth.X, truth.y), method=method).pip.mean("task") > 0.5
        np.testing.assert_array_equal(found, truth.coef.any(axis=0))
