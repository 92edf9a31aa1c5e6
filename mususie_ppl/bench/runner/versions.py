"""Which code a stored result came from."""

import secrets
import time
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

from mususie_ppl.fingerprint import PACKAGE, fingerprint, imports_in
from mususie_ppl.version import IMPORTED_AT

_ROOT = Path(__file__).parents[3]


def stated_version(function: Any) -> str:
    """Return the `version` that its author gave a function, which answers for what no digest can see."""
    version = getattr(function, "version", None)
    return "" if version is None else str(version)


def code_digest(value: Any) -> str:
    """Return a fingerprint in which a name of this package stands for all that its module imports."""
    return fingerprint(
        value, lambda own: _reached(str(own.__module__)) if isinstance(own, FunctionType | type) else None
    )


def _reached(module: str) -> str | None:
    if module.partition(".")[0] != PACKAGE:
        return None
    digests, pending = dict[str, str](), [module]
    while pending:
        if (name := pending.pop()) not in digests and (path := _source(name)):
            digests[name], imported = _compiled(path)
            pending += imported
            if IMPORTED_AT < path.stat().st_mtime <= time.time():
                return (
                    secrets.token_hex()
                )  # Nobody knows which text is in memory, so this must match no other.
    return fingerprint(sorted(digests.items()))


@cache
def _source(name: str) -> Path | None:
    """The root imports everything, for type checkers, and how results are shown has no bearing on them."""
    if not name.startswith(f"{PACKAGE}.") or name.startswith(f"{PACKAGE}.report"):
        return None
    stem = _ROOT.joinpath(*name.split("."))
    return next((path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()), None)


@cache
def _compiled(path: Path) -> tuple[str, list[str]]:
    code = compile(path.read_bytes(), "", "exec", dont_inherit=True, optimize=2)  # With no docstrings.
    imported = [name for home, taken in imports_in(code) for name in (home, *(f"{home}.{n}" for n in taken))]
    return fingerprint(code), imported
