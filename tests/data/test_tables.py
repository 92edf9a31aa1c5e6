"""Ordinary tables: categories, missing values and several responses, from Python and from files."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mususie_ppl as ms
from mususie_ppl.cli.inputs import RegressionFiles
from mususie_ppl.data.assumptions import check
from mususie_ppl.data.files import read_tables

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"t": ["p", "q"] * 100, "a": rng.normal(size=200), "site": rng.choice(list("SNW"), 200)}
    )
    table["b"] = (table["site"] == "W") + 0.3 * rng.normal(size=200)
    return table.assign(y=table["a"] + 3 * (table["site"] == "W") + rng.normal(size=200))


@pytest.fixture(params=["frame", "file"])
def build(request, tmp_path):
    def build(table, covariates=(), **options):
        if request.param == "frame":
            return ms.Tasks.from_frame(table, "t", "y", covariates=covariates, **options)
        table.to_csv(tmp_path / "study.csv", index=False)
        return RegressionFiles(
            [tmp_path / "study.csv"], "t", response="y", covariates=covariates, **options
        ).read()

    return build


def assert_same(data, other):
    assert (data.names, data.variables, data.covariates) == (other.names, other.variables, other.covariates)
    for ours, theirs in zip(data.X + data.y, other.X + other.y, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


def coded(table):
    levels = {f"site={level}": (table["site"] == level).astype(float) for level in "NSW"}
    return table.assign(**levels)[["t", "a", *levels, "b", "y"]]


def test_a_category_becomes_variables_named_by_level(frame, build):
    data = build(frame)
    assert_same(data, ms.Tasks.from_frame(coded(frame), "t", "y"))
    assert sorted(found.variables for found in ms.fit(data).credible_sets) == [["a"], ["site=W"]]
    assert "coded as 'site=N', 'site=S' and 'site=W'." in " ".join(data.provenance)


@pytest.mark.parametrize("level", [0, 6, 13])
def test_any_level_can_be_the_one_that_acts(level):
    rng = np.random.default_rng(level)
    sites = pd.DataFrame({"site": [f"s{k:02}" for k in rng.permutation(600) % 14]})
    fit = ms.fit(ms.Tasks([sites], [1.5 * (sites["site"] == f"s{level:02}") + rng.normal(size=600)]))
    assert [found.variables for found in fit.credible_sets] == [[f"site=s{level:02}"]]
    means = fit.predict(sites.drop_duplicates().sort_values("site"), task="task1")
    assert means[level] - np.median(means) == pytest.approx(1.5, abs=3 / np.sqrt(600 / 14))


def test_two_levels_are_one_variable(frame):
    assert ms.Tasks([frame[["t"]]], [frame["y"]]).variables == ("t=q",)


@pytest.mark.parametrize("name", ["id", "Sample_ID", "donor"])
def test_the_command_and_a_frame_give_the_same_tasks_for_one_file(frame, tmp_path, name):
    people = [f"p{i // 4}" for i in range(200)]
    frame.assign(**{name: people}, c=frame["a"].where(frame["t"] == "p") ** 2).to_csv(tmp_path / "a.csv")
    data = RegressionFiles([tmp_path / "a.csv"], "t", response="y", allow_absent=True).read()
    same = ms.Tasks.from_frame(pd.read_csv(tmp_path / "a.csv"), "t", "y", allow_absent=True)
    assert_same(data, same)
    assert data.variables == ("a", "site=N", "site=S", "site=W", "b", "c")
    assert list(data.observations[0].people) == list(same.observations[0].people) == people[::2]


def test_a_category_is_adjusted_for_where_a_task_lacks_a_level(frame, build):
    frame = frame[(frame["t"] == "p") | (frame["site"] != "N")]
    data = build(frame, ["site"])
    assert_same(
        data, ms.Tasks.from_frame(coded(frame), "t", "y", covariates=["site=S", "site=W"], drop=["site=N"])
    )
    assert [found.variables for found in ms.fit(data).credible_sets] == [["a"]]


def test_a_declared_category_keeps_its_order_and_one_of_numbers_stays_numbers(frame):
    batch = pd.Categorical(frame["site"].map({"N": 1, "S": 2, "W": 3}), [3, 9, 1, 2])
    tables = [
        pd.DataFrame({"batch": column}) for column in (batch.rename_categories(str), batch, batch.astype(int))
    ]
    levels, numbers, plain = (ms.Tasks([table], [frame["y"].to_numpy()]) for table in tables)
    assert levels.variables == ("batch=3", "batch=1", "batch=2")
    np.testing.assert_array_equal(numbers.X, plain.X)
    assert "taken as those numbers" in numbers.provenance[-1]


def test_predict_takes_a_categorys_text(frame):
    fit = ms.fit(ms.Tasks([frame[["site"]]], [frame["y"] + 3 * (frame["site"] == "S")]))
    coded = pd.DataFrame({"site=N": [1, 0, 0], "site=S": [0, 1, 0], "site=W": [0, 0, 1]})
    np.testing.assert_array_equal(fit.predict(pd.DataFrame({"site": list("NSW")})), fit.predict(coded))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(site=[f"id{i // 2}" for i in range(200)]), "'site'.*--id"),
        (lambda t: t.assign(site=["North", "north ", "South", "South"] * 50), "only in letter case"),
        (lambda t: t.assign(site=t["site"].replace("N", "1.5")), "'site'.*not a (real )?number"),
        (lambda t: t.assign(site=t["site"].mask(t.index == 3)), "'site.*(nan|missing)"),
    ],
)
def test_text_that_is_no_category_is_refused(frame, build, change, message):
    with pytest.raises(ms.InputError, match=message):
        build(change(frame))


def test_a_category_is_no_node_of_a_graph(frame):
    with pytest.raises(ms.InputError, match="'site'"):
        ms.Tasks.from_frame(frame, "t")


def test_codes_and_gaps_are_filled_with_the_tasks_mean_and_counted(frame, build):
    gaps = coded(frame)
    gaps.loc[[0, 2, 5], "a"] = gaps.loc[4, "b"] = gaps.loc[7, ["site=N", "site=S", "site=W"]] = np.nan
    expected = gaps.fillna(gaps.groupby("t").transform("mean"))
    frame = frame.astype({"b": object})
    frame.loc[[0, 2, 5], "a"], frame.loc[4, "b"], frame.loc[7, "site"] = [-999, np.nan, -999], "?", "?"
    with pytest.raises(ms.InputError, match=r"'a'.*missing.*fill.missing"):
        build(frame, missing=["-999.0", "?"])
    data = build(frame, missing=["-999.0", "?"], fill_missing=True)
    assert_same(data, ms.Tasks.from_frame(expected, "t", "y"))
    assert "Task 'p': filled 3 missing values in 2 columns, most often 'a'," in " ".join(data.provenance)


def test_a_response_is_never_filled(frame, build):
    frame.loc[3, "y"] = -9
    with pytest.raises(ms.InputError, match=r"'y'.*missing.*drop"):
        build(frame, missing=["-9"], fill_missing=True)


def test_the_provenance_and_warnings_name_files_and_lines_but_no_folder(frame, tmp_path):
    frame.loc[3, "y"], frame.loc[8, "a"] = np.nan, -999
    paths = [tmp_path / "p.csv", tmp_path / "q.csv"]
    for path, (_, part) in zip(paths, frame.groupby("t"), strict=True):
        part.to_csv(path)
    data = RegressionFiles(paths, drop=["t"], drop_missing=True, response="y", scale_response=True).read()
    text = " ".join(data.provenance)
    for words in ("Read p.csv and q.csv", "dropped 1 of 100", "'q' (99 rows)", "left out 't'", "Divided"):
        assert words in text
    assert check(data)[0].startswith("Task 'p', column 'a', line 6 of p.csv: -999")
    assert tmp_path.name not in text


def test_the_same_people_are_found_by_a_files_identifiers(frame, tmp_path):
    frame["donor"] = np.arange(200) // 2
    frame["y"] += 2 * np.random.default_rng(1).normal(size=100).repeat(2)
    frame.sample(frac=1, random_state=0).to_csv(tmp_path / "a.csv", index=False)
    data = RegressionFiles([tmp_path / "a.csv"], "t", "donor", response="y").read()
    assert "the same people" in check(data)[0]


@pytest.mark.parametrize(
    "form",
    [np.array, pd.DataFrame, np.transpose, lambda y: list(y.T), lambda y: dict(zip("uv", y.T, strict=True))],
)
def test_one_x_serves_a_matrix_of_responses(form):
    rng = np.random.default_rng(0)
    x, y, z = rng.normal(size=(30, 4)), rng.normal(size=(30, 2)), rng.normal(size=(30, 1))
    data = ms.Tasks(x, form(y), covariates=z)
    assert_same(data, ms.Tasks(dict.fromkeys(data.names, x), list(y.T), covariates=[z, z]))


def test_a_frame_of_responses_names_the_tasks_or_is_matched_to_them():
    x, y = (
        np.random.default_rng(0).normal(size=(30, 4)),
        pd.DataFrame({"u": range(30), "v": np.arange(30) ** 2}),
    )
    assert ms.Tasks(x, y).names == ms.Tasks([x, x], y).names == ("u", "v")
    np.testing.assert_allclose(ms.Tasks({"v": x, "u": x}, y, adjust=False).y[1], y["u"] - 14.5)
    with pytest.raises(ms.InputError, match="has 1 row and X has 30"):
        ms.Tasks(x, y[:1])


@pytest.mark.parametrize("byte", [b"\xff", b"\x81", b"\xb5", b"\x01"])
@pytest.mark.parametrize(("start", "place"), [(b"", b"2.5"), (b"\xef\xbb\xbf", b"2.5"), (b"", b"tissue")])
def test_a_stray_byte_gets_a_message_about_the_encoding(tmp_path, byte, start, place):
    content = start + b"tissue,y,x\np,1,2.5\np,2,1\np,4,7\n"
    (tmp_path / "a.csv").write_bytes(content.replace(place, place[:1] + byte + place[1:]))
    with pytest.raises(ms.InputError, match=r"a\.csv.*encoding"):
        read_tables([tmp_path / "a.csv"], task="tissue", response="y")


@pytest.mark.parametrize(
    ("upper", "lower", "merged"),
    [
        (",,Genes,,", "t,y,a,b,c", ["C1:E1"]),
        ("Design,,Genes,,", "t,y,a,b,c", ["A1:B1", "C1:E1"]),
        (",Outcome,Genes,,", "t,y,a,b,c", ["C1:E1"]),
        ("t,y,Genes,,", ",,a,b,c", ["A1:A2", "B1:B2", "C1:E1"]),
        ("t,y,Genes,,", ",,a,b,c", []),
        ("t,Measured,,,", ",y,a,b,c", ["A1:A2", "B1:E1"]),
        ("t,y,Genes,,c", ",,a,b,", ["A1:A2", "B1:B2", "C1:D1", "E1:E2"]),
    ],
)
def test_a_header_in_two_rows_reads_alike_from_excel_and_csv(tmp_path, upper, lower, merged):
    rows = [upper.split(","), lower.split(","), ["p", 1, 2, 3, 4], ["p", 5, 6, 7, 9]]
    (tmp_path / "a.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([cell or None for cell in row])
    for area in merged:
        book.active.merge_cells(area)
    book.save(tmp_path / "a.xlsx")
    for name in ("a.csv", "a.xlsx"):
        tables = read_tables([tmp_path / name], task="t", response="y")
        assert tables.X["p"].to_dict("list") == {"a": [2, 6], "b": [3, 7], "c": [4, 9]}
        assert re.search("header is|above the table", tables.notes[0])
