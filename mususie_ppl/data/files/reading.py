"""The options for reading files, and the record of what was done with them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mususie_ppl.data.missing import Codes
from mususie_ppl.data.wording import joined
from mususie_ppl.errors import InputError


@dataclass(frozen=True)
class Reading:
    """How to read one command's files. `notes` gets a sentence for each thing that is skipped or assumed."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    missing: Codes = field(default_factory=Codes)
    region: str | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}.")

    def provenance(self, files: Sequence[Path], sources: Sequence[str] = ()) -> list[str]:
        """Return the sentences that travel with a result."""
        return without_folders([f"Read {joined(sources or list(map(str, files)))}.", *self.notes], files)


def without_folders(sentences: Sequence[str], files: Sequence[Path]) -> list[str]:
    """Name the files by their names alone."""
    shortened = list(sentences)
    for path in sorted(files, key=lambda path: -len(str(path))):
        shortened = [sentence.replace(str(path), path.name) for sentence in shortened]
    return shortened


def file_stem(path: Path) -> str:
    """Return the file's name without its extension, and without a compression suffix after that."""
    return Path(path.stem).stem if path.suffix.lower() in {".gz", ".bgz", ".bz2", ".xz"} else path.stem


def require_distinct(files: Sequence[Path], are_tasks: bool) -> None:
    """Refuse files that cannot be told apart."""
    if not files:
        raise InputError("No input file was given. Name at least one.")
    for i, path in enumerate(files):
        for earlier in files[:i]:
            if path.resolve() == earlier.resolve():
                raise InputError(f"{path} is given twice. Give each file once.")
            if are_tasks and file_stem(path).casefold() == file_stem(earlier).casefold():
                raise InputError(
                    f"{earlier} and {path} would both be the task {file_stem(path)!r}. "
                    "Rename one, or name a column of task labels with --task."
                )
