"""A record of what produced a method's results, to tell when stored ones are out of date.

A function counts by its own text and by all that it refers to: the functions, classes and constants of its
own project, the modules of this package that those import, and the versions of other libraries. Comments,
docstrings and layout do not count. No such record sees a file that the function reads or a program that it
runs. The function's author answers for those, by stating a version.
"""

import ast
import hashlib
import inspect
import sys
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from mususie_ppl.bench.runner import sources
from mususie_ppl.bench.runner.sources import PACKAGE, is_installed, nested_code
from mususie_ppl.bench.runner.study import Method, Study


def definition(study: Study, method: Method) -> dict[str, str]:
    """Return the parts that must stay the same."""
    code, engine = digests(method.function)
    return {
        "input data": study.inputs,
        "simulator": " ".join(digests(study.simulate)),
        "score": " ".join(digests(study.score)) if study.score else "",
        "code": code,
        "engine": engine,
        "options": repr(sorted(method.options.items())),
        "version": stated_version(method.function),
    }


def stated_version(function: Any) -> str:
    """Return the `version` that its author gave a function, or an empty string."""
    version = getattr(function, "version", None)
    return "" if version is None else str(version)


def digests(function: Any) -> tuple[str, str]:
    """Return a digest of a function's own code, and one of the package's modules that it reaches."""
    walk = _Walk()
    return sources.hashed("\n".join(walk.describe(function))), sources.package_digest(walk.package_modules)


class _Walk:
    """A visit to everything that a value refers to."""

    def __init__(self) -> None:
        self.package_modules: set[str] = set()
        self._seen: dict[Any, Any] = {}  # It holds on to each value, so that no id is used twice.

    def describe(self, value: Any, attributes: tuple[str, ...] = ()) -> Iterator[str]:
        """Yield text that changes when `value` does. `attributes` are the names read off a module."""
        value = getattr(value, "py_func", value)  # Numba's wrapper holds the function.
        if isinstance(value, str | bytes | int | float | complex | range | Path | None | np.generic):
            yield repr(value)
        elif isinstance(value, set | frozenset):
            yield from sorted(text for member in value for text in _Walk().describe(member))
        elif isinstance(value, np.ndarray):
            content = repr(value.tolist()).encode() if value.dtype == object else value.tobytes()
            yield hashlib.sha256(content).hexdigest()
        elif isinstance(value, pd.Series | pd.DataFrame):
            yield sources.hashed(value.to_csv())
        elif isinstance(value, ModuleType):
            yield from self._module(value, attributes)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            yield from self._object(value)

    def _module(self, module: ModuleType, attributes: tuple[str, ...]) -> Iterator[str]:
        top = module.__name__.partition(".")[0]
        if top != PACKAGE and is_installed(module):
            yield f"{top} {getattr(sys.modules.get(top), '__version__', '')}"
        elif (module, attributes) not in self._seen:
            self._seen[module, attributes] = module
            for name in attributes:
                if (found := getattr(module, name, None)) is not None:
                    yield from self.describe(found, attributes)

    def _object(self, value: Any) -> Iterator[str]:
        is_code = inspect.isroutine(value) or inspect.isclass(value)
        home = str(getattr(value if is_code else type(value), "__module__", ""))
        in_library = not home.startswith(PACKAGE) and is_installed(sys.modules.get(home))
        held: list[Any] = []
        if isinstance(value, partial):
            keywords = sorted(value.keywords)
            held = [value.func, *value.args, *keywords, *(value.keywords[name] for name in keywords)]
        elif isinstance(value, Mapping):
            held = [*value, *value.values()]
        elif isinstance(value, list | tuple):
            held = list(value)
        elif inspect.ismethod(value):
            held = [value.__func__, value.__self__]
        elif isinstance(value, property):
            held = [value.fget]
        elif not is_code:
            state = None if in_library else getattr(value, "__dict__", None)
            held = [type(value), getattr(value, "__wrapped__", None), state]
        elif home.startswith(PACKAGE):
            self.package_modules.add(home)
            yield value.__qualname__
        elif in_library:
            held = [sys.modules[home], getattr(value, "__qualname__", "")]
        elif inspect.isclass(value):
            held = [v for name, v in vars(value).items() if inspect.isfunction(v) or not name.startswith("_")]
            held += [base for base in value.__bases__ if base is not object]
        elif inspect.isfunction(value):
            yield from self._function(value)
        else:  # Such as a static method, or a function with a cache.
            held = [getattr(value, "__wrapped__", None)]
        for part in held:
            yield from self.describe(part)

    def _function(self, function: FunctionType) -> Iterator[str]:
        yield _text(function)
        names = tuple(
            dict.fromkeys(name for code in nested_code(function.__code__) for name in code.co_names)
        )
        held = [function.__globals__[name] for name in names if name in function.__globals__]
        # A list that a function closes over is taken as its running state, such as a log of its calls.
        enclosed = [v for v in inspect.getclosurevars(function).nonlocals.values() if not isinstance(v, list)]
        held += [function.__defaults__, function.__kwdefaults__, *enclosed]
        for part in [*held, *sources.imported_inside(function).values()]:
            yield from self.describe(part, names)


def _text(function: FunctionType) -> str:
    """A function's source, which any Python reads alike; or its bytecode, if that is lost or edited."""
    running = _bytecode(function.__code__)
    if function.__name__ != "<lambda>":
        with suppress(OSError, TypeError, SyntaxError):
            if running in _compiled("".join(inspect.findsource(function)[0])):
                return sources.without_docstrings(ast.parse(textwrap.dedent(inspect.getsource(function))))
    return running


@lru_cache
def _compiled(source: str) -> set[str]:
    return set(map(_bytecode, nested_code(compile(source, "", "exec", dont_inherit=True))))


def _bytecode(code: CodeType) -> str:
    constants = [_bytecode(c) if isinstance(c, CodeType) else _constant(c) for c in code.co_consts]
    return f"{code.co_code.hex()} {code.co_names} {constants}"


def _constant(value: Any) -> str:
    """A set's own order differs from one process to the next."""
    return repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)
