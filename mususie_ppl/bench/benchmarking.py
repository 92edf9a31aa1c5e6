"""`benchmark`: score engines on the reference problems."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mususie_ppl.bench import catalogue
from mususie_ppl.bench.catalogue import Problem
from mususie_ppl.bench.runner.job import RESERVED, Figures, Job, Pipeline, Setting
from mususie_ppl.bench.runner.store import Store
from mususie_ppl.bench.runner.versions import stated_version
from mususie_ppl.data.metrics import dag_metrics, selection_metrics
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.wording import counted
from mususie_ppl.diagnostics.comparing import compare
from mususie_ppl.diagnostics.engines import NAMED, as_result, computed_answer, named_engines, warm_up
from mususie_ppl.diagnostics.verdict import MARGIN
from mususie_ppl.errors import InputError
from mususie_ppl.fingerprint import fingerprint
from mususie_ppl.kernels.clock import clock
from mususie_ppl.options import whole_number
from mususie_ppl.report.sections import Section, View, limited
from mususie_ppl.results.approximation import Approximation
from mususie_ppl.results.base import Result
from mususie_ppl.results.formats import stored_fields
from mususie_ppl.results.posterior import Posterior
from mususie_ppl.version import __version__

_SCORES = [
    "max_error", "mean_error", "total_error", "calls_changed", "sharing_calls_changed", "sharing_error",
    "spread_ratio", "set_mass", "least_set_mass", "set_size", "set_count", "max_directed_error",
]  # fmt: skip
_KEY = (
    "agrees: the problems on which every probability is within 0.1 of the certified one.",
    "mean max error: the largest error in a probability, averaged over the problems. A failure counts as 1.",
    "calls changed: how many probabilities are on the wrong side of 0.5, on average.",
    "spread ratio: the coefficients' standard deviations over the reference's. Under 1 is overconfident.",
    "set mass and set size: the probability that a 95% credible set really holds, and the variables in one.",
)


@dataclass(kw_only=True, repr=False, eq=False)
class Benchmark(Result):
    """Engines' scores on the reference problems.

    Attributes
    ----------
    table
        A row per engine and problem: the `verdict`, the scores of `compare`, and the engine's `seconds`.
        Where the engine raised or gave no valid answer, `failed` is true, `error` says why, and the scores
        are NaN.
    notes
        Among them, which scores were taken from an earlier run.
    """

    table: pd.DataFrame

    def _largest_errors(self) -> pd.Series:
        """By row of `table`, the largest error in any probability, a directed edge's included."""
        return self.table.reindex(columns=["max_error", "max_directed_error"]).max(axis=1)

    def summary(self) -> pd.DataFrame:
        """Return the leaderboard, the best engine first.

        An engine's largest error on a graph is the larger of `max_error` and `max_directed_error`, and a
        failure counts as an error of 1.
        """
        table = self.table.assign(
            max_error=self._largest_errors().fillna(1.0),
            agrees=self.table["verdict"] == "agrees",
            set_size=self.table.get("set_size", np.nan),  # An older file has none.
        )
        board = table.groupby("engine", sort=False).agg(
            problems=("problem", "size"),
            failures=("failed", "sum"),
            agrees=("agrees", "sum"),
            mean_max_error=("max_error", "mean"),
            median_max_error=("max_error", "median"),
            calls_changed=("calls_changed", lambda column: column.mean(skipna=False)),
            spread_ratio=("spread_ratio", "median"),
            set_mass=("set_mass", "mean"),
            set_size=("set_size", "mean"),
            median_seconds=("seconds", "median"),
        )
        if "set_size" not in self.table:
            del board["set_size"]
        return board.sort_values("mean_max_error", kind="stable").reset_index()

    def highlights(self, rows: int = 10) -> pd.DataFrame:
        """Return the leaderboard in the width of a terminal, without the scores that no engine has."""
        board = self.summary().drop(columns=["problems", "median_max_error"])
        return board.dropna(axis="columns", how="all").head(rows)

    def headline(self) -> str:
        """Name the closest engine."""
        best, failures = self.summary().iloc[0], int(self.table["failed"].sum())
        size = f"Benchmark on {counted(best['problems'], 'problem')}"
        if failures == len(self.table):
            return f"{size}: every run failed. Failures: {failures}."
        return (
            f"{size}: the closest engine is {best['engine']}, whose largest "
            f"error is {best['mean_max_error']:.3f} on average. Failures: {failures}."
        )

    def findings(self, rows: int) -> Iterator[Section]:
        """Yield the leaderboard, and any failures."""
        yield from super().findings(rows)
        yield Section("How to read it", sentences=_KEY, place="detail")
        failures = self.table.loc[self.table["failed"], ["engine", "problem", "error"]]
        if len(failures):
            yield limited("Failures", failures, rows)

    def views(self) -> Iterator[View]:
        """Yield every engine's error on every problem."""
        from mususie_ppl.report.scoreboards import plot_benchmark

        table = self.table.assign(max_error=self._largest_errors())
        draw = partial(plot_benchmark, table, self.summary()["engine"].tolist())
        yield View("errors", "The largest error on each problem", draw)

    def files(self) -> dict[str, pd.DataFrame | bytes]:
        """Return `table`."""
        return {"scores.csv": self.table}


