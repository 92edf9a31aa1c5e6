"""The literal PyMC programs are an independent check on enumeration, and on the step in a user's model."""

import numpy as np
import oracles
import pymc as pm
import pytest
from oracles import assert_draws_match, assert_within_error
from scipy import special, stats

import mususie_ppl as ms
from models import dags, gprior, hierarchical, mussvs, mususie, own_hyperprior, relaxed
from models.example import example_data
from mususie_ppl.reference.models import mussvs_indicators, mussvs_model
from mususie_ppl.reference.pymc.library import interpreted
from mususie_ppl.reference.steps import IndicatorGibbs

X, y = example_data()
DATA = ms.Tasks(X, y)
RUN = {"draws": 1600, "tune": 100, "chains": 1, "cores": 1, "random_seed": 1, "progressbar": False}
STOCK = RUN | {"compute_convergence_checks": False}
VARIANCES = {"slab_variance": 0.3, "noise_variance": 1.0}


def test_literal_mussvs_matches_enumeration():
    # A variable enters so seldom that batches must be long for their means to be near normal.
    posterior = mussvs.run(mussvs.build(X, y, [0.05, 0.1], 2, 0.3, 1.0), **STOCK | {"draws": 6400}).posterior
    truth = ms.exact(DATA, ms.Prior(odds=[0.05, 0.1], max_effects=2, **VARIANCES))
    assert_draws_match(posterior["gamma"], truth.pip)
    assert_draws_match(posterior["beta"], truth.coef)


@pytest.mark.parametrize("tasks", [1, 2, 3])
def test_literal_mususie_matches_enumeration_and_the_sampler(tasks):
    columns, responses = oracles.standardised(*oracles.small_data(tasks, 3))
    chances, slabs, data = [0.03, 0.02, 0.08][:tasks], [0.1, 0.6], ms.Tasks(columns, responses)
    posterior = mususie.run(mususie.build(columns, responses, chances, 2, slabs, 1.0), **STOCK).posterior
    prior = ms.Prior(chances, max_effects=2, slab_variance=slabs, noise_variance=1.0)
    truth = ms.exact(data, prior, "mususie")
    assert_draws_match(posterior["gamma"], truth.pip)
    assert_draws_match(posterior["beta"], truth.coef)
    gold = ms.sample(data, prior, model="mususie", seed=1, cores=1, progress=False, driver="threads")
    assert_within_error(gold.pip, truth.pip, gold.pip_mcse, degrees=39)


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


@pytest.mark.parametrize("fault", ["odds", "cap", "data", "variance"])
def test_the_step_refuses_a_model_that_it_does_not_match(fault):
    prior = ms.Prior(odds=[0.05, 0.1], max_effects=2, noise_variance=1.0)
    with interpreted(), pm.Model():
        slab = pm.Exponential("slab", 1.0)
        gamma = mussvs_indicators(DATA, prior, slab_variance=slab)
        assert len(IndicatorGibbs(gamma, DATA, prior, slab_variance=slab).vars) == 3
        data = ms.Tasks(*example_data(seed=9)) if fault == "data" else DATA
        changes = {"odds": {"odds": [0.06, 0.1]}, "cap": {"max_effects": 3}}.get(fault, {})
        with pytest.raises(ms.InputError, match="does not match"):
            IndicatorGibbs(
                gamma, data, prior.replace(**changes), slab_variance=slab**2 if fault == "variance" else slab
            )


def test_literal_dags_match_enumeration():
    columns = example_data(rows=12)[0]
    posterior = dags.run(dags.build(columns, [0.02, 0.06], 2, 0.3, 0.8), **STOCK).posterior
    prior = ms.Prior([0.02, 0.06], max_effects=2, slab_variance=0.3, noise_variance=0.8)
    assert_draws_match(
        posterior["edges"], ms.exact_dags(ms.Tasks(columns), prior, model="mussvs").edge_probability
    )


