"""Compiled kernels on disk. A cache that is damaged, full or read-only costs time, and never a run.

Numba's own cache watches only a function's own file, though it pastes in the kernels that the function calls
and freezes the globals that they read. It also trusts whatever bytes it finds. Here a kernel's index file is
named by the fingerprint of all that went into it. It holds the checksum of the machine code, which names and
vouches for that file.
"""

import hashlib
import os
import sys
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from mususie_ppl.fingerprint import PACKAGE, fingerprint
from mususie_ppl.kernels import cold_start, numba_insides

# Settings of Numba's that change the machine code.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT", "ENABLE_AVX")
# These files shape every kernel without being named in it. They are read at import, as Python reads them.
_COMPILER = hashlib.sha256(
    b"".join(
        Path(__file__).with_name(f"{name}.py").read_bytes()
        for name in ("compilation", "numba_insides", "lanes_llvm", "lanes_numpy", "pointers")
    )
).hexdigest()


@cache
def folders() -> list[Path]:
    """Return where kernels are looked for. A new one goes to the first of these that takes it."""
    if chosen := numba.config.CACHE_DIR:  # type: ignore[attr-defined]
        return [Path(chosen, PACKAGE)]
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(__file__).with_name("__pycache__"), Path(users, PACKAGE)]


def layout(kind: Any) -> str:
    """Spell out a Numba type, with the field names of its named tuples, which its own name leaves out."""
    if isinstance(kind, tuple | list | numba.types.BaseTuple):
        inside = ", ".join(layout(part) for part in kind)  # type: ignore[union-attr]
        owner = getattr(kind, "instance_class", tuple)
        return f"{owner.__module__}.{owner.__qualname__}{getattr(owner, '_fields', '')}({inside})"
    return str(kind)


def _as_compiled(value: Any) -> str | None:
    """Of a class, a kernel sees only the fields. The machine code imports it by name, so that counts too."""
    if isinstance(value, numba.types.Type):  # Numba numbers each type in the order that a process meets it.
        return layout(value)
    if not isinstance(value, type):
        return None
    return repr((value.__module__, getattr(value, "_fields", ()), getattr(value, "_field_defaults", ())))


def file_name(compiled: Any, arguments: Any, processor: Any) -> str:
    """Return the name of a kernel's index, for some Numba types of its arguments and a kind of CPU."""
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    made_from = _COMPILER, repr((versions, settings, processor)), layout(arguments), compiled
    return f"{compiled.__module__}.{compiled.__name__}-{fingerprint(made_from, _as_compiled)}"


def read(name: str) -> bytes | None:
    """Return what `write` kept under a name, if it is intact."""
    for folder in folders():
        with suppress(OSError):
            checksum = (folder / f"{name}.nbi").read_bytes()
            content = (folder / f"{checksum.hex()}.nbc").read_bytes()
            if hashlib.sha256(content).digest() == checksum:
                return content
    return None


def write(name: str, content: bytes) -> None:
    """Keep some bytes if there is room. Files appear whole, so processes may compile side by side."""
    checksum = hashlib.sha256(content).digest()
    for folder in folders():
        draft = folder / f"{uuid.uuid4().hex}.part"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for file, held in ((f"{checksum.hex()}.nbc", content), (f"{name}.nbi", checksum)):
                draft.write_bytes(held)
                draft.replace(folder / file)
        except OSError:
            with suppress(OSError):
                draft.unlink()
        else:
            return


class KernelCache:
    """One kernel's cache, with the members that Numba's dispatcher uses."""

    cache_path = None

    def __init__(self, compiled: Any) -> None:
        self._compiled, self._name = compiled, ""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the kernel for some types of arguments, or None if it must be compiled."""
        arguments = getattr(signature, "args", signature)
        self._name = file_name(self._compiled, arguments, context.codegen().magic_tuple())
        if (kept := read(self._name)) is None:
            cold_start.announce(self._compiled.__module__)  # This may wait for another process to compile it.
            kept = read(self._name)
        return kept and numba_insides.from_bytes(kept, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        """Keep the kernel that was just found missing, and compiled."""
        if content := numba_insides.to_bytes(result):
            write(self._name, content)
