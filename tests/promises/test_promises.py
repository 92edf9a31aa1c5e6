"""A program that follows the manual of a release keeps working.

`tests/released` records what that manual shows: its names, each with its parameters ("=" marks one that is
given by name alone), its flags and its examples. `test_storage.py` opens the files that releases saved.
"""

import inspect
import json
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import mususie_ppl as ms
from mususie_ppl.cli.commands import app

ROOT = Path(__file__).parents[2]
RELEASED = json.loads((ROOT / "tests/released/c9fcdfc.json").read_text(encoding="utf-8"))
# The steps of CHANGELOG.md that an example needs: here, that `Prior().max_effects` is None.
UPGRADES = {"screen(data, ms.Prior(), 1)": "screen(data, ms.Prior(max_effects=10), 1)"}


def has_attribute(owner, name):
    """A field with no default is only annotated, and one that `__init__` sets is only in its code."""
    classes = getattr(owner, "__mro__", ())
    return hasattr(owner, name) or any(
        name in inspect.get_annotations(kind)
        or name in getattr(getattr(kind.__init__, "__code__", 0), "co_names", ())
        for kind in classes
    )


@pytest.mark.parametrize(("path", "shown"), RELEASED["names"].items(), ids=RELEASED["names"])
def test_the_manuals_names_exist_and_take_its_arguments(path, shown):
    owner, _, name = path.replace(":", ".").rpartition(".")
    if path == "validation.studies:selection":
        pkgutil.resolve_name(f"{owner}.{name}")
    assert has_attribute(pkgutil.resolve_name(owner), name)
    if shown:
        now = inspect.signature(getattr(pkgutil.resolve_name(owner), name))
        own = [p.name for p in now.parameters.values() if p.name != "self"]
        by_place = [word for word in shown.split() if not word.endswith("=")]
        assert own[: len(by_place)] == by_place
        by_name = {word[:-1]: None for word in shown.split() if word.endswith("=")}
        now.bind(*[None] * (len(by_place) + ("self" in now.parameters)), **by_name)


@pytest.mark.parametrize(("command", "shown"), RELEASED["flags"].items(), ids=RELEASED["flags"])
def test_the_manuals_flags_exist(command, shown):
    options = typer.main.get_command(app).commands[command].params
    assert set(shown.split()) <= {flag for p in options for flag in [*p.opts, *p.secondary_opts]}


@pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
@pytest.mark.parametrize(("page", "blocks"), RELEASED["examples"].items(), ids=RELEASED["examples"])
def test_the_manuals_examples_run(page, blocks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # Python finds modules in the folder where it starts.
    namespace = {}
    for block in blocks:
        for before, after in UPGRADES.items():
            block = block.replace(before, after)
        exec(compile(block, page, "exec"), namespace)
    assert namespace["ms"] is ms


def test_a_type_checker_catches_a_misspelt_name():
    program = "import mususie_ppl as ms\nms.validate\nms.validat"
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", "--config-file=", "--ignore-missing-imports",
         "--follow-imports=silent", "--no-site-packages", "--cache-dir=.mypy_cache/alone", "-c", program],
        cwd=ROOT, capture_output=True, text=True,
    )  # fmt: skip
    assert [line.split(":")[1] for line in checked.stdout.splitlines() if ": error:" in line] == ["3"]
