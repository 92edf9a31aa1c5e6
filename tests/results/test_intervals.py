"""`predict(interval=)` against closed forms, and against new responses in simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mususie_ppl as ms
from validation.benchmarks.intervals import coverage

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
RUN = {"seed": 1, "cores": 1, "progress": False, "driver": "threads"}
RNG = np.random.default_rng(0)
X, Z = 5 + RNG.normal(size=(16, 2)), 3 + RNG.normal(size=(16, 3))
y = 50 + X @ [20, -30] + Z[:, 0] + 2 * RNG.normal(size=16)
DATA = ms.Tasks([X[:12]], [y[:12]], False, covariates=[Z[:12]], adjust=False)
WIDE = ms.Prior(odds=[1.0], max_effects=2, slab_variance=1e6)


def least_squares():
    """The last four rows' fitted values, their errors' scales over the noise's, and that of the noise."""
    old, new = np.split(np.column_stack([np.ones(16), X, Z]), [12])
    coef, squares = np.linalg.lstsq(old, y[:12])[:2]
    return new @ coef, np.sqrt(1 + (new @ np.linalg.inv(old.T @ old) * new).sum(axis=1)), np.sqrt(squares / 6)


def test_with_a_known_noise_the_interval_is_that_of_least_squares_also_after_loading(tmp_path):
    mean, scale, _ = least_squares()
    prior = WIDE.replace(noise_variance=4.0)
    for result in (ms.exact(DATA, prior), ms.sample(DATA, prior, **RUN)):
        result.save(tmp_path / f"{type(result).__name__}.nc")
        found = ms.load(tmp_path / f"{type(result).__name__}.nc").predict(
            X[12:], covariates=Z[12:], interval=0.9
        )
        pd.testing.assert_frame_equal(found, result.predict(X[12:], covariates=Z[12:], interval=0.9))
        np.testing.assert_allclose(found["mean"], mean, atol=0.1)
        # A variance from 1,000 draws is within 15%, and is under half of the whole.
        np.testing.assert_allclose(
            found["upper"] - found["mean"], 2 * scale * stats.norm.ppf(0.95), rtol=0.04
        )


def test_with_few_rows_a_learned_noise_gives_students_interval():
    _, scale, noise = least_squares()
    found = ms.sample(DATA, WIDE, hyperprior=ms.Hyperprior(noise=(1e-3, 1e-3)), **RUN)
    width = np.ptp(found.predict(X[12:], covariates=Z[12:], interval=0.9).to_numpy(), axis=1)
    np.testing.assert_allclose(width / 2, noise * scale * stats.t.ppf(0.95, 6), rtol=0.06)


def test_doubt_between_two_proxies_does_not_widen_it():
    columns = RNG.normal(size=(300, 1)) + 0.01 * RNG.normal(size=(300, 2))
    data = ms.Tasks([columns[:200]], [3 * columns[:200, 0] + RNG.normal(size=200)])
    result = ms.exact(data, ms.Prior(odds=[0.01], slab_variance=9.0, noise_variance=1.0))
    assert 0.2 < result.pip.min() < 0.8
    found = result.predict(pd.DataFrame(columns, columns=data.variables)[200:], interval=0.9)
    assert found.index[0] == 200
    np.testing.assert_allclose(found["upper"] - found["lower"], 2 * 1.645, rtol=0.04)


@pytest.mark.parametrize("trait", ["other units", "skewed", "repeated visits", "hidden factor"])
def test_it_covers_new_responses_of_adjusted_data(trait):
    shares = np.array([coverage("fit", [trait], 200, seed) for seed in range(12)])
    assert abs(shares.mean() - 0.9) < 4 * stats.sem(shares)


@pytest.mark.parametrize("level", [0, 1, 90, True, "0.9"])
def test_a_level_that_is_no_probability_is_refused(level):
    with pytest.raises(ms.InputError, match="interval"):
        ms.fit(DATA).predict(X, covariates=Z, interval=level)
