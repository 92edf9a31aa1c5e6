"""The folder that `--out` fills with a result."""

import csv
import io
from contextlib import suppress

from mususie_ppl.errors import InputError
from mususie_ppl.report.spreadsheet import to_csv
from mususie_ppl.report.writing import FileSet, is_plain_file
from mususie_ppl.results.base import Result
from mususie_ppl.results.storage import load

RESULT, REPORT = "result.nc", "report.html"
# One run wrote its files within this many seconds of each other.
_TOGETHER = 2.0


def _tables(result: Result) -> dict[str, bytes]:
    return {name: own if isinstance(own, bytes) else to_csv(own) for name, own in result.files().items()}


def _columns(table: bytes) -> set[tuple[str, ...]]:
    return set(zip(*csv.reader(io.StringIO(table.decode(), newline="")), strict=True))


class ResultsFolder(FileSet):
    """A result's tables, its netCDF file and its report."""

    def write_result(self, result: Result) -> list[str]:
        """Write them all, or none. Return their names."""
        from mususie_ppl.report.page import render  # Jinja is not needed to check a folder.

        files = _tables(result) | {RESULT: result.to_bytes(), REPORT: render(result).encode()}
        self.write(files)
        return list(files)

    def earlier(self) -> set[str]:
        """Also know a folder with no record, as releases left it, by what its saved result would write."""
        saved = self.folder / RESULT
        if self.record.exists() or not is_plain_file(saved):
            return super().earlier()
        try:
            expected = _tables(load(saved)) | {REPORT: b""}
        except InputError:
            return set()
        ours = {name for name, content in expected.items() if self._is_from_saved(name, content)}
        return ours and {RESULT, *ours}  # A result with none of its tables is one that the user saved.

    def _is_from_saved(self, name: str, expected: bytes) -> bool:
        """A later release may add columns. A page cannot be drawn again alike, so its time vouches for it."""
        path = self.folder / name
        if not is_plain_file(path):
            return False
        found = path.read_bytes()
        if name == REPORT:
            apart = abs(path.stat().st_mtime - (self.folder / RESULT).stat().st_mtime)
            return apart < _TOGETHER and b"<title>mususie: " in found and found.endswith(b"</html>")
        with suppress(ValueError, csv.Error):
            return found == expected or (
                name.endswith(".csv") and set() < _columns(found) <= _columns(expected)
            )
        return False
