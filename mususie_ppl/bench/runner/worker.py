"""What a worker runs. Dask is sent it by value, so it imports nothing of ours, which the worker may lack."""

import hashlib
import importlib.util
import pickle
import sys
import time
import traceback
from pathlib import Path
from typing import Any


def source_files(package: str) -> list[Path]:
    """Return the Python files of a package or a module, or none if it cannot be imported."""
    spec = importlib.util.find_spec(package)
    folders = (spec and spec.submodule_search_locations) or ()
    if spec and not folders and str(spec.origin).endswith(".py"):
        return [Path(str(spec.origin))]
    return sorted((path for folder in folders for path in Path(folder).rglob("*.py")), key=Path.as_posix)


def digest(files: list[Path]) -> str:
    """Return a digest of some files that is the same on every system. Commits can share a version number."""
    return hashlib.sha256("".join(path.read_text(encoding="utf-8") for path in files).encode()).hexdigest()


def run_shipped(payload: bytes, expected: dict[str, str]) -> dict[str, Any]:
    """Return the fields of a job's outcome. `expected` has the digest of each package that must match."""
    for package, wanted in expected.items():
        if problem := _mismatch(package, wanted):
            return {"error": problem}
    try:
        modules, job = pickle.loads(payload)
    except Exception as error:
        remedy = "Install what it needs for the workers, and restart them."
        return {"error": f"{traceback.format_exc()}The worker cannot load the job: {error}. {remedy}"}
    hidden = {name: sys.modules[name] for name in modules if name in sys.modules}
    sys.modules.update(modules)
    try:
        return vars(job.run())
    finally:
        for name in modules:
            sys.modules.pop(name, None)
        sys.modules.update(hidden)


def _mismatch(package: str, wanted: str) -> str:
    files = source_files(package)
    if not files or digest(files) != wanted:
        fault = "has another version of" if files else "cannot import"
        remedy = (
            "Start the workers in a clone at the same commit, with PYTHONPATH=. set."
            if package == "validation"
            else "Install for the workers the version that is here, and restart them."
        )
        return f"The Dask worker {fault} {package}. {remedy}"
    loaded = sys.modules.get("mususie_ppl.version")
    imported_at = getattr(loaded, "IMPORTED_AT", 0.0)
    if loaded and any(imported_at < path.stat().st_mtime <= time.time() for path in files):
        return f"The Dask worker's {package} has changed since it was imported. Restart the workers."
    return ""
