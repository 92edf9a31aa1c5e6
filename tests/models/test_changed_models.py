"""Models that a user has changed, held against sums over all indicators and a grid of the rest."""

import itertools

import numpy as np
import oracles
import pymc as pm
import pytest
from oracles import assert_draws_match
from scipy import special, stats

import mususie_ppl as ms
from models import annotations, clusters, correlated_effects, heavy_slab, logistic, student_t
from models.example import example_data
from mususie_ppl.reference.models import indicator_prior, mussvs_indicators
from mususie_ppl.reference.pymc.library import interpreted

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
X, y = (np.array(part) for part in example_data())
DATA = ms.Tasks(list(X), list(y), adjust=False)
ODDS = ms.Prior(odds=[0.2, 0.3], max_effects=2)
FIXED = ODDS.replace(slab_variance=0.3, noise_variance=1.0)
PAIR, GAMMAS = X[:, :, [0, 2]], oracles.all_indicators(2, 2)
CELLS = ("task", "predictor")


def sampled(model, draws=200, **options):
    options = {"tune": 20, "chains": 1, "cores": 1, "random_seed": 1, "progressbar": False} | options
    with interpreted():
        return pm.sample(draws, model=model, compute_convergence_checks=False, **options)


def prior_weights(gammas, ratio=1.0):
    """Under ODDS, for any leading axes of `ratio` (..., p)."""
    acting = gammas.any(axis=1)
    weight = np.array([1, 2, 2, 0, 0])[acting.sum(axis=1)] * np.array([1, 0.2, 0.3])[gammas.sum(axis=1)].prod(
        axis=1
    )
    weight = weight * np.where(acting, np.asarray(ratio * np.ones(acting.shape[1]))[..., None, :], 1).prod(
        axis=-1
    )
    return weight / weight.sum(axis=-1, keepdims=True)


def pips(gammas, mass):
    return np.tensordot(mass, gammas, 1) / np.sum(mass)


def nodes(law, count):
    """Gauss-Legendre points and weights on the scale of a distribution's quantiles."""
    points, weights = special.roots_sh_legendre(count)
    return law.ppf(points), weights


def by_grid(log_density, response, slab_law, others):
    """The PIPs for PAIR. Given the slab's scale and `others` (value, weight), the tasks are independent."""
    axis = np.linspace(-2.5, 2.5, 41)
    scales, widths = nodes(stats.halfnorm(), 16)
    edges = np.concatenate([[-np.inf], (axis[1:] + axis[:-1]) / 2, [np.inf]])
    slabs = np.diff(slab_law.cdf(edges / scales[:, None]))
    spike, mass = np.broadcast_to(axis == 0, slabs.shape), np.zeros(len(GAMMAS))
    a, b, c = np.meshgrid(axis[4:-4:2], axis, axis, indexing="ij", sparse=True)
    for other, weight in others:
        fits = [
            np.exp(
                log_density(v, a[..., None] + b[..., None] * x[:, 0] + c[..., None] * x[:, 1], other).sum(-1)
            )
            for x, v in zip(PAIR, response, strict=True)
        ]
        fits = [(fit * stats.norm.pdf(a, 0, 5)).sum(axis=0) for fit in fits]
        for i, gamma in enumerate(GAMMAS):
            tasks = [
                np.einsum("bc,sb,sc->s", fit, *(slabs if on else spike for on in row))
                for fit, row in zip(fits, gamma, strict=True)
            ]
            mass[i] += weight * widths @ np.prod(tasks, axis=0)
    return pips(GAMMAS, mass * prior_weights(GAMMAS))


def gaussian_mass(effects, extra=0.0):
    """y's density under each of GAMMAS, given the covariance (2, 2) of a variable's effects."""
    sds, weights = np.linspace(0.5, 1.9, 15), []
    for gamma in GAMMAS:
        columns = PAIR * gamma[:, None]
        blocks = np.einsum("kl,kij,lmj->kilm", effects, columns, columns).reshape(50, 50)
        values, vectors = np.linalg.eigh(blocks + np.kron(np.eye(2), np.full((25, 25), 25.0)) + extra)
        spreads = np.sqrt(values + sds[:, None] ** 2)
        weights.append(np.exp(normal(y.ravel() @ vectors, 0, spreads).sum(axis=1) - sds**2 / 8).sum())
    return np.array(weights)


SLAB_SDS = list(zip(*nodes(stats.halfnorm(), 8), strict=True))
NOISE_SDS = [(sd, stats.norm.pdf(sd, 0, 2)) for sd in np.linspace(0.6, 1.7, 12)]


