"""The cache is never stale, and a cold start says so once."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import mususie_ppl as ms
from mususie_ppl import warm_up
from mususie_ppl.kernels import cold_start
from mususie_ppl.kernels.fingerprint import fingerprint

PROBE = """
import numpy
from mususie_ppl.data.design import add_multiple, clear
ones = numpy.ones(16)
clear(ones, 1), add_multiple(ones, 0.0, ones, 1)
print(16 - ones.sum())
"""


def test_an_edited_constant_is_compiled_again_and_each_cold_start_says_so_once(tmp_path):
    copy = tmp_path / "mususie_ppl"
    shutil.copytree(Path(ms.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__", "*.nc"))
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    environment.pop(cold_start.ANNOUNCED, None)

    def cleared():
        command = [sys.executable, "-B", "-c", PROBE]
        ended = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        return float(ended.stdout), ended.stderr.count(cold_start.NOTICE)

    assert [cleared(), cleared()] == [(8, 1), (8, 0)]
    home = copy / "kernels" / "lanes_numpy.py"
    home.write_text(home.read_text(encoding="utf-8").replace("\nWIDTH = 8", "\nWIDTH = 4"), encoding="utf-8")
    assert cleared() == (4, 1)


def digest(constant=1.0, table=(1, 2), body="x * SCALE + TABLE[0]", unread=0):
    names = {"__name__": "edited", "SCALE": constant, "TABLE": np.array(table), "UNREAD": unread}
    exec(f"def inner(x): return {body}\ndef outer(x): return inner(x)", names)
    names["inner"] = numba.njit(names["inner"])
    return fingerprint(numba.njit(names["outer"]), (numba.float64,), "any processor")


@pytest.mark.parametrize("edit", [{"constant": 2.0}, {"table": (1, 3)}, {"body": "x * SCALE - TABLE[0]"}])
def test_the_fingerprint_follows_all_that_a_callee_reads_and_nothing_else(edit):
    assert digest(**edit) != digest() == digest(unread=1)


@pytest.mark.parametrize(
    ("cores", "misses", "helpers"),
    [(2, [], 0), (1, ["data", "reference"], 0), (2, ["reference"], 0), (2, ["data", "data", "reference"], 1)],
)
def test_the_sampler_is_compiled_once_alongside_a_cold_fit(monkeypatch, cores, misses, helpers):
    monkeypatch.setenv(cold_start.ANNOUNCED, "1")
    compiled = []
    monkeypatch.setattr(warm_up, "_in_a_process", compiled.append)
    with warm_up.sampler_alongside(cores):
        for folder in misses:
            cold_start.announce(f"mususie_ppl.{folder}.kernels")
        assert compiled == ["sample"] * helpers
    cold_start.announce("mususie_ppl.data.kernels")
    assert compiled == ["sample"] * helpers


def test_a_function_of_no_module_compiles_and_is_not_announced(monkeypatch):
    monkeypatch.delenv(cold_start.ANNOUNCED, raising=False)
    names = {}
    exec("def double(x): return 2 * x", names)
    names["double"].__module__ = None
    assert numba.njit(names["double"])(2) == 4
    assert cold_start.ANNOUNCED not in os.environ


def test_an_engine_that_fails_to_compile_is_named():
    with pytest.raises(OSError, match=r"Compiling no such engine failed \(KeyError"):
        list(warm_up.compile_engines(["no such engine"]))
