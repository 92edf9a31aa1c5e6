"""Runs jobs in this process or in a pool of local processes."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from types import ModuleType

from mususie_ppl.bench.runner.job import Job, Outcome, unsendable
from mususie_ppl.bench.runner.shipping import shipped, users_modules
from mususie_ppl.bench.runner.worker import run_shipped

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")


def run_locally(jobs: Sequence[Job], workers: int) -> Generator[tuple[Job, Outcome]]:
    """Yield each job's outcome as it finishes. One worker means this process, where a debugger can reach."""
    if workers == 1:
        yield from ((job, job.run()) for job in jobs)
        return
    pending: dict[Job, bytes] = {}
    own = users_modules()
    for job in jobs:
        try:
            pending[job], _ = shipped(job, own)
        except Exception as error:
            yield job, unsendable(error)
    while pending:
        with suppress(BrokenProcessPool), _pool(min(workers, len(pending))) as pool:
            futures = {pool.submit(_run_packed, packed): job for job, packed in pending.items()}
            for future in as_completed(futures):
                yield futures[future], future.result()
                del pending[futures[future]]
        # Jobs are left only if a worker died, and the pool cannot say whose it was. Jobs start in order, so
        # the first unfinished ones were running; alone, only the culprit dies again.
        for job in list(pending)[:workers]:
            yield job, _run_alone(pending.pop(job))


def _run_packed(packed: bytes) -> Outcome:
    return Outcome(**run_shipped(packed, {}))


def _run_alone(packed: bytes) -> Outcome:
    with _pool(1) as pool:
        try:
            return pool.submit(_run_packed, packed).result()
        except BrokenProcessPool:
            return Outcome(error="The worker process died. It may have crashed or run out of memory.")


@contextmanager
def _pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    """A pool whose workers exit when the block is left or this process dies, even in mid-job."""
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, initializer=_start_worker, initargs=(lifeline,))
    try:
        with _main_hidden():
            started = [pool.submit(os.getpid) for _ in range(workers)]
        if any(future.exception() for future in started):
            raise RuntimeError("Worker processes cannot start; use one worker.")
        yield pool
    finally:
        held_end.close()
        pool.shutdown()
        lifeline.close()


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep new workers from running the user's script again. Jobs carry the code that they need from it."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _start_worker(lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    threading.Thread(target=_exit_when_closed, args=(lifeline,), daemon=True).start()


def _exit_when_closed(lifeline: Connection) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv()
    os._exit(0)
