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
from mususie_ppl.bench.runner.job import RESERVED, Figures, Job, Setting, method_seed
from mususie_ppl.bench.runner.store import Definition, Store
from mususie_ppl.bench.runner.versions import stated_version
from mususie_ppl.bench.stopwatch import timed_answer
from mususie_ppl.data.metrics import dag_metrics, selection_metrics
from mususie_ppl.data.wording import counted
from mususie_ppl.diagnostics.comparing import compare
from mususie_ppl.diagnostics.comparison import SCORES, verdict_on
from mususie_ppl.diagnostics.engines import NAMED, named_engines
from mususie_ppl.diagnostics.methods import Method
from mususie_ppl.errors import InputError
from mususie_ppl.fingerprint import fingerprint
from mususie_ppl.kernels.clock import clock
from mususie_ppl.options import whole_number
from mususie_ppl.report.sections import Section, View, limited
from mususie_ppl.results.approximation import Approximation
from mususie_ppl.results.base import Result
from mususie_ppl.results.formats import stored_fields
from mususie_ppl.results.posterior import EDGES, SELECTION, Posterior
from mususie_ppl.version import __version__

# The columns that every table has. Only an engine that states its ELBO adds those of the KL.
_SCORES = [name for name in SCORES if not name.startswith("kl")]
_BEST_FIRST = ("agrees", "inconclusive", "differs")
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


def _scored(engine: Method, version: str, problem: Problem, seed: int) -> tuple[Figures, float]:
    """Run one engine on one problem. Return its scores and its seconds."""
    if stated_version(engine) != version:  # An installed engine is not sent: the worker imports its own.
        raise InputError(
            f"The worker has version {stated_version(engine)!r} of the engine, and not {version!r}. "
            "Install that one for the workers, and restart them."
        )
    data, reference = problem.working_copy(), problem.reference
    answer, seconds = timed_answer(engine, data, problem.prior, seed)
    states_elbo = isinstance(answer, Approximation) and answer.bound() is not None
    comparison = compare(answer, reference, data=problem.working_copy() if states_elbo else None)
    verdicts = [comparison.verdict]
    if answer.is_about_edges:  # `compare` rules on graphs without their arrows.
        mcse = float(np.max(getattr(reference, "edge_mcse", 0.0)))
        verdicts.append(verdict_on(comparison.scores["max_directed_error"], mcse, comparison.tolerance))
    scores: dict[str, float | str] = {"verdict": max(verdicts, key=_BEST_FIRST.index), **comparison.scores}
    if isinstance(problem.truth, np.ndarray):
        dims = SELECTION if data.has_response else EDGES
        found = answer.probability.sel({dim: data.labels.names(dim) for dim in dims})
        scores |= (selection_metrics if data.has_response else dag_metrics)(found, problem.truth)
    return scores, seconds


def _definition(engine: Method) -> Definition:
    version = __version__ if any(engine is own for own in NAMED.values()) else stated_version(engine)
    return {"input data": catalogue.references_digest(), "score": _scored, "code": engine, "version": version}


def _setting(problem: Problem) -> Setting:
    """A score is filed under its setting, so that must tell a problem from every other of its name."""
    if problem.is_stored and problem.source in ("", problem.name):
        return {"problem": problem.name}
    data, prior = problem.fresh_data(), stored_fields(problem.prior)
    truth = problem.truth.probability.to_numpy() if isinstance(problem.truth, Posterior) else problem.truth
    asked = catalogue.checksum(data), data.signature, data.names, data.variables, prior, truth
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
    methods, settings = named_engines(engines), [_setting(problem) for problem in chosen]
    jobs = {}
    for problem, setting in zip(chosen, settings, strict=True):
        for name, engine in methods.items():
            work = partial(_scored, engine, stated_version(engine), problem, method_seed(setting, 0))
            jobs[Job(setting, name, 0, work)] = problem
    definitions = {name: _definition(engine) for name, engine in methods.items()}
    with Store("benchmark", None if out is None else Path(out), definitions) as store:
        notes = _keep_reusable(store, list(jobs))
        missing = store.missing(list(jobs), retry_failed=True)
        # A changed random stream, or a reference that cannot be certified, is no engine's failure.
        for problem in dict.fromkeys(jobs[job] for job in missing):
            problem.fresh_data()
            if not problem.is_stored:  # Workers read a stored reference, and are sent any other.
                problem.reference  # noqa: B018
        store.complete(missing, workers, scheduler)
        table = _tidied(store.replicates(settings), chosen)
    for row in table[table["failed"]].drop_duplicates("engine").itertuples():
        notes.append(f"{row.engine} failed on {row.problem}. {row.error}")
    return Benchmark(table=table, prior=None, notes=notes, seconds=clock() - began)


def _keep_reusable(store: Store, jobs: list[Job]) -> list[str]:
    """Delete the stored scores that could be another code's. Say what stays, and what does not."""
    notes, stale, done = [], store.stale(), set(jobs) - set(store.missing(jobs, retry_failed=True))
    for name, definition in store.definitions.items():
        version, finished = definition["version"], sum(job.method == name for job in done)
        if not version or name in stale:
            store.discard([name])
        if not finished:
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


def _last_line(error: object) -> str:
    if not isinstance(error, str):
        return ""
    return error.strip().splitlines()[-1].removeprefix(f"{InputError.__module__}.")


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
    errors = stored["error"]
    ending = {"warned": stored["warned"], "failed": errors.notna(), "error": list(map(_last_line, errors))}
    return pd.DataFrame(labels | dict(figures) | ending)
