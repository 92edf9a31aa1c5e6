"""The literal PyMC programs are an independent check on enumeration, and on the step in a user's model."""

import numpy as np
import oracles
import pymc as pm
import pytest
from oracles import assert_draws_match
from scipy import special, stats

import mususie_ppl as ms
from models import gprior, mussvs, mususie, own_hyperprior
from models.example import example_data
from mususie_ppl.reference.models import mussvs_indicators
from mususie_ppl.reference.running import interpreted
from mususie_ppl.reference.steps import IndicatorGibbs

X, y = example_data()
DATA = ms.Tasks(X, y)
RUN = {"draws": 1500, "tune": 200, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
STOCK = RUN | {"compute_convergence_checks": False}
VARIANCES = {"slab_variance": 0.3, "noise_variance": 1.0}


def test_literal_mussvs_matches_enumeration():
    posterior = mussvs.run(mussvs.build(X, y, [0.05, 0.1], 2, 0.3, 1.0), **STOCK).posterior
    truth = ms.exact(DATA, ms.Prior(odds=[0.05, 0.1], max_effects=2, **VARIANCES))
    assert_draws_match(posterior["gamma"], truth.pip)
    assert_draws_match(posterior["beta"], truth.coef)


def test_literal_mususie_matches_enumeration():
    posterior = mususie.run(mususie.build(X, y, [0.03, 0.06], 2, 0.3, 1.0), **STOCK).posterior
    truth = ms.exact(DATA, ms.Prior([0.03, 0.06], max_effects=2, **VARIANCES), "mususie")
    assert_draws_match(posterior["gamma"], truth.pip)
    assert_draws_match(posterior["beta"], truth.coef)


def test_literal_gprior_matches_enumeration():
    posterior = gprior.run(gprior.build(X, y, [2, 2.25]), **STOCK).posterior
    assert_draws_match(posterior["gamma"], oracles.gprior(X, y, [2, 2.25])["pip"])


def test_the_step_under_a_users_hyperprior_matches_quadrature():
    prior = ms.Prior(odds=[0.05, 0.1], max_effects=2)
    grid = [(t, s) for t in np.arange(0.075, 4, 0.15) for s in np.arange(0.6, 2.0, 0.1)]
    fits = [ms.exact(DATA, prior.replace(slab_variance=t**2, noise_variance=s**2)) for t, s in grid]
    # Integrating out each task's intercept gives back a factor σ.
    weight = special.softmax(
        [
            e.log_evidence + 2 * np.log(s) + stats.norm.logpdf(t) + stats.norm.logpdf(s / 2)
            for e, (t, s) in zip(fits, grid, strict=True)
        ]
    )
    posterior = own_hyperprior.run(DATA, prior, **RUN | {"draws": 800}).posterior
    assert_draws_match(posterior["gamma"], np.tensordot(weight, [e.pip for e in fits], 1))
    assert_draws_match(posterior["slab_sd"], weight @ [t for t, _ in grid])


@pytest.mark.parametrize("fault", ["odds", "cap", "data", "variance", "extra term"])
def test_the_step_refuses_a_model_that_it_does_not_match(fault):
    prior = ms.Prior(odds=[0.05, 0.1], max_effects=2, noise_variance=1.0)
    with interpreted(), pm.Model():
        slab = pm.Exponential("slab", 1.0)
        gamma = mussvs_indicators(DATA, prior, slab_variance=slab)
        assert IndicatorGibbs(gamma, DATA, prior, slab_variance=slab).sweeps == 5
        if fault == "extra term":
            pm.Potential("favourite", 0.01 * gamma[1, 3])
        data = ms.Tasks(*example_data(seed=9)) if fault == "data" else DATA
        changes = {"odds": {"odds": [0.06, 0.1]}, "cap": {"max_effects": 3}}.get(fault, {})
        with pytest.raises(ms.InputError, match="does not match"):
            IndicatorGibbs(
                gamma, data, prior.replace(**changes), slab_variance=slab**2 if fault == "variance" else slab
            )