def normal(v, mean, sd):
    return -(((v - mean) / sd) ** 2) / 2 - np.log(sd)


def test_student_t_noise():
    def student(v, mean, given):
        sd, nu = given
        constant = stats.t.logpdf(0, nu, scale=sd)
        return constant - (nu + 1) / 2 * np.log1p(((v - mean) / sd) ** 2 / nu)

    response = y + 8.0 * (np.arange(25) == 3)
    degrees = [(nu, nu * stats.gamma.pdf(nu, 2, scale=10)) for nu in np.geomspace(1, 16, 6)]
    sds = [(sd, stats.norm.pdf(sd, 0, 2)) for sd in np.linspace(0.4, 1.8, 8)]
    others = [((sd, nu), a * b) for (sd, a), (nu, b) in itertools.product(sds, degrees)]
    drawn = sampled(student_t.build(PAIR, response, ODDS)).posterior["gamma"]
    assert_draws_match(drawn, by_grid(student, response, stats.norm, others))


def test_a_logistic_likelihood():
    cases = (y > 0).astype(int)
    truth = by_grid(lambda v, mean, _: v * mean - np.logaddexp(0, mean), cases, stats.norm, [(None, 1.0)])
    assert_draws_match(sampled(logistic.build(PAIR, cases, ODDS)).posterior["gamma"], truth)


def test_a_heavy_tailed_slab():
    drawn = sampled(heavy_slab.build(PAIR, y, ODDS)).posterior["gamma"]
    assert_draws_match(drawn, by_grid(normal, y, stats.cauchy, NOISE_SDS))


def test_effects_that_are_correlated_across_tasks():
    rhos, widths = nodes(stats.beta(2, 2), 5)
    joint = prior_weights(GAMMAS) * [
        width * sum(w * gaussian_mass(sd**2 * np.array([[1, rho], [rho, 1]])) for sd, w in SLAB_SDS)
        for rho, width in zip(rhos, widths, strict=True)
    ]
    posterior = sampled(correlated_effects.build(PAIR, y, ODDS)).posterior
    assert_draws_match(posterior["gamma"], pips(GAMMAS, joint.sum(axis=0)))
    assert_draws_match(posterior["correlation"], rhos @ joint.sum(axis=1) / joint.sum())


def test_odds_that_depend_on_annotations():
    marks, (values, widths) = np.array([[2.0], [0.0]]), special.roots_hermitenorm(30)
    likelihood = sum(w * gaussian_mass(sd**2 * np.eye(2)) for sd, w in SLAB_SDS)
    joint = widths[:, None] * prior_weights(GAMMAS, np.exp(1.5 * values[:, None] * marks.T)) * likelihood
    posterior = sampled(annotations.build(PAIR, y, marks, ODDS)).posterior
    assert_draws_match(posterior["gamma"], pips(GAMMAS, joint.sum(axis=0)))
    assert_draws_match(posterior["enrichment"], 1.5 * values @ joint.sum(axis=1) / joint.sum())


def test_an_intercept_for_each_cluster():
    cluster = (PAIR[:, :, 1] > 0) + 2 * np.arange(2)[:, None]  # So that they explain much of one variable.
    together = cluster.ravel() == cluster.ravel()[:, None]
    joint = prior_weights(GAMMAS) * [
        width * sum(w * gaussian_mass(sd**2 * np.eye(2), spread**2 * together) for sd, w in SLAB_SDS)
        for spread, width in SLAB_SDS
    ]
    posterior = sampled(clusters.build(PAIR, y, cluster, ODDS)).posterior
    assert_draws_match(posterior["gamma"], pips(GAMMAS, joint.sum(axis=0)))
    assert_draws_match(posterior["cluster_sd"], np.array(SLAB_SDS)[:, 0] @ joint.sum(axis=1) / joint.sum())


ALL = oracles.all_indicators(2, 4)


def fixed_mass(variance=lambda gamma: 0.3):
    """The posterior weight of each of ALL under FIXED, or under a slab variance that depends on the model."""
    mass = prior_weights(ALL)
    for i in np.flatnonzero(mass):
        for x, v, row in zip(X, y, ALL[i], strict=True):
            lower = np.linalg.cholesky(np.eye(25) + variance(ALL[i]) * (x * row) @ x.T)
            mass[i] *= np.exp(-np.sum(np.linalg.solve(lower, v) ** 2) / 2) / lower.diagonal().prod()
    return mass


