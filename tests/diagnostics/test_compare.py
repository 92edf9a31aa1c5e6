"""Anyone's answer, in any form."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from oracles import small_data

import mususie_ppl as ms

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
DATA = ms.Tasks(*small_data(signal=1.2, twin=True))
PRIOR = ms.Prior(odds=[0.05, 0.1], max_effects=3, slab_variance=0.5, noise_variance=1.0)
TRUTH = ms.exact(DATA, PRIOR)
MINE = TRUTH.pip.copy(data=np.linspace(0.05, 0.95, 8).reshape(2, 4))
LONG = MINE.to_series().reset_index()
FORMS = {
    "data array": lambda a: a,
    "transposed": lambda a: a.T,
    "other dimension names": lambda a: a.rename(task="tissue", variable="gene"),
    "wide": lambda a: a.to_pandas(),
    "tall": lambda a: a.to_pandas().T,
    "long": lambda a: a.to_series().reset_index(),
    "series": lambda a: a.to_series(),
    "dict": lambda a: dict(a.to_pandas().iterrows()),
}


@given(st.sampled_from(list(FORMS)), st.permutations(range(2)), st.permutations(range(4)))
def test_every_labelled_form_is_matched_by_name(form, tasks, variables):
    shuffled = FORMS[form](MINE.isel(task=tasks, variable=variables))
    np.testing.assert_array_equal(ms.Approximation(DATA, shuffled).pip, MINE)


@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        lambda a: a.values.tolist(),
        lambda a: pd.DataFrame(a.values),
        lambda a: xr.DataArray(a.values),
    ],
)
def test_forms_without_labels_go_by_position(form):
    assert ms.compare(form(MINE), TRUTH).max_error == float(abs(MINE - TRUTH.pip).max())


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (np.zeros((4, 2)), r"shape \(4, 2\).*transpose"),
        (np.zeros(8), r"shape \(8,\)"),
        (MINE * 2, "for x1 in task2; give a probability"),
        (MINE.where(MINE > 0.1), "nan for x1 in task1"),
        (MINE.assign_coords(variable=list("abcd")), "unknown variable, 'a'"),
        (MINE[:, :3], "lacks variable 'x4'"),
        (LONG[1:], "no row for x1 in task1"),
        (pd.concat([LONG, LONG[:1]]), "more than one row for task1, x1"),
        (LONG.drop(columns="task"), "no column 'task'"),
        (LONG.assign(pip="high"), "not a real number"),
        (None, "NoneType"),
        (lambda data, prior, seed: MINE, "data="),
    ],
)
def test_a_wrong_answer_gets_a_clear_error(answer, message):
    with pytest.raises(ms.InputError, match=message):
        ms.compare(answer, TRUTH)


def test_the_scores_are_what_they_say():
    mine = ms.Approximation(DATA, MINE, TRUTH.coef, TRUTH.coef_sd / 2, credible_sets=[["x1"], ["x1", "x2"]])
    result, gap = ms.compare(mine, TRUTH), abs(MINE - TRUTH.pip)
    assert result.scores["mean_error"] == pytest.approx(float(gap.mean()))
    assert result.scores["calls_changed"] == ((MINE >= 0.5) != (TRUTH.pip >= 0.5)).sum()
    assert result.scores["spread_ratio"] == pytest.approx(0.5)
    alone, with_twin = result.sets["holds"]
    assert alone < 0.9 < with_twin
    fit = ms.fit(DATA, PRIOR)
    assert ms.compare(fit, TRUTH).scores["sharing_error"] == pytest.approx(
        float(abs(fit.sharing - TRUTH.sharing)[:, 2].max())
    )


def test_a_sets_mass_in_one_task_is_the_posterior_chance_that_it_acts_there():
    result = ms.compare(LONG.assign(cs=[1, -1, -1, 2, None, 1, None, None]), TRUTH)
    np.testing.assert_allclose(result.sets["holds"], TRUTH.pip.to_numpy()[[0, 0, 1], [0, 3, 1]], atol=1e-9)


def test_twins_that_split_a_pip_form_one_set():
    assert sorted(ms.Approximation(DATA, [[0.5, 0.48, 0.0, 0.3]] * 2).credible_sets[0].variables) == [
        "x1",
        "x2",
    ]


@pytest.mark.parametrize(
    "method", ["ep", "mean_field", lambda data, prior, seed: ms.exact(data, prior).pip.values, LONG]
)
def test_validate_takes_any_method(method):
    result = ms.validate(DATA, PRIOR, 1, method=method, driver="threads", draws=300, progress=False)
    assert result.max_error == pytest.approx(float(abs(result.vb.pip - result.gold.pip).max()))
    assert not callable(method) or result.verdict == "agrees"


def test_edges_compare_in_the_same_way():
    data = ms.Tasks(ms.simulate_dags(variables=4, shared=3, private=1, seed=1).X, standardize=False)
    gold = ms.exact_dags(data, model="mussvs")
    listed = gold.summary().query("probability > 0.01").iloc[::-1]
    assert ms.compare(listed, gold).verdict == "agrees"
    turned = ms.compare(ms.Approximation(data, gold.edge_probability.to_numpy().swapaxes(1, 2)), gold)
    assert turned.max_error < 1e-12 < turned.scores["max_directed_error"]
    assert ms.compare(np.zeros((2, 4, 4)), gold).scores["calls_changed"] == sum(gold.counts()["edges"])
    with pytest.raises(ms.InputError, match="two of a kind"):
        ms.compare(gold, TRUTH)
