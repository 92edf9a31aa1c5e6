import json

import numpy as np
import oracles
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import REFERENCE, small_data
from problems import proxy_problem

import mususie_ppl as ms

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
problems = st.builds(
    small_data,
    st.integers(1, 4),
    st.integers(1, 40),
    st.integers(8, 40),
    st.integers(0, 10**6),
    st.booleans(),
    st.floats(0, 2),
)


@pytest.mark.parametrize("case", ["two_tasks", "five_tasks", "unequal_correlated", "wide"])
@pytest.mark.parametrize("tol", [1e-4, 1e-7])
def test_one_start_matches_the_authors_implementation(case, tol):
    expected = json.loads((REFERENCE / f"{case}.json").read_text())
    data = ms.Tasks.from_frame(pd.read_csv(REFERENCE / f"{case}.csv"), "task", "y")
    fit = ms.fit(
        data, ms.Prior(expected["probabilities"], max_effects=expected["max_effects"]), starts=1, tol=tol
    )
    np.testing.assert_allclose(fit.pip, expected["pip"], atol=0.01)
    np.testing.assert_allclose(fit.coef, expected["coef"], atol=0.01)
    assert fit.elbo == pytest.approx(expected["elbo"], abs=0.01)
    assert fit.noise_variance == pytest.approx(expected["noise_variance"], abs=0.01)


@given(
    problems,
    st.sampled_from([None, 0.5]),
    st.sampled_from([None, 0.8]),
    st.sampled_from(["shared", "per_task"]),
    st.booleans(),
)
def test_the_elbo_never_falls_and_the_search_never_loses(problem, slab, noise, kind, standardize):
    data, prior = (
        ms.Tasks(*problem, standardize),
        ms.Prior(slab_variance=slab, noise_variance=noise, noise=kind),
    )
    single, searched = ms.fit(data, prior, starts=1), ms.fit(data, prior)
    assert np.diff(single.elbo_trace).min() > -1e-8
    assert np.diff(searched.elbo_trace).min() > -1e-8
    assert searched.elbo >= single.elbo


@given(problems, st.sampled_from([1e-8, 3.0, 1e8]), st.sampled_from([1, "auto"]))
def test_pips_ignore_units_and_the_order_of_rows_columns_and_tasks(problem, unit, starts):
    X, y = problem
    rng = np.random.default_rng(0)
    columns, rows = rng.permutation(X[0].shape[1]), [rng.permutation(len(v)) for v in y]
    base = ms.fit(ms.Tasks(X, y), starts=starts)
    moved_X = [x[r][:, columns] * unit ** np.sign(columns - 2.0) for x, r in zip(X, rows, strict=True)]
    moved = ms.fit(
        ms.Tasks(moved_X[::-1], [unit * v[r] for v, r in zip(y, rows, strict=True)][::-1]), starts=starts
    )
    np.testing.assert_allclose(moved.pip[::-1], base.pip[:, columns], atol=1e-6)


@given(st.integers(1, 3), st.integers(1, 3), st.integers(0, 10**6))
def test_the_elbo_is_under_the_exact_evidence_with_equality_for_one_effect(tasks, effects, seed):
    data = ms.Tasks(*small_data(tasks, seed=seed))
    prior = ms.Prior(max_effects=effects, slab_variance=0.4, noise_variance=1.1)
    fit, truth = ms.fit(data, prior), ms.exact(data, prior, "mususie")
    assert fit.elbo <= truth.log_evidence + 1e-9
    if effects == 1:
        assert fit.elbo == pytest.approx(truth.log_evidence, abs=1e-9)
        for name in ("pip", "coef", "coef_sd", "sharing"):
            np.testing.assert_allclose(getattr(fit, name), getattr(truth, name), atol=1e-9)


