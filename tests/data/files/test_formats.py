"""Excel and Parquet files."""

import datetime
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mususie_ppl.data.files import read_tables
from mususie_ppl.errors import InputError

FRAME = pd.DataFrame({"t": ["01", "01", "NA"], "u": [0.1, 2.5, -3.0], "v": [4, 5, 7]})
EXPECTED = {"01": {"u": [0.1, 2.5], "v": [4, 5]}, "NA": {"u": [-3], "v": [7]}}


def read(path, **options):
    return {task: X.to_dict("list") for task, X in read_tables([path], task="t", **options).X.items()}


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    for row in [list(FRAME), *FRAME.to_numpy().tolist()]:
        book.active.append(row)
    return book


@pytest.fixture
def saved(book, tmp_path):
    def saved():
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return saved


@pytest.mark.parametrize("options", [{"index": False}, {}, {"startrow": 2, "startcol": 1}])
def test_workbook_from_pandas(tmp_path, options):
    FRAME.to_excel(tmp_path / "a.xlsx", **options)
    assert read(tmp_path / "a.xlsx") == EXPECTED


def test_merged_headings_and_labels(book, saved):
    sheet = book.active
    sheet.insert_rows(1, 2)
    sheet["A1"], sheet["A2"], sheet["C2"] = "A study", "Design", "Results"
    for area in ("A1:C1", "A2:B2", "C2:D2", "A4:A5"):
        sheet.merge_cells(area)
    assert read(saved()) == EXPECTED


def test_padded_label_and_number_stored_as_text(book, saved):
    book.active["A2"], book.active["B3"] = 1, " 2,5"
    book.active["A2"].number_format = "00"
    with pytest.raises(InputError, match="decimal mark"):
        read(saved())
    assert read(saved(), decimal=",") == EXPECTED


@pytest.mark.parametrize("writer", ["to_excel", "to_parquet"])
def test_the_decimal_option_leaves_stored_numbers_alone(tmp_path, writer):
    getattr(FRAME.assign(u=1.234), writer)(tmp_path / "a.xlsx")
    assert read(tmp_path / "a.xlsx", decimal=",")["NA"]["u"] == [1.234]


def test_choice_of_sheet(book, saved):
    book.create_sheet("Empty")
    book.create_sheet("Read me", 0).append(["Collected in spring"])
    assert "only 'Sheet' holds numbers" in read_tables([saved()], task="t").notes[0]
    other = book.create_sheet("Other")
    other.append(["t", "w"])
    other.append(["p", 1])
    with pytest.raises(InputError, match=r"several sheets.*--sheet"):
        read(saved())
    assert read(saved(), sheet="other") == {"p": {"w": [1]}}
    with pytest.raises(InputError, match="no sheet 'Third'"):
        read(saved(), sheet="Third")


def test_hidden_rows_are_read_with_a_note(book, saved):
    book.active.row_dimensions[3].hidden = True
    assert read(saved()) == EXPECTED
    assert "hidden" in read_tables([saved()], task="t").notes[0]


@pytest.mark.parametrize(
    ("cell", "value", "cause"),
    [
        ("B1", datetime.date(2024, 9, 2), "column 2: the name is a date"),
        ("B3", datetime.date(2024, 5, 2), "row 3, column 'u': '2024-05-02.*not a number"),
        ("B3", "#DIV/0!", "'#DIV/0!' is not a number"),
        ("B3", "=B2*2", "cell B3 is a formula with no saved result"),
    ],
)
def test_cells_that_are_not_data(book, saved, cell, value, cause):
    book.active[cell] = value
    with pytest.raises(InputError, match=cause):
        read(saved(), drop_missing=True)


@pytest.mark.parametrize(
    "frame",
    [FRAME, FRAME.set_axis([7, 2, 9]), FRAME.set_axis([7, 2, 9]).rename_axis("mouse"), FRAME.set_index("t")],
)
def test_parquet_index_is_never_a_variable(tmp_path, frame):
    frame.to_parquet(tmp_path / "a.parquet")
    assert read(tmp_path / "a.parquet") == EXPECTED


def test_parquet_with_variables_in_rows(tmp_path):
    pd.DataFrame({"s1": [1 / 3, 2], "s2": [4.0, 5]}, index=["u", "v"]).to_parquet(tmp_path / "a.parquet")
    X = read_tables([tmp_path / "a.parquet"], transpose=True).X["a"]
    assert X.to_dict("list") == {"u": [1 / 3, 4], "v": [2, 5]}


def test_parquet_types(tmp_path):
    path = tmp_path / "a.parquet"
    frame = pd.DataFrame({"t": [1.0, 1.0, np.nan], "u": [True, False, True], "v": pd.array([4, None, 6])})
    frame.assign(day=pd.Timestamp("2024-01-02")).to_parquet(path)
    with pytest.raises(InputError, match=r"row 1, column 'day'.*not a number"):
        read(path)
    assert read(path, drop=["day"], drop_missing=True) == {"1": {"u": [1], "v": [4]}}


@pytest.mark.parametrize(("writer", "library"), [("to_excel", "openpyxl"), ("to_parquet", "pyarrow")])
def test_damaged_file_and_missing_extra(tmp_path, monkeypatch, writer, library):
    path = tmp_path / "a.xlsx"
    getattr(FRAME, writer)(path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="damaged"):
        read(path)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=rf'needs {library}.*pip install "\.\[formats\]"'):
        read(path)
