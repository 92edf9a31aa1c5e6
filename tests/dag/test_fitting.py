"""`fit_dags`: each node's fit at a given order, and the input that it refuses."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from oracles import REFERENCE
from scipy import special, stats

import mususie_ppl as ms

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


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
        ms.fit_dags(ms.Tasks(list(np.random.default_rng(1).normal(size=(2, 40, 4)))), order=order)
