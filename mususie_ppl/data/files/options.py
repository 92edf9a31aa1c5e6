"""What the readers of rows, summary statistics and covariances share: checks of options, and wording."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mususie_ppl.data.files.decoding import GUESSED
from mususie_ppl.data.files.formats import file_stem
from mususie_ppl.errors import InputError


@contextmanager
def blaming_encoding(notes: list[str]) -> Iterator[None]:
    """Add to a refusal that an encoding was guessed, since one stray byte can pass for a letter."""
    try:
        yield
    except InputError as error:
        guess = next((note for note in notes if GUESSED in note), None)
        if guess is None:
            raise
        raise InputError(f"{error} The cause may be the encoding: {guess}") from error


def without_folders(sentences: Sequence[str], files: Sequence[Path]) -> list[str]:
    """Name the files by their names alone, in sentences that will travel with the results."""
    shortened = list(sentences)
    for path in sorted(files, key=lambda path: -len(str(path))):
        shortened = [sentence.replace(str(path), path.name) for sentence in shortened]
    return shortened


def check_options(files: Sequence[Path], decimal: str | None, are_tasks: bool) -> None:
    """Refuse an unknown decimal mark, and files that cannot be told apart."""
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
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
