"""`benchmark(out=)` shows a stored score only for the code that earned it, and says when it does."""

import importlib
import linecache
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mususie_ppl as ms
from mususie_ppl.bench import catalogue
from mususie_ppl.bench.runner import versions

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
ENGINE = """
import numpy
def mine(data, prior, seed):
    return numpy.full(data.scale.shape, level())
mine.version = "1"
"""


@pytest.fixture(scope="module")
def error_of():
    """The largest error of giving every PIP of "diabetes" one value."""
    pip = ms.problems()["diabetes"].reference.pip.to_numpy()
    return lambda level: pytest.approx(np.abs(pip - level).max())


def scored(engine, out, **options):
    result = ms.benchmark({"mine": engine}, "diabetes", out=out, **options)
    return result.table["max_error"].item(), " ".join(result.notes)


def test_an_engine_is_reused_only_under_the_version_that_it_states(tmp_path, error_of):
    setting = tmp_path / "level"

    def mine(data, prior, seed):  # No record of its code could see this file.
        return np.full(data.scale.shape, float(setting.read_text()))

    steps = [
        (None, 0.5, 0.5, ""),
        (None, 0.1, 0.1, "Ran mine again, since it states no version."),
        ("1", 0.2, 0.2, "Ran mine again, since its version changed."),
        ("1", 0.3, 0.2, "Reused the stored scores and times of mine 1 on 1 problem."),
        (2, 0.3, 0.3, "Ran mine again, since its version changed."),
    ]
    for mine.version, level, shown, note in steps:
        setting.write_text(str(level))
        error, notes = scored(mine, tmp_path)
        assert (error, notes.partition(" To reuse")[0]) == (error_of(shown), note)


@pytest.mark.parametrize(
    "code",
    [
        "def level(): return VALUE",
        "def level():\n    import own_helper\n    return own_helper.level()",
        "def level():\n    from own_pack.helper import level\n    return level()",
        "import own_pack.helper\ndef level(): return own_pack.helper.level()",
        "import pandas\nS = pandas.Series([VALUE])\ndef level(): return S[0]",
        "import datetime\nS = datetime.timedelta(VALUE)\ndef level(): return S.seconds / 86400",
        "S = {VALUE}\ndef level(): return min(S)",
        "class A:\n    def f(self): return VALUE\nclass B(A): pass\ndef level(): return B().f()",
        "class A:\n    @property\n    def f(self): return VALUE\ndef level(): return A().f",
        "import functools\n@functools.cache\ndef level(): return VALUE",
    ],
)
def test_changed_code_runs_again_even_if_its_version_was_left(code, own_files, error_of):
    for level in (0.5, 0.01):
        helper = f"def level(): return {level}"
        files = {"own_helper.py": helper, "own_pack/__init__.py": "", "own_pack/helper.py": helper}
        own_files.write(files | {"own_method.py": code.replace("VALUE", str(level)) + ENGINE})
        error, notes = scored(own_files.imported("own_method").mine, own_files.folder)
        assert error == error_of(level)
    assert notes == "Ran mine again, since its code changed."


def test_a_score_is_filed_under_the_code_in_memory_and_not_on_disk(own_files, error_of):
    own_files.write({"own_method.py": "def level(): return 0.5" + ENGINE})
    module = own_files.imported("own_method")
    own_files.write({"own_method.py": "def level(): return 0.01" + ENGINE})
    assert scored(module.mine, own_files.folder)[0] == error_of(0.5)
    importlib.reload(module)
    linecache.clearcache()
    assert scored(module.mine, own_files.folder)[0] == error_of(0.01)
    assert "Reused" in scored(module.mine, own_files.folder)[1]


def test_local_workers_run_the_code_in_memory(own_files, error_of):
    own_files.write({"own_method.py": "LEVEL = 0.5\ndef level(): return LEVEL" + ENGINE})
    module = own_files.imported("own_method")
    module.LEVEL = 0.01
    assert scored(module.mine, None, workers=2)[0] == error_of(0.01)


def test_our_engines_are_reused_until_a_reference_changes(tmp_path, monkeypatch):
    first = ms.benchmark(["ep"], "diabetes", out=tmp_path)
    more = ms.benchmark(["ep"], ["diabetes", "diabetes_by_age"], out=tmp_path)
    assert more.table["seconds"][0] == first.table["seconds"][0]
    assert more.notes == [f"Reused the stored scores and times of ep {ms.__version__} on 1 problem."]
    monkeypatch.setattr(catalogue, "references_digest", lambda: "rebuilt")
    assert ms.benchmark(["ep"], "diabetes", out=tmp_path).notes == [
        "Ran ep again, since its input data changed."
    ]


def test_stored_results_notice_a_change_in_the_engines_that_they_reach(monkeypatch):
    def digests():
        return [versions.code_digest(engine) for engine in (lambda d: ms.fit(d), lambda d: ms.exact(d))]

    (fit, exact), module = digests(), versions._compiled
    monkeypatch.setattr(
        versions,
        "_compiled",
        lambda path: (module(path)[0] + "!" * (path.stem == "single_effect"), module(path)[1]),
    )
    assert [digests()[0] == fit, digests()[1] == exact] == [False, True]


DYING = """
import os, numpy
CALLS = os.path.join(os.path.dirname(__file__), "calls")
def mine(data, prior, seed):
    with open(CALLS, "a") as file:
        file.write("x")
    if os.path.getsize(CALLS) == 2:
        os._exit(9)
    return numpy.random.default_rng(seed).random(data.scale.shape) * SHRINK
mine.version = "1"
SHRINK = 1.0
"""


def test_a_killed_benchmark_resumes_and_a_changed_engine_runs_again(own_files):
    folder, problems = own_files.folder, ["diabetes", "weak", "fixed_variances"]
    own_files.write({"own_method.py": DYING})
    call = f"import mususie_ppl as ms; ms.benchmark([own_method.mine, 'ep'], {problems}, out={str(folder)!r})"
    script = f"import sys; sys.path.insert(0, {str(folder)!r}); import own_method; {call}"
    status = subprocess.run([sys.executable, "-c", script]).returncode
    assert (status, len((folder / "calls").read_text())) == (9, 2)

    module = own_files.imported("own_method")

    def launch(out):
        table = ms.benchmark([module.mine, "ep"], problems, out=out).table.drop(columns="seconds")
        return table, len((folder / "calls").read_text())

    (resumed, calls), (whole, _) = launch(folder), launch(None)
    assert calls == 4
    pd.testing.assert_frame_equal(resumed, whole)
    module.SHRINK = 0.5
    assert launch(folder)[1] == 10
