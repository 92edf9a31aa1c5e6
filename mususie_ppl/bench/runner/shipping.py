"""Pack a job with the user's own code, for a worker that lacks it or would import another copy."""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from mususie_ppl.errors import InputError
from mususie_ppl.fingerprint import PACKAGE, imported_inside, is_library

# The project's own packages are never sent. A worker must have the same code, and is checked for it.
PROJECT = (PACKAGE, "validation")
_CACHED: Any = type(lru_cache(len))


def users_modules() -> list[ModuleType]:
    """Return the loaded modules that are neither a library's nor the project's."""
    return [module for name, module in list(sys.modules.items()) if _is_users(name, module)]


def shipped(job: Any, own: list[ModuleType]) -> tuple[bytes, set[str]]:
    """Return the pickle of (the modules that the job imports as it runs, the job), and the packages needed.

    The modules in `own` go by value. If one cannot, they all go by name, and are among those needed.
    """
    with suppress(Exception):
        modules: dict[str, ModuleType] = {}
        while True:  # A module that is sent can hold functions that import further ones.
            with _by_value({*own, *modules.values()}):
                pickler = _Pickler((modules, job))
            if pickler.imported.keys() <= modules.keys():
                return pickler.file.getvalue(), pickler.packages
            modules |= pickler.imported
    try:
        pickler = _Pickler(({}, job))
    except Exception as error:
        raise InputError(
            f"The method cannot be sent to a worker ({type(error).__name__}: {error}). "
            "Make that object inside the function, or use one local worker."
        ) from error
    named = {name.partition(".")[0] for name in (*pickler.homes, *pickler.imported)}
    return pickler.file.getvalue(), pickler.packages | (named - cloudpickle.list_registry_pickle_by_value())


def _is_users(name: str, module: Any) -> bool:
    return (
        isinstance(module, ModuleType)
        and name == module.__name__
        and name.partition(".")[0] not in PROJECT
        and not is_library(module)
    )


@contextmanager
def _by_value(modules: set[ModuleType]) -> Iterator[None]:
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in registered]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return lru_cache(**parameters)(function)


class _Pickler(cloudpickle.Pickler):
    """Pickles a value, and notes what its functions will import."""

    def __init__(self, value: Any) -> None:
        self.file = io.BytesIO()
        self.imported: dict[str, ModuleType] = {}
        self.homes: set[str] = set()  # The user's modules that its functions and classes come from.
        self.packages = {PACKAGE}
        super().__init__(self.file)
        self.dump(value)

    def reducer_override(self, value: Any) -> Any:
        # A function with a cache would go by name, and the worker would import a copy of its own.
        if isinstance(value, _CACHED) and _is_users(value.__module__, sys.modules.get(value.__module__)):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, FunctionType | type):
            home = str(value.__module__)
            if home != "__main__" and _is_users(home, sys.modules.get(home)):
                self.homes.add(home)
        if isinstance(value, FunctionType):
            if (top := home.partition(".")[0]) in PROJECT:
                self.packages.add(top)
            elif not is_library(sys.modules.get(home)):
                self.imported |= {n: m for n, m in imported_inside(value).items() if _is_users(n, m)}
        return super().reducer_override(value)
