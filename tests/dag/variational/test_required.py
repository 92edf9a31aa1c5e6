import itertools

import numpy as np
import pytest
from oracles import assert_within_error
from scipy import special

import mususie_ppl as ms

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
REQUIRED = [("x1", "x5"), ("x3", "x5")]


def rows(tasks=2, count=60):
    return list(ms.simulate_dags(tasks=tasks, rows=count, variables=5, shared=6, private=1, seed=3).X)


@pytest.mark.parametrize("noise", ["shared", "per_task"])
def test_required_parents_are_the_covariates_of_fit(noise):
    X, prior = rows(), ms.Prior([0.02, 0.05], noise=noise)
    result = ms.fit_dags(ms.Tasks(X, standardize=False), prior, required=REQUIRED)
    free, known = [1, 3], [0, 2]
    node = ms.Tasks([x[:, free] for x in X], [x[:, 4] for x in X], False, covariates=[x[:, known] for x in X])
    fit = ms.fit(node, prior, starts=1)
    np.testing.assert_allclose(result.edge_probability[:, free, 4], fit.pip, atol=1e-8)
    np.testing.assert_allclose(result.edge_weight[:, free, 4], fit.coef, atol=1e-8)
    assert (result.edge_probability[:, known, 4] == 1).all()
    assert (result.shared_probability[known, 4] == 1).all()
    for x, coef, weights in zip(X, fit.coef.to_numpy(), result.edge_weight.to_numpy(), strict=True):
        design = np.column_stack([x[:, known], np.ones(len(x))])
        slopes = np.linalg.lstsq(design, x[:, 4] - x[:, free] @ coef, rcond=None)[0]
        np.testing.assert_allclose(weights[known, 4], slopes[:2], atol=1e-8)


def test_a_lone_required_parent_has_the_least_squares_difference_in_the_users_units():
    X = [x[:, :2] * [10.0, scale] for x, scale in zip(rows(), (1.0, 3.0), strict=True)]
    result = ms.fit_dags(ms.Tasks(X), ms.Prior(noise="per_task"), required=[("x2", "x1")])
    fits = [np.polyfit(x[:, 1], x[:, 0], 1, cov=True) for x in X]
    assert result.order == ["x2", "x1"]
    assert float(result.weight_difference[0, 1, 0]) == pytest.approx(fits[0][0][0] - fits[1][0][0])
    # `polyfit` counts n − 2 rows, and the paper's method, which does not count the intercept, n − 1.
    spread = np.sqrt(sum(cov[0, 0] for _, cov in fits) * 58 / 59)
    assert float(result.weight_difference_sd[0, 1, 0]) == pytest.approx(spread)


def test_a_required_edge_is_absent_only_where_its_child_was_set():
    result = ms.fit_dags(ms.Tasks(rows(3)), required=REQUIRED, interventions={"task2": ["x5"]})
    assert result.edge_probability[:, 0, 4].to_numpy().tolist() == [1, 0, 1]
    assert float(result.edge_weight[1, 0, 4]) == float(result.differential_probability[0, 4]) == 0


def test_sums_and_samples_cover_just_the_orders_that_allow_the_edges():
    data, required = ms.Tasks(rows(count=30), standardize=False), [("x5", "x1"), ("x1", "x2"), ("x4", "x2")]
    orders = [
        o for o in itertools.permutations(data.variables) if all(o.index(a) < o.index(b) for a, b in required)
    ]
    fits = [ms.fit_dags(data, order=order, required=required) for order in orders]
    expected = np.tensordot(
        special.softmax([f.log_score for f in fits]), [f.edge_probability for f in fits], 1
    )
    np.testing.assert_allclose(ms.exact_dags(data, required=required).edge_probability, expected, atol=1e-10)
    for options in ({"moves": "relocate", "draws": 300}, {"moves": "adjacent", "draws": 2000, "tune": 100}):
        result = ms.sample_dags(data, required=required, seed=1, cores=1, **options)
        assert_within_error(result.edge_probability, expected, result.edge_mcse)


def test_too_many_required_parents_for_the_rows_are_named():
    with pytest.raises(ms.InputError, match="'task1' has too few rows for the 2 required parents of 'x5'"):
        ms.fit_dags(ms.Tasks(rows(count=4)), required=REQUIRED)
