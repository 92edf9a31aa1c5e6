"""Describe the public surface of whichever `mususie_ppl` is on the path.

At a release: ``python tests/surface.py > tests/released/COMMIT.json``, from that commit's root.
"""

import dataclasses
import inspect
import json
import re
import sys
from importlib import import_module
from pathlib import Path

import typer

import mususie_ppl as ms
from mususie_ppl.cli.commands import app


def parameters(function):
    """Return [name, kind, default] for each. A default that is no plain value is recorded as "object"."""

    def default(value):
        plain = isinstance(value, str | int | float | tuple | None)
        return None if value is inspect.Parameter.empty else repr(value) if plain else "object"

    return [
        [p.name, p.kind.name, default(p.default)] for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    return sorted({name for name in [*dir(cls), *fields] if not name.startswith("_")})


def find(path):
    module, _, names = path.partition(":")
    found = import_module(module)
    for name in names.split("."):
        found = getattr(found, name)
    return found


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for p in command.params for flag in [*p.opts, *p.secondary_opts] if flag[0] == "-")
        for name, command in commands.items()
    }


def describe(root):
    pages = {
        page.name: page.read_text(encoding="utf-8") for page in [root / "README.md", *root.glob("docs/*.md")]
    }
    paths = {f"mususie_ppl:{name}" for name in ms.__all__}
    imported = re.findall(
        r"^from ((?:mususie_ppl|validation)[\w.]*) import (.+)$", "\n".join(pages.values()), re.M
    )
    for module, names in imported:
        for name in names.split(", "):
            if not hasattr(import_module(module), name):
                import_module(f"{module}.{name}")
            paths.add(f"{module}:{name}")
    listed = re.findall(r"^\.\. auto\w+:: ([\w.]+)\.(\w+)$", (root / "docs/api.rst").read_text("utf-8"), re.M)
    paths |= {f"{module}:{name}" for module, name in listed}
    classes = {path: members(find(path)) for path in sorted(paths) if inspect.isclass(find(path))}
    methods = {
        f"{path}.{name}"
        for path, names in classes.items()
        for name in names
        if getattr(getattr(find(path), name, None), "__module__", "").startswith("mususie_ppl")
    }
    functions = [
        path
        for path in sorted(paths | methods)
        if inspect.isfunction(find(path))
        or inspect.ismethod(find(path))
        or path.endswith((":Tasks", ":Prior", ":Hyperprior", ":Approximation", ":IndicatorGibbs"))
    ]
    runnable = [
        "README.md", "selection.md", "validation.md", "dags.md", "priors.md", "saved-results.md",
        "certificate.md", "judging.md", "own-model.md", "assumptions.md", "summary-statistics.md",
        "plain-ibss.md", "trust.md",
    ]  # fmt: skip
    return {
        "names": sorted(paths),
        "members": {
            path: names for path, names in classes.items() if "Step" not in path and "Gibbs" not in path
        },
        "signatures": {path: parameters(find(path)) for path in functions},
        "flags": flags(),
        "examples": {name: re.findall(r"```python\n(.*?)```", pages[name], re.DOTALL) for name in runnable},
    }


if __name__ == "__main__":
    json.dump(describe(Path.cwd()), sys.stdout, indent=1)