def test_a_hierarchical_prior_and_a_slab_per_task_match_quadrature():
    gammas = np.array([g for g in oracles.all_indicators(2, 4) if g.any(0).sum() <= 2])
    sizes, assignments = gammas.sum(axis=1), np.array([1, 2, 2])[gammas.any(axis=1).sum(axis=1)]
    nodes, weights = special.roots_hermitenorm(15)
    likelihood = np.ones(len(gammas))
    for k in range(2):
        own = {
            row: weights
            @ [
                stats.multivariate_normal(cov=np.eye(25) + np.exp(0.8 * z - 1) * (X[k] * row) @ X[k].T).pdf(
                    y[k]
                )
                for z in nodes
            ]
            for row in set(map(tuple, gammas[:, k]))
        }
        likelihood *= [own[tuple(row)] for row in gammas[:, k]]
    shares, widths = special.roots_sh_legendre(12)
    priors = np.array(
        [assignments * np.array([1, 0.1 * (1 - w), 0.2 * w])[sizes].prod(axis=1) for w in shares]
    )
    joint = (widths * stats.beta.pdf(shares, 2, 2) / priors.sum(axis=1))[:, None] * priors * likelihood
    joint /= joint.sum()
    trace = hierarchical.run(DATA, ms.Prior(max_effects=2, noise_variance=1.0), 0.2, **RUN | {"draws": 800})
    assert_draws_match(trace.posterior["gamma"], np.tensordot(joint.sum(axis=0), gammas, 1))
    assert_draws_match(trace.posterior["both"], joint.sum(axis=1) @ shares)


def test_advi_on_the_relaxation_makes_enumerations_calls_where_they_are_clear():
    columns = example_data(rows=150)[0]
    noise = np.random.default_rng(0).normal(size=(2, 150))
    data = ms.Tasks(columns, [columns[0][:, 2] + columns[0][:, 3] + noise[0], columns[1][:, 2] + noise[1]])
    prior = ms.Prior(odds=[0.01, 0.01], slab_variance=1.0, noise_variance=1.0)
    truth = ms.exact(data, prior)
    assert (truth.pip > 0.5).sum() == 3
    answer = relaxed.advi(data, prior, 1, steps=3000)
    assert ms.compare(answer, truth).scores["calls_changed"] == 0


def test_the_models_indicators_are_drawn_from_their_prior():
    columns = [X[0], X[1] * [1, 1, 0, 1]]
    prior = ms.Prior(
        odds=[0.1, 0.3], max_effects=2, variable_weights=[1, 2, 1, 0], slab_variance=0.3, noise_variance=0.5
    )
    data = ms.Tasks(columns, y)
    silent = ms.exact(
        data, prior.replace(slab_variance=1e-12)
    )  # Effects this small leave the prior as it is.
    with interpreted():
        model = mussvs_model(data, prior)
        gamma, response = pm.draw([model["gamma"], model["likelihood"]], 4000, random_seed=1)
        density = model.compile_fn(model.logp([model["gamma"]]))
        total = sum(np.exp(density({"gamma": g.astype(np.int8)})) for g in oracles.all_indicators(2, 4))
    assert total == pytest.approx(1)
    assert_draws_match(gamma[None], silent.pip)
    assert gamma.any(axis=1).sum(axis=1).max() == 2
    # The columns have variance 1, so each acting variable adds τ to the response's.
    assert_draws_match(response[None, :, :25].var(axis=2, ddof=1), 0.5 + 0.3 * float(silent.pip[0].sum()))


def test_odds_given_as_a_variable_give_the_same_density_as_in_the_prior():
    data = ms.Tasks([X[0], X[1] * [1, 1, 0, 1]], y)
    prior, values = ms.Prior(max_effects=3, variable_weights=[1, 2, 1, 3], **VARIANCES), []
    for own, odds in ((prior.replace(odds=[0.1, 0.3]), None), (prior, np.array([0.1, 0.3]))):
        with interpreted(), pm.Model() as model:
            mussvs_indicators(data, own, odds=odds)
            gamma = np.array([[1, 0, 1, 0], [1, 1, 0, 0]], np.int8)
            values.append(model.compile_logp()(model.initial_point() | {"gamma": gamma}))
    assert values[0] == pytest.approx(values[1], abs=1e-10)


def test_pymc_gives_the_indicators_a_binary_step_by_itself():
    with interpreted(), mussvs_model(DATA, ms.Prior(odds=[0.05, 0.1], max_effects=2, **VARIANCES)):
        gamma = pm.sample(**STOCK | {"draws": 30, "tune": 0, "chains": 1}).posterior["gamma"].to_numpy()
    assert len(np.unique(gamma[0], axis=0)) > 2
