"""PyMC's and ArviZ's own calls on `pymc_model`, and `certify` on its traces."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from oracles import assert_draws_match
from scipy import stats

import mususie_ppl as ms
from mususie_ppl.reference.models import mussvs_indicators
from mususie_ppl.reference.pymc.library import interpreted
from mususie_ppl.results.pointwise import TaskRows
from validation import designs

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
RUN = {"tune": 10, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
RUN |= {"compute_convergence_checks": False}
QUIET = {"random_seed": 1, "progressbar": False}
FIXED = ms.Prior(odds=[0.1, 0.1], max_effects=2, slab_variance=4.0, noise_variance=1.0)


@pytest.fixture(autouse=True)
def without_compiling():
    with interpreted():
        yield


def rows(count=30, seed=0):
    """Both variables act beyond doubt. Nothing is centred, and one covariate repeats another."""
    rng = np.random.default_rng(seed)
    X, Z = 5 + 3 * rng.normal(size=(2, count, 2)), 2 + rng.normal(size=(2, count, 4))
    Z[..., 3] = 2 * Z[..., 0]
    return X, Z, 100 + X.sum(axis=2) + Z[..., 0] + rng.normal(size=(2, count))


X, Z, y = rows()
DATA = ms.Tasks(list(X), list(y), covariates=list(Z), scale_response=True)
SCALED = FIXED.replace(noise_variance=0.05)


def conditional(k, x, z, known):
    """The mean and variance of new responses in task k, given the rows `known`, by a Gaussian process."""
    spread = DATA.unadjusted.response_scale[k]
    scale = DATA.unadjusted.scale[k] * spread
    design = np.column_stack([np.vstack([X[k, known], x]) / scale, np.vstack([Z[k, known], z])[:, :3]])
    design = np.column_stack([design, np.ones(len(design))])
    old, new = design[: -len(x)], design[-len(x) :]
    covariance = np.linalg.inv(old.T @ old / 0.05 + np.diag([0.25, 0.25, 0, 0, 0, 0]))
    mean = new @ covariance @ old.T @ y[k, known] / 0.05
    return mean, spread**2 * (0.05 + (new @ covariance * new).sum(axis=1))


def true_loo():
    parts = [
        (y[k, i], *conditional(k, X[k, [i]], Z[k, [i]], np.arange(30) != i)) for k, i in np.ndindex(2, 30)
    ]
    return np.array([stats.norm.logpdf(v, mean[0], np.sqrt(variance[0])) for v, mean, variance in parts])


def elpd(trace):
    found = az.loo(trace, pointwise=True)
    return np.asarray(found.loo_i if hasattr(found, "loo_i") else found.elpd_i)


@pytest.fixture(scope="module")
def drawn():
    with interpreted(), ms.pymc_model(DATA, SCALED) as model:
        return model, pm.sample(400, **RUN)


def test_loo_is_a_density_of_the_users_rows(drawn):
    model, trace = drawn
    pm.compute_log_likelihood(trace, model=model, progressbar=False)
    gold = ms.sample(DATA, SCALED, seed=1, cores=1, driver="threads", progress=False)
    for found in (elpd(trace), elpd(gold.to_trace(DATA, log_likelihood=True, seed=1))):
        # Leaving the offsets' uncertainty out gains about 8, and the response's scale about 170.
        assert found.sum() == pytest.approx(true_loo().sum(), abs=1.5)
        assert np.median(np.abs(found - true_loo())) < 0.03


def test_predictive_draws_follow_the_data_and_new_rows(drawn):
    model, trace = drawn
    new_x, new_z, _ = rows(3, seed=1)
    old = pm.sample_posterior_predictive(trace, model=model, **QUIET).posterior_predictive["likelihood"]
    changed = ms.pymc_model(DATA, SCALED)
    pm.set_data({"X": new_x[1], "covariates": new_z[1], "row_task": [1, 1, 1]}, model=changed)
    new = pm.sample_posterior_predictive(trace, model=changed, predictions=True, **QUIET).predictions
    for values, x, z in ((old[..., 30:], X[1], Z[1]), (new["likelihood"], new_x[1], new_z[1])):
        mean, variance = conditional(1, x, z, np.arange(30))
        assert_draws_match(values - mean, 0.0)
        assert_draws_match((values - mean) ** 2, variance)


def test_predictive_draws_keep_the_traces_indicators():
    with pm.Model():
        gamma = mussvs_indicators(ms.Tasks(list(X), list(y)), FIXED)
        trace = pm.sample(20, **RUN)
        pm.Deterministic("in_both", gamma[0, 0] * gamma[1, 0])
        again = pm.sample_posterior_predictive(trace, var_names=["in_both"], **QUIET)
    assert again.posterior_predictive["in_both"].min() == 1


def test_with_the_indicators_fixed_pymcs_own_steps_keep_the_shares_on_the_simplex():
    model = pm.do(ms.pymc_model(DATA, SCALED.replace(learn_sharing=True)), {"gamma": np.ones((2, 2), "int8")})
    shares = model["size_shares"]
    trace = pm.sample(20, model=model, step=pm.Metropolis(model.free_RVs, model=model), **RUN)
    np.testing.assert_allclose(trace.posterior[shares.name].sum(axis=-1), 1.0)
    assert np.ptp(trace.posterior[shares.name].to_numpy()[..., 0]) > 0


@pytest.fixture(scope="module")
def decisive():
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(2, 500, 6))
    data = ms.Tasks(list(columns), list(columns[:, :, :3].sum(-1) + rng.normal(size=(2, 500))))
    prior = ms.Prior(odds=[1e-6, 1e-6], max_effects=5, slab_variance=1.0, noise_variance=1.0)
    with interpreted(), ms.pymc_model(data, prior):
        return data, prior, pm.sample(700, **RUN)


def test_a_decisive_trace_of_the_step_is_certified(decisive):
    data, prior, trace = decisive
    reference = ms.certify(trace, data)
    assert reference.certified
    assert "independent ones reached the best" in reference.certificate.sentence()
    assert ms.compare(ms.exact(data, prior), reference).verdict == "agrees"
    assert reference.pip_mcse.max() < 0.005


def tampered(trace, **changes):
    groups = {
        name: xr.Dataset(dict(getattr(trace, name).data_vars)) for name in ("posterior", "sample_stats")
    }
    for name, value in changes.items():
        group = groups["posterior" if name == "gamma" else "sample_stats"]
        group[name] = xr.full_like(group.get(name, group["kernel_lp"] if name != "gamma" else None), value)
    return xr.DataTree.from_dict(groups)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"searches": 0}, "never moved.*leave them to this package's step"),
        ({"gamma": 0}, "never moved"),
        ({"arrivals": 1}, "search for modes is not finished.*run sample"),
        ({"missed_mass": 0.3}, "30% of the posterior.*cross between the modes"),
        ({"diverging": 1}, "diverged.*remove the divergences"),
    ],
)
def test_the_same_draws_fail_without_that_evidence_and_the_advice_names_the_cause(decisive, changes, cause):
    data, _, trace = decisive
    with pytest.warns(ms.ConvergenceWarning, match=cause):
        assert not ms.certify(tampered(trace, **changes), data).certified


def adjusted(trait):
    study = designs.simulate([trait], 1, tasks=2, rows=120, variables=6, covariates=1, strength=1.3)
    data = study.tasks()
    assert designs.TRAITS[trait] in {done.kind for done in data.applied}
    return study, data


@pytest.mark.parametrize("trait", ["other units", "outliers", "time series", "counts"])
def test_with_adjustments_the_model_has_samples_posterior_and_its_terms(trait):
    study, data = adjusted(trait)
    gold = ms.sample(data, seed=1, cores=1, progress=False)
    assert "equals the kernel's" in gold.certificate.sentence()
    trace = pm.sample(100, model=gold.model, **RUN)
    pm.compute_log_likelihood(trace, model=gold.model, progressbar=False)
    ours = gold.to_trace(data, log_likelihood=True, seed=1)
    np.testing.assert_array_equal(ours.observed_data["y"], np.concatenate(study.y))
    assert_draws_match(trace.posterior["coef"], gold.coef)
    assert_draws_match(
        trace.log_likelihood["likelihood"].sum("row"), ours.log_likelihood["y"].sum("row").mean()
    )
    if trait == "counts":
        assert_draws_match(
            trace.posterior["dispersion"], ours.posterior["dispersion"].mean(("chain", "draw"))
        )


def test_a_dependent_rows_term_is_its_density_given_the_others():
    _, data = adjusted("time series")
    given, rng = data.given(0), np.random.default_rng(0)
    mean, white = rng.normal(size=(1, 120)), given.whitening.toarray()
    covariance = 4.0 * np.linalg.inv(white.T @ white)
    rest = np.arange(120) != 7
    whole = stats.multivariate_normal.logpdf(given.y, mean[0], covariance)
    others = stats.multivariate_normal.logpdf(given.y[rest], mean[0, rest], covariance[rest][:, rest])
    assert TaskRows(given, "gaussian", mean, np.array([[2.0]])).log_likelihood()[0, 7] == pytest.approx(
        whole - others
    )


def test_a_model_with_adjustments_refuses_other_rows():
    study, data = adjusted("time series")
    model = pm.observe(ms.pymc_model(data), {"likelihood": np.concatenate(study.y)[::-1]})
    with pytest.raises(ms.InputError, match="build new Tasks"):
        pm.sample(5, model=model, **RUN)
