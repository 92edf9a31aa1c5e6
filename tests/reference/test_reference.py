import numpy as np
import oracles
import pytest
from oracles import assert_draws_match, assert_within_error, small_data, standardised
from scipy import special, stats

import mususie_ppl as ms
from mususie_ppl.reference.pymc.collapsed import Collapsed
from mususie_ppl.reference.pymc.library import interpreted
from mususie_ppl.reference.pymc.recipes import recipe_of

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
QUICK = {"cores": 1, "seed": 1, "draws": 500, "tune": 30, "progress": False, "driver": "threads"}


def assert_exact(result, expected, X):
    scale = np.array([x.std(0, ddof=1) for x in X])
    assert result.log_evidence == pytest.approx(expected["log_evidence"], abs=1e-9)
    np.testing.assert_allclose(result.pip, expected["pip"], atol=1e-10)
    np.testing.assert_allclose(result.coef * scale, expected["coef"], atol=1e-10)
    np.testing.assert_allclose(result.coef_sd * scale, expected["sd"], atol=1e-9)
    sizes = expected["gamma"].sum(axis=1)[..., None] == np.arange(len(X) + 1)
    np.testing.assert_allclose(result.sharing, np.tensordot(expected["weight"], sizes, 1), atol=1e-10)
    same = (expected["gamma"] == expected["gamma"][5]).all(axis=(1, 2))
    assert result.model_probability(expected["gamma"][5]) == pytest.approx(
        expected["weight"][same].sum(), abs=1e-10
    )


@pytest.mark.parametrize(
    ("tasks", "variables", "effects"), [(1, 6, 6), (2, 4, 4), (2, 4, 2), (3, 3, 2), (2, 4, 1)]
)
def test_exact_mussvs_equals_a_direct_multivariate_normal_computation(tasks, variables, effects):
    X, y = small_data(tasks, variables)
    odds, noise, weights = [0.1, 0.2, 0.3][:tasks], [1.2, 0.7, 2.0][:tasks], np.linspace(0.5, 1.5, variables)
    prior = ms.Prior(
        odds=odds,
        max_effects=effects,
        slab_variance=0.4,
        noise_variance=noise,
        noise="per_task",
        variable_weights=weights,
    )
    assert_exact(
        ms.exact(ms.Tasks(X, y), prior),
        oracles.mussvs(*standardised(X, y), odds, effects, 0.4, noise, weights),
        X,
    )


@pytest.mark.parametrize(("tasks", "effects"), [(1, 3), (2, 3), (3, 2)])
def test_exact_mususie_equals_a_direct_multivariate_normal_computation(tasks, effects):
    X, y = small_data(tasks, 3)
    probabilities = [0.03, 0.02, 0.1][:tasks]
    result = ms.exact(
        ms.Tasks(X, y),
        ms.Prior(probabilities, max_effects=effects, slab_variance=0.4, noise_variance=1.2),
        "mususie",
    )
    assert_exact(result, oracles.mususie(*standardised(X, y), probabilities, effects, 0.4, 1.2), X)


@pytest.mark.parametrize("tasks", [1, 2, 3])
@pytest.mark.parametrize("case", ["plain", "binding cap", "twins", "absent and weighted"])
def test_sample_matches_exact(tasks, case):
    X, y = small_data(tasks, 5, twin=case == "twins", signal=0.9)
    prior = ms.Prior(odds=[0.1, 0.1, 0.2][:tasks], max_effects=4, slab_variance=0.5, noise_variance=1.0)
    if case == "binding cap":
        prior = prior.replace(odds=[3.0] * tasks, max_effects=2)
    if case == "absent and weighted":
        X[-1][:, 1] = 7.0
        prior = prior.replace(
            variable_weights=[1, 2, 0, 3, 1], noise="per_task", noise_variance=[1.0, 1.5, 0.8][:tasks]
        )
    data = ms.Tasks(X, y)
    gold, truth = ms.sample(data, prior, **QUICK), ms.exact(data, prior)
    assert gold.certified
    assert_within_error(gold.pip, truth.pip, gold.pip_mcse, degrees=39)
    coef = gold.trace.posterior["coef"].to_numpy()
    assert_draws_match(coef != 0, truth.pip)
    assert_draws_match(coef, truth.coef)
    assert_draws_match(coef**2, truth.coef**2 + truth.coef_sd**2)
    np.testing.assert_allclose(gold.coef_sd, coef.std(axis=(0, 1)), atol=1e-12)


