"""What every selection result offers: sharing, credible sets, prediction and traces."""

import numpy as np
import pandas as pd
import pytest
from oracles import assert_draws_match, small_data
from scipy import stats

import mususie_ppl as ms
from mususie_ppl.results.arviz_adapter import arviz

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
FIXED = ms.Prior(max_effects=3, slab_variance=0.5, noise_variance=1.0)
ENGINES = {
    "fit": lambda data: ms.fit(data, FIXED),
    "exact": lambda data: ms.exact(data, FIXED),
    "sample": lambda data: ms.sample(data, FIXED, chains=2, cores=1, draws=300, tune=20, seed=1),
    "metropolis": lambda data: ms.metropolis(
        data, [4, 7], g=1000, chains=2, cores=1, draws=300, iterations=2_000_000, seed=1
    ),
}


def test_variational_draws_match_the_fit_even_where_effects_overlap():
    fit = ms.fit(ms.Tasks(*small_data(tasks=3)), FIXED.replace(odds=[0.1, 0.1, 0.2]))
    posterior = fit.to_trace(draws=20_000, seed=0).posterior
    gamma, coef = posterior["gamma"].to_numpy(), posterior["coef"].to_numpy()
    assert_draws_match(gamma, fit.pip)
    assert_draws_match(coef, fit.coef)
    assert_draws_match(coef**2, fit.coef**2 + fit.coef_sd**2)
    assert_draws_match(gamma.sum(axis=2)[..., None] == np.arange(4), fit.sharing)
    assert_draws_match(
        (gamma == np.array([[1], [0], [1]])).all(axis=2), fit.subset_probability(["task1", "task3"])
    )
    np.testing.assert_allclose(fit.subset_probability(["task2"], exactly=False), fit.pip[1], atol=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_twins_form_one_credible_set_and_a_private_variable_names_its_task(engine):
    data = ms.Tasks(*small_data(variables=5, rows=150, twin=True, signal=0.7))
    result = ENGINES[engine](data)
    found = {tuple(sorted(s.variables)): s for s in result.credible_sets}
    assert set(found) == {("x1", "x2"), ("x5",)}
    assert (found["x1", "x2"].tasks, found["x5",].tasks) == (["task1", "task2"], ["task1"])
    assert found["x1", "x2"].purity == pytest.approx(min(np.corrcoef(x[:, :2].T)[0, 1] for x in data.X))
    assert found["x1", "x2"].coverage >= 0.95
    assert [s.variables for s in result.find_credible_sets(data, min_purity=1.0)] == [["x5"]]


@pytest.mark.parametrize("engine", ENGINES)
def test_prediction_with_covariates_is_near_least_squares(engine):
    rng = np.random.default_rng(0)
    X = [pd.DataFrame(rng.normal(10, 3, (300, 3)), columns=list("abc")) for _ in range(2)]
    Z = [pd.DataFrame({"age": x["b"] + rng.normal(size=300)}) for x in X]
    y = [
        7 * k + 0.5 * x["a"] - 2 * z["age"] + rng.normal(size=300)
        for k, (x, z) in enumerate(zip(X, Z, strict=True))
    ]
    result = ENGINES[engine](ms.Tasks(X, y, covariates=Z))
    assert (result.pip.sel(variable="b") < 0.5).all()  # It tracks y only through the covariate.
    columns = np.column_stack([np.ones(300), X[1]["a"], Z[1]])
    predicted = result.predict({"task2": X[1][list("cba")]}, covariates={"task2": Z[1]})["task2"]
    # Shrinkage is under 1% of a signal whose sd is 1.5; the rest is Monte Carlo error and small PIPs.
    assert np.std(predicted - columns @ np.linalg.lstsq(columns, y[1])[0]) < 0.03 * 1.5
    assert predicted.mean() == pytest.approx(y[1].mean())
    with pytest.raises(ms.InputError, match="covariates"):
        result.predict(X[1], "task2")


@pytest.mark.parametrize("engine", ["fit", "sample"])
def test_pointwise_likelihoods_and_predictive_draws(engine):
    X, y = small_data()
    data = ms.Tasks(X, y)
    trace = ENGINES[engine](data).to_trace(data, posterior_predictive=True, log_likelihood=True, seed=0)
    mean = np.concatenate(
        [trace.posterior["coef"].to_numpy()[:, :, k] @ (x - x.mean(0)).T for k, x in enumerate(X)], axis=-1
    )
    centred, terms = np.concatenate([v - v.mean() for v in y]), trace.log_likelihood["y"].to_numpy()
    # With σ² = 1, each intercept is normal with variance 1 / n about its least-squares value.
    expected = stats.norm.logpdf(centred, mean) - 0.5 / np.repeat(data.n, data.n)
    assert_draws_match(terms - expected, 0.0)
    errors = trace.posterior_predictive["y"].to_numpy() - mean - np.repeat([v.mean() for v in y], data.n)
    assert stats.kstest(errors[..., 0].ravel() / np.sqrt(1 + 1 / len(y[0])), "norm").pvalue > 0.001
    assert len(arviz().summary(trace, var_names=["coef"], kind="stats")) == 8


def test_what_an_engine_cannot_give_is_refused():
    data, other = ms.Tasks(*small_data()), ms.Tasks(*small_data(seed=1))
    summary = ms.Tasks.from_summary([[1.0, 5.0]], [np.eye(2)], [100])
    for request, message in [
        (lambda: ms.fit(summary).predict(np.eye(2)), "no means"),
        (lambda: ms.fit(summary).to_trace(summary, log_likelihood=True), "need the rows"),
        (lambda: ms.fit(data).find_credible_sets(other), "same Tasks"),
        (lambda: ms.fit(data).subset_probability(["liver"]), "no task 'liver'"),
        (lambda: ms.metropolis(data, FIXED), "takes no Prior"),
        (lambda: ms.exact(data), "slab_variance and noise_variance"),
        (lambda: ms.sample(data, FIXED, hyperprior=ms.Hyperprior(slab=(1, 1))), "no hyperprior"),
        (lambda: ms.sample(summary, ms.Prior([0.5])), "no mass"),
        (lambda: ms.fit(ms.Tasks(small_data()[0])), "no response"),
    ]:
        with pytest.raises(ms.InputError, match=message):
            request()
