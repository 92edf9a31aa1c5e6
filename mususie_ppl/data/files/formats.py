"""Opening a file. Its compression and its format are told from its first bytes, not from its name."""

import bz2
import csv
import gzip
import json
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mususie_ppl.data.files.cells import TEXT
from mususie_ppl.data.files.excel import read_excel
from mususie_ppl.data.files.grid import Grid, NumberedRows, without_remarks
from mususie_ppl.data.files.reading import Reading
from mususie_ppl.data.files.table import Table, as_table
from mususie_ppl.errors import InputError
from mususie_ppl.extras import import_extra

BED, VCF, NPY = rb"\x6c\x1b[\x00\x01]", rb"(\xef\xbb\xbf)?##fileformat=VCF|BCF\x02", rb"\x93NUMPY"
_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_SAVE = "Save the table as CSV, .xlsx or Parquet."
_NOT_TABLES = {
    rb"\xd0\xcf\x11\xe0": f"an old (.xls) or password-protected workbook. {_SAVE}",
    rb"RD[XA]\d\n|X\n\x00\x00": f"an R data file. {_SAVE}",
    rb"\x89HDF|CDF[\x01\x02]": f"an HDF5 or netCDF file. {_SAVE}",
    NPY: f"a NumPy array, which can be only LD or a covariance matrix. {_SAVE}",
    rb"ARROW1\x00": f"a Feather file. {_SAVE}",
    rb"%PDF-": f"a PDF document. {_SAVE}",
    rb"(?i)\s*<(!doctype|html|\?xml)": f"a web page or an XML file. {_SAVE}",
    BED + b"|" + VCF: "a file of genotypes, where a table is expected. Give it with --samples and no --ld.",
    rb"(?s)\x6c\x1b[\x02-\x20]|.{16}bgen": "a .pgen or .bgen file. Convert it with plink2 --make-bed or "
    "--export vcf vcf-dosage=DS.",
}
# The lines from which the csv module tells the delimiter: one in so many, and no more than the second.
_SNIFFED_SHARE, _MOST_SNIFFED = 8, 10


def read_bytes(path: Path, size: int = -1) -> bytes:
    """Return a file's content, or the first `size` bytes of it, decompressed."""
    try:
        with path.expanduser().open("rb") as file:
            start = file.peek()
            opener = next((own for mark, own in _OPENERS.items() if re.match(mark, start)), None)
            return (opener(file) if opener else file).read(size)
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        if cause := getattr(error, "strerror", None):
            raise InputError(f"{path} cannot be read: {cause}. Check the path.") from error
        raise InputError(
            f"{path} is a truncated or damaged compressed file ({error}). Copy or download it again."
        ) from error


def read_table(path: Path, reading: Reading) -> Table:
    """Return a file's table, with one row per observation."""
    return as_table(read_grid(path, reading))


def read_grid(path: Path, reading: Reading, data: bytes | None = None) -> Grid:
    """Return the cells of the table in a file of any format. `data` is its content, if that has been read."""
    source, data = str(path), read_bytes(path) if data is None else data
    for mark, kind in _NOT_TABLES.items():
        if re.match(mark, data):
            raise InputError(f"{source} is {kind}")
    if data.startswith(b"PK\x03\x04"):
        return without_remarks(read_excel(data, source, reading))
    if reading.sheet is not None:
        reading.notes.append(f"{source} is not a workbook, so --sheet does not apply to it.")
    # PAR1 is also the name of a gene, so a text file may start with it.
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15"):
        return _read_parquet(data, source, reading)
    lines = decode(data, source, reading.encoding).splitlines()
    delimiter = _delimiter(lines, source, reading.decimal)
    return without_remarks(Grid.of_rows(source, reading, _split(lines, delimiter, source), delimiter))


