"""Delimited text: each way of saving a table gives the clean result, or a message naming the cause."""

import bz2
import gzip
import lzma
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from mususie_ppl.data.files import read_tables
from mususie_ppl.errors import InputError

CLEAN = """tissue,y,Größe,dose
liver,1.25,0.5,-3
côlon,0.1,7.5,1.5
liver,-0.5,1.125,2.5
côlon,3.5,-2.25,4e-3
liver,2.75,1234.5,0.25
"""
HEADER, *ROWS = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
LONG = {"task": "tissue", "response": "y"}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_tables([path], **options)

    return read


def prefixed(heading, names=range(1, 6)):
    return "\n".join([heading + HEADER, *(f"{name},{row}" for name, row in zip(names, ROWS, strict=True))])


def assert_clean(tables):
    assert [(task, X.to_dict("list")) for task, X in tables.X.items()] == [
        ("liver", {"Größe": [0.5, 1.125, 1234.5], "dose": [-3, 2.5, 0.25]}),
        ("côlon", {"Größe": [7.5, -2.25], "dose": [1.5, 0.004]}),
    ]
    assert {task: y.tolist() for task, y in tables.y.items()} == {
        "liver": [1.25, -0.5, 2.75],
        "côlon": [0.1, 3.5],
    }


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed accents": CLEAN.replace("ô", "o\u0302", 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": "\n".join('"' + row.replace(";", '", "') + '"' for row in EUROPEAN.splitlines()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n \n,,,\n"),
    "padding": CLEAN.replace(",", " ,\xa0 "),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters below the header": HEADER + "\n" + ",\n".join(ROWS) + ",",
    "empty first column": "," + CLEAN.replace("\n", "\n,"),
    "letter case": CLEAN.replace("tissue,y", "Tissue,Y"),
    "commented header": "# " + CLEAN,
    "typeset numbers": CLEAN.replace("-", "−").replace("1234.5", "1\u202f234.5").replace("7.5", "７．５"),
    "grouped digits": CLEAN.replace("1234.5", '"1,234.5"'),
    "grouped digits with decimal commas": EUROPEAN.replace("1234,5", "1.234,5"),
}


@pytest.mark.parametrize("form", SAME)
def test_form_reads_as_the_clean_file(read, form):
    tables = read(SAME[form], **LONG)
    assert_clean(tables)
    assert tables.notes == []
    assert tables.covariates is None


NOTED = {
    "declared delimiter": ("sep=;\n" + EUROPEAN, "skipped line 1"),
    "title": ("Study 7\n\n" + CLEAN, "skipped line 1 ('Study 7')"),
    "padded titles": ("Study 7,,,\nExported,2024,,\n" + CLEAN, "and 1 more above"),
    "title one cell short": ("Doses, sizes, outcomes\n" + CLEAN, "skipped line 1"),
    "title with another delimiter": ("Doses, sizes, outcomes\n" + EUROPEAN, "skipped line 1"),
    "footnote": (CLEAN + "\nSource: the clinic\n", "skipped line 8 ('Source: the clinic') below"),
    "code fence": (f"```csv\n{CLEAN}```\n", "above the table"),
    "write.csv": (prefixed('"",', [f'"{i}"' for i in range(1, 6)]), "column 1 holds names"),
    "write.table": (prefixed("").replace(",", " "), "column 1 holds names"),
    "write.table with names": (prefixed("", "abcde").replace(",", "\t"), "column 1 holds names"),
    "filtered pandas index": (prefixed(",", [9, 2, 40, 7, 3]), "column 1 holds names"),
    "saved again by pandas": (prefixed(",Unnamed: 0,", [f"{i},{i * i}" for i in range(5)]), "'Unnamed: 0'"),
    "saved again by R": (prefixed("X.1,X,", [f"{i},{i}" for i in range(1, 6)]), "column 'X' holds"),
    "saved again by readr": (prefixed("...1,"), "'...1' holds"),
    "an id column": (prefixed("ID,", "abcde"), "'ID' holds"),
    "reset index": (prefixed("index,", range(5)), "'index' holds"),
}


