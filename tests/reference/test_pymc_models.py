"""A bare `pm.sample()` picks the compiled step, and that finds what PyMC's own steps miss."""

import numpy as np
import oracles
import pymc as pm
import pytest
from oracles import assert_draws_match, small_data, standardised

import mususie_ppl as ms
from mususie_ppl.reference.models import mussvs_indicators
from mususie_ppl.reference.pymc.library import interpreted

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
BARE = {"draws": 300, "tune": 20, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
BARE |= {"compute_convergence_checks": False}
FIXED = ms.Prior(odds=[1e-3, 1e-3], max_effects=2, slab_variance=200.0, noise_variance=1.0)


def hidden_pair(variables=20):
    """The first and the last variable act only through their difference."""
    rng = np.random.default_rng(1)
    X = rng.normal(size=(2, 200, variables))
    y = 0.7 * X[..., -1] + rng.normal(size=(2, 200))
    X[..., -1] = X[..., 0] + 0.03 * X[..., -1]
    return ms.Tasks(list(X), list(y))


@pytest.mark.parametrize(("model", "cores"), [("mussvs", 1), ("mussvs", 2), ("mususie", 1)])
def test_a_bare_call_finds_a_hidden_pair(model, cores):
    data = hidden_pair()
    with interpreted(), ms.pymc_model(data, FIXED, model):
        trace = pm.sample(**BARE | {"cores": cores, "draws": 100})
    truth = ms.exact(data, FIXED, model).pip
    assert truth[:, [0, -1]].min() > 0.99
    assert "kernel_lp" in trace.sample_stats
    assert_draws_match(trace.posterior["gamma"], truth)


def test_a_bare_call_on_the_joint_metropolis_model_matches_enumeration():
    X, y = small_data(2, 4)
    with interpreted(), ms.pymc_model(ms.Tasks(X, y), ms.Prior(omega=[2, 2.25]), "gprior"):
        trace = pm.sample(**BARE)
    assert "kernel_lp" in trace.sample_stats
    assert_draws_match(trace.posterior["gamma"], oracles.gprior(*standardised(X, y), [2, 2.25])["pip"])


def test_a_users_model_gets_the_step_and_its_searches():
    with interpreted(), pm.Model():
        slab = pm.LogNormal("slab", 0.0, 4.0)
        mussvs_indicators(hidden_pair(), FIXED.replace(slab_variance=None), slab_variance=slab)
        trace = pm.sample(step=pm.Metropolis([slab]), **BARE | {"draws": 30})
    assert trace.posterior["gamma"].mean(("chain", "draw"))[:, [0, -1]].min() > 0.9


def test_mususies_effects_are_drawn_from_their_prior():
    data = ms.Tasks(*small_data(2, 3))
    prior = ms.Prior([0.05, 0.1], max_effects=2, slab_variance=[0.3, 1.0], noise_variance=1.0)
    with interpreted():
        gamma = pm.draw(ms.pymc_model(data, prior, "mususie")["gamma"], 2000, random_seed=1)
    # Each effect puts a given variable in a given task with chance 0.05 + 0.1.
    assert_draws_match(gamma[None], np.full((2, 3), 1 - 0.85**2))


def test_the_printed_diagnostics_are_arvizs(diabetes):
    import arviz as az

    gold = ms.sample(diabetes, seed=1, cores=1, draws=200, max_sweeps=0, progress=False)
    row = gold.certificate.table.set_index("quantity").loc["log density"]
    assert row["rhat"] == pytest.approx(float(az.rhat(gold.draws.log_density)), abs=1e-12)
    assert row["ess"] <= float(az.ess(gold.draws.log_density)) + 1e-9
