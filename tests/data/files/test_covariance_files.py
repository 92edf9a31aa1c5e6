"""Covariance matrices in files: read with --covariance, and refused as rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mususie_ppl as ms
from mususie_ppl.cli.inputs import GraphFiles
from mususie_ppl.data.files import read_tables

NAMES = ["HLA-A", "TP53", "7157", "MYC", "BAX"]
ROWS = {
    task: pd.DataFrame(np.random.default_rng(n).normal(size=(n, 5)).cumsum(axis=1) * 30, columns=NAMES)
    for task, n in {"control": 50, "case": 40}.items()
}
CODES = dict(zip(NAMES, ["3105", "7158", "7157", "4609", "581"], strict=True))
FORMS = {
    "both names": lambda s: s.to_csv(),
    "a named corner": lambda s: s.to_csv(index_label="gene", sep="\t"),
    "write.table": lambda s: s.to_csv(sep=" ", index_label=False),
    "a header only": lambda s: s.to_csv(index=False),
    "row names only": lambda s: s.to_csv(header=False),
    "rows in another order": lambda s: s[::-1].to_csv(),
    "R's column names": lambda s: s.rename(columns={"HLA-A": "HLA.A", "7157": "X7157"}).to_csv(),
    "a title and decimal commas": lambda s: "Covariances\n\n" + s.to_csv(sep=";", decimal=","),
    "the lower triangle": lambda s: s.where(np.tri(5, dtype=bool)).to_csv(),
    "the upper triangle": lambda s: s.where(np.tri(5, dtype=bool).T).to_csv(),
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(form=FORMS["both names"], n="50,40", covariance=True, **options):
    for task, rows in ROWS.items():
        Path(f"{task}.csv").write_text(form(rows.cov()))
    return GraphFiles([Path("control.csv"), Path("case.csv")], covariance=covariance, n=n, **options).read(
        False
    )


def assert_holds(data, names, kept=NAMES):
    assert (data.names, data.variables, data.n) == (tuple(ROWS), tuple(names), (50, 40))
    for k, rows in enumerate(ROWS.values()):
        centred = (rows - rows.mean())[kept].to_numpy()
        np.testing.assert_allclose(data.gram(k), centred.T @ centred, rtol=1e-12)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_products_of_the_rows(form):
    assert_holds(read(FORMS[form]), NAMES)


@pytest.mark.parametrize("form", ["both names", "a named corner", "a header only", "rows in another order"])
def test_whole_numbers_can_be_names(form):
    assert_holds(read(lambda s: FORMS[form](s.rename(index=CODES, columns=CODES))), CODES.values())


def test_a_bare_matrix_gets_names_and_a_variable_can_be_dropped():
    assert_holds(read(lambda s: s.to_csv(index=False, header=False)), ["x1", "x2", "x3", "x4", "x5"])
    assert_holds(read(drop=["bax"], n="case=40,control=50"), NAMES[:4], NAMES[:4])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n": None}, "--covariance needs --n"),
        ({"covariance": False}, "also need --covariance"),
        ({"task": "group"}, "--task is for tables of rows"),
        ({"id_column": "gene"}, "--id is for tables of rows"),
        ({"drop": ["BAD"]}, "--drop 'BAD' is not among.*'BAX'"),
        ({"form": lambda s: ROWS["case"].to_csv()}, "40 rows and 5 columns.*leave out --covariance"),
        ({"form": lambda s: s.rename(index={"MYC": "MAX"}).to_csv()}, "row 'MAX' in the place of.*'MYC'"),
    ],
)
def test_what_cannot_be_read_is_named(options, cause):
    with pytest.raises(ms.InputError, match=cause):
        read(**options)


@pytest.mark.parametrize("form", sorted(set(FORMS) - {"row names only"}))
@pytest.mark.parametrize("kind", ["correlation", "covariance"])
def test_a_matrix_given_as_rows_is_refused(form, kind):
    rows = ROWS["case"]
    Path("m.csv").write_text(FORMS[form]((rows.cov() if kind == "covariance" else rows.corr()).round(2)))
    for options in ({}, {"response": "MYC"}, {"drop": ["BAX"]}, {"transpose": form != "a header only"}):
        with pytest.raises(ms.InputError, match=f"is a {kind} matrix.*--covariance.*--ld"):
            read_tables(["m.csv"], **options)


@pytest.mark.parametrize("label_last", [False, True])
def test_matrices_stacked_under_task_labels_are_refused(label_last):
    stacked = pd.concat({task: rows.corr() for task, rows in ROWS.items()}, names=["group", "gene"])
    stacked = stacked.reset_index()
    stacked[["gene", *NAMES, "group"] if label_last else stacked.columns].to_csv("m.csv", index=False)
    with pytest.raises(ms.InputError, match=r"m.csv is square.*correlation matrix"):
        read_tables(["m.csv"], task="group")


@given(seed=st.integers(0, 10**6), size=st.integers(3, 8), kind=st.sampled_from(["normal", "counts", "0/1"]))
def test_square_tables_of_observations_are_read(tmp_path_factory, seed, size, kind):
    """Such as knockouts, whose rows are named by the genes of the columns."""
    rng, names = np.random.default_rng(seed), [f"g{j}" for j in range(size)]
    values = rng.normal(8, 1, (size, size)) if kind == "normal" else rng.poisson(20, (size, size))
    values = np.eye(size) if kind == "0/1" else values
    path = tmp_path_factory.mktemp("square") / "m.csv"
    pd.DataFrame(values, names, names).to_csv(path)
    np.testing.assert_array_equal(read_tables([path]).X["m"], values)


@pytest.mark.parametrize("variance", [1e200, np.inf])
def test_a_huge_variance_does_not_overflow_the_test_for_a_matrix(variance):
    ROWS["case"].cov().mask(np.eye(5, dtype=bool), variance).to_csv("m.csv")
    with np.errstate(over="raise"), pytest.raises(ms.InputError, match="is a covariance matrix"):
        read_tables(["m.csv"])