@pytest.mark.parametrize("form", NOTED)
def test_form_reads_as_the_clean_file_with_a_note(read, form):
    content, note = NOTED[form]
    tables = read(content, **LONG)
    assert_clean(tables)
    assert note in "\n".join(tables.notes)


REFUSED = {
    "empty": ("", "is empty"),
    "header only": (HEADER, "no rows of data"),
    "truncated gzip": (gzip.compress(CLEAN.encode())[:-12], "truncated or damaged"),
    "binary": (bytes(range(128))[::-1], "zero byte"),
    "old workbook": (b"\xd0\xcf\x11\xe0\xa1\xb1", ".xls"),
    "windows-1252": (CLEAN.encode("cp1252"), "--encoding cp1252"),
    "mixed encodings": (CLEAN.encode() + "côlon,1,2,3".encode("cp1252"), "line 7 is not valid utf-8"),
    "a stray byte before the accents": (b"\xff" + CLEAN.encode(), "line 1 is not valid utf-8"),
    "short row": (CLEAN.replace("7.5,", ""), "line 3 has 3 cells, but the header on line 1 has 4"),
    "long row": (CLEAN.replace("7.5", "7,5"), "line 3 has 5 cells"),
    "cut off": (CLEAN + "liv", "line 7 has 1 cell"),
    "a name forgotten": (CLEAN.replace(",dose", ""), "line 2 has 4 cells"),
    "unnamed column": (CLEAN.replace("Größe", ""), "column 3 holds '0.5' but has no name"),
    "open quote": (CLEAN.replace("7.5", '"7.5'), "line 3: a quotation mark"),
    "stray quotes": (CLEAN.replace("côlon", '"'), "line 3: a quotation mark"),
    "duplicate names": (CLEAN.replace("Größe", "dose "), "'dose' is duplicated, in column 3 and column 4"),
    "duplicate response": (CLEAN.replace("dose", "y"), "--response 'y' matches 2 columns"),
    "misspelt option": (CLEAN.replace("tissue", "tissues"), "Did you mean 'tissues'?"),
    "label case": (CLEAN.replace("liver", "Liver", 1), "differ only in letter case"),
    "label period": (CLEAN.replace("liver", "liver.", 1), "final period"),
    "missing label": (CLEAN.replace("côlon", "", 1), "data.csv, the task label is missing"),
    "missing value": (CLEAN.replace("7.5", "NA"), "the value of 'Größe' is missing"),
    "missing response": (CLEAN.replace("2.75", ""), "On line 6 of"),
    "infinity": (CLEAN.replace("7.5", "-Inf"), "line 3, column 'Größe': '-Inf' is not a finite"),
    "overflow": (CLEAN.replace("7.5", "1e999"), "'1e999' is not a finite"),
    "text": (CLEAN.replace("7.5", "<0.1"), "line 3, column 'Größe': '<0.1' is not a number"),
    "underscore": (CLEAN.replace("7.5", "2024_01"), "'2024_01' is not a number"),
    "numeric identifiers": (prefixed("patient_id,", [7, 9, 7, 4, 5]), "--id 'patient_id'"),
    "filtered row names": (prefixed("X,", [2, 3, 5, 8, 9]), "--id 'X'"),
    "1,234": (CLEAN.replace("7.5", '"1,234"'), "line 3, column 'Größe': '1,234' is ambiguous"),
    "1.234": (EUROPEAN.replace("7,5", "1.234"), "'1.234' is ambiguous"),
    "mixed marks": (EUROPEAN.replace("7,5", "7.5"), "'7.5' does not use the file's decimal mark"),
    "repeated header": (CLEAN + CLEAN, "line 7, column 'y': 'y' repeats the header"),
    "units": ("\n".join([HEADER, "-,kg,cm,mg", *ROWS]), "Delete any units"),
    "labelled total": (CLEAN + "Total,1,2,3", "line 7, column 'tissue': 'Total' marks a summary"),
    "unlabelled total": (CLEAN + ",7.1,1241.38,1.254", "line 7 is the total"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_fault_is_named_on_one_line(read, form):
    content, cause = REFUSED[form]
    with pytest.raises(InputError) as refusal:
        read(content, **LONG)
    message = str(refusal.value)
    assert cause in message
    assert "data.csv" in message
    assert "\n" not in message


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [('a,b\n"1,234",5\n7,8', 1234, 1.234), ("a;b\n1.234;5\n7;8", 1.234, 1234)],
)
def test_decimal_option_settles_an_ambiguous_number(read, content, point, comma):
    with pytest.raises(InputError, match="--decimal"):
        read(content)
    assert read(content, decimal=".").X["data"]["a"][0] == point
    assert read(content, decimal=",").X["data"]["a"][0] == comma


def test_other_code_pages_need_the_encoding_option(read):
    content = CLEAN.replace("Größe", "Размер").replace("côlon", "кишка").encode("cp1251")
    with pytest.raises(InputError, match="--encoding"):
        read(content, **LONG)
    assert read(content, encoding="cp1251", **LONG).X["кишка"]["Размер"].tolist() == [7.5, -2.25]
    with pytest.raises(InputError, match="not a text encoding"):
        read(content, encoding="cyrilic")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0.5,1.5,2\n3,4,5\n6,7,9", "Add a header"),
        ("0,1,1,2\n2,0,1,0\n1,1,0,2", "Add a header"),
        ("x\n1,5\n2,25\n3,75", "has 2 cells"),
        ("a,b\n0.5,1,2\n1.5,4,5", "has 3 cells"),
    ],
)
def test_without_named_columns_data_is_not_taken_for_names(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0,1,2\n3,4,5", {"0": [3], "1": [4], "2": [5]}),
        (",7157,672\na,4,5", {"7157": [4], "672": [5]}),
        (",x\n0,1.5\n1,2.5", {"x": [1.5, 2.5]}),
        ("x\n1.5\n2.5", {"x": [1.5, 2.5]}),
        ("X,index\n0.5,1.5\n2,3", {"X": [0.5, 2], "index": [1.5, 3]}),
        ("PAR1,b\nTRUE,2\nfalse,3", {"PAR1": [1, 0], "b": [2, 3]}),
        ('"a;1","b, mg"\n1,2', {"a;1": [1], "b, mg": [2]}),
    ],
)
def test_unusual_variables_are_kept(read, content, expected):
    assert read(content).X["data"].to_dict("list") == expected