def test_one_effect_learns_the_slab_variance_that_maximises_the_evidence():
    X, y = small_data(variables=3)
    fit = ms.fit(ms.Tasks(X, y), ms.Prior([0.05, 0.1], max_effects=1, noise_variance=1.0), tol=1e-9)
    evidence = [
        oracles.mususie(*oracles.standardised(X, y), [0.05, 0.1], 1, fit.slab_variance[0] * factor, 1.0)[
            "log_evidence"
        ]
        for factor in (0.99, 1, 1.01)
    ]
    assert evidence[1] == pytest.approx(fit.elbo, abs=1e-9)
    assert evidence[0] < evidence[1] > evidence[2]


def hard_problem():
    simulation = ms.simulate_regression(tasks=5, rows=60, variables=200, shared=20, private=1, seed=4)
    return ms.Tasks(simulation.X, simulation.y), ms.Prior(max_effects=30)


def test_the_search_escapes_a_high_noise_variance_and_ignores_the_core_count():
    data, prior = hard_problem()
    single, searched = ms.fit(data, prior, starts=1), ms.fit(data, prior, cores=1)
    assert searched.elbo > single.elbo + 1
    assert searched.starts_disagree
    assert not single.starts_disagree
    assert searched.pip.equals(ms.fit(data, prior, cores=3).pip)
    assert len(ms.fit(data, prior, starts=7).start_elbos) == 7


def test_reseeding_replaces_a_proxy_by_the_variables_it_stands_for():
    assert ms.fit(proxy_problem(), starts=4).pip[0, 2] > 0.9
    np.testing.assert_allclose(ms.fit(proxy_problem()).pip[0, :3], [1, 1, 0], atol=0.05)


def test_an_easy_problem_stops_early():
    simulation = ms.simulate_regression(rows=300, variables=50, shared=2, private=1, seed=1)
    assert len(ms.fit(ms.Tasks(simulation.X, simulation.y)).start_elbos) == 2


def test_a_fit_can_start_from_an_earlier_one():
    data, prior = hard_problem()
    earlier = ms.fit(data, prior)
    again = ms.fit(data, prior, starts=1, init=earlier)
    assert again.elbo == pytest.approx(earlier.elbo, abs=1e-2)
    assert len(again.elbo_trace) <= 3


def test_warnings(diabetes):
    with pytest.warns(ms.ConvergenceWarning, match="did not converge"):
        assert not ms.fit(diabetes, ms.Prior(omega=[1, 1]), starts=1, max_sweeps=2).converged
    with pytest.warns(ms.FitWarning, match="All 2 effects"):
        ms.fit(diabetes, ms.Prior(max_effects=2))


def test_duplicate_columns_share_one_credible_set():
    X, y = small_data(variables=30, rows=100, signal=1.0)
    fit = ms.fit(ms.Tasks([np.column_stack([x, 2 * x[:, 0]]) for x in X], y))
    np.testing.assert_allclose(fit.pip[:, 0], fit.pip[:, -1], atol=1e-9)
    assert [sorted(s.variables) for s in fit.credible_sets if "x1" in s.variables] == [["x1", "x31"]]


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_a_column_that_is_constant_up_to_rounding_gets_pip_zero(kind):
    X, y = small_data(rows=60)
    X = [x.astype(kind) for x in X]
    for x, v in zip(X, y, strict=True):
        x[:, 2] = np.where(v > 3, np.nextafter(kind(0.3), kind(1)), kind(0.3))  # Its rounding error tracks y.
    fit = ms.fit(ms.Tasks(X, y))
    assert not fit.pip[:, 2].any()
    assert not fit.coef[:, 2].any()
    assert "x3 in task1" in fit.notes[0]


def test_a_variable_absent_from_one_task_still_acts_in_the_others():
    X, y = small_data(tasks=3, rows=60, signal=1.0)
    frames = [pd.DataFrame(x, columns=list("abcd")) for x in X]
    frames[1] = frames[1].drop(columns="a")
    pip = ms.fit(ms.Tasks(frames, y, allow_absent=True)).pip.sel(variable="a")
    np.testing.assert_allclose(pip, [1, 0, 1], atol=1e-3)