POTENTIALS = {
    "one cell": lambda g: 3.0 * g[1, 3],
    "a pair": lambda g: 5.0 * g[0, 1] * g[1, 3],
    "a ban on the best": lambda g: pm.math.switch(g[0, 0], -np.inf, 0.0),
    "one only with another": lambda g: pm.math.switch(g[0, 0] > g[1, 3], -np.inf, 0.0),
}


@pytest.mark.parametrize("name", POTENTIALS)
def test_a_potential_on_the_indicators(name):
    with pm.Model() as model:
        pm.Potential("extra", POTENTIALS[name](mussvs_indicators(DATA, FIXED)))
    with interpreted():
        extra = model.compile_fn(model.replace_rvs_by_values([model["extra"]])[0])
    mass = fixed_mass() * np.exp([extra({"gamma": gamma.astype(np.int8)}) for gamma in ALL])
    assert_draws_match(sampled(model).posterior["gamma"], pips(ALL, mass))


@pytest.mark.parametrize("how", ["set_data", "observe", "do"])
def test_changed_data(how):
    model, other = ms.pymc_model(DATA, FIXED), y[::-1] + X[:, :, 3] * 0.7
    if how == "set_data":
        pm.set_data({"y": other.ravel()}, model=model)
    else:
        change, name = (pm.observe, "likelihood") if how == "observe" else (pm.do, "y")
        model = change(model, {name: other.ravel()})
    posterior, truth = sampled(model).posterior, ms.exact(ms.Tasks(list(X), list(other)), FIXED)
    assert_draws_match(posterior["gamma"], truth.pip)
    assert_draws_match(posterior["coef"], truth.coef)


@pytest.mark.parametrize("form", ["a scale that reads the size", "not centred", "a potential on the slab"])
def test_other_ways_to_write_the_slab(form):
    with pm.Model() as model:
        gamma = indicator_prior(DATA, ODDS)
        variance = (lambda g: 2.0 / (1 + g.sum()) ** 2) if "size" in form else (lambda g: 0.3)
        if form == "not centred":
            slab = np.sqrt(0.3) * pm.Normal("slab", dims=CELLS[::-1]).T
        elif "potential" in form:
            slab = pm.Normal("slab", 0.0, np.sqrt(0.6), dims=CELLS)
            pm.Potential("narrower", -(slab**2).sum() / 1.2)
        else:
            slab = pm.Normal("slab", 0.0, pm.math.sqrt(variance(gamma)), dims=CELLS)
        pm.Normal("y", (X * (gamma * slab)[:, None]).sum(axis=2), observed=y)
    assert_draws_match(sampled(model).posterior["gamma"], pips(ALL, fixed_mass(variance)))


def test_a_density_that_reads_the_idle_slab_only_far_out_is_refused():
    with pm.Model() as model:
        gamma, slab = indicator_prior(DATA, ODDS), pm.Normal("slab", dims=CELLS)
        pm.Potential("far", -5.0 * (slab[1, 3] < -2.5))
        pm.Normal("y", (X * (gamma * slab)[:, None]).sum(axis=2), observed=y)
    with pytest.raises(ms.InputError, match="reads slab where gamma is 0"):
        sampled(model, 5000)


def test_a_changed_model_finds_a_pair_that_needs_a_far_wider_slab():
    rng = np.random.default_rng(1)
    columns = rng.normal(size=(2, 200, 12))
    response = 0.7 * columns[..., -1] + rng.normal(size=(2, 200))
    columns[..., -1] = columns[..., 0] + 0.03 * columns[..., -1]
    with pm.Model() as model:
        gamma = indicator_prior(
            ms.Tasks(list(columns), list(response)), ms.Prior(odds=[1e-3, 1e-3], max_effects=3)
        )
        slab = pm.Normal("slab", 0.0, pm.LogNormal("slab_sd", -2.0, 1.5), dims=CELLS)
        pm.StudentT("y", nu=30, mu=(columns * (gamma * slab)[:, None]).sum(axis=2), observed=response)
    assert sampled(model, 40).posterior["gamma"].mean(("chain", "draw"))[:, [0, -1]].min() > 0.9


def test_the_draws_are_the_same_in_any_process():
    model = logistic.build(PAIR, (y > 0).astype(int), ODDS)
    one, two = (sampled(model, 10, chains=2, cores=cores).posterior for cores in (1, 2))
    np.testing.assert_array_equal(one["slab"], two["slab"])
    assert not np.array_equal(one["slab"][0], one["slab"][1])
