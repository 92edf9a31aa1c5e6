"""Excel workbooks, through openpyxl."""

import io
import warnings
from typing import Any

from mususie_ppl.data.files.cells import is_number
from mususie_ppl.data.files.grid import Grid
from mususie_ppl.data.files.reading import Reading
from mususie_ppl.data.wording import some
from mususie_ppl.errors import InputError
from mususie_ppl.extras import import_extra


def read_excel(data: bytes, source: str, reading: Reading) -> Grid:
    """Return the cells of one sheet, with each formula's saved result."""
    worksheet = _choose_sheet(_load(data, source, data_only=True), source, reading.sheet, reading.notes)
    label = f"{source} (sheet {worksheet.title!r})"
    cells = [[_text(cell, reading.decimal) for cell in row] for row in worksheet.iter_rows()]
    if any("" in row for row in cells):
        _refuse_uncalculated(_load(data, source, read_only=True)[worksheet.title], worksheet, label)
    _fill_merged(cells, worksheet, reading.transpose)
    dimensions = [*worksheet.row_dimensions.values(), *worksheet.column_dimensions.values()]
    if any(dimension.hidden for dimension in dimensions):
        reading.notes.append(f"{label} has hidden rows or columns. They are read like the others.")
    return Grid.of_rows(label, reading, enumerate(cells, 1))


def _load(data: bytes, source: str, **options: bool) -> Any:
    openpyxl = import_extra("openpyxl", "formats", f"Reading {source}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            return openpyxl.load_workbook(io.BytesIO(data), **options)
    except MemoryError:
        raise
    except Exception as error:  # a damaged workbook fails in the zip, XML or cell layer, each in its own way
        raise InputError(
            f"{source} is a damaged workbook or another kind of zip archive. "
            "Unpack it, or save the table again as .xlsx or CSV."
        ) from error


def _choose_sheet(workbook: Any, source: str, wanted: str | None, notes: list[str]) -> Any:
    sheets = workbook.worksheets
    if wanted is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == wanted.strip().casefold():
                return sheet
        titles = some([sheet.title for sheet in sheets], 20)
        raise InputError(f"{source} has no sheet {wanted!r}. Give --sheet one of {titles}.")
    used = [sheet for sheet in sheets if any(cell is not None for row in sheet.values for cell in row)]
    used = [sheet for sheet in used if sheet.sheet_state == "visible"] or used
    if not used:
        raise InputError(f"{source} is empty. Check that it is the right file.")
    if len(used) == 1:
        return used[0]
    titles = some([sheet.title for sheet in used], 20)
    numeric = [sheet for sheet in used if any(is_number(str(cell)) for row in sheet.values for cell in row)]
    if len(numeric) != 1:
        raise InputError(f"{source} has several sheets: {titles}. Choose one with --sheet.")
    notes.append(f"{source}: of the sheets {titles}, only {numeric[0].title!r} holds numbers, and is read.")
    return numeric[0]


def _text(cell: Any, decimal: str | None) -> str:
    if cell.value is None:
        return ""
    # The label 01 is often the number 1 under the format 00.
    if type(cell.value) is int and set(cell.number_format) == {"0"}:
        return str(cell.value).zfill(len(cell.number_format))
    return str(cell.value).replace(".", decimal or ".") if type(cell.value) is float else str(cell.value)


def _refuse_uncalculated(formulas: Any, results: Any, label: str) -> None:
    """Programs other than spreadsheets write formulas without results, which would pass for empty cells."""
    formulas.reset_dimensions()
    for cell in (cell for row in formulas.iter_rows() for cell in row if cell.data_type == "f"):
        result = results[cell.coordinate]
        if result.value is None and result.data_type == "n":
            raise InputError(
                f"{label}, cell {cell.coordinate} is a formula with no saved result. "
                "Open the workbook in a spreadsheet program and save it."
            )


def _fill_merged(cells: list[list[str]], worksheet: Any, transpose: bool) -> None:
    """Repeat a merged label in each cell that it covers, but not a title or a heading over columns."""
    margin, areas = worksheet.min_column, worksheet.merged_cells.ranges
    titles = {area.min_row for area in areas if area.min_col == margin < area.max_col}
    if not transpose:
        titles |= {area.min_row for area in areas if not any(map(is_number, cells[area.min_row - 1]))}
    for area in areas:
        value = cells[area.min_row - 1][area.min_col - 1]
        if area.min_col == area.max_col or (not is_number(value) and area.min_row not in titles):
            for row, column in area.cells:
                cells[row - 1][column - 1] = value