def test_sample_matches_exact_with_more_variables_than_rows():
    data = ms.Tasks(*small_data(variables=40, rows=15, signal=1.2))
    prior = ms.Prior(max_effects=2, slab_variance=1.0, noise_variance=1.0)
    gold = ms.sample(data, prior, **QUICK)
    assert_within_error(gold.pip, ms.exact(data, prior).pip, gold.pip_mcse, degrees=39)


def test_learned_variances_match_quadrature():
    data, prior = ms.Tasks(*small_data(variables=3)), ms.Prior(odds=[0.1, 0.2])
    slabs, noises = np.geomspace(0.02, 30, 13), np.geomspace(0.3, 4, 12)
    grid = [
        (t, s, ms.exact(data, prior.replace(slab_variance=t, noise_variance=s)))
        for t in slabs
        for s in noises
    ]
    # The grid is even in the logs, and integrating out each task's intercept gives back a factor σ.
    log_weight = [
        e.log_evidence
        + np.log(s * t * s)
        + stats.invgamma(3, scale=1).logpdf(t)
        + stats.invgamma(2, scale=2).logpdf(s)
        for t, s, e in grid
    ]
    weight = special.softmax(log_weight)
    gold = ms.sample(data, prior, hyperprior=ms.Hyperprior((3, 1), (2, 2)), **QUICK | {"draws": 1500})
    assert_within_error(
        gold.pip, np.tensordot(weight, [e.pip for *_, e in grid], 1), gold.pip_mcse, degrees=39
    )
    assert_draws_match(np.log(gold.draws.slab_variance), weight @ np.log([t for t, *_ in grid]))
    assert_draws_match(gold.draws.noise_variance[..., 0], weight @ [s for _, s, _ in grid])


@pytest.mark.parametrize(("joint", "omega"), [(True, [2, 2.25]), (True, [1.5, 2, 2.5]), (False, [2, 4])])
def test_metropolis_matches_enumeration(joint, omega):
    X, y = small_data(len(omega), 6 - len(omega))
    result = ms.metropolis(
        ms.Tasks(X, y), omega if joint else None, joint, cores=1, seed=1, draws=500, driver="threads"
    )
    expected = oracles.gprior(*standardised(X, y), omega)
    assert result.certified
    assert_within_error(result.pip, expected["pip"], result.pip_mcse, degrees=39)
    assert_draws_match(result.trace.posterior["coef"], expected["coef"] / [x.std(0, ddof=1) for x in X])


def test_metropolis_never_holds_two_equal_columns():
    X, y = small_data(signal=1.5)
    result = ms.metropolis(
        ms.Tasks([np.column_stack([x, x[:, 0]]) for x in X], y), cores=1, seed=1, draws=200
    )
    assert result.trace.posterior["gamma"].to_numpy()[..., [0, 4]].sum(axis=-1).max() == 1


@pytest.mark.parametrize("variables", [6, 50])
@pytest.mark.parametrize("engine", ["fixed", "shared", "per_task", "metropolis"])
def test_the_kernels_log_density_is_the_pymc_models(engine, variables):
    data, options = ms.Tasks(*small_data(3, variables)), {"chains": 2, "draws": 12, "cores": 1, "seed": 0}
    prior = ms.Prior(odds=[0.05, 0.05, 0.05], max_effects=5, variable_weights=np.linspace(1, 2, variables))
    if engine == "metropolis":
        result = ms.metropolis(data, [1, 2, 3.2], iterations=600, **options)
    else:
        changes = {"slab_variance": 0.1, "noise_variance": 1.3} if engine == "fixed" else {"noise": engine}
        result = ms.sample(data, prior.replace(**changes), tune=0, **options)
    chain = recipe_of(result.model["gamma"]).compiled
    density, posterior = Collapsed(result.model, chain.parts, chain.complete), result.trace.posterior
    with interpreted():
        start = result.model.initial_point()
    for index in np.ndindex(2, 12):
        point = {name: posterior[name].to_numpy()[index] for name in chain.parts.drawn}
        if engine == "shared":
            point["noise_variance"] = point["noise_variance"][0]
        assert density(density.placed(start, point)) == pytest.approx(
            result.draws.log_density[index], abs=1e-8
        )
    assert len(np.unique(posterior["gamma"].to_numpy().reshape(24, -1), axis=0)) > 5


