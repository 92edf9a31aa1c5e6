"""Where code lives: in an installed library, in this package, or in the user's own files."""

import ast
import dis
import hashlib
import importlib.util
import secrets
import sys
import sysconfig
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

from mususie_ppl.version import IMPORTED_AT

PACKAGE = __name__.partition(".")[0]
_ROOT = Path(__file__).parents[3]
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def hashed(text: str) -> str:
    """Return a short digest."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def is_installed(module: ModuleType | None) -> bool:
    """Whether a module belongs to Python or to an installed library."""
    if module is None or module.__name__ == "__main__":
        return False
    # A folder with no __init__.py has only a path, and a built-in module has neither.
    fields = vars(module)
    place = fields.get("__file__") or next(iter(fields.get("__path__") or ()), None)
    return place is None or _is_library(place)


def _is_library(path: str) -> bool:
    return path.startswith(_LIBRARIES) or "site-packages" in path or "dist-packages" in path


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield some code, and that of every function and class defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def imports_in(code: CodeType) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yield the module that each import statement names, with its leading dots, and the names it takes."""
    for inner in nested_code(code):
        steps = [step for step in dis.get_instructions(inner) if step.opname != "EXTENDED_ARG"]
        for level, taken, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                yield "." * level.argval + step.argval, taken.argval or ()


def imported_inside(function: FunctionType) -> dict[str, ModuleType]:
    """Import the modules that a function imports when it runs, other than libraries, and return them."""
    found: dict[str, ModuleType] = {}
    for written, taken in imports_in(function.__code__):
        with suppress(Exception):  # The function will meet the same error itself, as a counted failure.
            name = importlib.util.resolve_name(written, function.__globals__.get("__package__"))
            parts = name.split(".")
            if parts[0] == PACKAGE or _is_own(parts[0]):
                __import__(name, fromlist=taken)
                parents = (".".join(parts[:depth]) for depth in range(1, len(parts) + 1))
                found |= {parent: sys.modules[parent] for parent in parents}
    return found


def _is_own(name: str) -> bool:
    spec = importlib.util.find_spec(name)
    if spec is None or name in sys.stdlib_module_names:
        return False
    return not _is_library(spec.origin or next(iter(spec.submodule_search_locations or ())))


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Like `ast.walk`, but several times quicker, since it stays out of expressions."""
    yield node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr | ast.arguments):
            yield from _statements(child)


def without_docstrings(tree: ast.AST) -> str:
    """Return source text that ignores comments, docstrings and layout."""
    for node in _statements(tree):
        if (
            isinstance(node, ast.FunctionDef | ast.ClassDef | ast.Module)
            and ast.get_docstring(node) is not None
        ):
            del node.body[0]
    return ast.unparse(tree)


def package_digest(modules: set[str]) -> str:
    """Return a digest of some of this package's modules, and of all those that they import."""
    digests: dict[str, str] = {}
    pending = list(modules)
    while pending:
        name = pending.pop()
        if name not in digests:
            digests[name], imported = _module(name)
            pending += imported
    return hashed(" ".join(digests[name] for name in sorted(digests)))


@cache
def _source(name: str) -> Path | None:
    stem = _ROOT.joinpath(*name.split("."))
    return next((path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()), None)


def _module(name: str) -> tuple[str, list[str]]:
    path = _source(name)
    if path is None or name == PACKAGE:  # The root imports everything, for type checkers.
        return "", []
    digest, imported = _parsed(path)
    # After an edit nobody knows which text is the one in memory, so the digest must match no other.
    edited = IMPORTED_AT < path.stat().st_mtime <= time.time()
    return secrets.token_hex() if edited else digest, imported


@cache
def _parsed(path: Path) -> tuple[str, list[str]]:
    tree, imported = ast.parse(path.read_text(encoding="utf-8")), []
    for node in _statements(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith(PACKAGE):
            imported += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
    # How results are shown has no bearing on what they are.
    return hashed(without_docstrings(tree)), [
        name for name in imported if _source(name) and f"{PACKAGE}.report" not in name
    ]
