from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import small_data
from scipy import stats

import mususie_ppl as ms


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"probabilities": [0.1, 0.2]}, "mass 1.6.*exceeds 1"),
        ({"probabilities": [0.01]}, "1 entries for 2 tasks"),
        ({"probabilities": [-0.01, 0.01]}, r"probabilities\[0\]"),
        ({"probabilities": [0.01, 0.0]}, "all tasks"),
        ({"odds": [1, 1], "omega": [1, 1]}, "only one"),
        ({"max_effects": 0}, "max_effects"),
        ({"slab_variance": -1}, "slab_variance"),
        ({"noise_variance": [1, 2]}, "per_task"),
        ({"noise": "each"}, "choose from"),
        ({"variable_weights": {"a": 1}}, "lacks 'b'"),
    ],
)
def test_bad_priors_are_named(options, message):
    X, y = small_data()
    data = ms.Tasks([pd.DataFrame(x, columns=list("abcd")) for x in X], y)
    with pytest.raises(ms.InputError, match=message):
        ms.fit(data, ms.Prior(**options))


@given(st.integers(1, 200), st.integers(1, 10**6), st.integers(1, 100))
def test_the_default_prior_is_valid_and_favours_sharing(tasks, count, effects):
    from scipy.special import comb

    sizes = np.arange(1, tasks + 1)
    probabilities = ms.Prior(max_effects=effects).size_probabilities(tasks, count)
    mass = count * comb(tasks, sizes) @ probabilities
    assert 0 < mass <= 0.5 + 1e-9
    assert (
        np.diff(np.log(probabilities / (1 - mass)) / sizes) > 0
    ).all()  # The paper's condition on ω_m / m.


def test_the_three_spellings_of_a_prior_agree():
    odds = 50.0 ** -np.array([1.2, 1.5])
    expected = odds / (1 + 50 * (2 * odds[0] + odds[1]))
    for prior in (ms.Prior(omega=[1.2, 1.5]), ms.Prior(odds=odds), ms.Prior(probabilities=expected)):
        np.testing.assert_allclose(prior.size_probabilities(2, 50), expected)


def test_an_absent_task_is_summed_out_of_the_prior():
    informative = np.array([[True, True], [True, False], [True, True]])
    resolved = ms.Prior(probabilities=[0.01, 0.02, 0.04]).resolve(["a", "b"], informative)
    np.testing.assert_allclose(resolved.probabilities.T, [[0.01, 0.02, 0.04], [0.03, 0.06, 0.0]])
    assert resolved.rest == pytest.approx(1 - 2 * 0.13 + 0.01)


QUICK = {"cores": 1, "seed": 1, "precision": 0.02, "progress": False, "driver": "threads"}


def study(coef, rows, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(len(coef), rows, coef.shape[1]))
    return ms.Tasks(list(X), list(np.einsum("knp,kp->kn", X, coef) + rng.normal(size=X.shape[:2])))


def test_the_cap_grows_when_it_binds_unless_it_is_stated():
    coef = np.tile(0.5 * (np.arange(120) < 45), (2, 1))
    data = study(coef, 600)
    for result in (ms.fit(data), ms.sample(data, **QUICK), ms.approximate(data, method="mean_field")):
        np.testing.assert_array_equal(result.pip > 0.5, coef > 0)
    with pytest.warns(ms.FitWarning, match="All 12 effects"):
        assert ms.sample(data, ms.Prior(max_effects=12), max_sweeps=0, **QUICK).draws.model_size().max() == 12


def test_the_cap_only_cuts_a_learned_size_off():
    data, fixed = study(np.zeros((1, 16)), 50), ms.Prior(slab_variance=0.1, noise_variance=1.0)
    low, high = (ms.exact(data, fixed.replace(max_effects=cap)).pip for cap in (6, 16))
    np.testing.assert_allclose(low, high, atol=1e-3)


def test_a_learned_size_is_negative_binomial_and_the_sampler_draws_from_it():
    """A slab this narrow leaves the prior as it is."""
    data = study(np.zeros((1, 2000)), 200)
    gold = ms.sample(data, ms.Prior(slab_variance=1e-12, noise_variance=1.0), **QUICK | {"precision": None})
    ess = gold.certificate.table.set_index("quantity").ess["model size"]
    for size in range(4):
        chance = stats.nbinom.pmf(size, 3, 0.5)
        assert (
            abs((gold.draws.model_size() == size).mean() - chance) < 4 * (chance * (1 - chance) / ess) ** 0.5
        )


def test_private_effects_teach_the_default_that_little_is_shared():
    coef = np.zeros((5, 60))
    coef[np.arange(15) % 5, np.arange(15)] = 0.6
    data = study(coef, 200)
    for result in (ms.fit(data), ms.sample(data, **QUICK)):
        assert result.size_shares[0] > 0.5  # The prior expects 0.175.
        assert result.pip.to_numpy()[coef > 0].min() > 0.9
        assert result.sharing[:15, 1].mean() > 0.75  # In one task alone.


def test_a_saved_prior_keeps_its_meaning():
    prior = ms.load(Path(__file__).parent / "saved/format1-c9fcdfc/summary_fit.nc").prior
    assert prior == ms.Prior(max_effects=10, noise="shared", learn_size=False, learn_sharing=False)
