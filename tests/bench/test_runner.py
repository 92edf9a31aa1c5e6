"""The study runner gives the same results however it is run, and loses none."""

import os
import signal
import sqlite3
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from threadpoolctl import threadpool_info

from mususie_ppl.bench.runner.job import data_seed
from mususie_ppl.data.metrics import selection_metrics
from mususie_ppl.data.simulate import simulate_regression
from mususie_ppl.errors import InputError
from validation.runner.run import list_jobs, run
from validation.runner.study import Method, Plan, Study, plans

SETTINGS = [{"rows": rows, "variables": 20, "shared": 3} for rows in (20, 40)]
THREE = plans(3, 3, 3)


def score(pip, data):
    return selection_metrics(pip, data.coef)


def screen(data, setting, seed, cutoff=0.4):
    return np.array([abs(x.T @ y) / len(y) > cutoff for x, y in zip(data.X, data.y, strict=True)])


def probe(data, setting, seed):
    return {
        "checksum": data.y[0].sum(),
        "draw": np.random.default_rng(seed).random(),
        "threads": max(pool["num_threads"] for pool in threadpool_info()),
    }


def toy_study(*methods):
    methods = methods or (Method("screen", screen, THREE), Method("probe", probe, THREE))
    return Study("toy", "A toy.", SETTINGS, simulate_regression, methods, score)


def is_second_replicate(data, setting):
    return np.array_equal(data.y[0], simulate_regression(**setting, seed=data_seed(setting, 1)).y[0])


def stalling_probe(data, setting, seed, folder):
    """Like probe, but while the file `stall` exists a second replicate records its process and hangs."""
    if is_second_replicate(data, setting) and Path(folder, "stall").exists():
        Path(folder, f"{os.getpid()}.pid").touch()
        time.sleep(120)
    return probe(data, setting, seed)


def stalling_study(folder):
    stalling = Method("probe", stalling_probe, THREE, options={"folder": str(folder)})
    return toy_study(Method("screen", screen, THREE), stalling)


def assert_same(replicates, expected):
    pd.testing.assert_frame_equal(
        replicates.drop(columns="seconds"), expected.drop(columns="seconds"), check_exact=True
    )


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return run(toy_study(), tmp_path_factory.mktemp("one_process"))


def test_every_job_runs_on_one_thread_with_its_own_data_and_seed(expected):
    assert len(expected) == 12
    assert expected["error"].isna().all()
    assert (expected["seconds"] > 0).all()
    probes = expected[expected["method"] == "probe"]
    assert probes["checksum"].nunique() == probes["draw"].nunique() == 6
    assert (probes["threads"] == 1).all()


def test_data_depend_only_on_the_setting_and_the_replicate(expected, tmp_path):
    reworded = [{"shared": 3, "variables": 20, "rows": 40}]
    other = replace(toy_study(Method("another", probe, THREE)), name="other", settings=reworded)
    same = expected[(expected["method"] == "probe") & (expected["rows"] == 40)]
    assert run(other, tmp_path)["checksum"].tolist() == same["checksum"].tolist()
    assert data_seed({"noise_variance": 1}, 0) == data_seed({"noise_variance": 1.0}, 0)


def test_two_processes_match_one(expected, tmp_path):
    assert_same(run(toy_study(), tmp_path, workers=2), expected)


def test_more_replicates_and_methods_reuse_what_is_stored(expected, tmp_path):
    first = run(toy_study(), tmp_path, methods=["screen"], replicates=1)
    whole = run(toy_study(), tmp_path)
    assert len(first) == 2
    assert set(first["seconds"]) < set(whole["seconds"])
    assert_same(whole, expected)


def test_jobs_follow_the_plan_a_replicate_at_a_time():
    study = toy_study(
        Method("screen", screen, THREE), Method("probe", probe, plans(Plan(2, {"rows": 40}), 1, 1))
    )
    jobs = list_jobs(study, study.methods, "small", None)
    assert [job.replicate for job in jobs] == [0, 0, 0, 1, 1, 1, 2, 2]
    assert {job.setting["rows"] for job in jobs if job.method == "probe"} == {40}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_leaves_no_workers_and_resumes(expected, tmp_path, how):
    (tmp_path / "stall").touch()
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, __file__, str(tmp_path)]
    with (
        psutil.Popen(command, env=environment, stderr=subprocess.DEVNULL) as process,
        toy_study().store(tmp_path) as store,
    ):
        try:
            wait_until(
                lambda: len(list(tmp_path.glob("*.pid"))) == 2 and len(store.replicates(SETTINGS)) == 6
            )
            children = process.children(recursive=True)
            process.send_signal(getattr(signal, how))
            process.wait(timeout=30)
        finally:
            if process.poll() is None:
                process.kill()
        before = store.replicates(SETTINGS)
    assert len(children) >= 2
    wait_until(lambda: all(map(has_ended, children)))

    (tmp_path / "stall").unlink()
    resumed = run(stalling_study(tmp_path), tmp_path)
    assert_same(resumed, expected)
    assert set(before["seconds"]) < set(resumed["seconds"])


