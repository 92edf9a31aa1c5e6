"""The options for reading a set of files, and the record of what was done with them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mususie_ppl.data.checks import listed
from mususie_ppl.data.files.cells import as_name
from mususie_ppl.data.missing import read_codes
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.wording import joined, some
from mususie_ppl.errors import InputError

# The columns that the user named, each after its option, as in ("--task", "tissue").
Named = list[tuple[str, str]]


@dataclass
class Reading:
    """The options of `read_tables`, and then the record, which copies with other options share."""

    task: str | None = None
    response: str | None = None
    covariates: Sequence[str] = ()
    id_column: str | None = None
    drop: Sequence[str] = ()
    samples: str | Path | None = None
    transpose: bool = False
    drop_missing: bool = False
    fill_missing: bool = False
    allow_absent: bool = False
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    missing: Any = ()
    region: str | None = None

    notes: list[str] = field(default_factory=list)  # what was skipped or assumed
    concerns: list[str] = field(default_factory=list)  # what remains in doubt
    alleles: dict[str, str] = field(default_factory=dict)  # each variant's counted allele

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        self.covariates, self.drop = listed(self.covariates), listed(self.drop)
        self.codes = read_codes(self.missing)

    @property
    def named(self) -> Named:
        """The columns that the options name."""
        flags = ["--task", "--response", "--covariate", "--id", "--drop"]
        values = [self.task, self.response, self.covariates, self.id_column, self.drop]
        return [(flag, name) for flag, value in zip(flags, values, strict=True) for name in listed(value)]

    def recorded_in(self, data: Tasks, files: Sequence[Path], sources: Sequence[str] = ()) -> Tasks:
        """Return `data` with this record. It travels with results, so it names the files and no folder."""

        def without_folders(sentences: list[str]) -> list[str]:
            for path in sorted(files, key=lambda path: -len(str(path))):
                sentences = [sentence.replace(str(path), path.name) for sentence in sentences]
            return sentences

        opening = f"Read {joined(sources or list(map(str, files)))}."
        data.provenance[:] = without_folders([opening, *self.notes, *data.provenance])
        data.concerns[:0] = self.concerns
        data.alleles.update(self.alleles)
        data.reword(without_folders)
        return data


def file_stem(path: Path) -> str:
    """Return the file's name without its extension, and without a compression suffix after that."""
    is_compressed = path.suffix.lower() in {".gz", ".bgz", ".bz2", ".xz"}
    return as_name(Path(path.stem).stem if is_compressed else path.stem)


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


def require_same_variables(variables: dict[Path, Collection[str]], allow_absent: bool, remedy: str) -> None:
    """Refuse a variable that a file lacks. Even with `allow_absent`, it may not differ just in case."""
    owners = {name: path for path, names in reversed(variables.items()) for name in names}
    for path, names in variables.items():
        folded = {name.casefold(): name for name in names}
        lacking = [name for name in owners if name not in names]
        for name in lacking:
            twin = folded.get(name.casefold())
            if twin and not any(name in other and twin in other for other in variables.values()):
                raise InputError(
                    f"{twin!r} in {path} and {name!r} in {owners[name]} differ only in letter case. "
                    "Spell them alike if they are one variable, or rename one."
                )
        if lacking and not allow_absent:
            raise InputError(
                f"{path} lacks {some(lacking)} (found in {owners[lacking[0]]}). Use --drop to leave a "
                f"variable out everywhere, or {remedy}."
            )
