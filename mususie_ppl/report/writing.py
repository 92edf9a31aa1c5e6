"""Write files whole or not at all, and never over another unasked."""

import os
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

from mususie_ppl.errors import InputError


def require_free(paths: Iterable[Path], overwrite: bool, option: str = "overwrite=True") -> None:
    """Refuse to replace a file unasked."""
    for path in paths:
        if path.exists() and not overwrite:
            raise InputError(f"{str(path)!r} already exists; choose another place, or pass {option}.")


def write_together(contents: Mapping[Path, bytes], overwrite: bool) -> None:
    """Write files under temporary names, and move them into place only once all are on disk."""
    require_free(contents, overwrite)
    drafts = {path: path.with_name(f".{uuid.uuid4().hex}.part") for path in contents}
    try:
        for path, draft in drafts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("xb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()


def write_atomically(path: str | os.PathLike[str], content: bytes, *, overwrite: bool = False) -> None:
    """Write one file so that a reader sees either the old contents or all of the new."""
    write_together({Path(path): content}, overwrite)