@pytest.mark.parametrize("absent", [False, True])
def test_learned_sharing_matches_quadrature_over_the_share(absent):
    X, y = small_data(variables=4, signal=0.9)
    if absent:
        X[1][:, 3] = 1.0
    data, prior = ms.Tasks(X, y), ms.Prior([0.02, 0.04], max_effects=3, slab_variance=0.5, noise_variance=1.0)
    # The stated shares are a half each, so the share in both tasks is uniform. A variable that is seen in one
    # task has its total fixed, at 0.06, which its weight restores.
    shares, weights = special.roots_sh_legendre(6)
    fits = []
    for share in shares:
        relative = np.array([1, 1, 1, 0.06 / (0.04 + 0.04 * share) if absent else 1])
        chances = np.array([0.04 * (1 - share), 0.08 * share]) * relative.mean()
        fits.append(ms.exact(data, prior.replace(probabilities=chances, variable_weights=relative)))
    weights = special.softmax(np.log(weights) + [fit.log_evidence for fit in fits])
    truth, learning = np.tensordot(weights, [fit.pip for fit in fits], 1), prior.replace(learn_sharing=True)
    gold = ms.sample(data, learning, **QUICK | {"driver": "pymc"})
    assert "log density equals" in gold.certificate.sentence()
    assert_within_error(gold.pip, truth, gold.pip_mcse, degrees=39)
    if not absent:
        assert_draws_match(gold.draws.size_shares[..., 1], weights @ shares)
        exact = ms.exact(data, learning)
        np.testing.assert_allclose(exact.pip, truth, atol=1e-9)
        assert float(exact.size_shares[1]) == pytest.approx(weights @ shares)


@pytest.mark.parametrize(
    "engine", [ms.fit, ms.approximate, lambda data, prior: ms.sample(data, prior, **QUICK)]
)
@pytest.mark.parametrize(("shared", "private"), [(8, 0), (0, 4)])
def test_every_engine_learns_the_sharing_that_is_there(engine, shared, private):
    truth = ms.simulate_regression(rows=400, variables=40, shared=shared, private=private, seed=1)
    y = [x @ np.sign(coef) + v - x @ coef for x, v, coef in zip(truth.X, truth.y, truth.coef, strict=True)]
    learned = engine(ms.Tasks(truth.X, y), ms.Prior(learn_sharing=True)).size_shares
    # Eight clear effects and a uniform prior give 9 / 10; the two spare effects could add one to each side.
    assert float(learned.sel(subset_size=2 if shared else 1)) == pytest.approx(0.9, abs=0.09)


def test_a_run_goes_on_until_it_is_certified():
    simulation = ms.simulate_regression(rows=60, variables=300, shared=8, correlation=0.9, seed=1)
    data, prior = ms.Tasks(simulation.X, simulation.y), ms.Prior(max_effects=120)
    short, long = (
        ms.sample(data, prior, max_sweeps=budget, **QUICK | {"draws": 200}) for budget in (0, None)
    )
    assert (short.certified, long.certified) == (False, True)
    assert long.draws.coef.shape[:2] == short.draws.coef.shape[:2]


def test_one_chain_or_a_few_draws_are_never_certified(diabetes):
    assert "One chain" in ms.sample(diabetes, chains=1, **QUICK).certificate.sentence()
    assert "8 draws" in ms.sample(diabetes, **QUICK | {"draws": 2}).certificate.sentence()
