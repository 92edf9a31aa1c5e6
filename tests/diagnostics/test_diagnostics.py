import dataclasses

import numpy as np
import pytest
from oracles import small_data
from problems import proxy_problem
from scipy import stats

import mususie_ppl as ms
from mususie_ppl.diagnostics.importance import log_weights
from mususie_ppl.results.arviz_adapter import smooth_weights

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
FIXED = ms.Prior(odds=[0.05, 0.1], max_effects=3, slab_variance=0.5, noise_variance=1.0)
QUICK = {"seed": 1, "cores": 1, "draws": 400, "tune": 30, "driver": "threads"}


@pytest.mark.parametrize(
    ("gap", "error", "verdict"),
    [
        (0.06, 0.01, "agrees"),
        (0.08, 0.01, "inconclusive"),
        (0.12, 0.01, "inconclusive"),
        (0.14, 0.01, "differs"),
    ],
)
def test_the_verdict_follows_its_rule(validated, gap, error, verdict):
    gold = dataclasses.replace(validated.gold, pip_mcse=validated.gold.pip * 0 + error)
    comparison = ms.compare(dataclasses.replace(validated.vb, pip=gold.pip + gap), gold)
    assert (comparison.verdict, comparison.max_error) == (verdict, pytest.approx(gap))


def test_compare_aligns_by_name_and_reports_flips_and_differing_models():
    X, y = small_data(signal=1.0)
    first = ms.exact(ms.Tasks({"a": X[0], "b": X[1]}, y), FIXED)
    turned = ms.Tasks({"b": X[1], "a": X[0]}, y[::-1])
    assert ms.compare(first, ms.exact(turned, FIXED)).max_error < 1e-12
    strict = ms.compare(first, ms.exact(turned, FIXED.replace(odds=[1e-12, 1e-12]), "mususie"))
    assert len(strict.flips) == (first.pip >= 0.5).sum() > 0
    assert "models differ" in strict.notes[0]
    assert "different priors" in strict.notes[1]
    with pytest.raises(ms.InputError, match="different data"):
        ms.compare(first, ms.exact(ms.Tasks({"a": X[1], "b": X[0]}, y[::-1]), FIXED))


def test_the_parts_add_up_to_the_gap(validated):
    assert validated.gold.certified
    np.testing.assert_allclose(
        validated.attribution.parts.sum("cause"), validated.vb.pip - validated.gold.pip, atol=1e-12
    )


def test_where_enumeration_is_possible_the_model_and_the_mean_field_step_are_told_apart():
    data = ms.Tasks(*small_data())
    result = ms.validate(data, FIXED, **QUICK)
    parts, mususie = result.attribution.parts, ms.exact(data, FIXED, "mususie").pip
    assert not parts.sel(cause="variances").any()
    np.testing.assert_allclose(parts.sel(cause="mean_field"), result.vb.pip - mususie, atol=1e-12)
    np.testing.assert_allclose(parts.sel(cause="model"), mususie - ms.exact(data, FIXED).pip, atol=1e-12)
    np.testing.assert_allclose(parts.sum("cause"), result.vb.pip - result.gold.pip, atol=1e-12)


def test_a_poor_optimum_is_named_as_the_cause():
    result = ms.validate(proxy_problem(), starts=1, **QUICK)
    assert result.verdict == "differs"
    assert result.attribution.elbo_gain > 1
    assert "comes from a poor local optimum" in result.explanation[0]


@pytest.mark.parametrize("variables", [4, 30])
def test_importance_weights_average_to_the_exact_evidence(variables):
    data, prior = (
        ms.Tasks(*small_data(variables=variables, signal=0.1)),
        FIXED.replace(max_effects=2, slab_variance=0.05),
    )
    fit, truth = ms.fit(data, prior), ms.exact(data, prior, "mususie")
    logs = log_weights(data, fit, fit.draw(40_000, seed=0))
    assert logs.mean() == pytest.approx(fit.elbo, abs=4 * stats.sem(logs))
    weights = np.exp(logs - truth.log_evidence)
    assert weights.mean() == pytest.approx(1, abs=4 * stats.sem(weights))


def test_an_exact_fit_has_constant_weights():
    data = ms.Tasks(*small_data())
    fit = ms.fit(data, FIXED.replace(max_effects=1))
    check = ms.importance_check(data, fit, seed=0)
    assert (check.khat, check.log_evidence) == (-np.inf, pytest.approx(fit.elbo))


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_khat_recovers_a_pareto_tail_on_either_arviz(shape):
    _, khat = smooth_weights(shape * np.random.default_rng(0).exponential(size=40_000))
    assert khat == pytest.approx(shape, abs=4 * (1 + shape) / np.sqrt(600))  # The tail has 3 √N draws.


@pytest.mark.parametrize("prior", [FIXED, ms.Prior(odds=[0.05, 0.1], max_effects=3, noise="per_task")])
def test_sample_is_calibrated(prior):
    assert ms.calibrate("sample", prior, 60, seed=1, variables=5).passed


def test_exact_is_calibrated_and_its_pips_are_reliable():
    """It is also the control for the halved and doubled odds below, which fail on the same data sets."""
    result = ms.calibrate("exact", FIXED, 400, seed=2, variables=4)
    assert result.passed
    table = result.reliability
    assert (
        np.abs(table["frequency"] - table["pip"])
        < 4 * np.sqrt(table["pip"] * (1 - table["pip"]) / table["count"]) * np.sqrt(2)
    ).all()


def test_one_effect_fit_is_calibrated_for_its_own_model():
    assert ms.calibrate("fit", FIXED.replace(max_effects=1), 300, seed=1, model="mususie").passed


def test_an_engine_that_ignores_the_data_fails_on_the_log_likelihood_alone():
    prior = FIXED.replace(max_effects=1)

    def from_the_prior(data, prior, seed):
        return ms.fit(data, prior.replace(noise_variance=1e12))

    def with_true_noise(data, prior, seed):
        return dataclasses.replace(from_the_prior(data, prior, seed), noise_variance=1.0)

    table = ms.calibrate(with_true_noise, prior, 300, seed=1).summary()
    assert table["quantity"][~table["passed"]].tolist() == ["log_likelihood"]


@pytest.mark.parametrize("factor", [0.5, 2.0])
def test_calibration_fails_halved_and_doubled_odds(factor):
    def engine(data, prior, seed):
        return ms.exact(data, prior.replace(odds=factor * np.array(prior.odds)))

    assert not ms.calibrate(engine, FIXED, 300, seed=2, variables=4).passed


@pytest.fixture(scope="module")
def exact_pips():
    """By response. One seed gives each engine the same data sets, so each is enumerated once."""
    return {}


@pytest.mark.parametrize(
    ("change", "passes"),
    [(lambda pip: pip, True), (lambda pip: pip.round(), False), (lambda pip: pip[:, ::-1], False)],
)
def test_a_function_that_returns_pips_alone_is_calibrated_by_tests_of_its_own(exact_pips, change, passes):
    def engine(data, prior, seed):
        if data.y[0].tobytes() not in exact_pips:
            exact_pips[data.y[0].tobytes()] = ms.exact(data, prior).pip.to_numpy()
        return change(exact_pips[data.y[0].tobytes()])

    assert ms.calibrate(engine, FIXED, 200, seed=1, variables=4).passed == passes


def test_degenerate_importance_weights_read_as_unreliable(validated):
    for changes in ({"khat": np.nan, "ess": 1.0}, {"khat": 0.2, "ess": 2.0}):
        check = dataclasses.replace(validated.importance, **changes)
        assert not check.reliable
        assert check.headline().endswith("is unreliable.")
