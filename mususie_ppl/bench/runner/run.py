"""The driver: list a study's jobs, run those not yet stored, and store each as it finishes."""

import importlib.util
import logging
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import pandas as pd

from mususie_ppl.bench.runner.cluster import run_on_cluster
from mususie_ppl.bench.runner.job import Job
from mususie_ppl.bench.runner.local import run_locally
from mususie_ppl.bench.runner.store import Store
from mususie_ppl.bench.runner.study import SIZES, Method, Study
from mususie_ppl.errors import InputError

# Often enough to show that a study is alive, and seldom enough for a log of several days.
SECONDS_BETWEEN_REPORTS = 20

log = logging.getLogger(__name__)


def run(
    study: Study,
    directory: Path | str | None,
    *,
    size: str = "small",
    methods: Sequence[str] | None = None,
    replicates: int | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    retry_failed: bool = False,
    discard: bool = False,
    refresh: bool = False,
    command: str = "",
) -> pd.DataFrame:
    """Complete a study in ``directory`` and return every stored replicate, failed ones included.

    Parameters
    ----------
    directory
        Where the results are kept. None keeps nothing.
    size
        Which of each method's plans to follow.
    methods
        The names of the methods to run; all by default.
    replicates
        Replaces each plan's count. The plan still says in which settings a method runs.
    workers
        The number of local processes.
    scheduler
        The address of a Dask scheduler, whose workers are used instead.
    retry_failed
        Run failed replicates again.
    discard
        First delete the stored results of ``methods``.
    refresh
        First delete those stored results whose data, code or options have changed.
    command
        How the run was started, for the tables.
    """
    if size not in SIZES:
        raise InputError(f"size must be one of {', '.join(SIZES)}, not {size!r}.")
    for name, count in (("workers", workers), ("replicates", replicates)):
        if count is not None and count < 1:
            raise InputError(f"{name} must be at least 1, not {count}.")
    chosen = study.select(methods)
    if scheduler is None:
        _check_installed(chosen)

    with Store(study, directory) as store:
        if discard:
            store.discard(chosen)
        if refresh:
            store.discard(study.select(list(store.stale())))
        store.register(chosen)
        planned = list_jobs(study, chosen, size, replicates)
        jobs = store.missing(planned, retry_failed)
        log.info("%s: %d jobs to run, %d already stored", study.name, len(jobs), len(planned) - len(jobs))
        if jobs:
            _complete(store, jobs, workers, scheduler, command)
        return store.replicates()


def list_jobs(study: Study, methods: Sequence[Method], size: str, replicates: int | None) -> list[Job]:
    """All first replicates, then all second ones, so that a run stopped early is balanced."""
    jobs = [
        Job(setting, replicate, method, study.simulate, study.score)
        for setting in study.settings
        for method in methods
        if method.plans[size].covers(setting)
        for replicate in range(replicates or method.plans[size].replicates)
    ]
    return sorted(jobs, key=lambda job: job.replicate)


def _complete(store: Store, jobs: list[Job], workers: int, scheduler: str | None, command: str) -> None:
    name = store.study.name
    start = reported = time.monotonic()
    finishing = run_locally(jobs, workers) if scheduler is None else run_on_cluster(jobs, scheduler)
    with closing(finishing):
        for count, (job, outcome) in enumerate(finishing, 1):
            store.add(job, outcome, command)
            if outcome.error:
                where = f"{job.method.name}, replicate {job.replicate} of {dict(job.setting)}"
                log.warning("%s: %s failed: %s", name, where, outcome.error.splitlines()[-1])
            if time.monotonic() - reported > SECONDS_BETWEEN_REPORTS or count == len(jobs):
                reported = time.monotonic()
                log.info("%s: %d of %d done in %.0f s", name, count, len(jobs), reported - start)


def _check_installed(methods: Sequence[Method]) -> None:
    for method in methods:
        for module in method.requires:
            if importlib.util.find_spec(module) is None:
                raise InputError(
                    f"Method {method.name} needs {module}. Install it with pip install '.[studies]', "
                    "or choose other methods with --methods."
                )
