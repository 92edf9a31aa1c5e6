"""An expression table and a sample sheet give what the long table gives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mususie_ppl as ms
from mususie_ppl.cli.inputs import GraphFiles
from mususie_ppl.data.files import read_tables

RNG = np.random.default_rng(0)
GENES = ["TP53", "BAX", "MYC", "CASP3"]
LONG = pd.DataFrame(RNG.normal(size=(24, 6)), [f"s-{i}" for i in range(24)], [*GENES, "y", "age"])
LONG = LONG.assign(group=["control", "case"] * 12, batch=list("aabbcc") * 4).rename_axis("sample")
COUNTS = LONG[GENES].T.rename_axis(index="gene", columns=None)
SHEET = LONG.drop(columns=GENES).assign(remark="seen twice", depth=3).sample(frac=1, random_state=0)
NUMBERED = dict(zip(LONG.index, range(1, 25), strict=True))
OPTIONS = {"task": "group", "response": "y", "covariates": ["age", "batch"]}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(counts=None, sheet=None, **options):
    Path("counts.tsv").write_text(COUNTS.to_csv(sep="\t") if counts is None else counts)
    Path("sheet.csv").write_text(SHEET.to_csv() if sheet is None else sheet)
    return read_tables(["counts.tsv"], samples="sheet.csv", **OPTIONS | {"transpose": True} | options)


def assert_same(tables, long=LONG):
    long.to_csv("long.csv")
    expected = read_tables(["long.csv"], id_column="sample", **OPTIONS)
    assert list(tables.X) == list(expected.X)
    for task in expected.X:
        for part in ("X", "covariates"):
            assert getattr(tables, part)[task].to_dict("list") == getattr(expected, part)[task].to_dict(
                "list"
            )
        assert tables.y[task].tolist() == expected.y[task].tolist()


FORMS = {
    "as they come": {},
    "write.table": {
        "counts": COUNTS.to_csv(sep=" ", index_label=False),
        "sheet": SHEET.to_csv(index_label=False),
    },
    "the sheet's own decimal mark": {"sheet": SHEET.to_csv(sep=";", decimal=",")},
    "identifiers last, after row numbers": {"sheet": SHEET.reset_index().iloc[:, ::-1].to_csv()},
    "--id": {"id_column": "sample"},
    "samples in rows": {"counts": LONG[GENES].reset_index().to_csv(), "transpose": False},
    "numbered samples": {
        "counts": COUNTS.rename(columns=NUMBERED).to_csv(),
        "sheet": SHEET.rename(index=NUMBERED).to_csv(),
    },
    "annotations": {
        "counts": "# Program:featureCounts\n" + COUNTS.assign(Strand="+", Length=900).to_csv(sep="\t"),
        "drop": ["Strand", "Length"],
    },
    "a series matrix from GEO": {
        "counts": '!Series_title\t"A study, of 24"\n!Sample_type'
        + '\t"RNA"' * 24
        + "\n!series_matrix_table_begin\n"
        + COUNTS.to_csv(sep="\t", index_label="ID_REF")
        + "!series_matrix_table_end\n"
    },
    "tallies of unassigned reads": {"counts": COUNTS.T.assign(__no_feature=7, N_unmapped=9).T.to_csv()},
    "the response among the genes": {
        "counts": LONG[[*GENES, "y"]].T.to_csv(),
        "sheet": SHEET.rename(columns={"y": "Y"}).to_csv(),
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_a_sheet_gives_the_long_table(form):
    assert_same(read(**FORMS[form]))


def test_a_total_of_the_genes_is_no_gene():
    counts = COUNTS.T.assign(Total=COUNTS.sum()).T.to_csv()
    with pytest.raises(ms.InputError, match=r"line 6 \('Total'\) is the total of the variables.*--drop"):
        read(counts)
    assert_same(read(counts, drop=["Total"]))


def test_one_sheet_serves_several_files():
    COUNTS.iloc[:, :10].to_csv("first.csv")
    COUNTS.iloc[::-1, 10:].to_csv("second.csv")
    SHEET.to_csv("sheet.csv")
    assert_same(read_tables(["first.csv", "second.csv"], transpose=True, samples="sheet.csv", **OPTIONS))


def test_people_may_recur():
    sheet = SHEET.assign(patient=[f"p{int(name[2:]) // 4}" for name in SHEET.index])
    tables = read(sheet=sheet.to_csv(), id_column="patient")
    assert_same(tables)
    for found in (tables, read(sheet=sheet.to_csv())):
        assert list(found.X["case"].index[:4]) == ["p0", "p0", "p1", "p1"]
    assert list(read().X["case"].index[:2]) == ["s-1", "s-3"]
    twice = pd.concat([LONG, LONG.assign(BAX=0.5)])
    assert_same(read(twice[GENES].to_csv(), transpose=False), twice)


def test_the_command_builds_the_same_tasks_from_a_sheet_of_words():
    COUNTS.to_csv("counts.csv")
    SHEET[["group"]].to_csv("sheet.csv")
    data = GraphFiles([Path("counts.csv")], "group", transpose=True, samples=Path("sheet.csv")).read(False)
    expected = ms.Tasks.from_frame(LONG[[*GENES, "group"]], "group", standardize=False)
    assert (data.names, data.variables) == (expected.names, expected.variables)
    np.testing.assert_array_equal(data.stored.matrix, expected.stored.matrix)
    assert data.provenance[0] == "Read counts.csv and sheet.csv."


@pytest.mark.parametrize(
    ("gap", "cause"),
    [
        ({"sheet": SHEET.drop("s-7").to_csv()}, r"sheet.csv lacks 1 sample of counts.tsv \('s-7'\)"),
        (
            {"counts": COUNTS.drop(columns="s-7").to_csv()},
            r"counts.tsv lacks 1 sample of sheet.csv \('s-7'\)",
        ),
    ],
)
def test_a_sample_on_one_side_is_refused_until_it_is_dropped(gap, cause):
    with pytest.raises(ms.InputError, match=cause):
        read(**gap)
    for remedy in ({"drop": ["s-7"]}, {"drop_missing": True}):
        tables = read(**gap, **remedy)
        assert_same(tables, LONG.drop("s-7"))
        assert "'s-7'" in " ".join(tables.notes)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"counts": COUNTS.to_csv().replace("s-7", "s.7"), "drop_missing": True}, "'s.7' may be 's-7'"),
        ({"counts": COUNTS.to_csv().replace("s-", "s.")}, "lists none of them. 's.0' may be 's-0'"),
        ({"transpose": False}, "use --transpose"),
        ({"counts": LONG[GENES].to_csv()}, "Leave out --transpose"),
        (
            {"sheet": SHEET.rename({"s-7": "s-8"}).to_csv()},
            "sheet.csv, line.*'s-8' is also in sheet.csv, line",
        ),
        ({"counts": COUNTS.to_csv().replace("s-7", "s-8")}, "'s-8' is also in counts.tsv, column 9"),
        ({"sheet": SHEET.assign(twin=SHEET.index[::-1]).to_csv()}, "different orders.*--id"),
        (
            {"sheet": SHEET.sort_index().replace("control", "").to_csv()},
            "line 2 of sheet.csv, the task label",
        ),
        ({"sheet": SHEET.assign(age=[1, "old"] * 12).to_csv()}, r"sheet.csv, line \d+, column 'age': 'old'"),
        (
            {"sheet": SHEET.assign(y=[1, None] * 12).to_csv()},
            r"line \d+ of sheet.csv, the value of 'y' is missing",
        ),
        ({"task": "grop"}, "sheet.csv: --task 'grop'.*Did you mean 'group'"),
        ({"counts": LONG[[*GENES, "y"]].T.to_csv()}, "--response 'y' is in both"),
        ({"task": None, "response": None, "covariates": []}, "No option names a column of sheet.csv"),
        (
            {
                "counts": LONG[GENES].reset_index(drop=True).to_csv(),
                "sheet": SHEET.reset_index().to_csv(),
                "transpose": False,
            },
            "lists none of them",
        ),
    ],
)
def test_what_cannot_be_joined_is_named(options, cause):
    with pytest.raises(ms.InputError, match=cause):
        read(**options)
