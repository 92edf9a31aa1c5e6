"""`--add FILE.py:FUNCTION` imports as `python FILE.py` would."""

import pytest

import mususie_ppl as ms
from mususie_ppl.bench.adding import load_functions
from mususie_ppl.cli import main


def loaded(own_files, files, *references):
    own_files.write(files)
    return load_functions([f"{own_files.folder}/{reference}" for reference in references])


@pytest.mark.parametrize("name", ["mine.py", "my method-2.py", "json.py"])
@pytest.mark.parametrize(
    "code",
    [
        "import own_settings\ndef f(): return own_settings.LEVEL",
        "def f():\n    from own_pack.inner import LEVEL\n    return LEVEL",
        "from __future__ import annotations\nimport dataclasses\n@dataclasses.dataclass\n"
        "class Options:\n    level: float = 0.25\ndef f(): return Options().level",
        "import pathlib\ndef f(): return float(pathlib.Path(__file__).with_name('level').read_text())",
        "import argparse\nargparse.ArgumentParser().parse_args()\ndef f(): return 0.25",
        "def f(): return 0.25\nif __name__ == '__main__':\n    raise SystemExit(1)",
    ],
)
def test_a_file_finds_what_it_would_as_a_script(own_files, name, code):
    beside = {
        "own_settings.py": "LEVEL = 0.25",
        "own_pack/__init__.py": "",
        "own_pack/inner.py": "from own_settings import LEVEL",
        "level": "0.25",
    }
    ((function, called),) = loaded(own_files, beside | {name: code}, f"{name}:f")
    assert (function(), called) == (0.25, "f")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"mine.py": "x = 1\nimport not_installed"}, "at line 2. ModuleNotFoundError.*not_installed"),
        ({"mine.py": "def f(:"}, "cannot be loaded. SyntaxError"),
        ({"mine.py": "raise SystemExit(3)"}, "SystemExit"),
        ({"mine.py": "f = 1"}, "no function named f"),
        ({"mine.py": "import numpy", "numpy.py": ""}, "the name numpy stands for.*rename"),
    ],
)
def test_a_file_that_cannot_be_loaded_is_a_plain_error(own_files, files, message):
    with pytest.raises(ms.InputError, match=message):
        loaded(own_files, files, "mine.py:f")


def test_a_file_never_gets_another_folders_helper(own_files):
    code = "def f():\n    import own_helper"
    files = {"a/one.py": code, "a/own_helper.py": "", "b/two.py": code, "b/own_helper.py": ""}
    with pytest.raises(ms.InputError, match=r"two.py cannot be loaded.*rename one"):
        loaded(own_files, files, "a/one.py:f", "b/two.py:f")


def test_the_command_scores_two_copies_of_one_file(own_files, monkeypatch, capsys):
    code = "import numpy\ndef f(data, *_): return numpy.full(data.scale.shape, {})"
    own_files.write({"old/mine.py": code.format(0.4), "new/mine.py": code.format(0.01)})
    monkeypatch.chdir(own_files.folder)
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["benchmark", "--add", "old/mine.py:f", "--add", "new/mine.py:f", "--problem", "diabetes"])
    rows = {words[0]: words for words in map(str.split, capsys.readouterr().out.splitlines()) if words}
    pip = ms.problems()["diabetes"].reference.pip.to_numpy()
    for name, level in (("old/mine.py:f", 0.4), ("new/mine.py:f", 0.01)):
        assert rows[name][3] == f"{abs(pip - level).max():.3f}"
