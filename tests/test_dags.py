import itertools
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from oracles import REFERENCE, assert_within_error
from scipy import special, stats

import mususie_ppl as ms
from mususie_ppl.dag.variational import engine, scoring
from mususie_ppl.dag.variational.offsets import Misses, learned_offsets
from mususie_ppl.data.metrics import dag_metrics
from mususie_ppl.results.arviz_adapter import arviz

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


def network(variables, tasks=2, rows=40, seed=1):
    simulation = ms.simulate_dags(
        tasks=tasks, rows=rows, variables=variables, shared=variables - 2, private=1, seed=seed
    )
    return ms.Tasks(simulation.X, standardize=False)


def test_a_given_order_matches_the_authors_implementation():
    expected = json.loads((REFERENCE / "dag_given_order.json").read_text())
    data = ms.Tasks.from_frame(pd.read_csv(REFERENCE / "dag_given_order.csv"), "task", standardize=False)
    result = ms.fit_dags(data, ms.Prior(expected["probabilities"]), order=data.variables)
    np.testing.assert_allclose(result.edge_probability, expected["edge_probability"], atol=0.02)


@pytest.mark.parametrize("tasks", [1, 3])
def test_each_node_is_the_regression_that_fit_gives_and_the_scores_are_the_papers(tasks):
    X = ms.simulate_dags(tasks=tasks, rows=30, variables=4, shared=2, private=1, seed=2).X
    probabilities = np.array([0.02, 0.01, 0.05][:tasks])
    data, prior = ms.Tasks(X, standardize=False), ms.Prior(probabilities)
    plugin, by_elbo = ms.fit_dags(data, prior), ms.fit_dags(data, prior, score="elbo")
    root = np.concatenate([x[:, 0] for x in data.X])
    elbo = score = stats.norm.logpdf(root, scale=root.std()).sum()
    members = np.array(list(itertools.product([0, 1], repeat=tasks))[1:])
    for child in range(1, 4):
        node = ms.Tasks([x[:, :child] for x in X], [x[:, child] for x in X], standardize=False)
        fit = ms.fit(node, prior, starts=1)
        np.testing.assert_allclose(plugin.edge_probability[:, :child, child], fit.pip, atol=1e-9)
        np.testing.assert_allclose(plugin.edge_weight[:, :child, child], fit.coef, atol=1e-9)
        np.testing.assert_allclose(plugin.shared_probability[:child, child], fit.sharing[:, -1], atol=1e-9)
        np.testing.assert_allclose(
            plugin.differential_probability[:child, child], fit.sharing[:, 1:-1].sum("tasks"), atol=1e-9
        )
        residual = np.concatenate(
            [v - x @ b for x, v, b in zip(node.X, node.y, fit.coef.to_numpy(), strict=True)]
        )
        log_prior = np.log(probabilities[members.sum(1) - 1])[:, None]
        alphas = [
            special.softmax(members @ fit.effects.log_bf(e) + log_prior, axis=0) * w
            for e, w in enumerate(fit.effects.weight)
        ]
        score += (
            stats.norm.logpdf(residual, scale=fit.noise_variance**0.5).sum()
            + ((1 - np.prod([1 - a for a in alphas], axis=0)) * log_prior).sum()
        )
        elbo += fit.elbo
    assert (plugin.log_score, by_elbo.log_score) == pytest.approx((score, elbo), abs=1e-7)


def test_past_eight_tasks_sharing_is_still_from_the_joint_posterior():
    X = ms.simulate_dags(tasks=10, rows=15, variables=2, shared=1, private=0, seed=2).X
    prior = ms.Prior([1e-4] * 10, max_effects=1, slab_variance=0.3, noise_variance=1.5)
    truth = ms.exact(ms.Tasks([x[:, :1] for x in X], [x[:, 1] for x in X], False), prior, "mususie")
    result = ms.fit_dags(ms.Tasks(X, standardize=False), prior)
    assert float(result.shared_probability[0, 1]) == pytest.approx(float(truth.sharing[0, -1]))
    assert float(result.differential_probability[0, 1]) == pytest.approx(float(truth.sharing[0, 1:-1].sum()))


def test_weights_are_in_the_users_units_after_standardising():
    rng = np.random.default_rng(0)
    a = rng.normal(0, 100, 500)
    result = ms.fit_dags(ms.Tasks([np.column_stack([a, 0.03 * a + rng.normal(size=500)])]))
    assert float(result.edge_weight[0, 0, 1]) == pytest.approx(0.03, abs=4 / (100 * np.sqrt(500)))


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


def test_a_poor_cheap_score_does_not_change_the_target(monkeypatch):
    monkeypatch.setattr(scoring, "CANDIDATES", 1)
    assert_matches_exact(network(6), draws=3000)


