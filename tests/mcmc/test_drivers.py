"""The two drivers give the same draws, and neither leaves a trace behind."""

import logging
import multiprocessing
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mususie_ppl as ms
from mususie_ppl.kernels import clock
from mususie_ppl.mcmc import run
from mususie_ppl.reference.pymc import checking
from mususie_ppl.reference.pymc.library import pm, pytensor

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


@pytest.mark.parametrize("engine", [ms.sample, ms.metropolis])
def test_one_seed_gives_the_same_draws_for_any_driver_and_cores(engine, diabetes):
    runs = [("pymc", 1, 5), ("pymc", 2, 5), ("threads", 2, 5), ("threads", 1, 6)]
    first, *same, other = (
        engine(diabetes, chains=3, draws=40, driver=d, cores=c, seed=s) for d, c, s in runs
    )
    for result in same:
        np.testing.assert_array_equal(first.draws.coef, result.draws.coef)
        np.testing.assert_array_equal(first.pip, result.pip)
    assert not np.array_equal(first.draws.log_density, other.draws.log_density)


def test_the_drivers_agree_over_several_rounds(diabetes):
    one, two = (
        ms.sample(diabetes, seed=1, draws=400, precision=0.001, driver=d) for d in ("pymc", "threads")
    )
    assert "No earlier round contradicts it" in one.certificate.sentence()
    np.testing.assert_array_equal(one.draws.coef, two.draws.coef)


def test_precision_buys_only_the_time_that_it_needs(diabetes):
    rough, fine, usual = (
        ms.sample(diabetes, seed=1, precision=e, driver="threads") for e in (0.02, 0.001, None)
    )
    assert (rough.certified, fine.certified, usual.draws.coef.shape[:2]) == (True, True, (4, 1000))
    assert fine.pip_mcse.max() <= 0.001 < rough.pip_mcse.max() <= 0.02
    assert rough.sweeps < usual.sweeps < fine.sweeps
    with pytest.warns(ms.ConvergenceWarning, match="over the precision"):
        ms.sample(diabetes, seed=1, precision=0.0005, max_sweeps=0, driver="threads")
    with pytest.raises(ms.InputError, match="raise draws"):
        ms.sample(diabetes, precision=1e-5)


def test_a_model_that_is_not_the_kernels_blocks_the_certificate(diabetes, monkeypatch):
    right = checking.prior_arrays
    wrong = {"slab_variance_prior": np.array([2.0, 50.0])}
    monkeypatch.setattr(checking, "prior_arrays", lambda *given: right(*given) | wrong)
    assert "off the kernel's" in ms.sample(diabetes, draws=150, max_sweeps=0, seed=1).certificate.sentence()


@pytest.mark.parametrize("interrupted", [0, 3])
def test_one_interrupt_stops_every_chain(diabetes, monkeypatch, interrupted):
    stops, map_threads = [], run.map_threads

    def interrupting(function, chains, cores, stop):
        def run_chain(chain):
            if chain is chains[interrupted]:
                signal.raise_signal(signal.SIGINT)
            return function(chain)

        stops.append(stop)
        return map_threads(run_chain, chains, cores, stop)

    monkeypatch.setattr(run, "map_threads", interrupting)
    with pytest.raises(KeyboardInterrupt):
        ms.sample(diabetes, cores=1, draws=20, tune=0, seed=1)
    assert [stop[0] for stop in stops] == [True]


def test_several_cores_start_no_process_under_any_start_method(diabetes, monkeypatch):
    started, threads, map_threads = [], set(), run.map_threads

    def watching(function, *others):
        return map_threads(lambda chain: threads.add(threading.get_ident()) or function(chain), *others)

    monkeypatch.setattr(multiprocessing.process.BaseProcess, "start", lambda self: started.append(self))
    monkeypatch.setattr(run, "map_threads", watching)
    ms.sample(diabetes, cores=2, draws=50, seed=1)
    assert (started, len(threads)) == ([], 2)


def test_overlapping_calls_leave_pytensor_and_pymc_as_they_were(diabetes):
    def settings():
        return (
            pytensor.config.cxx,
            pytensor.config.mode,
            logging.getLogger("pymc").level,
            pm.Model.get_context(False),
        )

    before = settings()
    with ThreadPoolExecutor(3) as pool:
        list(
            pool.map(
                lambda draws: ms.sample(diabetes, cores=1, draws=draws, max_sweeps=0, seed=1), (20, 200, 60)
            )
        )
    assert settings() == before


def test_the_threads_driver_never_loads_pymc():
    script = (
        "import sys, mususie_ppl as ms; ms.sample(ms.load_diabetes(), draws=200, seed=1, driver='threads');"
        "ms.approximate(ms.load_diabetes()); print({'pymc', 'arviz', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


def test_the_clock_stands_still_while_numba_compiles(monkeypatch):
    import numba

    pauses, pause = [], clock._CLOCK.lost
    numba.njit(lambda x: x + 1)(1)
    assert clock._CLOCK.lost > pause
    with clock.off_the_clock():
        pauses += [clock.clock(), clock.clock()]
    assert pauses[0] == pauses[1]
