"""A digest of everything that a kernel's machine code is made from, which keys the cache on disk.

Numba watches only a function's own file. But it pastes in the kernels that the function calls, and freezes
the values of the globals that any of them reads. So the digest follows those names, from the objects in
memory: an edit to any of them gives a new digest, and an edit to anything else costs no compilation.
"""

import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

_PACKAGE = __name__.partition(".")[0]
# Settings of Numba's that change the machine code.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT", "ENABLE_AVX")
# These files shape every kernel without being named in it. They are read at import, as Python reads them.
_COMPILER = b"".join(
    Path(__file__).with_name(f"{name}.py").read_bytes()
    for name in ("compilation", "numba_insides", "lanes_llvm", "lanes_numpy", "pointers")
)


def fingerprint(compiled: Any, arguments: Any, processor: Any) -> str:
    """Return the digest of a kernel, for some Numba types of its arguments and a description of the CPU."""
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    parts = [repr((versions, settings, processor)), layout(arguments), *_describe(compiled, (), set())]
    return hashlib.sha256(_COMPILER + "\0".join(parts).encode()).hexdigest()[:24]


def layout(kind: Any) -> str:
    """Spell out a Numba type, with the field names of its named tuples, which its own name leaves out."""
    if isinstance(kind, tuple | list | numba.types.BaseTuple):
        inside = ", ".join(layout(part) for part in kind)  # type: ignore[union-attr]
        owner = getattr(kind, "instance_class", tuple)
        return f"{owner.__module__}.{owner.__qualname__}{getattr(owner, '_fields', '')}({inside})"
    return str(kind)


def _describe(value: Any, names: tuple[str, ...], seen: set[int]) -> Iterator[str]:
    """Yield text that changes whenever `value` would compile differently. The reader knows only `names`."""
    if isinstance(value, ModuleType):
        yield value.__name__
        for name in names if value.__name__.startswith(_PACKAGE) else ():
            if name in vars(value):
                yield from _describe(vars(value)[name], tuple(n for n in names if n != name), seen)
    elif hasattr(value, "py_func"):
        yield repr((sorted(value.targetoptions.items()), getattr(value, "inline", False)))
        yield from _describe(value.py_func, (), seen)
    elif isinstance(value, FunctionType):
        yield from _describe_function(value, seen)
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_names, value.co_varnames, value.co_argcount, value.co_freevars))
        yield from _describe(value.co_consts, names, seen)
    elif isinstance(value, type):
        yield f"{value.__module__}.{value.__qualname__}{getattr(value, '_fields', '')}"
        yield from _describe(tuple(getattr(value, "_field_defaults", {}).values()), names, seen)
    elif isinstance(value, tuple):
        yield f"{len(value)}{getattr(value, '_fields', '')}"
        for part in value:
            yield from _describe(part, names, seen)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, value.tobytes()))
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif hasattr(value, "__wrapped__"):  # An intrinsic.
        yield from _describe(value.__wrapped__, (), seen)
    else:
        yield repr(value)


def _describe_function(function: FunctionType, seen: set[int]) -> Iterator[str]:
    yield f"{function.__module__}.{function.__qualname__}"
    if id(function) in seen or function.__module__.partition(".")[0] in ("numba", "numpy", "llvmlite"):
        return
    seen.add(id(function))
    code, names = function.__code__, tuple(sorted(_names(function.__code__)))
    if function.__doc__ is not None:
        code = code.replace(co_consts=code.co_consts[1:])
    closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
    read = tuple(function.__globals__[name] for name in names if name in function.__globals__)
    yield from _describe((code, function.__defaults__, closure, read), names, seen)


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(part) for part in code.co_consts if isinstance(part, CodeType)))
