"""A digest of some code and of all that it refers to, which tells when stored work is out of date.

It keys the compiled kernels and the stored scores. It follows names through the objects in memory: functions,
classes, constants and the user's modules, and a library by its version. Comments and layout do not count.
Nor does a file that the code reads, or a program that it runs.
"""

import dis
import hashlib
import importlib.util
import inspect
import re
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

PACKAGE = __name__.partition(".")[0]
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def fingerprint(value: Any, stamp: Callable[[Any], str | None] = lambda _: None) -> str:
    """Return the digest. `stamp` may give a text to stand for an object, in place of its contents."""
    walk = _Walk(stamp)
    walk.visit(value)
    return hashlib.sha256("\0".join(walk.parts).encode(errors="backslashreplace")).hexdigest()[:24]


def is_library(module: ModuleType | None) -> bool:
    """Whether a module belongs to Python or to an installed library other than this one."""
    if module is None or module.__name__.partition(".")[0] in ("__main__", PACKAGE):
        return False
    # A folder with no __init__.py has only a path, and a built-in module has neither.
    return _is_installed(vars(module).get("__file__") or next(iter(vars(module).get("__path__") or ()), None))


def _is_installed(path: str | None) -> bool:
    return path is None or path.startswith(_LIBRARIES) or "site-packages" in path or "dist-packages" in path


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def imports_in(code: CodeType) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yield the module that each import statement names, with its leading dots, and the names it takes."""
    for inner in (inner for inner in _nested(code) if dis.opmap["IMPORT_NAME"] in inner.co_code[::2]):
        steps = [step for step in dis.get_instructions(inner) if step.opname != "EXTENDED_ARG"]
        for level, taken, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                yield "." * level.argval + step.argval, taken.argval or ()


def imported_inside(function: FunctionType) -> dict[str, ModuleType]:
    """Import the modules that a function imports when it runs, other than libraries, and return them."""
    found: dict[str, ModuleType] = {}
    for written, taken in imports_in(function.__code__):
        with suppress(Exception):  # The function will meet the same error itself.
            parts = importlib.util.resolve_name(written, function.__globals__.get("__package__")).split(".")
            spec: Any = importlib.util.find_spec(parts[0])
            place = spec.origin if spec.has_location else next(iter(spec.submodule_search_locations))
            if parts[0] == PACKAGE or not _is_installed(place):
                __import__(".".join(parts), fromlist=taken)
                parents = (".".join(parts[:depth]) for depth in range(1, len(parts) + 1))
                found |= {parent: sys.modules[parent] for parent in parents}
    return found


class _Walk:
    """A visit to everything that a value refers to. Its `parts` change when any of that does."""

    def __init__(self, stamp: Callable[[Any], str | None]) -> None:
        self.stamp, self.parts = stamp, list[str]()
        self._seen: dict[Any, tuple[int, Any]] = {}  # It holds on to each value, so that no id is used twice.

    def visit(self, value: Any, names: tuple[str, ...] = ()) -> None:
        """Describe a value. Of a module, only the attributes in `names` are read."""
        key = (id(value), names) if isinstance(value, ModuleType) else id(value)
        if isinstance(value, str | bytes | int | float | complex | range | Path | None | np.generic):
            self.parts.append(repr(value))
        elif isinstance(value, tuple):
            self.parts.append(f"({len(value)}")
            for part in (*value, *[type(value)] * (type(value) is not tuple)):
                self.visit(part, names)
        elif key in self._seen:
            self.parts.append(f"#{self._seen[key][0]}")
        else:
            self._seen[key] = len(self._seen), value
            self.visit(*self._held(value, names))

    def _held(self, value: Any, names: tuple[str, ...]) -> tuple[Any, tuple[str, ...]]:
        """Return what an object is made of, and the names that its code reads."""
        if isinstance(value, ModuleType):
            if is_library(value):
                top = value.__name__.partition(".")[0]
                return (value.__name__, str(getattr(sys.modules.get(top), "__version__", ""))), ()
            return tuple(getattr(value, name) for name in names if hasattr(value, name)), names
        if not isinstance(value, FunctionType | type):
            return self.stamp(value) or self._contents(value), names
        if is_library(home := sys.modules.get(value.__module__)):
            return (home, value.__qualname__), ()
        if (stamp := self.stamp(value)) is not None:
            return (value.__qualname__, stamp), ()
        if isinstance(value, type):
            members = [(n, v) for n, v in vars(value).items() if inspect.isfunction(v) or n[0] != "_"]
            return (*members, *value.__bases__, getattr(value, "_field_defaults", None)), ()
        code = value.__code__
        names = tuple(dict.fromkeys(name for inner in _nested(code) for name in inner.co_names))
        read = [value.__globals__[name] for name in names if name in value.__globals__]
        # A list that a function closes over is taken as its running state, such as a log of its calls.
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        read += [held for held in cells if not isinstance(held, list)] + [*imported_inside(value).values()]
        if code.co_consts and code.co_consts[0] == value.__doc__ is not None:
            code = code.replace(co_consts=(None, *code.co_consts[1:]))
        return (code, value.__defaults__, value.__kwdefaults__, *read), names

    def _contents(self, value: Any) -> Any:
        match value:
            case CodeType():
                steps = value.co_code, value.co_exceptiontable, value.co_argcount
                return repr((steps, value.co_names, value.co_varnames, value.co_freevars)), value.co_consts
            case np.ndarray() if value.dtype == object:
                return repr(value.tolist())
            case np.ndarray():
                return repr((value.dtype, value.shape)), hashlib.sha256(value.tobytes()).hexdigest()
            case set() | frozenset():
                return tuple(sorted(fingerprint(member, self.stamp) for member in value))
            case list():
                return tuple(value)
            case Mapping():
                return tuple(value.items())
            case partial():
                return value.func, value.args, dict(sorted(value.keywords.items()))
            case property():
                return value.fget
        if inspect.ismethod(value):
            return value.__func__, value.__self__
        if hasattr(value, "py_func"):  # Numba's wrapper.
            return value.py_func, repr(sorted(value.targetoptions.items())), getattr(value, "inline", None)
        if hasattr(value, "__wrapped__"):  # Such as an intrinsic, a static method or a function with a cache.
            return value.__wrapped__
        if not is_library(sys.modules.get(type(value).__module__)):
            return type(value), getattr(value, "__dict__", None)
        text = value.to_csv() if hasattr(value, "to_csv") else re.sub(r" at 0x\w+", "", repr(value))
        return type(value), text, getattr(value, "func", None)
