"""A bare `pm.sample()` picks the compiled step, and that finds what PyMC's own steps miss."""

from types import SimpleNamespace

import numpy as np
import oracles
import pymc as pm
import pytest
from oracles import assert_draws_match, assert_within_error, small_data, standardised
from scipy import special

import mususie_ppl as ms
from mususie_ppl.kernels.sizes import log_symmetric
from mususie_ppl.reference.models import mussvs_indicators
from mususie_ppl.reference.pymc.continuous import Hamiltonian
from mususie_ppl.reference.pymc.density import State
from mususie_ppl.reference.pymc.indicators import normalised_size_weights
from mususie_ppl.reference.pymc.library import interpreted, pt
from mususie_ppl.reference.steps import IndicatorGibbs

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


@pytest.mark.filterwarnings("ignore::mususie_ppl.ConvergenceWarning")
@pytest.mark.parametrize("model", ["mussvs", "mususie", "changed"])
def test_the_states_between_draws_give_enumerations_pips_with_a_smaller_error(model):
    data, kind = ms.Tasks(*small_data(2, 4)), model.replace("changed", "mussvs")
    prior = ms.Prior(odds=[0.1, 0.1], max_effects=2, slab_variance=0.05, noise_variance=1.0)
    with interpreted(), ms.pymc_model(data, prior, kind) as built:
        if model == "changed":
            pm.Potential("nothing", 0.0 * built["gamma"].sum())
        trace = pm.sample(**BARE | {"draws": 100})
    judged, plain = ms.certify(trace, data), ms.certify(trace.posterior, data)
    assert_within_error(judged.pip, ms.exact(data, prior, kind).pip, judged.pip_mcse, degrees=19)
    assert (judged.pip_mcse**2).sum() < (plain.pip_mcse**2).sum()
    np.testing.assert_allclose(plain.pip, trace.posterior["gamma"].mean(("chain", "draw")))


def test_two_sets_of_indicators_keep_their_own_statistics():
    wide, narrow = hidden_pair(6), ms.Tasks(*small_data(2, 6))
    with interpreted(), pm.Model():
        steps = []
        for name, data in (("wide", wide), ("narrow", narrow)):
            with pm.Model(name):
                gamma = mussvs_indicators(data, FIXED)
            steps.append(IndicatorGibbs(gamma, data, FIXED))
        trace = pm.sample(step=steps, **BARE | {"draws": 10})
    for name in ("wide::gamma", "narrow::gamma"):
        assert (abs(trace.sample_stats[f"{name}_inclusion"].to_numpy() - trace.posterior[name]) < 1).all()


class Lopsided:
    """Above zero this density is a twentieth as wide as below, which is too narrow for steps of 0.4."""

    def __call__(self, gamma, x):
        return State(gamma, x, np.ones(1, bool), self.sloped(gamma, x, None)[0])

    def sloped(self, gamma, x, live):
        precision = 400 if x[0] > 0 else 1
        return -precision * x[0] ** 2 / 2, -precision * x

    def draws(self, count, rng):
        sides = rng.choice([-1, 1 / 20], (count, 1), p=[20 / 21, 1 / 21])
        return [self(None, x) for x in np.abs(rng.normal(size=(count, 1))) * sides]


def test_trajectories_that_diverge_are_followed_again_and_keep_the_density():
    sampler, rng, changes = Hamiltonian(Lopsided(), 0.4), np.random.default_rng(1), []
    for state in Lopsided().draws(2000, rng):
        before, after = state.x[0], sampler.move(state, np.eye(1), rng, tuning=0.0).x[0]
        changes.append([after - before, after**2 - before**2])
        assert not sampler.diverged
    assert_draws_match([changes], np.zeros(2))


def test_every_trajectory_that_can_be_accepted_can_be_taken_back():
    sampler, rng, ends = Hamiltonian(Lopsided(), 0.4), np.random.default_rng(1), []
    follow = sampler._follow
    sampler._follow = lambda *arguments: ends.append(follow(*arguments)) or ends[-1]

    def moved(state, momentum):
        fixed = SimpleNamespace(
            uniform=lambda *_: 2.0, standard_normal=lambda _: momentum, random=lambda: 0.0
        )
        ends.clear()
        after = sampler.move(state, np.eye(1), fixed, tuning=0.0)
        return next((end for end in ends if end.state is after), None)

    retried = 0
    for state in Lopsided().draws(300, rng):
        if (there := moved(state, rng.normal(size=1))) and abs(there.error) < 20:
            retried += len(ends) > 1
            assert moved(there.state, -there.momentum).state.x == pytest.approx(state.x)
    assert retried > 10


@pytest.mark.parametrize(
    ("variables", "cap", "odds"), [(9, 1, 0.1), (9, 4, 0.1), (9, 9, 30.0), (400, 200, 0.5)]
)
def test_odds_given_as_a_variable_are_normalised_under_any_cap(variables, cap, odds):
    prior = ms.Prior(max_effects=cap, learn_sharing=False, learn_size=False)
    resolved = prior.resolve([f"x{j}" for j in range(variables)], np.ones((1, variables), bool))
    table, sizes = odds * np.random.default_rng(1).uniform(size=(1, variables)), np.arange(cap + 1)
    with interpreted():
        size_weights = normalised_size_weights(resolved, pt.as_tensor(table)).eval()
    log_sums = log_symmetric(np.log(table[0]), cap)[sizes, -1]
    assert special.logsumexp(size_weights + log_sums) == pytest.approx(0, abs=1e-9)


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
