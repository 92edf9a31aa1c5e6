"""Run jobs in this process, on local workers or on a Dask cluster."""

import os
import pickle
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any, NamedTuple

import cloudpickle
import loky
import psutil

from mususie_ppl.bench.runner import worker
from mususie_ppl.bench.runner.job import Job, Outcome
from mususie_ppl.bench.runner.shipping import shipped, users_modules
from mususie_ppl.errors import InputError
from mususie_ppl.extras import import_extra

cloudpickle.register_pickle_by_value(worker)

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1"
)
# The jobs that a scheduler holds at once: more than a cluster has cores, and fewer than a study has jobs.
_ON_THE_CLUSTER = 4096
_DIED = "The worker died in this job, with no other beside it. It may have crashed or run out of memory."


class _Workers(NamedTuple):
    submit: Callable[[bytes, set[str]], Future[dict[str, Any]]]  # Takes what `shipped` returns.
    width: int  # How many jobs to submit at once.
    died: type[Exception]  # What a job raises if a worker died under it.


def outcomes(jobs: Sequence[Job], workers: int, scheduler: str | None) -> Generator[tuple[Job, Outcome]]:
    """Yield each job's outcome as it finishes. One worker means this process, where a debugger can reach.

    No executor knows which job killed a worker: each blames all that it had handed out. So those run again
    at the end, one at a time, and only a job that dies alone is a failure.
    """
    if scheduler is None and workers == 1:
        yield from ((job, job.run()) for job in jobs)
        return
    with _local(min(workers, len(jobs))) if scheduler is None else _cluster(scheduler) as pool:
        suspects = []
        for job, outcome in _attempts(jobs, pool):
            if outcome is None:
                suspects.append(job)
            else:
                yield job, outcome
        for job, outcome in _attempts(suspects, pool._replace(width=1)):
            yield job, outcome or Outcome(error=_DIED)


def _attempts(jobs: Iterable[Job], pool: _Workers) -> Iterator[tuple[Job, Outcome | None]]:
    """The outcome is None where a worker died."""
    running: dict[Future[dict[str, Any]], Job] = {}
    own = users_modules()

    def finished(most: int) -> Iterator[tuple[Job, Outcome | None]]:
        while len(running) > most:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                died = isinstance(future.exception(), pool.died)
                yield running.pop(future), None if died else Outcome(**future.result())

    for job in jobs:
        try:
            running[pool.submit(*shipped(job, own))] = job
        except InputError as error:
            yield job, Outcome(error=str(error))
        except pool.died:
            yield job, None
        yield from finished(pool.width - 1)
    yield from finished(0)


@contextmanager
def _local(workers: int) -> Iterator[_Workers]:
    """loky starts new workers after one has died, and never runs the user's script again in them."""
    pool = partial(
        loky.get_reusable_executor,
        workers,
        timeout=None,
        initializer=_start_worker,
        initargs=(os.getpid(),),
        env=_ONE_THREAD,
    )
    try:
        yield _Workers(lambda job, _: pool().submit(worker.run_shipped, job, {}), 2 * workers, BrokenExecutor)
    finally:
        pool().shutdown(kill_workers=True)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it, even in mid-job."""

    def outlive() -> None:
        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=outlive, daemon=True).start()


@contextmanager
def _cluster(scheduler: str) -> Iterator[_Workers]:
    distributed = import_extra("distributed", "dask", "A scheduler")
    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from error
    entry, executor = cloudpickle.dumps(worker.run_shipped), client.get_executor(pure=False)
    digest = cache(lambda package: worker.digest(worker.source_files(package)))

    def submit(job: bytes, packages: set[str]) -> Future[dict[str, Any]]:
        expected = {package: digest(package) for package in sorted(packages)}
        return executor.submit(lambda *given: pickle.loads(entry)(*given), job, expected)

    with client:
        yield _Workers(submit, _ON_THE_CLUSTER, distributed.KilledWorker)
