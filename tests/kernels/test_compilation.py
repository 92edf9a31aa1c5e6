"""The cache is never stale, and a cold start says so once."""

import ast
import errno
import os
import re
import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

import mususie_ppl as ms
from mususie_ppl import warm_up
from mususie_ppl.kernels import cache, cold_start
from mususie_ppl.kernels.compilation import inlined, kernel, viewing
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.reference.gibbs import sweeps

SWEEPS = "reference.gibbs.sweeps"
PROBE = """
import numpy
from mususie_ppl.kernels.vectors import add_multiple, clear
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


def test_a_damaged_full_or_unwritable_cache_costs_only_a_compilation(tmp_path, monkeypatch):
    def tripled(x):
        return 3 * x

    def compilations():
        fresh = kernel(tripled)
        assert fresh(2) == 6
        return sum(fresh.stats.cache_misses.values())

    monkeypatch.setattr(cache, "folders", lambda: [tmp_path])
    assert [compilations(), compilations()] == [1, 0]
    rng = np.random.default_rng(0)
    for kind, how in product((".nbc", ".nbi"), ("empty", "cut", "flipped", "flipped")):
        (index,) = tmp_path.glob("*.nbi")
        path = index if kind == ".nbi" else tmp_path / f"{index.read_bytes().hex()}.nbc"
        spoilt = bytearray(path.read_bytes())
        spoilt[rng.integers(len(spoilt))] ^= 4 * (how == "flipped")
        path.write_bytes(spoilt[: {"empty": 0, "cut": -1}.get(how)])
        assert [compilations(), compilations()] == [1, 0]
    monkeypatch.setattr(cache, "folders", lambda: [path / "inside a file"])
    assert [compilations(), compilations()] == [1, 1]
    monkeypatch.setattr(cache, "folders", lambda: [path / "inside a file", tmp_path / "other"])
    assert [compilations(), compilations()] == [1, 0]

    def full(self, content):
        self.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path / "other", tmp_path / "full"])
    assert compilations() == 0
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path / "full"])
    assert (compilations(), list((tmp_path / "full").iterdir())) == (1, [])


def digest(constant=1.0, table=(1, 2), body="x * SCALE + TABLE[0]", unread=0):
    names = {"__name__": "edited", "SCALE": constant, "TABLE": np.array(table), "UNREAD": unread}
    exec(f"def inner(x): return {body}\ndef outer(x): return inner(x)", names)
    names["inner"] = numba.njit(names["inner"])
    return cache.file_name(numba.njit(names["outer"]), (numba.float64,), "any processor")


@pytest.mark.parametrize("edit", [{"constant": 2.0}, {"table": (1, 3)}, {"body": "x * SCALE - TABLE[0]"}])
def test_the_fingerprint_follows_all_that_a_callee_reads_and_nothing_else(edit):
    assert digest(**edit) != digest() == digest(unread=1)


@pytest.mark.parametrize(
    ("cores", "misses", "helpers"),
    [(2, [], 0), (1, ["data", SWEEPS], 0), (2, [SWEEPS], 0), (2, ["data", "data", SWEEPS], 1)],
)
def test_the_sampler_is_compiled_once_alongside_a_cold_fit(monkeypatch, cores, misses, helpers):
    monkeypatch.setenv(cold_start.ANNOUNCED, "1")
    compiled = []
    monkeypatch.setattr(warm_up, "_in_a_process", compiled.append)
    with warm_up.sampler_alongside(cores):
        for module in misses:
            cold_start.announce(f"mususie_ppl.{module}")
        assert compiled == [sweeps.__name__] * helpers
    cold_start.announce("mususie_ppl.data.kernels")
    assert compiled == [sweeps.__name__] * helpers


def test_the_sweeps_that_are_compiled_alongside_are_those_that_sample_runs(diabetes):
    ms.sample(diabetes, seed=1, precision=0.02, driver="threads", progress=False)
    before = list(sweeps.run_sweeps.signatures)
    warm_up._sweeps()
    assert sweeps.run_sweeps.signatures == before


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


@by_pointer
class Inner(NamedTuple):
    values: np.ndarray
    negated: bool


@by_pointer
class Outer(NamedTuple):
    factor: float
    inner: Inner
    out: np.ndarray


@viewing
def ends(values):
    return values[0], values[-1]


@inlined
def signed_span(inner):
    first, last = ends(inner.values)
    return (last[0] - first[0]) * (-1.0 if inner.negated else 1.0)


@kernel
def add_spans(outer):
    for i in range(1, len(outer.out)):
        outer.out[i] = outer.out[i - 1] + outer.factor * signed_span(outer.inner)
        outer.inner.values[-1, 0] += 1.0


def test_a_tuple_passed_by_pointer_is_read_afresh_in_each_call_and_so_are_its_arrays():
    for factor, negated, rows in ((2.0, False, 3), (0.5, True, 5), (2.0, False, 2)):
        compiled, plain = (Outer(factor, Inner(np.eye(rows), negated), np.zeros(rows + 1)) for _ in range(2))
        references = sys.getrefcount(compiled.inner.values)
        add_spans(compiled)
        add_spans.py_func(plain)
        left = sys.getrefcount(compiled.inner.values)
        assert left == references
        expected = np.cumsum([0, *range(-1, rows - 1)]) * factor * (-1 if negated else 1)
        assert compiled.out.tolist() == plain.out.tolist() == expected.tolist()


def test_ordinary_compiled_code_can_call_a_kernel_that_calls_others():
    outer = Outer(2.0, Inner(np.eye(3), False), np.zeros(3))
    numba.njit(lambda outer: add_spans(outer))(outer)
    assert outer.out.tolist() == [0.0, -2.0, -2.0]


def test_a_pointers_type_changes_with_the_names_and_types_of_its_fields():
    def named(*fields, value=1.0):
        return numba.typeof(by_pointer(NamedTuple("Pair", [(f, float) for f in fields]))(value, value))

    assert named("a", "b") == named("a", "b")
    assert len({named("a", "b"), named("b", "a"), named("a", "b", value=1)}) == 3


def test_only_numbers_are_returned_by_the_packages_kernels():
    """Compiled code would hand Python a whole array in place of a view; see `viewing`."""
    returned = {
        (path.name, node.name): set(re.findall(r"\w+", ast.unparse(node.returns)))
        for path in Path(ms.__file__).parent.rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if {"kernel", "inlined"} & set(map(ast.unparse, getattr(node, "decorator_list", ())))
    }
    numbers = {"None", "bool", "int", "float", "tuple"}
    assert returned and not [name for name, kinds in returned.items() if kinds - numbers]


def test_a_kernels_file_does_not_depend_on_the_types_that_its_process_met_first():
    script = (
        "import numba, sys; held = [numba.types.Opaque(str(i)) for i in range(int(sys.argv[1]))]\n"
        "from mususie_ppl.kernels import cache; from mususie_ppl.reference.gibbs import groups\n"
        "print(cache.file_name(groups._add_groups.py_func, (), None))"
    )
    one, other = (subprocess.check_output([sys.executable, "-c", script, count]) for count in "05")
    assert b"_add_groups-" in one
    assert one == other
