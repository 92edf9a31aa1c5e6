"""From files to tasks: labels, the options that name columns, orientation and missing values."""

import gzip
from pathlib import Path

import pytest

from mususie_ppl.data.files import read_tables
from mususie_ppl.errors import InputError


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(*contents, **options):
        paths = [Path(f"{stem}.csv") for stem in "abc"[: len(contents)]]
        for path, content in zip(paths, contents, strict=True):
            path.write_text(content)
        return read_tables(paths, **options)

    return read


def values(frames):
    return {task: frame.to_dict("list") for task, frame in frames.items()}


def test_labels_stay_as_written_in_order_of_appearance(read):
    tables = read("t,x\nNA,1\n01,2\n1,3\n1.0,4\nNA,5\nnull,6", task="t")
    assert [(task, X["x"].tolist()) for task, X in tables.X.items()] == [
        ("NA", [1, 5]),
        ("01", [2]),
        ("1", [3]),
        ("1.0", [4]),
        ("null", [6]),
    ]
    assert tables.X["NA"]["x"].dtype == "float64"
    assert tables.y is None


def test_each_file_is_a_task_with_columns_in_any_order(read):
    tables = read("y,u,v\n1,2,3", "v;Y;u\n6,5;4;5", response="y")
    assert values(tables.X) == {"a": {"u": [2], "v": [3]}, "b": {"u": [5], "v": [6.5]}}
    assert list(tables.X["b"]) == ["u", "v"]
    assert tables.y["b"].tolist() == [4]


def test_a_task_is_named_without_its_suffixes(tmp_path):
    path = tmp_path / "day.1.tsv.gz"
    path.write_bytes(gzip.compress(b"u\tv\n1\t2\n"))
    assert list(read_tables([str(path)]).X) == ["day.1"]


def test_a_task_may_span_files(read):
    tables = read("t,u,v\np,1,2\nq,3,4", "v,u,t\n6,5,p", task="t")
    assert values(tables.X) == {"p": {"u": [1, 5], "v": [2, 6]}, "q": {"u": [3], "v": [4]}}


def test_options_give_columns_their_roles(read):
    content = 'id,age,y,Y,remark,remark\n7,40,1,2,"two\nlines",\n9,50,3,4,,x'
    tables = read(content, response="y", id_column="ID", drop=["remark"], covariates=["Age"])
    assert values(tables.X) == {"a": {"Y": [2, 4]}}
    assert values(tables.covariates) == {"a": {"age": [40, 50]}}
    assert tables.y["a"].tolist() == [1, 3]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"drop": ["w"]}, "--drop 'w' is not among"),
        ({"id_column": "w"}, "--id 'w' is not among"),
        ({"covariates": ["w"]}, "--covariate 'w' is not among"),
        ({"response": "u", "drop": ["u"]}, "both --response and --drop"),
        ({"response": "u", "drop": ["v"]}, "no variables"),
        ({"decimal": ";"}, "--decimal must be"),
    ],
)
def test_bad_options_are_refused(read, options, cause):
    with pytest.raises(InputError, match=cause):
        read("u,v\n1,2", **options)


@pytest.mark.parametrize(
    ("paths", "cause"),
    [
        ([], "No input file"),
        (["nowhere.csv"], "nowhere.csv cannot be read"),
        (["a.csv", "./a.csv"], "given twice"),
        (["one/a.csv", "two/a.csv"], "both be the task 'a'"),
    ],
)
def test_bad_paths_are_refused(paths, cause):
    with pytest.raises(InputError, match=cause):
        read_tables(paths)


@pytest.mark.parametrize(
    "top", ["gene,s1,s2,s3\n", ",s1,s2,s3\n", "s1,s2,s3\n", "", "Counts\ngene,s1,s2,s3\n", ",0,1,2\n"]
)
def test_variables_in_rows(read, top):
    tables = read(top + "t,01,02,01\ny,1,2,3\nTP53,4,5,6\nMYC,7,8,9", task="t", response="y", transpose=True)
    assert values(tables.X) == {"01": {"TP53": [4, 6], "MYC": [7, 9]}, "02": {"TP53": [5], "MYC": [8]}}
    assert tables.y["01"].tolist() == [1, 3]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("gene,s1,s2\nTP53,4,5\nMYC,7,x", r"line 3 \('MYC'\), column 3 \('s2'\): 'x' is not a number"),
        ("TP53,4,5\nMYC,7,8", "names of observations should be"),
        ("gene,s1,s2\nMYC,4,5\nMYC,7,8", "duplicated, in line 2"),
    ],
)
def test_faults_in_a_transposed_file_are_placed_as_in_the_file(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content, transpose=True)


def test_a_forgotten_transpose_is_suggested(read):
    with pytest.raises(InputError, match="--transpose"):
        read("gene,s1,s2\nTP53,4,5\nMYC,7,8")


def test_dropped_rows_are_counted(read):
    content = "t,y,z,x,w\np,1,2,3,\np,,5,6,\np,7,NaN,9,\n,1,1,1,\nq,2,3,4,\nq,5,6,#N/A,"
    tables = read(content, task="t", response="y", covariates=["z"], drop=["w"], drop_missing=True)
    assert values(tables.X) == {"p": {"x": [3]}, "q": {"x": [4]}}
    assert values(tables.covariates) == {"p": {"z": [2]}, "q": {"z": [3]}}
    assert [y.tolist() for y in tables.y.values()] == [[1], [2]]
    for note, count in zip(tables.notes[1:], ["1 of 6", "2 of 3", "1 of 2"], strict=True):
        assert f"dropped {count} rows" in note.lower()


def test_the_gaps_of_a_graphs_nodes_are_kept(read):
    assert read("u,v\n1,NA\n-9,2\n3,4", missing=-9).X["a"].isna().to_numpy().nonzero()[1].tolist() == [1, 0]


def test_dropping_never_removes_a_whole_task(read):
    with pytest.raises(InputError, match="Every row of task 'a'"):
        read("u,v\n1,NA\nNA,2", drop_missing=True)


@pytest.mark.parametrize(
    ("contents", "options"),
    [(["u,v\n1,2\n3,4", "u\n5\n6"], {}), (["t,u,v\na,1,2\na,3,4\nb,5,\nb,6,NA"], {"task": "t"})],
)
def test_absent_variables_need_the_option(read, contents, options):
    with pytest.raises(InputError, match=r"'v'.*--allow-absent"):
        read(*contents, drop_missing=True, **options)
    tables = read(*contents, allow_absent=True, **options)
    assert values(tables.X) == {"a": {"u": [1, 3], "v": [2, 4]}, "b": {"u": [5, 6]}}
    assert tables.notes == ["Task 'b' has no values for 'v'."]


@pytest.mark.parametrize(
    ("contents", "options", "cause"),
    [
        (["u,v\n1,2\n3,"], {"response": "u"}, "line 3 of a.csv, the value of 'v' is missing"),
        (["y,v\nNA,2\nNA,3"], {"response": "y"}, "'y' has no values"),
        (["u,Myc\n1,2", "u,MYC\n1,2"], {}, "differ only in letter case"),
        (
            ["t,u,v,w\np,1,2,3", "t,u,w\np,3,4"],
            {"task": "t", "response": "u"},
            "line 2 of b.csv, the value of 'v'",
        ),
    ],
)
def test_allow_absent_excuses_nothing_else(read, contents, options, cause):
    with pytest.raises(InputError, match=cause):
        read(*contents, allow_absent=True, **options)
