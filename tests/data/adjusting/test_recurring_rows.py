"""People and rows that recur, within a task or across tasks, count once."""

import numpy as np
import pandas as pd
import pytest
from adjusted_fits import kinds, plain, selected
from scipy import signal

import mususie_ppl as ms

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


@pytest.mark.parametrize("known_by", ["rows of X", "id", "index"])
def test_the_same_people_are_found_in_another_order_and_in_part(known_by):
    rng = np.random.default_rng(0)
    x, person, parts = rng.binomial(2, 0.3, (400, 40)), rng.normal(size=400), []
    for k, rows in enumerate([np.arange(300), rng.permutation(np.arange(100, 400))[:270]]):
        measured = x[rows] + (known_by != "rows of X") * 0.1 * rng.normal(size=x[rows].shape)
        y = x[rows, 0] + person[rows] + rng.normal(size=len(rows))
        parts.append(pd.DataFrame(measured).assign(y=y, tissue=k, who=[f"d{i}" for i in rows]))
    frame = pd.concat(parts, ignore_index=True)
    options = {"id": {"id": "who"}, "index": {}, "rows of X": {"drop": ["who"]}}[known_by]
    data = ms.Tasks.from_frame(
        frame.set_index("who") if known_by == "index" else frame, "tissue", "y", **options
    )
    assert (kinds(data), selected(data)) == ({"same people"}, [[0], [0]])
    assert data.adjustments["estimate"][0] == pytest.approx(0.5, abs=3 * 0.75 / np.sqrt(180))


def test_visits_with_equal_variables_need_no_identifiers():
    rng = np.random.default_rng(0)
    person = rng.integers(60, size=250)
    X = rng.normal(size=(60, 100))[person]
    y = X[:, 0] + rng.normal(size=60)[person] + 0.6 * rng.normal(size=250)
    assert selected(ms.Tasks([X], [y])) == [[0]] != selected(ms.Tasks([X], [y], adjust=False))
    np.testing.assert_allclose(ms.Tasks([X], [y]).y[0], ms.Tasks([X], [y], id=[person]).y[0])


def test_a_panel_gives_the_same_answer_listed_by_wave_as_by_person():
    rng = np.random.default_rng(0)
    series = signal.lfilter([0.6], [1, -0.8], rng.normal(size=(30, 10, 41)), axis=1).reshape(300, 41)
    X, y, person = series[:, 1:], series[:, 0] + 0.5 * series[:, 1], np.arange(300) // 10
    by_wave = np.arange(300).reshape(30, 10).T.ravel()
    first, second = (
        ms.fit(ms.Tasks([X[o]], [y[o]], id=[person[o]]), cores=1) for o in (slice(None), by_wave)
    )
    assert "serial" in kinds(second)
    np.testing.assert_allclose(first.pip, second.pip, atol=1e-6)


def test_copied_rows_give_the_answer_of_the_distinct_ones():
    X, y = plain(0)
    rows = np.random.default_rng(0).permutation(np.arange(200).repeat(3))
    data = ms.Tasks([x[rows] for x in X], [v[rows] for v in y])
    assert (kinds(data), data.n) == ({"copies"}, (200, 200))
    assert np.allclose(ms.fit(data).pip, ms.fit(ms.Tasks(X, y)).pip, atol=0.01)
    assert np.allclose(
        ms.fit(data).predict(X[0], "task1"), ms.fit(ms.Tasks(X, y)).predict(X[0], "task1"), atol=0.01
    )
