"""The driver: list a study's jobs, run those not yet stored, and store each as it finishes."""

import importlib.util
import logging
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from mususie_ppl.bench.runner.job import Job
from mususie_ppl.bench.runner.store import Store
from mususie_ppl.errors import InputError
from validation.runner.study import SIZES, Method, Study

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

    with study.store(directory) as store:
        if discard:
            store.discard(method.name for method in chosen)
        if refresh:
            store.discard(store.stale())
        refuse_stale(store)
        planned = list_jobs(study, chosen, size, replicates)
        jobs = store.missing(planned, retry_failed)
        log.info("%s: %d jobs to run, %d already stored", study.name, len(jobs), len(planned) - len(jobs))
        store.complete(jobs, workers, scheduler, command)
        return store.replicates(study.settings)


def list_jobs(study: Study, methods: Sequence[Method], size: str, replicates: int | None) -> list[Job]:
    """All first replicates, then all second ones, so that a run stopped early is balanced."""
    jobs = [
        study.job(method, setting, replicate)
        for setting in study.settings
        for method in methods
        if method.plans[size].covers(setting)
        for replicate in range(replicates or method.plans[size].replicates)
    ]
    return sorted(jobs, key=lambda job: job.replicate)


def refuse_stale(store: Store) -> None:
    """Refuse stored results that came from other data, code or options."""
    if changed := store.stale():
        causes = ", ".join(f"{name} (its {part} changed)" for name, part in changed.items())
        raise InputError(
            f"{store.path} holds results that cannot be mixed with new ones: {causes}. Replace them "
            f"with --discard --methods {' '.join(changed)}, or use another directory with --runs."
        )


def _check_installed(methods: Sequence[Method]) -> None:
    for method in methods:
        for module in method.requires:
            if importlib.util.find_spec(module) is None:
                raise InputError(
                    f"Method {method.name} needs {module}. Install it with pip install '.[studies]', "
                    "or choose other methods with --methods."
                )
