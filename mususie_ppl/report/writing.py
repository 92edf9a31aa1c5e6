"""Write files whole or not at all, and never over one that is not ours."""

import hashlib
import os
import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from mususie_ppl.errors import InputError


def _write_to_disk(path: Path, content: bytes) -> None:
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_atomically(path: str | os.PathLike[str], content: bytes, *, overwrite: bool = False) -> None:
    """Write one file so that a reader sees either the old contents or all of the new."""
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{str(path)!r} already exists; choose another place, or pass overwrite=True.")
    draft = Path(path).with_name(f".{uuid.uuid4().hex}.part")
    draft.parent.mkdir(parents=True, exist_ok=True)
    try:
        _write_to_disk(draft, content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def is_plain_file(path: Path) -> bool:
    """Whether there is a file at a path, and not a link, a folder or a device."""
    return path.is_file() and not path.is_symlink()


def _listing(name: str, content: bytes) -> bytes:
    """A line in the format of `sha256sum`."""
    return hashlib.sha256(content).hexdigest().encode() + b"  " + os.fsencode(name)


@dataclass
class FileSet:
    """The files that one command writes to a folder, which are replaced all together or not at all.

    A hidden file, named after the `main` one, lists their checksums. So a file counts as ours only while it
    is as we wrote it, and no other file is ever replaced or removed. Nor is one of the command's `inputs`.
    """

    folder: Path
    main: str
    overwrite: bool
    inputs: Collection[Path] = ()

    @property
    def record(self) -> Path:
        """The hidden file."""
        return self.folder / f".{self.main}.sha256"

    def earlier(self) -> set[str]:
        """Return the names of the files that an earlier run wrote, and that nobody has changed."""
        lines = self.record.read_bytes().splitlines() if is_plain_file(self.record) else []
        paths = (self.folder / Path(os.fsdecode(line.partition(b"  ")[2])).name for line in lines)
        return {p.name for p in paths if is_plain_file(p) and _listing(p.name, p.read_bytes()) in lines}

    def check(self, names: Iterable[str]) -> set[str]:
        """Refuse a folder that cannot take files of these names. Return the earlier ones that would go."""
        existing = next(p for p in (self.folder, *self.folder.absolute().parents) if os.path.lexists(p))
        if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(f"{str(existing)!r} is not a folder that can be written to; give --out another.")
        ours = self.earlier()
        for path in filter(os.path.lexists, (self.folder / name for name in sorted({*names, *ours}))):
            if path.exists() and any(source.exists() and path.samefile(source) for source in self.inputs):
                raise InputError(f"{str(path)!r} is an input, which would be lost; give --out another place.")
            if path.name not in ours:
                raise InputError(
                    f"{str(path)!r} is in the way. mususie did not write it, or it has been changed since, "
                    "so not even --overwrite replaces it; move it, or give --out another place."
                )
        if os.path.lexists(self.record) and not is_plain_file(self.record):
            raise InputError(f"{str(self.record)!r} is in the way; move it, or give --out another place.")
        if ours and not self.overwrite:
            earlier = self.folder / min(ours)
            raise InputError(f"{str(earlier)!r} already exists; choose another place, or pass --overwrite.")
        return ours

    def write(self, files: Mapping[str, bytes]) -> None:
        """Put these files in place of all the earlier ones. An error says what state the folder is in."""
        record = b"".join(_listing(name, content) + b"\n" for name, content in files.items())
        self.check(files)
        with self._staging() as stage:
            for name, content in {**files, self.record.name: record}.items():
                _write_to_disk(stage / "new" / name, content)
            # The record goes last and comes first, so whatever a power cut leaves in place is known as ours.
            old = [*self.check(files), *[self.record.name] * self.record.exists()]
            moves = [(self.folder / name, stage / "old" / name) for name in old]
            moves += [(stage / "new" / name, self.folder / name) for name in (self.record.name, *files)]
            _move_all([*moves, (stage / "old", stage / "replaced")])

    @contextmanager
    def _staging(self) -> Iterator[Path]:
        stage = self.folder / f".mususie-{uuid.uuid4().hex}"
        made = [folder for folder in (self.folder, *self.folder.parents) if not folder.exists()]
        try:
            (stage / "new").mkdir(parents=True)
            (stage / "old").mkdir()
            yield stage
        except BaseException as error:
            if any((stage / "old").glob("*")):
                error.add_note(f"The output is incomplete, and the earlier files are in {stage / 'old'}.")
                raise
            if not (stage / "replaced").exists():
                error.add_note("Nothing was written, and earlier output is unchanged.")
            shutil.rmtree(stage, ignore_errors=True)
            with suppress(OSError):
                for folder in made:
                    folder.rmdir()
            raise
        shutil.rmtree(stage, ignore_errors=True)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Rename files in turn. After an error or Ctrl-C, move back those that have been."""
    begun = 0
    try:
        for begun, (source, target) in enumerate(moves, 1):  # noqa: B007
            source.replace(target)
    except BaseException:
        for source, target in reversed(moves[:begun]):
            if not os.path.lexists(source):
                target.replace(source)
        raise
