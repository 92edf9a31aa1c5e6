"""Programs written against a release keep working. `test_storage.py` opens the files that they saved."""

import json
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import pytest
from surface import find, flags, members, parameters

import mususie_ppl as ms

ROOT = Path(__file__).parents[2]
RELEASES = [json.loads(path.read_text(encoding="utf-8")) for path in (ROOT / "tests/released").glob("*.json")]


def released(part):
    return [pytest.param(key, value, id=key) for release in RELEASES for key, value in release[part].items()]


@pytest.mark.parametrize("path", [path for release in RELEASES for path in release["names"]])
def test_released_names_import(path):
    with suppress(ModuleNotFoundError):
        import_module(path.replace(":", "."))
    assert find(path) is not None


@pytest.mark.parametrize(("path", "names"), released("members"))
def test_released_classes_keep_their_members(path, names):
    assert set(names) <= set(members(find(path)))


@pytest.mark.parametrize(("path", "before"), released("signatures"))
def test_released_calls_still_bind_with_the_same_defaults(path, before):
    now = parameters(find(path))
    known = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(before):
        new_place, new_kind, new_default = known.pop(name)
        assert default is None or new_default == default, name
        assert kind != "POSITIONAL_OR_KEYWORD" or (new_place, new_kind) == (place, kind), name
    assert [name for name, (_, kind, default) in known.items() if default is None and "VAR" not in kind] == []


@pytest.mark.parametrize(("command", "before"), released("flags"))
def test_released_flags_remain(command, before):
    assert set(before) <= set(flags()[command])


@pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
@pytest.mark.parametrize(("page", "blocks"), released("examples"))
def test_the_released_manuals_examples_run(page, blocks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks:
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
