"""An engine is charged for all its work. A busy machine only adds time, so these are lower bounds."""

import subprocess
import sys
import time

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr

import mususie_ppl as ms
from mususie_ppl.bench.runner import job
from mususie_ppl.kernels.clock import off_the_clock

WORK = 0.15
# The system counts a child's time in ticks of 0.01 s, apart for the program and for the kernel.
TICKS = 0.02
PIP = np.full((2, 9), 0.5)
BUSY = f"import time\nend = time.process_time() + {WORK}\nwhile time.process_time() < end: pass\n"
PYTHON = [sys.executable, "-I", "-S", "-c"]


def in_a_child(data, prior, seed):
    subprocess.run([*PYTHON, BUSY], check=True)
    return PIP


def waiting(*_):
    time.sleep(WORK)
    return PIP


def boasting(data, prior, seed):
    answer = ms.Approximation(data, waiting())
    answer.seconds = 1e-6
    return answer


def lazy(*_):
    return dask.array.from_delayed(dask.delayed(waiting)(), PIP.shape, float)


def lazy_labelled(data, prior, seed):
    return xr.DataArray(lazy(), {"task": list(data.names), "variable": list(data.variables)})


def test_a_benchmark_charges_for_work_wherever_and_whenever_it_is_done():
    table = ms.benchmark([in_a_child, waiting, boasting, lazy, lazy_labelled], "diabetes").table
    assert not table["failed"].any()
    assert table["seconds"].min() >= WORK


@pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
def test_a_race_does_too_and_a_cache_gains_nothing(diabetes):
    kept = []

    def caching(*_):
        if not kept:
            kept.append(waiting())
        return kept[0]

    engines = [in_a_child, boasting, caching]
    race = ms.race(diabetes, seed=1, engines=engines, cores=1, progress=False)
    assert race.table.set_index("engine")["seconds"][[e.__name__ for e in engines]].min() >= WORK


@pytest.mark.parametrize("outlive", [False, True])
def test_children_that_work_side_by_side_are_each_charged(outlive, monkeypatch):
    monkeypatch.setattr(job, "clock", lambda: 0.0)  # As with cores to spare, on any machine.
    code = f"input()\n{BUSY}print(flush=True)\ninput()"
    children = [subprocess.Popen([*PYTHON, code], stdin=-1, stdout=-1, bufsize=0) for _ in range(2)]

    def end():
        for child in children:
            if child.returncode is None:
                child.communicate(b"\n")

    def call():
        for child in children:
            child.stdin.write(b"\n")
        for child in children:
            child.stdout.readline()
        if not outlive:
            end()

    seconds = job.timed(call)[1]
    end()
    assert seconds >= 2 * (WORK - 2 * TICKS)


def test_work_that_is_off_the_clock_is_not_charged():
    def call():
        with off_the_clock():
            in_a_child(None, None, None)
            in_a_child(None, None, None)

    assert job.timed(call)[1] < 2 * WORK
