"""Ordinary designs give the true network with no option set, and clean data are left as they are."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import mususie_ppl as ms
from mususie_ppl.data.adjusting import intervals
from validation.benchmarks.changed_networks import small_network, study

ROWS, NODES = 500, 10
EDGES = {(0, 2): 0.7, (1, 2): 0.6, (2, 3): 0.8, (3, 4): 0.7, (0, 5): 0.9, (6, 7): -0.7, (7, 8): 0.6}
LOST = 0, 5
WEIGHTS = np.zeros((2, NODES, NODES))
WEIGHTS[:, *np.transpose(list(EDGES))] = list(EDGES.values())
WEIGHTS[1, *LOST] = 0.0
UNITS = np.geomspace(0.1, 100, NODES)


def network(noise):
    return noise @ np.linalg.inv(np.eye(NODES) - WEIGHTS)


def normal(rng):
    return rng.normal(size=(2, ROWS, NODES))


def clean(rng):
    return network(normal(rng))


def series(rng):
    return network(lfilter([0.5], [1, -0.87], normal(rng), axis=1))


def smoothed(rng):
    return network(lfilter([0.5] * 4, [1], normal(rng), axis=1))


def visits(rng):
    return network(0.85 * normal(rng)[:, np.arange(ROWS) % 50] + 0.5 * normal(rng))


def copies(rng):
    return clean(rng)[:, rng.permutation(ROWS) % 100]


def heavy(rng):
    return clean(rng) * rng.lognormal(0, 0.8, (2, ROWS, 1))


def batch(rng):
    x = clean(rng)
    x[1] += np.outer(rng.integers(2, size=ROWS), rng.normal(0, 2.5, NODES))
    return x


def depth(rng):
    return clean(rng) + rng.normal(size=(2, ROWS, 1))


def with_gaps(x, rng):
    x[1][rng.random((ROWS, NODES)) < 0.3] = np.nan
    return x


def under_limit(recorded):
    def design(rng):
        x = clean(rng)
        x[1, :, 3] -= 2.8
        x[x[..., 3] < -2.3, 3] = recorded
        return x

    return design


def rated(cuts):
    def design(rng):
        x = clean(rng)
        x /= x[0].std(axis=0)
        x[1, :, 3] -= 1.1
        return np.digitize(x, cuts).astype(float)

    return design


DESIGNS = {
    "clean": (clean, set()),
    "series": (series, {"serial"}),
    "smoothed": (smoothed, {"serial"}),
    "visits": (visits, {"repeated"}),
    "copies": (copies, {"copies"}),
    "heavy tails": (heavy, {"tails", "row_worth"}),
    "wild rows in a series": (
        lambda rng: series(rng) * rng.lognormal(0, 0.8, (2, ROWS, 1)),
        {"serial", "tails", "row_worth"},
    ),
    "batch": (batch, {"hidden_factor"}),
    "depth": (depth, {"hidden_factor"}),
    "gaps": (lambda rng: with_gaps(clean(rng), rng), {"missing"}),
    "gaps in a series": (lambda rng: with_gaps(series(rng), rng), {"missing", "serial"}),
    "gaps and a batch": (lambda rng: with_gaps(batch(rng), rng), {"missing", "hidden_factor"}),
    "limit": (under_limit(-2.3), {"limit"}),
    "limit as a gap": (under_limit(np.nan), {"limit"}),
    "zeros for gaps": (lambda rng: np.nan_to_num(with_gaps(clean(rng) + 10, rng)), {"missing"}),
    "random walks": (lambda rng: clean(rng).cumsum(axis=1), {"serial"}),
}


def tasks(name, seed=0, **options):
    x = DESIGNS[name][0](np.random.default_rng(seed)) * UNITS
    return ms.Tasks(list(x), id=[np.arange(ROWS) % 50 + 50 * k for k in range(2)], **options)


def sampled(data):
    return ms.sample_dags(data, seed=1, chains=2, draws=300, cores=1, progress=False)


def pairs(table):
    return {tuple(pair) for pair in np.argwhere(np.triu(table + table.T) > 0.9).tolist()}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_fit_has_the_true_edges_with_their_weights_in_the_users_units(name):
    result = ms.fit_dags(tasks(name), ms.Prior(noise="per_task"))
    assert set(result.adjustments.kind) - {"summarised"} == DESIGNS[name][1]
    assert ("summarised" in set(result.adjustments.kind)) == bool(
        {"missing", "limit", "hidden_factor"} & DESIGNS[name][1]
    )
    assert pairs(result.edge_probability.to_numpy().max(axis=0)) == set(EDGES)
    # No design leaves under 100 rows' worth, and no parent varies less than its child's noise.
    assert np.abs(result.edge_weight.to_numpy() * UNITS[:, None] / UNITS - WEIGHTS).max() < 3 / np.sqrt(100)


@pytest.mark.filterwarnings("ignore::mususie_ppl.ConvergenceWarning")
@pytest.mark.parametrize("name", ["heavy tails", "batch", "gaps in a series", "gaps and a batch", "limit"])
def test_only_the_lost_edge_differs(name):
    result = sampled(tasks(name, seed=1))
    assert set(result.adjustments.kind) == DESIGNS[name][1]
    assert pairs(result.differs_probability.to_numpy()) == {LOST}
    assert pairs(result.in_any_task()) == set(EDGES)


@pytest.mark.filterwarnings("ignore::mususie_ppl.ConvergenceWarning")
@pytest.mark.parametrize("cuts", [[-0.5, 0.3, 1.0], [0.2]])
def test_a_rating_at_its_floor_in_one_group_is_no_difference(cuts):
    x = rated(cuts)(np.random.default_rng(2))
    result = sampled(ms.Tasks(list(x)))
    assert set(result.adjustments.kind) == {"ratings"}
    assert pairs(result.differs_probability.to_numpy()) == {LOST}
    assert pairs(result.in_any_task()) == set(EDGES)


@pytest.mark.parametrize("recorded", [-3.3, -50.0, np.nan, -np.inf])
def test_how_a_value_under_the_limit_was_recorded_does_not_matter(recorded):
    one, other = (
        intervals.find_intervals(under_limit(v)(np.random.default_rng(0))) for v in (-2.3, recorded)
    )
    np.testing.assert_array_equal(one[1], other[1])
    assert one[1].high[:, 3].min() == pytest.approx(-2.3, abs=0.05) and (one[1].kind[:, 3] > 0).mean() > 0.5


def test_gaps_give_one_answer_as_nan_as_a_code_or_filled_with_the_mean():
    x = with_gaps(clean(rng := np.random.default_rng(0)), rng)
    filled = [pd.DataFrame(own).fillna(pd.DataFrame(own).mean()).to_numpy() for own in x]
    forms = ms.Tasks(x), ms.Tasks(x, fill_missing=True), ms.Tasks(np.nan_to_num(x, nan=-99), missing=-99)
    weights = [
        ms.fit_dags(data, ms.Prior(noise="per_task")).edge_weight for data in (*forms, ms.Tasks(filled))
    ]
    for own in weights[1:]:
        np.testing.assert_allclose(own, weights[0], atol=1e-6)
    with pytest.raises(ms.InputError, match="the value is nan"):
        ms.Tasks(x, adjust=False)


@given(st.integers(0, 2**32 - 1), st.integers(2, 15), st.floats(0, 0.5))
def test_every_first_guess_lies_in_its_interval_and_intervals_keep_the_order_of_the_values(
    seed, levels, gaps
):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(2, 120, 3)) + rng.normal(size=(2, 1, 3))
    x[..., 0], x[..., 1] = np.digitize(x[..., 0], np.linspace(-1, 1, levels - 1)), x[..., 1].clip(-1, 1.5)
    x[rng.random(x.shape) < gaps] = np.nan
    for own, cells in zip(x, intervals.find_intervals(x), strict=True):
        guess, _ = intervals.first_guess(own, cells)
        assert np.isfinite(guess).all() and (cells.low <= guess).all() and (guess <= cells.high).all()
        less = own[:, None] < own
        assert (cells.high[:, None] <= cells.low)[less].all()


def test_clean_sorted_rounded_and_two_valued_data_get_no_adjustment():
    for seed in range(12):
        x = clean(rng := np.random.default_rng(seed)).round(1 + seed % 3)
        x[..., 9] = rng.integers(2, size=(2, ROWS))
        data = ms.Tasks([own[np.argsort(own[:, seed % NODES])] for own in x])
        assert ms.fit_dags(data, ms.Prior(noise="per_task")).adjustments.empty


@pytest.mark.filterwarnings("ignore::mususie_ppl.ConvergenceWarning")
def test_a_few_series_among_other_variables_give_no_edges():
    for seed in range(4):
        x = normal(np.random.default_rng(seed))
        x[..., :4] = x[..., :4].cumsum(axis=1)
        result = ms.fit_dags(ms.Tasks(x), ms.Prior(noise="per_task"))
        assert not pairs(result.edge_probability.to_numpy().max(axis=0))


def test_a_floor_next_to_the_measured_values_is_a_limit_whatever_its_rows_look_like():
    rng = np.random.default_rng(0)
    x = clean(rng)
    x[..., 2] = np.maximum(np.where(rng.random((2, ROWS)) < 0.05, -9.0, x[..., 2]), -2.5)
    found = set(ms.fit_dags(ms.Tasks(x), ms.Prior(noise="per_task")).adjustments.kind)
    assert "limit" in found and "missing" not in found


def test_a_hub_and_a_dense_network_are_no_hidden_factor():
    rng = np.random.default_rng(0)
    hub, dense = normal(rng), np.triu(rng.uniform(0.2, 0.5, (NODES, NODES)) * rng.choice([-1, 1], NODES), 1)
    hub[..., 1:] += hub[..., :1]
    for x in hub, normal(rng) @ np.linalg.inv(np.eye(NODES) - dense):
        assert ms.fit_dags(ms.Tasks(x), ms.Prior(noise="per_task")).adjustments.empty


@pytest.mark.parametrize("seed", range(3))
def test_a_factor_of_a_few_variables_in_one_group_makes_no_edge(seed):
    rng = np.random.default_rng(seed)
    weights = np.diag(rng.uniform(0.5, 0.9, 19), 1)
    x = rng.normal(size=(2, ROWS, 20)) @ np.linalg.inv(np.eye(20) - weights)
    x[1, :, ::4] += rng.normal(size=(ROWS, 1))
    result = ms.fit_dags(ms.Tasks(x), ms.Prior(noise="per_task"))
    assert result.adjustments[["task", "kind"]].to_numpy().tolist()[:1] == [["task2", "hidden_factor"]]
    assert pairs(result.edge_probability.to_numpy().max(axis=0)) == pairs(weights != 0)


@pytest.mark.filterwarnings("ignore::mususie_ppl.ConvergenceWarning")
def test_a_hub_that_gains_children_in_one_group_is_no_hidden_factor():
    x = clean(np.random.default_rng(0))
    x[1, :, 5:] += 0.8 * x[1, :, :1]
    assert ms.fit_dags(ms.Tasks(x), ms.Prior(noise="per_task")).adjustments.empty


def test_more_batches_than_the_variables_can_tell_from_edges_are_refused_until_they_are_covariates():
    rng = np.random.default_rng(0)
    x, batches = clean(rng), rng.integers(4, size=(2, ROWS))
    x[1] += rng.normal(0, 2, (4, NODES))[batches[1]]
    with pytest.raises(ms.InputError, match=r"'task2' has at least 3 hidden factors.*covariate"):
        ms.fit_dags(ms.Tasks(x))
    named = ms.Tasks(x, covariates=[pd.DataFrame({"batch": [f"b{i}" for i in own]}) for own in batches])
    assert ms.fit_dags(named, ms.Prior(noise="per_task")).adjustments.empty


def test_two_factors_in_one_group_are_certified_and_make_no_edge():
    rng = np.random.default_rng([1, 3])
    weights = small_network(int(rng.integers(12, 21)), rng)
    groups, _ = study(("batch", "depth"), weights, int(rng.integers(300, 601)), rng)
    result = ms.sample_dags(ms.Tasks(groups.X), seed=1, cores=1, progress=False, max_sweeps=0)
    assert result.certified and result.adjustments["estimate"].tolist() == [1, 2]
    assert pairs(result.differs_probability.to_numpy()) == pairs(weights[0] != weights[1])
    assert pairs(result.in_any_task()) == pairs(weights[0] != 0)


def test_a_hidden_factor_is_found_from_covariances_too():
    x = batch(np.random.default_rng(0))
    result = ms.fit_dags(
        ms.Tasks.from_covariance([np.cov(own.T) for own in x], ROWS), ms.Prior(noise="per_task")
    )
    assert result.adjustments[["task", "kind", "estimate"]].to_numpy().tolist()[:1] == [
        ["task2", "hidden_factor", 1]
    ]
    assert pairs(result.edge_probability.to_numpy().max(axis=0)) == set(EDGES)


@pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
def test_nothing_is_adjusted_on_request_or_under_a_fixed_noise_but_gaps_stay_open():
    fixed = ms.Prior(noise_variance=1.0)
    plain = ms.fit_dags(tasks("series", adjust=False))
    assert plain.adjustments.empty and pairs(plain.edge_probability.to_numpy().max(axis=0)) > set(EDGES)
    assert ms.fit_dags(tasks("series"), fixed).adjustments.empty
    assert set(ms.fit_dags(tasks("gaps in a series"), fixed).adjustments.kind) == {"missing", "summarised"}


@pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning", "ignore::mususie_ppl.ConvergenceWarning")
def test_gaps_go_with_covariates_interventions_absent_variables_and_groups_of_any_size():
    rng = np.random.default_rng(0)
    x, age = clean(rng), rng.normal(size=(2, ROWS, 1))
    x[1, :, 3] = rng.normal(0, 3, ROWS)
    x[1, :, 4] = 0.7 * x[1, :, 3] + rng.normal(size=ROWS)
    frames = [pd.DataFrame(own).add_prefix("v") for own in with_gaps(x + 2 * age, rng)]
    data = ms.Tasks(
        [frames[0][:301].drop(columns="v9"), frames[1]], covariates=[age[0, :301], age[1]], allow_absent=True
    )
    known = {"interventions": {"task2": ["v3"]}}
    result = ms.sample_dags(data, seed=1, chains=2, draws=300, progress=False, **known)
    assert set(result.adjustments.kind) == {"missing"}
    assert pairs(result.differs_probability.to_numpy()) == {LOST} and pairs(result.in_any_task()) == set(
        EDGES
    )
    check = ms.validate_dags(data, seed=1, draws=20, chains=2, progress=False, **known)
    assert "summarised" in set(check.gold.adjustments.kind)