def decode(data: bytes, source: str, encoding: str | None) -> str:
    """Decode Unicode, or `encoding`. A table has too few letters for any other encoding to be guessed."""
    unicode = json.detect_encoding(data)
    name = encoding if encoding and unicode == "utf-8" else unicode
    try:
        text = data.decode(name)
    except LookupError as error:
        raise InputError(f"--encoding {name!r} is not a text encoding. Try utf-8 or cp1252.") from error
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(name, "replace").count("\n") + 1
        raise InputError(
            f"{source}, line {line} is not valid {name} text. Save the file as UTF-8, or name its encoding: "
            "--encoding cp1252 is that of Windows in Western Europe and the Americas."
        ) from error
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{source}, line {line} holds a zero byte, so the file is binary or damaged. {_SAVE}"
        )
    return text.removesuffix("\x1a")


def _delimiter(lines: list[str], source: str, decimal: str | None) -> str:
    """Ask the csv module about lines from the middle, which are neither titles nor footnotes."""
    filled = [i for i, line in enumerate(lines) if line.strip(" \t,;|")]
    if not filled:
        raise InputError(f"{source} is empty. Check that it is the right file.")
    middle = filled[len(filled) // 2 :][: min(1 + len(filled) // _SNIFFED_SHARE, _MOST_SNIFFED)]
    sample = "\n".join(re.sub(" +", " ", re.sub('"[^"]*"', "_", lines[i]).strip(" ")) for i in middle)
    if not re.search(r"[\t;,| ]", sample):  # One column.
        return ","
    sniffer = csv.Sniffer()
    sniffer.preferred = list("\t; ,|" if decimal == "," and ", " not in sample else "\t;,| ")
    try:
        return sniffer.sniff(re.sub("['\"]", "", sample), "".join(sniffer.preferred)).delimiter
    except csv.Error as error:
        raise InputError(
            f"{source}, lines {middle[0] + 1} to {middle[-1] + 1} are not split into equally many cells by "
            "commas, tabs, semicolons, bars or spaces. Correct those lines."
        ) from error


def _split(lines: list[str], delimiter: str, source: str) -> NumberedRows:
    trimmed = (
        (re.sub("[\t\xa0]", " ", line) if delimiter == " " else line).strip(" ") + "\n" for line in lines
    )
    reader, start = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True), 1
    try:
        for cells in reader:
            if reader.line_num > start and "".join(cells).count(delimiter) >= max(len(cells) - 1, 1):
                raise csv.Error("it runs over other rows")
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, line {start}: a quotation mark is not closed at the end of its cell "
            f"({' '.join(str(error).split())}). Close it or remove it."
        ) from error


def _read_parquet(data: bytes, source: str, reading: Reading) -> Grid:
    """A stored pandas index comes first, as in a CSV."""
    arrow = import_extra("pyarrow", "formats", f"Reading {source}")
    parquet = import_extra("pyarrow.parquet", "formats", f"Reading {source}")
    try:
        table = parquet.ParquetFile(arrow.BufferReader(data)).read(use_threads=False)
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"{source} is a truncated or damaged Parquet file. Write it again.") from error
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    index = tuple(name for name in stored if isinstance(name, str))
    named = sorted(zip(table.column_names, table.columns, strict=True), key=lambda pair: pair[0] not in index)
    cells = np.zeros((1 + table.num_rows, len(named)), TEXT)
    for j, (name, column) in enumerate(named):
        if arrow.types.is_floating(kind := column.type):  # Arrow's text gives back the same double.
            column = column.cast("float64").cast("string")
        cells[:, j] = [name, *("" if value is None else str(value) for value in column.to_pylist())]
        if reading.decimal == "," and (arrow.types.is_floating(kind) or arrow.types.is_decimal(kind)):
            cells[1:, j] = np.strings.replace(cells[1:, j], ".", ",")
    sizes, lines = np.full(len(cells), len(named)), np.arange(len(cells))
    return Grid(source, reading, cells, sizes, lines, index_names=index)