def _data(own: Problem, seed: int, **setting: str) -> tuple[Problem, Tasks]:
    """The data are made here, so that they are not timed."""
    warm_up()
    return own, own.working_copy()


def _attempt(
    engine: Any, version: str, given: tuple[Problem, Tasks], setting: Setting, seed: int
) -> tuple[Any]:
    """The answer is wrapped, because the runner would store a bare dict as the scores."""
    if stated_version(engine) != version:  # An installed engine is not sent: the worker imports its own.
        raise InputError(
            f"The worker has version {stated_version(engine)!r} of the engine, and not {version!r}. "
            "Install that one for the workers, and restart them."
        )
    problem, data = given
    return (computed_answer(engine, data, problem.prior, seed),)


def _score(answer: tuple[Any], given: tuple[Problem, Tasks]) -> Figures:
    problem, data = given
    result, reference = as_result(answer[0], data), problem.kept_reference()
    stated = isinstance(result, Approximation) and result.bound() is not None
    comparison = compare(result, reference, data=problem.working_copy() if stated else None)
    verdict, directed = comparison.verdict, comparison.scores.get("max_directed_error")
    # `compare` rules on graphs without their arrows. The same rule is applied here to the arrows too.
    if directed is not None:
        doubt = MARGIN * float(np.max(getattr(reference, "edge_mcse", 0.0)))
        if directed - doubt > comparison.tolerance:
            verdict = "differs"
        elif directed + doubt > comparison.tolerance and verdict == "agrees":
            verdict = "inconclusive"
    scores: dict[str, float | str] = {"verdict": verdict, **comparison.scores}
    if isinstance(problem.truth, np.ndarray):
        found = result.probability
        found = found.sel({dim: list(data.labels.names(dim)) for dim in found.dims})
        scores |= (selection_metrics if data.has_response else dag_metrics)(found, problem.truth)
    return scores


def _pipeline(name: str, engine: Any) -> Pipeline:
    attempt: Any = partial(_attempt, engine, stated_version(engine))
    attempt.version = __version__ if any(engine is own for own in NAMED.values()) else stated_version(engine)
    return Pipeline(name, _data, attempt, _score, inputs=catalogue.references_digest())


def _setting(problem: Problem) -> Setting:
    """A score is filed under its setting, so that must tell a problem from every other of its name."""
    if problem.is_stored and problem.source in ("", problem.name):
        return {"problem": problem.name}
    truth = problem.truth.probability.to_numpy() if isinstance(problem.truth, Posterior) else problem.truth
    data = problem.fresh_data()
    asked = (
        catalogue.checksum(data),
        data.signature,
        data.names,
        data.variables,
        stored_fields(problem.prior),
        truth,
    )
    return {"problem": problem.name, "digest": fingerprint(asked)}


