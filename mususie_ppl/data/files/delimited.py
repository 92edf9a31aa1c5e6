"""Text tables: finding the delimiter and splitting lines into cells."""

import csv
import re
from collections.abc import Iterable, Iterator

from mususie_ppl.data.files.cells import Grid, Row, is_blank
from mususie_ppl.data.files.numerals import is_number
from mususie_ppl.errors import InputError

# In order of preference: a comma or a space may also stand inside a number or a name.
_DELIMITERS = "\t;|, "
# Enough to see past titles and footnotes, and little enough to be split five times over.
_SAMPLE_LINES = 40
_SAMPLE_CHARACTERS = 600


def read_delimited(text: str, source: str) -> Grid:
    """Split text with any line ending into rows of cells."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = text.lstrip("\ufeff").removesuffix("\x1a").split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE):  # Excel's convention
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _find_delimiter(lines)

    if '"' not in text and delimiter != " ":  # the usual large file, which splits faster without csv
        split = ((number, line.split(delimiter)) for number, line in enumerate(lines, 1))
        return Grid(source, [Row(*row) for row in split if not is_blank(row[1])], delimiter)

    rows: list[Row] = []
    reader = csv.reader(_trimmed(lines, delimiter), delimiter=delimiter, skipinitialspace=True, strict=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start and _swallows_rows(cells, delimiter):
                raise csv.Error("it runs over other rows")
            if not is_blank(cells):
                rows.append(Row(start, cells))
            start = reader.line_num + 1
    except csv.Error as error:
        cause = " ".join(str(error).split())
        raise InputError(
            f"{source}, line {start}: a quotation mark is not closed at the end of its cell ({cause}). "
            "Close it or remove it."
        ) from error
    return Grid(source, rows, delimiter)


def _trimmed(lines: Iterable[str], delimiter: str) -> Iterator[str]:
    """Lines without the padding that the csv module would take for a cell or a fault."""
    after_quote = re.compile(f'" +(?={re.escape(delimiter)})')
    for line in lines:
        if delimiter == " ":
            line = line.replace("\t", " ")
        elif '" ' in line:
            line = after_quote.sub('"', line)
        yield line.strip(" ") + "\n"


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that cuts the most numbers out of the first and last lines, then the most cells."""
    filled = [line for line in lines if line and not line.isspace()]
    sample = [line[:_SAMPLE_CHARACTERS] for line in filled[:_SAMPLE_LINES] + filled[-_SAMPLE_LINES:]]

    def score(delimiter: str) -> tuple[int, bool]:
        rows = [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in sample]
        numbers = sum(is_number(cell) for row in rows for cell in row)
        return numbers, 2 * sum(len(row) > 1 for row in rows) > len(rows)

    # Spaces also group digits and separate words, so they count only where nothing else splits the lines.
    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    splitting = [delimiter for delimiter in _DELIMITERS if scores[delimiter][1]]
    marks = [delimiter for delimiter in splitting if delimiter != " "]
    if marks == [","] and " " in splitting and _commas_are_decimal(sample[-1]):
        return " "
    return max(marks or splitting or _DELIMITERS[:-1], key=scores.__getitem__)


def _commas_are_decimal(line: str) -> bool:
    """Whether a line is like `"a" 1,5 2,25`, with several words and commas inside numbers only."""
    if len(line) == _SAMPLE_CHARACTERS:
        line = line.rpartition(" ")[0]  # its last word may have been cut
    words = [word for word in line.split() if "," in word]
    return len(words) > 1 and all(is_number(word) and not word.endswith(",") for word in words)


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds a row of data, as happens between two stray quotation marks."""
    lines = (line.split(delimiter) for cell in cells if "\n" in cell for line in cell.split("\n")[1:])
    return any(len(line) >= max(2, len(cells)) and any(map(is_number, line)) for line in lines)
