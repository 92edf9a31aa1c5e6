"""muSuSiE's own posterior: enumeration against a direct sum, and the sampler against enumeration."""

import numpy as np
import oracles
import pytest
from oracles import assert_draws_match, assert_within_error, small_data, standardised

import mususie_ppl as ms
from mususie_ppl.reference.gibbs import sampler

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
QUICK = {"cores": 1, "seed": 1, "draws": 500, "tune": 30, "progress": False, "driver": "threads"}


@pytest.fixture(autouse=True)
def no_enumeration(monkeypatch):
    """The certificate would otherwise hold the chains against the very answer that the tests use."""
    monkeypatch.setattr(sampler, "enumeration_cost", lambda prior: np.inf)


def assert_sampled_right(data, prior, **options):
    gold, truth = ms.sample(data, prior, model="mususie", **QUICK | options), ms.exact(data, prior, "mususie")
    assert gold.certified
    assert_within_error(gold.pip, truth.pip, gold.pip_mcse, degrees=39)
    coef = gold.trace.posterior["coef"].to_numpy()
    assert_draws_match(coef, truth.coef)
    assert_draws_match(coef**2, truth.coef**2 + truth.coef_sd**2)
    return gold


@pytest.mark.parametrize(("tasks", "slabs"), [(1, [0.05, 2.0, 0.4]), (2, [0.4, 3.0, 0.4]), (3, [2.0, 0.1])])
def test_exact_with_a_variance_per_effect_equals_a_direct_sum(tasks, slabs):
    (X, y), chances = small_data(tasks, 3), [0.03, 0.02, 0.1][:tasks]
    prior = ms.Prior(chances, max_effects=len(slabs), slab_variance=slabs, noise_variance=1.2)
    result = ms.exact(ms.Tasks(X, y), prior, "mususie")
    expected = oracles.mususie(*standardised(X, y), chances, len(slabs), slabs, 1.2)
    assert result.log_evidence == pytest.approx(expected["log_evidence"], abs=1e-9)
    np.testing.assert_allclose(result.pip, expected["pip"], atol=1e-10)
    np.testing.assert_allclose(result.coef * [x.std(0, ddof=1) for x in X], expected["coef"], atol=1e-10)


def test_an_effect_with_no_variance_is_idle():
    data, prior = ms.Tasks(*small_data()), ms.Prior([0.03, 0.06], noise_variance=1.0)
    two, three = (
        ms.exact(data, prior.replace(slab_variance=slabs, max_effects=len(slabs)), "mususie")
        for slabs in ([0.2, 1.0], [0.2, 0.0, 1.0])
    )
    np.testing.assert_allclose(two.pip, three.pip, atol=1e-12)


@pytest.mark.parametrize("tasks", [1, 2, 3])
@pytest.mark.parametrize("case", ["unequal variances", "twins", "absent and weighted"])
def test_the_sampler_matches_enumeration(tasks, case):
    X, y = small_data(tasks, 4, twin=case == "twins", signal=0.9)
    chances = [0.02, 0.02, 0.08][:tasks]
    prior = ms.Prior(chances, max_effects=3, slab_variance=[0.05, 2.0, 0.4], noise_variance=1.0)
    if case == "absent and weighted":
        X[-1][:, 1] = 7.0
        noises = [1.0, 1.5, 0.8][:tasks]
        prior = prior.replace(variable_weights=[1, 2, 0, 3], noise="per_task", noise_variance=noises)
    assert_sampled_right(ms.Tasks(X, y), prior)


@pytest.mark.parametrize("tasks", [1, 2, 3])
def test_two_effects_share_a_variable_that_is_too_strong_for_either(tasks):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(tasks, 40, 3))
    data = ms.Tasks(list(X), list(1.2 * X[..., 0] + rng.normal(size=(tasks, 40))))
    prior = ms.Prior(
        [0.02, 0.02, 0.08][:tasks], max_effects=2, slab_variance=[0.02, 0.03], noise_variance=1.0
    )
    effects = assert_sampled_right(data, prior).draws
    assert (effects.model_size() == 1).mean() > 0.2
    one_each = ms.exact(data, prior.replace(slab_variance=0.03))
    assert np.abs(one_each.coef - ms.exact(data, prior, "mususie").coef).max() > 0.02


def test_chains_cross_between_modes_when_every_effect_must_act():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 12))
    x[:, 3] = x[:, 0] + x[:, 1] - x[:, 2] + 0.02 * x[:, 3]
    data = ms.Tasks([x], [x[:, 0] + x[:, 1] + rng.normal(size=200)])
    prior = ms.Prior([1 / 12], max_effects=2, slab_variance=[0.5, 2.0], noise_variance=1.0)
    assert assert_sampled_right(data, prior).pip[0, :4].min() > 0.02


def test_it_says_how_to_get_fixed_variances(diabetes):
    with pytest.raises(ms.InputError, match="fitted_prior"):
        ms.sample(diabetes, model="mususie")
    with pytest.raises(ms.InputError, match="only muSuSiE"):
        ms.sample(diabetes, ms.Prior(max_effects=2, slab_variance=[1.0, 2.0]))


@pytest.mark.parametrize("engine", ["sample", "exact"])
def test_it_is_calibrated_under_its_own_prior(engine):
    prior = ms.Prior([0.05, 0.1], max_effects=2, slab_variance=[0.1, 1.5], noise_variance=1.0)
    assert ms.calibrate(engine, prior, 50, seed=1, variables=4, model="mususie", progress=False).passed
