"""Each broken assumption is named, and its remedy gives the right answer."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mususie_ppl as ms
from mususie_ppl.data.assumptions import check, warn_of
from mususie_ppl.data.assumptions.caps import too_few_rows
from mususie_ppl.data.stepwise import Bars, backward, forward

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
PER_TASK = ms.Prior(noise="per_task")


def selected(data, prior=None):
    return [np.flatnonzero(row > 0.9).tolist() for row in ms.fit(data, prior, cores=1).pip.to_numpy()]


def regression(seed, rows=(200, 200), variables=50, noise=(1, 1), effect=0.6):
    rng = np.random.default_rng(seed)
    X = [rng.normal(size=(n, variables)) for n in rows]
    return X, [
        effect * (x[:, 0] + x[:, 1]) + sd * rng.normal(size=len(x)) for x, sd in zip(X, noise, strict=True)
    ]


def only(sentences):
    assert len(sentences) == 1, sentences
    return sentences[0]


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 8))
def test_forward_selection_is_least_squares_on_what_it_chose(seed, tasks, variables):
    X, y = regression(seed, [30] * tasks, variables + 1, [1] * tasks, effect=1.0)
    data = ms.Tasks([x + x[:, :1] for x in X], y)
    grams = np.array([data.gram(k) for k in range(tasks)])
    path = forward(
        grams, data.design.xty[:, : variables + 1], data.design.yty, data.design.rows, Bars(3, 5), 9
    )
    for x, v, coef, left in zip(data.X, data.y, path.coef, path.left, strict=True):
        columns = x[:, path.chosen[coef != 0]]
        slopes = np.linalg.lstsq(columns, v)[0]
        np.testing.assert_allclose(coef[coef != 0], slopes, atol=1e-9)
        assert left == pytest.approx(((v - columns @ slopes) ** 2).sum())


def test_a_fixed_noise_variance_that_is_too_low_is_named():
    data = ms.Tasks(*regression(3, noise=(3, 3), effect=1.5))
    assert "fixed at 1" in only(check(data, ms.Prior(noise_variance=1)))
    assert selected(data, ms.Prior(noise_variance=1)) != selected(data) == [[0, 1], [0, 1]]


def test_scaling_the_responses_brings_back_an_effect_in_its_own_units():
    X, y = regression(4)
    y = [y[0] + X[0][:, 6], 5 + 30 * y[1]]
    assert 6 not in selected(ms.Tasks(X, y, adjust=False))[0]
    data = ms.Tasks(X, y, scale_response=True)
    assert (selected(data, PER_TASK), check(data, PER_TASK)) == ([[0, 1, 6], [0, 1]], [])
    assert f"{y[1].std(ddof=1):.4g} in 'task2'" in data.provenance[-1]
    fit, by_hand = ms.fit(data, PER_TASK), ms.fit(ms.Tasks(X, [v / v.std(ddof=1) for v in y]), PER_TASK)
    np.testing.assert_allclose(fit.coef[1], by_hand.coef[1] * y[1].std(ddof=1), atol=1e-6)
    np.testing.assert_allclose(fit.predict(X[1], "task2"), by_hand.predict(X[1], "task2") * y[1].std(ddof=1))


@pytest.mark.parametrize(("code", "rows"), [(-999, [7]), (-99, range(7, 60)), (9999, [7, 9]), (412.5, [7])])
def test_a_wild_predictor_is_named_and_filling_it_brings_back_its_effect(code, rows):
    X, y = regression(6, effect=0.8)
    X[1][list(rows), 1] = code
    raw, mended = ms.Tasks(X, y, adjust=False), ms.Tasks(X, y)
    sentence = only(check(raw))
    assert re.match(rf"Task 'task2', column 'x2', row 7: {code} .*missing=\[{code}\]", sentence)
    assert abs(ms.fit(raw).coef[1, 1]) < 0.1
    data = ms.Tasks(X, y, missing=[code], fill_missing=True)
    assert (selected(data, PER_TASK), check(data, PER_TASK)) == ([[0, 1], [0, 1]], [])
    assert mended.adjustments["estimate"][0] == len(rows)
    assert np.allclose(ms.fit(mended).coef, ms.fit(data).coef)
    assert sentence in check(mended, ms.Prior(noise_variance=1.0))


def test_a_subgroup_far_from_the_rest_is_kept():
    X, y = regression(6)
    X[0][:20, 5] += 100
    assert 5 in selected(ms.Tasks(X, [y[0] + 0.03 * X[0][:, 5], y[1]]))[0]


@pytest.mark.parametrize("coding", ["dosages", "centred", "standardised", "flipped"])
@pytest.mark.parametrize("gaps", ["filled", "imputed"])
def test_the_carriers_of_rare_variants_are_not_wild_but_a_code_among_them_is(coding, gaps):
    rng = np.random.default_rng(0)
    x = rng.binomial(2, rng.uniform(0.004, 0.04, 60), (800, 60)).astype(float)
    if gaps == "filled":
        x = np.where(rng.random(x.shape) < 0.01, x.mean(axis=0), x)
    else:
        x = np.abs(x - rng.beta(0.3, 40, x.shape)).round(3)
    x = 2 - x if coding == "flipped" else x
    x = x if coding == "dosages" else (x - x.mean(axis=0)) / (1 if coding == "centred" else x.std(axis=0))
    y = rng.normal(size=800)
    assert ms.check(ms.Tasks(x, y)) == []
    x[3, 7] = -99
    assert "column 'x8', row 3: -99 is a wild value" in only(ms.check(ms.Tasks(x, y)))


def test_a_slip_among_continuous_values_is_wild_however_far_it_lies():
    x = np.random.default_rng(0).normal(size=(200, 3))
    for slip in (412.5, 3e4, 5e9, 1e20):
        x[7, 1] = slip
        assert f"row 7: {slip:.10g} is a wild value" in " ".join(ms.check(ms.Tasks(x)))


def test_codes_are_found_among_genotypes_and_covariates_but_honest_columns_pass():
    rng, (X, y) = np.random.default_rng(0), regression(8)
    honest = [
        rng.binomial(2, 0.01, 200),
        rng.poisson(2.5, 200),
        rng.integers(18, 100, 200),
        rng.beta(0.05, 3, 200),
    ]
    X[0][:, 2:6] = np.transpose(honest)
    X[0][0, 3:5] = 9, 99
    ages = [rng.uniform(20, 80, (200, 1)) for _ in X]
    assert check(ms.Tasks(X, y, covariates=ages)) == []
    X[0][5, 2], ages[1][3] = -9, 999
    places = [sentence.partition(":")[0] for sentence in check(ms.Tasks(X, y, covariates=ages))]
    assert places == ["Task 'task2', covariates, column 'x1', row 3", "Task 'task1', column 'x3', row 5"]


def test_too_few_rows_replace_the_advice_to_add_effects():
    null = ms.simulate_regression(tasks=1, rows=12, variables=2000, shared=0, private=0, seed=11)
    data = ms.Tasks(null.X, [4 * null.X[0][:, 0] + null.y[0]])
    fit = ms.fit(data, cores=1)
    most = int(re.search(r"too few rows, 12, .* to (\d+)", fit.notes[0])[1])
    lowered = ms.fit(data, ms.Prior(max_effects=most), cores=1)
    assert len(fit.credible_sets) > 1
    assert [found.variables[0] for found in lowered.credible_sets] == ["x1"]
    assert "raise max_effects" not in " ".join(fit.notes + lowered.notes)
    assert too_few_rows(["a", "b"], [100, 100], [12, 12], 600) == []  # The paper's smallest setting.


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("n", np.arange(400)),
        ("n", np.random.default_rng(0).permutation(400) + 1001),
        ("n", np.cumsum(np.random.default_rng(0).integers(1, 50, 400))),
        ("patient_id", np.random.default_rng(0).integers(10**6, 10**7, 400)),
    ],
)
def test_a_counter_is_named_and_id_leaves_it_out(name, values):
    X, y = regression(10, variables=5)
    frame = pd.DataFrame(np.vstack(X), columns=list("abcde")).assign(
        t=np.repeat(["p", "q"], 200), **{name: values}
    )
    frame["y"] = np.concatenate(y) + 3 * stats.zscore(values)  # A drift with the order of sampling.
    data = ms.Tasks.from_frame(frame, "t", "y")
    assert only(check(data)).startswith(f"Column {name!r} looks like a counter or an ID")
    assert 5 in selected(data)[0]
    data = ms.Tasks.from_frame(frame.assign(y=np.concatenate(y)), "t", "y", id=name)
    assert (data.variables, selected(data), check(data)) == (tuple("abcde"), [[0, 1], [0, 1]], [])


def chain(seed, sd, rows=1000):
    """a → b → c, where the second task sets b at random with this standard deviation."""
    rng, groups = np.random.default_rng(seed), {}
    for task in ("control", "treated"):
        a, noise, last = rng.normal(size=(3, rows))
        b = sd * noise if task == "treated" else 0.8 * a + noise
        groups[task] = pd.DataFrame({"a": a, "b": b, "c": 0.8 * b + last})
    return groups


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("sd", [0.3, 2, 3])
def test_a_node_set_from_outside_is_named_until_it_is_declared(sd, standardize):
    data = ms.Tasks(chain(0, sd), standardize=standardize)
    assert re.search(r"noise.*'b'.*per_task.*--intervention TASK:NODE", only(check(data)))
    assert check(data, interventions={"treated": ["b"]}) == check(data, PER_TASK) == []


def test_declaring_one_node_excuses_no_other():
    data = ms.Tasks(chain(0, 3), standardize=False)
    assert "noise of node 'b'" in only(check(data, interventions={"treated": ["a"]}))


def test_noise_per_task_removes_the_false_edges_of_noisy_nodes():
    X = np.random.default_rng(0).normal(size=(9, 300, 6))
    X[0, :, :4] *= 8
    data = ms.Tasks(X, standardize=False)
    assert re.search("noise of 4 nodes.*in 'task1' that", only(check(data)))
    edges = [(ms.fit_dags(data, prior).edge_probability > 0.9).sum() for prior in (None, PER_TASK)]
    assert edges[0] > 0 == edges[1]
    assert check(ms.Tasks(X)) == []  # Standardising mends it too.


def test_edges_that_differ_and_constant_nodes_are_not_noise():
    groups = chain(1, 1.0)
    assert check(ms.Tasks(groups, standardize=False)) == []
    groups["treated"] = groups["treated"].assign(c=lambda t: t["c"] - 0.8 * t["b"], b=0.0)
    assert check(ms.Tasks(groups, standardize=False)) == []


def test_paired_nodes_are_named():
    rng = np.random.default_rng(0)
    person = rng.normal(size=(200, 4))
    assert "same people in 200 rows" in only(check(ms.Tasks(person + rng.normal(size=(2, 200, 4)))))


def test_visits_of_different_people_are_not_paired_by_their_position():
    person, paired = np.arange(400) % 40, []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = 2 * rng.normal(size=(2, 40, 8))[:, person] + rng.normal(size=(2, 400, 8))
        paired += check(ms.Tasks(X, id=[person, person + 40]), PER_TASK)
    assert paired == []
    X[1] = X[0] + rng.normal(size=(400, 8))
    assert "same people in 400 rows" in only(check(ms.Tasks(X, id=[person, person]), PER_TASK))


def test_clean_graphs_raise_few_alarms():
    graphs = [
        ms.simulate_dags(rows=100, variables=20, shared=20, private=4, seed=seed).X for seed in range(30)
    ]
    assert sum(bool(check(ms.Tasks(X, standardize=False))) for X in graphs) <= stats.binom.ppf(0.99, 30, 0.02)


def test_what_check_returns_is_the_callers_own_and_only_warn_of_warns():
    data = ms.Tasks(chain(0, 3))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check(data).clear()
        assert only(warn_of(data)) == str(only(caught).message)


@pytest.mark.parametrize(
    ("interventions", "message"),
    [
        ({"other": ["b"]}, "no task.*'other'"),
        ({"treated": ["z"]}, "no variable.*'z'"),
        (["b"], "give a dict"),
    ],
)
def test_bad_interventions_are_named(interventions, message):
    with pytest.raises(ms.InputError, match=message):
        check(ms.Tasks(chain(0, 1)), interventions=interventions)


@given(st.integers(0, 10**6), st.floats(0, 20), st.integers(1, 6))
def test_backward_elimination_leaves_least_squares_on_columns_that_each_pass_the_bar(seed, bar, most):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(2, 30, 6)) + rng.normal(size=(2, 30, 1))
    X[..., 5] = X[..., 4]
    y = X @ (rng.normal(size=6) * (rng.random(6) < 0.6)) + rng.normal(size=(2, 30))
    coef = backward(X.swapaxes(1, 2) @ X, np.einsum("knp,kn->kp", X, y), bar + 0.01, most)
    kept = np.flatnonzero(coef.any(axis=0))

    def left(columns):
        fits = [x[:, columns] @ np.linalg.lstsq(x[:, columns], v)[0] for x, v in zip(X, y, strict=True)]
        return ((y - fits) ** 2).sum()

    assert len(kept) <= most
    assert ((y - np.einsum("knp,kp->kn", X, coef)) ** 2).sum() == pytest.approx(left(kept))
    assert all(left(kept[kept != j]) - left(kept) > bar for j in kept)