def test_a_job_that_kills_its_process_is_recorded_and_the_rest_finish(tmp_path):
    def crash(data, setting, seed):
        if is_second_replicate(data, setting) and setting["rows"] == 20:
            os._exit(1)
        return probe(data, setting, seed)

    replicates = run(toy_study(Method("crash", crash, THREE)), tmp_path, replicates=2, workers=2)
    failed = replicates[replicates["error"].notna()]
    assert len(replicates) == 4
    assert failed[["rows", "replicate"]].to_numpy().tolist() == [[20, 1]]
    assert "died" in failed["error"].item()


def test_failures_are_kept_until_retried(expected, tmp_path):
    broken = [True]

    def fragile(data, setting, seed):
        if broken and is_second_replicate(data, setting):
            raise ArithmeticError("no luck")
        return probe(data, setting, seed)

    study = toy_study(Method("screen", screen, THREE), Method("probe", fragile, THREE))
    assert run(study, tmp_path)["error"].str.contains("ArithmeticError: no luck", na=False).sum() == 2
    broken.clear()
    assert run(study, tmp_path)["error"].notna().sum() == 2
    assert_same(run(study, tmp_path, retry_failed=True), expected)


@pytest.mark.parametrize(
    ("returned", "message"),
    [({"loss": np.nan}, "not finite"), ({"rows": 1}, "cannot be named"), (np.zeros(3), "one shape")],
)
def test_an_unusable_answer_is_a_failure(tmp_path, returned, message):
    study = toy_study(Method("odd", lambda data, setting, seed: returned, THREE))
    assert run(study, tmp_path, replicates=1)["error"].str.contains(message).all()


@pytest.mark.parametrize(
    ("changed", "part"),
    [
        (toy_study(Method("screen", screen, THREE, options={"cutoff": 0.1})), "options"),
        (toy_study(Method("screen", probe, THREE)), "code"),
        (replace(toy_study(), inputs="another file"), "input data"),
    ],
)
def test_results_of_another_definition_are_refused(tmp_path, changed, part):
    old = run(toy_study(), tmp_path, methods=["screen"], replicates=1)
    with pytest.raises(InputError, match=f"its {part} changed"):
        run(changed, tmp_path)
    new = run(changed, tmp_path, methods=["screen"], replicates=1, discard=True)
    assert len(new) == 2
    assert not set(new["seconds"]) & set(old["seconds"])


def test_results_of_other_settings_are_not_mixed_in(tmp_path):
    old = run(toy_study(), tmp_path, replicates=1)
    noisier = replace(toy_study(), settings=[setting | {"noise_variance": 4} for setting in SETTINGS])
    new = run(noisier, tmp_path, replicates=1)
    assert len(new) == 4
    assert not set(new["checksum"].dropna()) & set(old["checksum"].dropna())


@pytest.mark.parametrize(
    ("options", "message"),
    [({"methods": ["nope"]}, "screen, probe"), ({"workers": 0}, "workers"), ({"size": "huge"}, "standard")],
)
def test_bad_options_are_named(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run(toy_study(), tmp_path, **options)


def test_a_users_own_database_is_left_alone(tmp_path):
    with sqlite3.connect(tmp_path / "toy.sqlite") as database:
        database.execute("CREATE TABLE results (method TEXT)")
    before = (tmp_path / "toy.sqlite").read_bytes()
    with pytest.raises(InputError, match="another kind"):
        run(toy_study(), tmp_path, discard=True)
    assert (tmp_path / "toy.sqlite").read_bytes() == before


if __name__ == "__main__":
    # The run that the tests stop. A shell starts background jobs with Ctrl-C ignored, so restore it.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    run(stalling_study(sys.argv[1]), sys.argv[1], workers=2)
