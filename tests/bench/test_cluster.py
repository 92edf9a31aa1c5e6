"""Dask workers give the same results as one process, or a counted failure with its remedy."""

import importlib
import os
import sys
import time
from types import ModuleType

import dask
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from test_runner import THREE, assert_same, is_second_replicate, probe, screen, toy_study

import mususie_ppl as ms
from mususie_ppl.bench.runner import worker
from validation.runner.run import run
from validation.runner.study import Method

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
CONSTANT = "import numpy\ndef mine(data, *_): return numpy.full(data.scale.shape, level())\n"


def local_cluster(workers, folder):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(folder),
    )


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    with local_cluster(2, tmp_path_factory.mktemp("dask")) as cluster:
        yield cluster.scheduler_address


def test_a_dask_cluster_matches_one_process_even_if_a_worker_is_lost(scheduler, tmp_path):
    def die_once(data, setting, seed):
        if is_second_replicate(data, setting) and setting["rows"] == 20 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return probe(data, setting, seed)

    expected = run(toy_study(), None)
    assert_same(run(toy_study(), tmp_path / "whole", scheduler=scheduler), expected)
    study = toy_study(Method("screen", screen, THREE), Method("probe", die_once, THREE))
    assert_same(run(study, tmp_path / "lost", scheduler=scheduler), expected)
    assert (tmp_path / "died").exists()


def test_a_dead_worker_is_charged_to_the_job_that_it_ran(tmp_path):
    def crash(data, setting, seed):
        if is_second_replicate(data, setting) and setting["rows"] == 20:
            time.sleep(0.3)  # The next job is then waiting on this worker.
            os._exit(1)
        return {"done": 1}

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_cluster(1, tmp_path) as cluster,
    ):
        replicates = run(toy_study(Method("crash", crash, THREE)), None, scheduler=cluster.scheduler_address)
    failed = replicates[replicates["error"].notna()]
    assert (len(replicates), failed[["rows", "replicate"]].to_numpy().tolist()) == (6, [[20, 1]])
    assert "died" in failed["error"].item()


def test_two_dask_workers_give_the_same_table(scheduler):
    engines = {"mine": lambda data, prior, seed: ms.fit(data, prior, starts=1), "mcmc": "mcmc"}
    problems = ["diabetes", "weak", "fixed_variances"]
    remote, local = (ms.benchmark(engines, problems, scheduler=s).table for s in (scheduler, None))
    assert not remote["failed"].any()
    pd.testing.assert_frame_equal(remote.drop(columns="seconds"), local.drop(columns="seconds"))


@pytest.mark.parametrize(
    "code",
    [
        "from own_helper import level",
        "import functools, own_helper\n@functools.cache\ndef level(): return own_helper.level()",
        "import own_pack.helper\ndef level(): return own_pack.helper.level()",
        "def level():\n    import own_helper\n    return own_helper.level()",
        "def level():\n    from own_pack import helper\n    return helper.level()",
        "def level():\n    from own_pack.relay import level\n    return level()",
    ],
)
def test_workers_get_the_code_that_they_lack_and_each_edit_of_it(scheduler, own_files, code):
    pip = ms.problems()["diabetes"].reference.pip.to_numpy()
    for level in (0.5, 0.01):
        helper = f"def level(): return {level}"
        relay = "def level():\n    from .helper import level\n    return level()"
        package = {"own_pack/__init__.py": "", "own_pack/helper.py": helper, "own_pack/relay.py": relay}
        own_files.write(package | {"own_helper.py": helper, "own_method.py": CONSTANT + code})
        table = ms.benchmark([own_files.imported("own_method").mine], "diabetes", scheduler=scheduler).table
        assert table["error"].item() == ""
        assert table["max_error"].item() == pytest.approx(np.abs(pip - level).max())


def test_what_cannot_reach_a_worker_is_a_counted_failure_with_a_remedy(scheduler, monkeypatch):
    library = ModuleType("only_here")
    library.__file__ = "site-packages/only_here.py"
    exec(CONSTANT, vars(library))
    monkeypatch.setitem(sys.modules, "only_here", library)
    levels = (level for level in [0.5])
    engines = {
        "library": library.mine,
        "import": lambda *_: __import__("only_here"),
        "generator": lambda *_: next(levels),
        "sound": lambda data, *_: np.zeros(data.scale.shape),
    }
    result = ms.benchmark(engines, "diabetes", scheduler=scheduler)
    assert result.table["failed"].tolist() == [True, True, True, False]
    remedies = ["only_here'. Install what it needs", "only_here'. Install it", "inside the function"]
    assert all(remedy in note for remedy, note in zip(remedies, result.notes, strict=True))


def test_a_worker_never_runs_its_own_older_copy_of_an_engine(scheduler, own_files):
    code = f"import threading\nLOCK = threading.Lock()\n{CONSTANT}def level(): return LOCK and "
    installed = f"{CONSTANT}def level(): return 0.5\nmine.version = "
    for side, value in (("theirs", "1"), ("ours", "0")):
        files = {"own_locked.py": code + value, "site-packages/own_library.py": installed + value}
        own_files.write({f"{side}/{name}": text for name, text in files.items()})

    def add_to_path(folder):
        sys.path[:0] = [folder, f"{folder}/site-packages"]

    with Client(scheduler, set_as_default=False) as client:
        client.wait_for_workers(2)
        client.run(add_to_path, f"{own_files.folder}/theirs")
    add_to_path(f"{own_files.folder}/ours")
    engines = {name: importlib.import_module(name).mine for name in ("own_locked", "own_library")}
    errors = ms.benchmark(engines, "diabetes", scheduler=scheduler).table["error"]
    assert "has another version of own_locked" in errors[0]
    assert "has version '1' of the engine, and not '0'" in errors[1]


def test_a_worker_with_another_version_is_a_counted_failure(scheduler, monkeypatch):
    class Newer:
        """This side's view of its sources. The workers get the real module."""

        run_shipped = staticmethod(worker.run_shipped)
        digest = staticmethod(worker.digest)
        source_files = staticmethod(lambda package: worker.source_files(package)[1:])

    monkeypatch.setattr("mususie_ppl.bench.runner.executors.worker", Newer)
    result = ms.benchmark(["ep"], "diabetes", scheduler=scheduler)
    assert "has another version of mususie_ppl. Install" in result.table["error"].item()
    assert "every run failed" in result.headline()


def test_a_worker_without_the_package_says_so():
    assert "cannot import not_installed" in worker.run_shipped(b"", {"not_installed": ""})["error"]
