"""Take compiled chains through a round, under `pm.sample`.

PyMC visits the chains one after another in this process, and its step takes each one forward. Spare cores
work ahead on the chains that it has yet to visit. Worker processes would cost more than they save: under
spawn each imports PyMC again, and a tempered chain's replicas would have to travel between rounds.
"""

import logging
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from mususie_ppl.mcmc.drivers import ChainRun
from mususie_ppl.mcmc.pymc_import import pm, pytensor

# PyTensor's settings belong to the process, so only one thread at a time may change and restore them.
_SETTINGS = threading.RLock()


@contextmanager
def interpreted() -> Iterator[None]:
    """Silence PyMC's log and skip native compilation, since the model's graph runs only a few times."""
    logger = logging.getLogger("pymc")
    with _SETTINGS:
        level = logger.level
        try:
            logger.setLevel(logging.ERROR)
            with pytensor.config.change_flags(mode=pytensor.compile.Mode("py", "fast_compile"), cxx=""):
                yield
        finally:
            logger.setLevel(level)


class _Interrupted(BaseException):
    """A Ctrl-C on its way past PyMC."""


@contextmanager
def _interruptible() -> Iterator[None]:
    """Let Ctrl-C end a whole run. PyMC would catch a `KeyboardInterrupt`, and go on to the next chain."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return

    def handle(number: int, frame: Any) -> None:
        try:
            usual(number, frame)
        except KeyboardInterrupt:
            raise _Interrupted from None

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    except _Interrupted:
        raise KeyboardInterrupt from None
    finally:
        signal.signal(signal.SIGINT, usual)


def run_under_pymc(
    runs: Sequence[ChainRun], cores: int, model: Any, step: Any, recorded: Sequence[str]
) -> Any:
    """Call `pm.sample` with a step that follows the runs. Return its trace of the `recorded` variables."""
    pool, plan = ThreadPoolExecutor(max(cores - 1, 1)), runs[0].plan
    try:
        ahead = [pool.submit(run.reach) for run in runs[:0:-1] if cores > 1]
        with interpreted(), _interruptible(), warnings.catch_warnings():
            warnings.simplefilter(
                "ignore", UserWarning
            )  # PyMC's advice on few draws is for the judge to give.
            trace = pm.sample(
                plan.draws,
                tune=plan.tune,
                chains=len(runs),
                cores=1,
                step=step,
                model=model,
                random_seed=0,  # The chains bring their own random numbers.
                var_names=list(recorded),
                progressbar=False,
                compute_convergence_checks=False,
                blas_cores=None,
            )
        for future in ahead:
            future.result()
    except BaseException:
        runs[0].stop[0] = True
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return trace