def test_wrong_offsets_do_not_change_the_target(monkeypatch):
    monkeypatch.setattr(scoring, "CANDIDATES", 3)
    monkeypatch.setattr(
        engine, "learned_offsets", lambda runs: np.random.default_rng(1).normal(0, 0.5, (6, 6))
    )
    assert_matches_exact(network(6), draws=3000)


def test_offsets_recover_a_gap_that_is_a_sum_over_predecessors():
    rng = np.random.default_rng(1)
    offsets = rng.normal(size=(5, 5)) * (1 - np.eye(5))
    runs = []
    for level in (0.0, 100.0):
        positions = rng.random((4000, 5)).argsort()
        runs.append(Misses(positions, level + ((positions[:, None] < positions[..., None]) * offsets).sum(2)))
    # The ridge shrinks by at most 10 / (10 + 8000 / 6), for the least eigenvalue of the marks' covariance.
    assert np.linalg.norm(learned_offsets(runs) - offsets) < 0.01 * np.linalg.norm(offsets)


def test_the_seed_fixes_the_result_whatever_the_cores():
    one, two = (ms.sample_dags(network(12), draws=20, seed=3, cores=cores) for cores in (1, 2))
    assert one.edge_probability.equals(two.edge_probability)
    assert len(arviz().summary(one.trace)) == 13
    assert ms.fit_dags(network(12), order=one.order).log_score == pytest.approx(one.score_draws.max())


def test_the_sampler_finds_an_order_as_good_as_the_true_one():
    simulation = ms.simulate_dags(variables=25, shared=25, private=5, seed=5)
    data = ms.Tasks(simulation.X, standardize=False)
    known, found = ms.fit_dags(data, order=simulation.order), ms.sample_dags(data, draws=30, seed=1)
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


def cyclic_result():
    names = ["<b>a</b>", "b & c", "=d"]
    result = ms.fit_dags(
        ms.Tasks({t: pd.DataFrame(np.random.default_rng(0).normal(size=(9, 3)), columns=names) for t in "uv"})
    )
    result.edge_probability[:] = [
        [[0, 0.9, 0.4], [0.1, 0, 0.8], [0.6, 0.2, 0]],
        [[0, 0.9, 0], [0.1, 0, 0], [0, 0, 0]],
    ]
    result.shared_probability[:] = result.edge_probability[1].to_numpy()
    result.differential_probability[:] = (result.edge_probability[0] - result.edge_probability[1]).to_numpy()
    return result, names


def test_a_thresholded_graph_is_acyclic_and_graphml_keeps_names_as_text(tmp_path):
    result, (a, b, d) = cyclic_result()
    assert set(result.to_networkx("u").edges) == {(a, b), (b, d), (a, d)}  # The least sure edge is turned.
    assert set(result.to_networkx("v").edges) == {(a, b)}
    result.write_graphml(tmp_path / "g.graphml")
    graph = nx.read_graphml(tmp_path / "g.graphml")
    assert {edge: graph.edges[edge]["tasks"] for edge in graph.edges} == {
        (a, b): "u, v",
        (b, d): "u",
        (a, d): "u",
    }


def test_counts_and_the_differential_table():
    result, (a, b, d) = cyclic_result()
    assert result.counts() == {"edges": [3, 1], "shared": 1, "total": 3, "ratio": 1 / 3}
    table = result.differential_edges()
    assert set(zip(table["parent"], table["child"], table["direction"].round(6), strict=True)) == {
        (d, a, 0.6),
        (b, d, 0.8),
    }


def test_more_variables_than_rows_works():
    result = ms.sample_dags(network(20, rows=8), draws=5, seed=0)
    assert 0 < float(result.undirected_probability.max()) <= 1


@pytest.mark.parametrize("rows", [40, 10])
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda x: 3 * x[:, 10], "'x11', 'x12' are exactly collinear"),
        (lambda x: x[:, 0] - x[:, 2], "'x1', 'x3', 'x12' are"),
    ],
)
def test_degenerate_columns_are_named(rows, column, message):
    X = list(np.random.default_rng(0).normal(size=(2, rows, 12)))
    X[1][:, 11] = column(X[1])
    with pytest.raises(ms.InputError, match=message):
        ms.fit_dags(ms.Tasks(X))


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (["x1", "x2", "x2", "x4"], "repeats 'x2' and lacks 'x3'"),
        (["x1", "z"], "'z'"),
        ([0, 1, 2, 4], "position 4"),
        ([0, 1, 2], "lacks 'x4'"),
    ],
)
def test_an_order_that_is_no_permutation_is_named(order, message):
    with pytest.raises(ms.InputError, match=message):
        ms.fit_dags(network(4), order=order)
