"""The simulators draw from the stated designs, and the metrics match cases worked out on paper."""

import numpy as np
import pytest

from mususie_ppl.data.metrics import dag_metrics, selection_metrics
from mususie_ppl.data.simulate import simulate_dags, simulate_regression
from mususie_ppl.errors import InputError


def test_regression_has_the_requested_shared_and_private_variables():
    active = simulate_regression(tasks=5, shared=7, private=3, seed=1).coef != 0
    assert active.sum(axis=1).tolist() == [10] * 5
    assert np.bincount(active.sum(axis=0)).tolist() == [578, 15, 0, 0, 0, 7]


def test_regression_follows_its_distribution():
    data = simulate_regression(
        rows=20_000, variables=5, shared=2, private=1, noise_variance=4.0, correlation=0.8, seed=2
    )
    lag = np.abs(np.subtract.outer(range(5), range(5)))
    for x, y, coef in zip(data.X, data.y, data.coef, strict=True):
        np.testing.assert_allclose(np.cov(x.T), 0.8**lag, atol=0.04)
        assert np.var(y - x @ coef) == pytest.approx(4.0, rel=0.04)
    coef = simulate_regression(rows=2, variables=5000, shared=5000, private=0, effect_sd=0.3, seed=3).coef
    assert coef.std() == pytest.approx(0.3, rel=0.03)
    assert abs(np.corrcoef(coef)[0, 1]) < 0.05


def test_dags_share_an_order_that_the_columns_do_not_reveal():
    data = simulate_dags(tasks=3, seed=4)
    edges = data.weights != 0
    assert np.bincount(edges.sum(axis=0).ravel())[1:].tolist() == [60, 0, 100]
    assert not np.tril(edges[:, data.order][:, :, data.order]).any()
    assert 0.3 < np.triu(edges).sum() / edges.sum() < 0.7
    assert 0.1 <= np.abs(data.weights[edges]).min() < np.abs(data.weights[edges]).max() <= 1
    assert 0.4 < (data.weights[edges] > 0).mean() < 0.6


@pytest.mark.parametrize(("noise", "distinct"), [("common", 2), ("per_node", 12)])
def test_dag_residuals_are_independent_with_the_stated_variances(noise, distinct):
    data = simulate_dags(rows=20_000, variables=6, shared=6, private=2, noise=noise, seed=5)
    assert np.unique(data.noise_variance).size == distinct
    assert 1 <= data.noise_variance.min() < data.noise_variance.max() <= 2.25
    for x, weights, variance in zip(data.X, data.weights, data.noise_variance, strict=True):
        np.testing.assert_allclose(np.cov((x - x @ weights).T), np.diag(variance), atol=0.08)


@pytest.mark.parametrize("simulate", [simulate_regression, simulate_dags])
def test_the_seed_fixes_the_data(simulate):
    assert simulate(seed=6).to_frame().equals(simulate(seed=6).to_frame())
    assert not simulate(seed=6).to_frame().equals(simulate(seed=7).to_frame())


def test_frames_hold_the_arrays():
    data = simulate_regression(rows=4, variables=3, shared=1, private=1, seed=8)
    frame = data.to_frame()
    assert list(frame) == ["task", "y", "x1", "x2", "x3"]
    np.testing.assert_array_equal(frame[frame.task == "task2"].iloc[:, 1:], np.c_[data.y[1], data.X[1]])
    assert list(simulate_dags(variables=2, shared=1, private=0, seed=8).to_frame()) == ["task", "x1", "x2"]


@pytest.mark.parametrize(
    ("simulate", "arguments", "message"),
    [
        (simulate_regression, {"tasks": 0}, "tasks is 0"),
        (simulate_regression, {"rows": 10.5}, "rows is 10.5"),
        (simulate_regression, {"private": -1}, "private is -1"),
        (simulate_regression, {"variables": 13}, "only 13 variables"),
        (simulate_regression, {"noise_variance": 0}, "noise_variance is 0"),
        (simulate_regression, {"effect_sd": np.nan}, "effect_sd is nan"),
        (simulate_regression, {"correlation": 1}, "correlation is 1"),
        (simulate_regression, {"seed": -1}, "seed must"),
        (simulate_dags, {"variables": 10}, "only 45 possible edges"),
        (simulate_dags, {"noise": "node"}, "'per_node'"),
    ],
)
def test_bad_arguments_are_named(simulate, arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(**arguments)


def test_selection_metrics_count_an_empty_selection_as_precision_zero():
    pip = [[0.5, 0.49, 0.9, 1.0], [0.1, 0.1, 0.1, 0.1]]
    coef = [[1.0, -1.0, 0.0, 0.0], [1.0, 0.0, 0.0, 0.0]]
    assert selection_metrics(pip, coef) == pytest.approx({"sensitivity": 1 / 4, "precision": 1 / 6})


def test_dag_metrics_ignore_direction():
    weights, probability = np.zeros((2, 2, 4, 4))
    weights[:, 0, 1] = weights[:, 2, 1] = -0.5
    probability[0, 0, 1] = probability[0, 1, 0] = 0.3
    probability[0, 3, 0] = 0.5
    probability[1, 1, 0] = probability[1, 1, 2] = probability[1, 2, 1] = 1
    expected = {"n_wrong": 1.0, "tp": 0.75, "fp": 0.125, "f_norm": (0.4**2 + 1 + 0.5**2) / 2}
    assert dag_metrics(probability, weights) == pytest.approx(expected)


def test_metrics_refuse_what_they_cannot_score():
    with pytest.raises(InputError, match="one shape"):
        selection_metrics(np.zeros((2, 3)), np.zeros((3, 2)))
    with pytest.raises(InputError, match="probabilities"):
        selection_metrics([[np.nan]], [[1.0]])
    with pytest.raises(InputError, match="square"):
        dag_metrics(np.zeros((1, 2, 3)), np.zeros((1, 2, 3)))
