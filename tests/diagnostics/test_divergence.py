"""The KL divergence is an enumerated log evidence less the ELBO, and never that of another prior or model."""

import numpy as np
import pytest

import mususie_ppl as ms

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
TRUTH = ms.simulate_regression(rows=60, variables=6, shared=2, private=0, correlation=0.7, seed=4)
DATA = ms.Tasks(TRUTH.X, TRUTH.y, adjust=False)
STATED = ms.Prior(odds=[0.05, 0.1], max_effects=3)
FIXED = STATED.replace(slab_variance=0.5, noise_variance=1.0)
RUN = {"seed": 1, "cores": 1, "driver": "threads", "progress": False, "explain": False}


def stating(data, prior, seed):
    fit = ms.fit(data, prior)
    return ms.Approximation(data, fit.pip, elbo=fit.elbo, prior=fit.fitted_prior)


def true_kl(prior):
    fit = ms.fit(DATA, prior)
    return ms.exact(DATA, fit.fitted_prior, "mususie").log_evidence - fit.elbo


@pytest.mark.parametrize("method", ["ibss", stating])
def test_validate_gives_the_kl_from_the_methods_own_posterior(method, tmp_path):
    check = ms.validate(DATA, STATED, method=method, evidence=True, **RUN)
    assert abs(check.kl - true_kl(STATED)) < 4 * check.kl_mcse < 1
    assert f"is {check.kl:.2f} ± " in repr(check)
    assert check.kl_labels is None if method is stating else 0 < check.kl_labels < true_kl(STATED) + 0.01
    check.save(tmp_path / "check.nc")
    loaded = ms.load(tmp_path / "check.nc")
    assert (loaded.kl, loaded.vb.bound()) == (check.kl, check.vb.bound())


def test_a_benchmark_samples_the_evidence_of_the_stated_prior_and_not_the_problems():
    table = ms.benchmark([stating, "ep"], ms.Problem.from_data("mine", DATA, STATED)).table
    assert abs(table["kl"][0] - true_kl(STATED)) < 4 * table["kl_mcse"][0]
    assert np.isnan(table["kl"][1])


def test_only_the_evidence_of_the_same_model_and_prior_counts():
    fit, own, gold = ms.fit(DATA, FIXED), ms.exact(DATA, FIXED, "mususie"), ms.exact(DATA, FIXED)
    assert ms.compare(fit, own).kl == own.log_evidence - fit.elbo
    assert ms.compare(fit, gold).kl is None
    assert ms.compare(fit, ms.exact(DATA, FIXED.replace(slab_variance=2), "mususie")).kl is None
    mean_field = ms.approximate(DATA, FIXED, "mean_field")
    mine = ms.Approximation(DATA, mean_field.pip, elbo=mean_field.elbo, prior=FIXED)
    assert ms.compare(mine, gold).kl == gold.log_evidence - mean_field.elbo > 0
    mine = ms.Approximation(DATA, fit.pip, elbo=0.0, prior=FIXED, model="mususie")
    assert (ms.compare(mine, gold).kl, "pass data=" in ms.compare(mine, gold).notes[-1]) == (None, True)
    assert "no bound" in ms.compare(mine, own).notes[-1]


def test_an_elbo_with_no_one_evidence_is_refused():
    pip = np.zeros((2, 6))
    for options in ({"elbo": -1.0}, {"elbo": -1.0, "prior": STATED}, {"elbo": np.nan, "prior": FIXED}):
        with pytest.raises(ms.InputError, match="ELBO"):
            ms.Approximation(DATA, pip, **options)
    with pytest.raises(ms.InputError, match="needs an ELBO"):
        ms.validate(DATA, method="ep", evidence=True, **RUN)
