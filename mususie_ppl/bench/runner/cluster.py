"""Runs jobs on a Dask cluster."""

import operator
from collections.abc import Generator, Sequence
from functools import cache

import cloudpickle

from mususie_ppl.bench.runner import worker
from mususie_ppl.bench.runner.job import Job, Outcome, unsendable
from mususie_ppl.bench.runner.shipping import shipped, users_modules
from mususie_ppl.errors import InputError
from mususie_ppl.extras import import_extra

cloudpickle.register_pickle_by_value(worker)


def run_on_cluster(jobs: Sequence[Job], scheduler: str) -> Generator[tuple[Job, Outcome]]:
    """Yield each job's outcome as it finishes. Dask gives the jobs of a lost worker to the others."""
    distributed = import_extra("distributed", "dask", "A scheduler")
    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from error

    digest = cache(lambda package: worker.digest(worker.source_files(package)))
    with client:
        entry = client.submit(cloudpickle.loads, cloudpickle.dumps(worker.run_shipped), pure=False)
        futures, own = {}, users_modules()
        for position, job in enumerate(jobs):
            try:
                payload, packages = shipped(job, own)
            except Exception as error:
                yield job, unsendable(error)
                continue
            expected = {package: digest(package) for package in sorted(packages)}
            future = client.submit(operator.call, entry, payload, expected, pure=False, priority=-position)
            futures[future] = job
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = Outcome(**future.result())
            except distributed.KilledWorker:
                outcome = Outcome(
                    error="Every worker that ran this job died. It may crash or exhaust memory."
                )
            yield futures.pop(future), outcome
            future.release()
