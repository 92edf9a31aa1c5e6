"""Cases and counts get their own likelihood."""

import numpy as np
import pytest
from adjusted_fits import selected
from scipy import optimize, special, stats

import mususie_ppl as ms
from validation.designs import simulate

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


@pytest.mark.parametrize(("trait", "family"), [("cases", "binomial"), ("counts", "negative_binomial")])
def test_a_family_has_the_estimates_and_predictions_of_maximum_likelihood(trait, family):
    study = simulate([trait], 5, tasks=1, rows=3000, variables=12, covariates=1)
    X, y, real = study.X[0].to_numpy(), study.y[0], study.coef[0] != 0
    columns = np.column_stack([np.ones(len(y)), study.covariates[0], X[:, real]])
    mean = special.expit if trait == "cases" else np.exp

    def loss(values):
        mu, size = mean(columns @ values[1:]), np.exp(values[0])
        return (
            -(stats.bernoulli(mu) if trait == "cases" else stats.nbinom(size, size / (size + mu)))
            .logpmf(y)
            .sum()
        )

    with np.errstate(invalid="ignore"):
        best = optimize.minimize(loss, np.zeros(6))
    result, errors = ms.fit(study.tasks(), cores=1), np.sqrt(np.diag(best.hess_inv))[3:]
    assert result.family == family
    assert np.all(np.abs(result.coef[0, real] - best.x[3:]) < errors / 2)
    assert result.noise_variance == pytest.approx(1, abs=0.02)
    assert np.allclose(
        result.predict(X, covariates=study.covariates[0]), mean(columns @ best.x[1:]), rtol=0.15
    )


def test_one_case_that_carries_a_rare_variant_is_no_finding():
    rng = np.random.default_rng(2)
    x = rng.binomial(2, np.where(np.arange(600) < 20, 0.35, 0.003), size=(1000, 600))
    y = rng.random(1000) < 0.002 + 0.012 * x[:, 0] ** 4
    assert max(selected(ms.Tasks(x, y, family="gaussian"))[0]) >= 20
    assert selected(ms.Tasks(x, y)) == [[0]]


def test_the_family_is_read_from_the_response_or_obeyed():
    rng, x = np.random.default_rng(0), np.random.default_rng(1).normal(size=(300, 4))
    responses = {
        "binomial": [rng.random(300) < 0.3],
        "negative_binomial": [rng.poisson(0.5, 300), rng.negative_binomial(2, 0.1, 300)],
        "gaussian": [rng.integers(1, 6, 300), rng.normal(100, 15, 300).round(), rng.exponential(size=300)],
    }
    for family, examples in responses.items():
        assert [ms.Tasks(x, y).family for y in examples] == [family] * len(examples)
    y = responses["binomial"][0]
    assert np.array_equal(ms.fit(ms.Tasks(x, y + 1)).coef, ms.fit(ms.Tasks(x, y)).coef)
    assert "its 2 as 1" in ms.check(ms.Tasks(x, y + 1))[0]
    assert ms.Tasks(x, y, adjust=False).family == "gaussian"
    assert ms.Tasks(x, y, adjust=False, family="binomial").family == "binomial"
    with pytest.raises(ms.InputError, match=r"row 0: the response is 2, .* needs 0 or 1"):
        ms.Tasks(x, np.append(2, y[1:]), family="binomial")
    with pytest.raises(ms.InputError, match="no noise variance"):
        ms.fit(ms.Tasks(x, y, family="binomial"), ms.Prior(noise_variance=1))


def test_a_variable_that_separates_the_cases_is_found():
    x = np.random.default_rng(0).normal(size=(100, 10))
    assert selected(ms.Tasks(x, x[:, 3] > 0)) == [[3]]
