import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import small_data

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
