"""Load users' functions from their files, with the imports that `python FILE.py` would have."""

import importlib.util
import sys
import traceback
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from mususie_ppl.errors import InputError
from mususie_ppl.fingerprint import fingerprint, imports_in


def load_functions(references: Sequence[str]) -> list[tuple[Callable[..., Any], str]]:
    """Return the function that each FILE.py:FUNCTION names, and its name. Namesakes keep the whole text."""
    wanted = {_parsed(reference): reference for reference in references}
    paths = list(dict.fromkeys(path for path, _ in wanted))
    # The folders stay on the path, for imports inside a function and for the worker processes.
    sys.path[:0] = dict.fromkeys(str(path.parent) for path in paths)
    importlib.invalidate_caches()
    modules = {path: _loaded(path) for path in paths}
    for path, name in wanted:
        if not callable(getattr(modules[path], name, None)):
            raise InputError(f"{path.name} has no function named {name}.")
    uses = Counter(name for _, name in wanted)
    return [
        (getattr(modules[path], name), name if uses[name] == 1 else reference)
        for (path, name), reference in wanted.items()
    ]


def _parsed(reference: str) -> tuple[Path, str]:
    path, _, name = reference.rpartition(":")
    if not (path.endswith(".py") and Path(path).is_file()):
        raise InputError(f"--add takes FILE.py:FUNCTION, for a file that exists, not {reference}.")
    return Path(path).resolve(), name


def _loaded(path: Path) -> ModuleType:
    """Run a file as a module, so that what it keeps under `if __name__ == "__main__"` is left out."""
    importable = path.stem.isidentifier() and path.stem not in sys.modules and _found(path.stem) == path
    module = ModuleType(path.stem if importable else f"added_{fingerprint(path)}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    if not importable:
        cloudpickle.register_pickle_by_value(module)
    arguments, sys.argv = sys.argv, [str(path)]
    try:
        _refuse_hidden_neighbours(path, path.parent, set())
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[module.__name__]
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        where = f", at line {lines[-1]}" if lines else ""
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{path} cannot be loaded{where}. {cause}") from error
    finally:
        sys.argv = arguments
    return module


def _found(name: str) -> Path | None:
    """The file that `import name` would give."""
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        origin = getattr(importlib.util.find_spec(name), "origin", None)
    return Path(origin).resolve() if origin else None


def _refuse_hidden_neighbours(path: Path, folder: Path, seen: set[Path]) -> None:
    """One process has one module of each name, so a file could silently get another folder's helper."""
    for written, _ in imports_in(compile(path.read_bytes(), path, "exec", dont_inherit=True)):
        name = written.partition(".")[0]
        for beside in (folder / name / "__init__.py", folder / f"{name}.py") if name else ():
            if beside.is_file() and beside not in seen:
                if (found := _found(name)) != beside.resolve():
                    raise InputError(
                        f"It imports {beside}, but here the name {name} stands for "
                        f"{found or 'another module'}; rename one of them."
                    )
                seen.add(beside)
                _refuse_hidden_neighbours(beside, folder, seen)