def benchmark(
    engines: Mapping[str, Any] | Sequence[Any],
    problems: Sequence[str | Problem] | str | Problem | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    *,
    out: str | PathLike[str] | None = None,
) -> Benchmark:
    """Run engines on problems with certified answers, one thread each, and score them with `compare`.

    An engine's seconds are measured from outside: the larger of the elapsed time and the CPU time, with its
    child processes and without Numba's compiling.

    Parameters
    ----------
    engines
        By name, functions (data, prior, seed) that return PIPs or a result, or the names "ibss",
        "ibss_published", "ep", "mean_field", "mcmc", "mcmc_equal_time" and, for graphs, "mususie_dag".
    problems
        Names or families from `problems()`, "all", or any `Problem`. By default, every selection problem.
    workers, scheduler
        Local processes, or the address of a Dask scheduler.
    out
        A folder that keeps each result as it finishes. A later call reuses those of the package's engines,
        and of a function of yours only if it states a version, as in ``mine.version = "2"``. They run again
        when that version, or any of their code that can be seen, has changed. `notes` says what was reused.

    Examples
    --------
    >>> benchmark({"ep": "ep"}, problems=["diabetes"]).table["verdict"].tolist()
    ['agrees']
    """
    began, chosen, workers = clock(), catalogue.chosen_problems(problems), whole_number("workers", workers)
    pipelines = [_pipeline(name, engine) for name, engine in named_engines(engines).items()]
    settings = [_setting(problem) for problem in chosen]
    jobs = {
        Job(s, 0, pipeline, (problem,)): problem
        for problem, s in zip(chosen, settings, strict=True)
        for pipeline in pipelines
    }
    with Store("benchmark", None if out is None else Path(out)) as store:
        notes = _keep_reusable(store, pipelines, list(jobs))
        missing = store.missing(list(jobs), retry_failed=True)
        # A changed random stream, or a reference that cannot be certified, is no engine's failure.
        for problem in dict.fromkeys(jobs[job] for job in missing):
            problem.fresh_data(), problem.kept_reference()
        store.complete(missing, workers, scheduler)
        table = _tidied(store.replicates(settings, [pipeline.name for pipeline in pipelines]), chosen)
    return Benchmark(table=table, prior=None, notes=notes + _failure_notes(table), seconds=clock() - began)


def _keep_reusable(store: Store, pipelines: list[Pipeline], jobs: list[Job]) -> list[str]:
    """Delete the stored scores that could be another code's. Say what stays, and what does not."""
    notes, stale, done = [], store.stale(pipelines), set(jobs) - set(store.missing(jobs, retry_failed=True))
    for pipeline in pipelines:
        name, version = pipeline.name, stated_version(pipeline.function)
        if not version or name in stale:
            store.discard([name])
        if not (finished := sum(job.pipeline is pipeline for job in done)):
            continue
        if not version:
            notes.append(
                f"Ran {name} again, since it states no version. To reuse its stored scores, set "
                'its attribute version, such as "1", and change that whenever the method changes.'
            )
        elif name in stale:
            notes.append(f"Ran {name} again, since its {stale[name]} changed.")
        else:
            notes.append(
                f"Reused the stored scores and times of {name} {version} on {counted(finished, 'problem')}."
            )
    return notes


def _failure_notes(table: pd.DataFrame) -> list[str]:
    """Give each engine's first error."""
    first = table[table["failed"]].drop_duplicates("engine")
    return [f"{row.engine} failed on {row.problem}. {row.error}" for row in first.itertuples()]


def _tidied(stored: pd.DataFrame, problems: list[Problem]) -> pd.DataFrame:
    further = [name for name in stored if name not in {*_SCORES, *RESERVED, "problem", "digest", "verdict"}]
    figures = stored.reindex(columns=[*_SCORES, *further, "seconds"]).astype(np.float64)
    families = {problem.name: problem.family for problem in problems}
    labels = {
        "engine": stored["method"],
        "problem": stored["problem"],
        "family": stored["problem"].map(families),
        "verdict": stored.reindex(columns=["verdict"])["verdict"].astype(object).fillna("failed").astype(str),
    }
    last_lines = [
        text.strip().splitlines()[-1].removeprefix(f"{InputError.__module__}.")
        if isinstance(text, str)
        else ""
        for text in stored["error"]
    ]
    return pd.DataFrame(
        labels
        | dict(figures)
        | {"warned": stored["warned"], "failed": stored["error"].notna(), "error": last_lines}
    )
