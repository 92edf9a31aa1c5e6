"""The paper's posterior over orders: its exact sum, and its samplers against that."""

import itertools

import numpy as np
import pytest
from oracles import assert_within_error
from scipy import special

import mususie_ppl as ms
from mususie_ppl.dag.variational import chains, scoring
from mususie_ppl.data.metrics import dag_metrics
from mususie_ppl.results.arviz_adapter import arviz

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


def network(variables, tasks=2, rows=40, seed=1):
    simulation = ms.simulate_dags(
        tasks=tasks, rows=rows, variables=variables, shared=variables - 2, private=1, seed=seed
    )
    return ms.Tasks(simulation.X, standardize=False)


@pytest.mark.parametrize("score", ["plugin", "elbo"])
def test_exact_dags_equals_brute_force_over_all_orders(score):
    data = network(4)
    fits = [ms.fit_dags(data, order=order, score=score) for order in itertools.permutations(range(4))]
    scores, exact = [fit.log_score for fit in fits], ms.exact_dags(data, score=score)
    assert exact.log_score == pytest.approx(special.logsumexp(scores), abs=1e-9)
    assert ms.fit_dags(data, order=exact.order, score=score).log_score == pytest.approx(max(scores), abs=1e-9)
    for name in ("edge_probability", "edge_weight", "shared_probability", "differential_probability"):
        expected = np.tensordot(special.softmax(scores), [getattr(fit, name) for fit in fits], 1)
        np.testing.assert_allclose(getattr(exact, name), expected, atol=1e-10)


def assert_matches_exact(data, score="plugin", **options):
    result = ms.sample_dags(data, score=score, seed=1, cores=1, **options)
    assert result.certified
    assert_within_error(
        result.edge_probability,
        ms.exact_dags(data, score=score).edge_probability,
        result.edge_mcse,
    )


@pytest.mark.parametrize("score", ["plugin", "elbo"])
@pytest.mark.parametrize(
    "options",
    [{"draws": 1000}, {"draws": 500, "temperatures": 3}, {"moves": "adjacent", "draws": 10_000, "tune": 500}],
)
def test_both_kinds_of_move_match_exact_dags(score, options):
    assert_matches_exact(network(6), score, **options)


def test_a_poor_surrogate_does_not_change_the_target(monkeypatch):
    monkeypatch.setattr(scoring, "CANDIDATES", 1)
    assert_matches_exact(network(6), draws=3000)


@pytest.mark.parametrize("temperatures", [1, 3])
def test_wrong_corrections_do_not_change_the_target(temperatures, monkeypatch):
    def mislead(surrogate, true, seen):
        surrogate.corrections[:] = np.random.default_rng(1).normal(0, 0.7, seen.shape)

    monkeypatch.setattr(scoring, "CANDIDATES", 3)
    monkeypatch.setattr(chains, "correct", mislead)
    assert_matches_exact(network(6), draws=1500, temperatures=temperatures)


def test_the_seed_fixes_the_result_whatever_the_cores():
    one, two = (
        ms.sample_dags(network(9), model="mususie", draws=20, seed=3, cores=cores) for cores in (1, 2)
    )
    assert one.edge_probability.equals(two.edge_probability)
    assert len(arviz().summary(one.trace)) == 10
    assert ms.fit_dags(network(9), order=one.order).log_score == pytest.approx(one.score_draws.max())


def test_the_sampler_finds_an_order_as_good_as_the_true_one():
    simulation = ms.simulate_dags(variables=25, shared=25, private=5, seed=5)
    data = ms.Tasks(simulation.X, standardize=False)
    known, found = (
        ms.fit_dags(data, order=simulation.order),
        ms.sample_dags(data, model="mususie", draws=30, seed=1),
    )
    assert (found.score_draws.max(axis=1) > known.log_score - 3).all()
    assert (
        dag_metrics(found.edge_probability, simulation.weights)["n_wrong"]
        < dag_metrics(ms.fit_dags(data).edge_probability, simulation.weights)["n_wrong"]
    )


def test_chains_that_disagree_are_not_certified_and_the_edges_are_named():
    with pytest.warns(ms.ConvergenceWarning, match=r"disagree about .* such as x\d+ . x\d+ in task"):
        result = ms.sample_dags(network(20, rows=200), moves="adjacent", draws=150, tune=0, seed=1)
    assert not result.certified
    assert (result.disagreements["highest"] - result.disagreements["lowest"]).max() > 0.5


def test_more_variables_than_rows_works():
    result = ms.sample_dags(network(20, rows=8), model="mususie", draws=5, seed=0)
    assert 0 < float(result.undirected_probability.max()) <= 1