@pytest.mark.parametrize("variables", [5, 80])
def test_a_response_equal_to_a_column_is_found_and_flagged(variables):
    X, _ = small_data(variables=variables)
    with pytest.warns(ms.FitWarning, match="explain the response exactly"):
        fit = ms.fit(ms.Tasks(X, [x[:, 3] for x in X]))
    np.testing.assert_allclose(fit.coef, np.tile(np.eye(variables)[3], (2, 1)), atol=1e-5)
    assert (fit.pip[:, 3] > 0.999).all()


@pytest.mark.parametrize("variables", [1, 5, 200])
def test_pure_noise_stays_near_the_prior(variables):
    rng = np.random.default_rng(variables)
    noise = [
        ms.Tasks(list(rng.normal(size=(2, 80, variables))), list(rng.normal(size=(2, 80)))) for _ in range(30)
    ]
    means = np.array([float(ms.fit(data).pip.mean()) for data in noise])
    assert means.mean() < 0.075 + 3 * means.std() / np.sqrt(30)  # The default prior's PIP is at most 0.075.


def test_integers_and_single_precision_give_the_fit_to_their_values():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 3, (50, 12), dtype=np.int8)
    y = x[:, 2] * 2 + rng.integers(-1, 2, 50)
    fits = [
        ms.fit(ms.Tasks([x.astype(kind)], [y.astype(kind)])).pip for kind in (np.float64, np.float32, np.int8)
    ]
    assert fits[0].equals(fits[1])
    assert fits[0].equals(fits[2])


def test_fifty_tasks():
    simulation = ms.simulate_regression(tasks=50, rows=40, variables=60, shared=3, private=0, seed=0)
    fit = ms.fit(ms.Tasks(simulation.X, simulation.y))
    np.testing.assert_array_equal(fit.subset_probability() > 0.5, simulation.coef.any(axis=0))
    # Past eight tasks sharing is estimated from 20,000 draws; its mean must be the sum of the PIPs.
    mean, square = (fit.sharing.to_numpy() @ np.arange(51) ** power for power in (1, 2))
    oracles.assert_within_error(mean, fit.pip.sum("task"), np.sqrt((square - mean**2) / 20_000) + 50 / 20_000)


def test_per_task_noise_recovers_each_variance():
    rng = np.random.default_rng(0)
    X = list(rng.normal(size=(2, 2000, 5)))
    fit = ms.fit(
        ms.Tasks(X, [x[:, 0] + sd * rng.normal(size=2000) for x, sd in zip(X, (1, 3), strict=True)]),
        ms.Prior(noise="per_task"),
    )
    np.testing.assert_allclose(fit.noise_variance, [1, 9], rtol=4 * np.sqrt(2 / 2000))


def test_one_task_with_no_null_state_matches_susier():
    expected = json.loads((REFERENCE / "susier.json").read_text())
    frame = pd.read_csv(REFERENCE / "susier.csv")
    fit = ms.fit(
        ms.Tasks.from_frame(frame, response="y"), ms.Prior([1 / 40], max_effects=5), starts=1, tol=1e-8
    )
    np.testing.assert_allclose(fit.pip[0], expected["pip"], atol=1e-3)
    assert sorted(sorted(s.variables) for s in fit.credible_sets) == sorted(map(sorted, expected["sets"]))
    np.testing.assert_allclose(
        sorted(s.purity for s in fit.credible_sets), sorted(expected["purity"]), atol=1e-6
    )


@pytest.mark.parametrize(("blocks", "tasks", "acting"), [(5, 30, 2), (4, 30, 1), (12, 20, 3)])
def test_blocks_that_do_not_act_are_not_selected_in_place_of_those_that_do(blocks, tasks, acting):
    rng = np.random.default_rng(blocks)
    X = np.kron(np.eye(blocks), np.ones((30, 1)))
    effects = rng.uniform(1, 3, (tasks, blocks)) * (
        rng.permuted(np.tile(np.arange(blocks), (tasks, 1)), axis=1) < acting
    )
    pip = ms.fit(ms.Tasks(X, X @ effects.T + 0.35 * rng.normal(size=(len(X), tasks)))).pip
    np.testing.assert_array_equal(pip > 0.9, effects > 0)