def test_spaces_with_decimal_commas_need_the_option(read):
    with pytest.raises(InputError):
        read(EUROPEAN.replace(";", " "), **LONG)
    assert_clean(read(EUROPEAN.replace(";", " "), decimal=",", **LONG))


def test_a_ragged_row_in_the_middle_of_a_long_file_is_placed(read):
    rows = [f"liver,{i}.5,2,3" for i in range(40)]
    for i in range(40):
        with pytest.raises(InputError, match=rf"line {i + 2} has|lines 21 to 26"):
            read("\n".join([HEADER, *rows[:i], "liver,1,2", *rows[i + 1 :]]), **LONG)


@seed(7)
@settings(max_examples=60, deadline=None, database=None)
@given(
    rows=st.lists(
        st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=3, max_size=3), max_size=2
    ),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    index=st.booleans(),
    transpose=st.booleans(),
)
def test_every_double_survives(tmp_path_factory, rows, dialect, encoding, ending, index, transpose):
    frame = pd.DataFrame([*rows, [0.5, 0.1, 1 / 3]], columns=["é", "b c", "d"])
    path = tmp_path_factory.getbasetemp() / "doubles.csv"
    (frame.rename(index="s{}".format).T if transpose else frame).to_csv(
        path,
        sep=dialect[0],
        decimal=dialect[1],
        encoding=encoding,
        lineterminator=ending,
        index=index or transpose,
    )
    X = read_tables([path], transpose=transpose, encoding="cp1252" if encoding == "cp1252" else None).X[
        "doubles"
    ]
    assert list(X) == list(frame)
    np.testing.assert_array_equal(X.to_numpy().view(np.int64), frame.to_numpy().view(np.int64))


def test_a_csv_needs_no_optional_library(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN, encoding="utf-8")
    script = (
        "import sys; sys.modules.update(openpyxl=None, pyarrow=None, cyvcf2=None, bed_reader=None)\n"
        "from mususie_ppl.data.files import read_tables\n"
        "assert len(read_tables([sys.argv[1]], task='tissue').X) == 2"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.csv"], check=True)
