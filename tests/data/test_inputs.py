import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from oracles import small_data

import mususie_ppl as ms


def frames():
    X, y = small_data()
    return {t: pd.DataFrame(x, columns=list("abcd")) for t, x in zip("uv", X, strict=True)}, dict(
        zip("uv", y, strict=True)
    )


def test_columns_and_tasks_are_matched_by_name():
    X, y = frames()
    shuffled = ms.Tasks({"u": X["u"], "v": X["v"][list("dcab")]}, {"v": y["v"], "u": y["u"]})
    assert ms.fit(shuffled).pip.equals(ms.fit(ms.Tasks(X, y)).pip)


def test_a_long_frame_gives_the_same_tasks():
    X, y = frames()
    frame = pd.concat([X[t].assign(tissue=t, y=y[t]) for t in X], ignore_index=True)
    data = ms.Tasks.from_frame(frame, task="tissue", response="y")
    assert (data.names, data.variables, data.n) == (("u", "v"), tuple("abcd"), (20, 23))
    np.testing.assert_allclose(data.X[1], (X["v"] - X["v"].mean()) / X["v"].std(), atol=1e-12)


def spoil(cell=None, **changes):
    X, y = frames()
    if cell is not None:
        X["v"] = X["v"].astype(object if isinstance(cell, str) else float)
        X["v"].loc[5, "c"] = cell
    return {"X": X, "y": y} | {name: change(X, y) for name, change in changes.items()}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (spoil(np.nan), "'v', column 'c', row 5.*nan"),
        (spoil(np.inf), "'v', column 'c', row 5.*inf"),
        (spoil("high"), "'v', column 'c', row 5: 'high'"),
        (spoil(1e200), "'v'.*rescale"),
        (spoil(X=lambda X, y: X | {"v": X["v"].drop(columns="b")}), "'v' lacks column 'b'"),
        (
            spoil(X=lambda X, y: X | {"v": X["v"].rename(columns={"b": "a"})}),
            "'v', column 'a' appears more than once",
        ),
        (spoil(X=lambda X, y: X | {"v": X["v"].to_numpy()}), "'v' has none"),
        (spoil(X=lambda X, y: {"u": np.eye(20, 4), "v": np.eye(23, 3)}), "'v' has 3 columns"),
        (spoil(X=lambda X, y: X | {"v": X["v"][:2]}), "'v' has 2 rows"),
        (spoil(X=lambda X, y: []), "at least one task"),
        (spoil(y=lambda X, y: y | {"v": y["v"][1:]}), "'v', the response has 22 rows"),
        (spoil(y=lambda X, y: y | {"v": np.append(y["v"][1:], np.nan)}), "'v', the response, row 22"),
        (spoil(y=lambda X, y: y | {"v": np.full(23, 0.1)}), "'v', the response is constant"),
        (spoil(y=lambda X, y: y | {"v": pd.Series(y["v"])[::-1]}), "another order"),
        (spoil(y=lambda X, y: {"u": y["u"], "w": y["v"]}), "task 'v'"),
    ],
)
def test_bad_data_are_named(arguments, message):
    with pytest.raises(ms.InputError, match=message):
        ms.Tasks(**arguments)


def summary_statistics(X, y):
    r = [np.corrcoef(x.T, v)[-1, :-1] for x, v in zip(X, y, strict=True)]
    z = [c * np.sqrt((len(v) - 2) / (1 - c**2)) for c, v in zip(r, y, strict=True)]
    return z, [np.corrcoef(x.T) for x in X], [len(v) for v in y]


@pytest.mark.parametrize("variables", [6, 60])
@pytest.mark.parametrize("standardize", [True, False])
def test_raw_and_sufficient_input_give_the_same_fit(variables, standardize):
    X, y = small_data(variables=variables, rows=30, signal=1.0)
    pairs = [(x - x.mean(0), v - v.mean()) for x, v in zip(X, y, strict=True)]
    statistics = zip(*[(x.T @ x, x.T @ v, v @ v, len(v)) for x, v in pairs], strict=True)
    raw, other = (
        ms.fit(ms.Tasks(X, y, standardize)),
        ms.fit(ms.Tasks.from_sufficient(*statistics, standardize)),
    )
    np.testing.assert_allclose(other.pip, raw.pip, atol=1e-7)
    np.testing.assert_allclose(other.coef, raw.coef, atol=1e-7)
    assert other.elbo == pytest.approx(raw.elbo)
    assert [s.variables for s in other.credible_sets] == [s.variables for s in raw.credible_sets]


@pytest.mark.parametrize("variables", [6, 60])
def test_summary_statistics_give_the_fit_to_standardised_responses(variables):
    X, y = small_data(variables=variables, rows=30, signal=1.0)
    raw = ms.fit(ms.Tasks(X, [v / v.std(ddof=1) for v in y]))
    np.testing.assert_allclose(
        ms.fit(ms.Tasks.from_summary(*summary_statistics(X, y))).pip, raw.pip, atol=1e-7
    )


def test_rounded_summary_statistics_are_accepted_with_more_variables_than_rows():
    z, ld, n = summary_statistics(*small_data(variables=100, rows=40, signal=1.0))
    rounded = ms.fit(ms.Tasks.from_summary(np.round(z, 3), np.round(ld, 4), n))
    np.testing.assert_allclose(rounded.pip, ms.fit(ms.Tasks.from_summary(z, ld, n)).pip, atol=0.01)


@pytest.mark.filterwarnings("ignore:.*shrinkage=0.6")
def test_impossible_summary_statistics_are_named():
    close = np.array([[1, 0.95], [0.95, 1]])
    indefinite = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
    with pytest.raises(ms.InputError, match="not positive semidefinite"):
        ms.Tasks.from_summary([[1, 2, 3]], [indefinite], [100])
    with pytest.raises(ms.InputError, match="does not fit the z-scores"):
        ms.Tasks.from_summary([[8, -8]], [close], [100])
    block = 0.95 + 0.05 * np.eye(8)
    flipped = ms.Tasks.from_summary([[8] * 7 + [-8]], [block], [100_000]).suspects
    assert (list(flipped["variable"]), list(flipped["flipped"])) == (["x8"], [True])
    assert ms.Tasks.from_summary([[1, 2, 3]], [indefinite], 100, shrinkage=0.6).gram(0)[
        0, 1
    ] == pytest.approx(99 * 0.36)


def test_the_callers_arrays_are_never_changed():
    X, y = small_data()
    copies = [array.copy() for array in X + y]
    ms.fit(ms.Tasks(X, y, covariates=[x[:, :1] ** 2 for x in X]))
    assert all(np.array_equal(a, b) for a, b in zip(X + y, copies, strict=True))


def test_fit_loads_no_heavy_library():
    code = "import sys, mususie_ppl as ms; ms.fit(ms.load_diabetes()); "
    code += "print({'pymc', 'arviz', 'matplotlib'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "set()\n"
    )
