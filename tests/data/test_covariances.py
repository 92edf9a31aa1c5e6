"""`Tasks.from_covariance`: a matrix and its n stand for the rows, for every engine for graphs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mususie_ppl as ms

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


def chain(seed, rows, weights=(0.8, 0.5, -0.6)):
    x = np.random.default_rng(seed).normal(size=(rows, len(weights) + 1))
    for j, weight in enumerate(weights):
        x[:, j + 1] += weight * x[:, j]
    return pd.DataFrame(7 + x * np.geomspace(0.5, 4, x.shape[1])).add_prefix("g")


ROWS = {"control": chain(0, 90), "case": chain(1, 60, (1.4, 0.5, -0.6))}
COVARIANCES = {task: rows.cov() for task, rows in ROWS.items()}
S = COVARIANCES["control"]


def assert_same(data, other):
    assert (data.names, data.variables, data.n) == (other.names, other.variables, other.n)
    np.testing.assert_allclose(data.scale, other.scale, rtol=1e-10)
    for own, theirs in zip(data.gram_design, other.gram_design, strict=True):
        np.testing.assert_allclose(own, theirs, rtol=1e-9, atol=1e-9)


@given(st.integers(0, 10**6), st.sampled_from([4, 9, 50]), st.booleans())
def test_the_engines_see_what_they_would_see_of_the_rows(seed, rows, standardize):
    frames = [chain(seed, rows, [0.5] * 8), chain(seed + 1, 30, [0.2] * 8).iloc[:, ::-1].assign(g3=2.0)]
    data = ms.Tasks.from_covariance([frame.cov() for frame in frames], [rows, 30], standardize)
    assert_same(data, ms.Tasks(frames, standardize=standardize))
    assert data.concerns == []


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("model", ["mususie", "mussvs"])
def test_enumeration_gives_the_answer_of_the_rows(model, standardize):
    both = ms.Tasks.from_covariance(COVARIANCES, [90, 60], standardize), ms.Tasks(ROWS, None, standardize)
    own, expected = (ms.exact_dags(data, model=model, cores=1) for data in both)
    np.testing.assert_allclose(own.edge_probability, expected.edge_probability, atol=1e-7)
    np.testing.assert_allclose(own.edge_weight, expected.edge_weight, atol=1e-7)


FORMS = {
    "rows in another order": lambda s: s[::-1],
    "a header only": lambda s: s.reset_index(drop=True),
    "the lower triangle": lambda s: s.where(np.tri(4, dtype=bool)),
    "the upper triangle": lambda s: s.where(np.tri(4, dtype=bool).T),
    "a labelled array": lambda s: s.stack().to_xarray(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_matrix_is_read(form):
    matrices = {task: FORMS[form](matrix) for task, matrix in COVARIANCES.items()}
    assert_same(ms.Tasks.from_covariance(matrices, {"case": 60, "control": 90}), ms.Tasks(ROWS))


def test_an_absent_variable_needs_the_option():
    rows = ROWS | {"case": ROWS["case"].drop(columns="g1")}
    blank = COVARIANCES | {"case": ROWS["case"].assign(g1=np.nan).cov()}
    with pytest.raises(ms.InputError, match=r"'case' has no covariances for 'g1'.*allow_absent"):
        ms.Tasks.from_covariance(blank, [90, 60])
    for matrices in (blank, {task: own.cov() for task, own in rows.items()}):
        data = ms.Tasks.from_covariance(matrices, [90, 60], allow_absent=True)
        assert_same(data, ms.Tasks(rows, allow_absent=True))


def test_correlations_lose_the_units_and_that_is_said():
    data = ms.Tasks.from_covariance({task: rows.corr() for task, rows in ROWS.items()}, [90, 60])
    np.testing.assert_allclose(data.gram_design.matrix, ms.Tasks(ROWS).gram_design.matrix, atol=1e-10)
    np.testing.assert_allclose(data.scale, 1)
    assert "units are lost" in data.concerns[0]
    alone = ms.Tasks.from_covariance(ROWS["case"].corr(), 60)
    assert (alone.concerns, "in standard deviations" in alone.provenance[-1]) == ([], True)


@pytest.mark.parametrize("digits", ["%.3f", "%.6g", "%.4g"])
def test_a_rounded_singular_matrix_is_stored_semidefinite(digits):
    exact = chain(0, 12, [0.5] * 29).cov().to_numpy()
    data = ms.Tasks.from_covariance(np.char.mod(digits, exact).astype(float), 12)
    assert (np.linalg.eigvalsh(data.gram(0))[0] > 0, data.concerns) == (True, [])
    np.testing.assert_allclose(data.scale[0] ** 2, np.diag(exact), rtol=0.02)


def test_a_matrix_of_more_rows_than_n_is_noticed():
    matrix = chain(0, 200, [0.5] * 29).cov()
    assert "higher rank than 20 rows" in ms.Tasks.from_covariance(matrix, 20).concerns[0]


@pytest.mark.parametrize(
    ("matrix", "n", "message"),
    [
        (ROWS["case"], 60, r"shape \(60, 4\); give a p × p matrix"),
        (np.tril(S), 90, "not symmetric.*'x[1-4]' and"),
        (S.mask(np.eye(4, k=3, dtype=bool)), 90, "covariance is nan between 'g0' and 'g3'"),
        (S - np.diag(np.diag(S)), 90, "variance of 'g0' is 0"),
        (-S, 90, "variance of 'g0' is -"),
        (np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), 90, "not positive semidefinite"),
        (S.set_axis(["g1", "g0", "g2", "other"]), 90, "row 'g1' in the place of the column 'g0'"),
        (S, 2, "n is 2; give one number of at least 3"),
        (S, None, "n is None"),
        (S, [90, 60], "2 entries for 1 task"),
    ],
)
def test_what_no_rows_could_give_is_refused(matrix, n, message):
    with pytest.raises(ms.InputError, match=message):
        ms.Tasks.from_covariance([matrix], n)


def test_selection_refuses_tasks_without_a_response():
    with pytest.raises(ms.InputError, match="no response"):
        ms.fit(ms.Tasks.from_covariance(S, 90))
