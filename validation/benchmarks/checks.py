"""The checks of the model's assumptions: their time, their false alarms, and what they find.

**Time** is for the settings of `fit_speed`, on one thread, as medians over four data sets. The checks are
`check` on fresh tasks, and the searches for wild values, identifiers and equal rows within `Tasks(...)`. A
share is their time over that of the rest of the same call, `fit(Tasks(...))`.

**False alarms** are any warning about the data from `fit` with one start, or from `fit_dags` at the true
order, on clean data from the package's simulators. K, n, p, the correlation and the number of effects are
drawn at random, and the tasks differ in size in half of the data sets. `max_effects` leaves room for the true
effects. No threshold was tuned on these seeds. Summary statistics go to `check`, with z and LD kept to four
decimals. They standardise each response, which can make the noise differ, so they get a noise variance per
task. The graphs are the paper's, whose noise differs between tasks by a mild factor common to all nodes, and
are not standardised.

**Broken designs** have two tasks of 200 rows, with 12 nodes or 60 variables. The first column acts on the
last, and nothing else is joined. An answer is wrong if it gives another edge or variable over 0.95.

**Real data** are the genotypes of susieR's `unmappable_data` (Wang, Carbonetto, Zou, Zhang and Stephens), and
draws from the E. coli network of Schäfer and Strimmer (2005): one to three tasks, as graphs and as
regressions of one gene on the rest. Neither breaks an assumption.
"""

import json
import time
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import mususie_ppl as ms
from mususie_ppl.data import rows
from mususie_ppl.data.assumptions import checking
from validation.benchmarks.fit_speed import SETTINGS
from validation.benchmarks.measuring import Tables
from validation.studies.selection import paper_prior

_DATA_SETS, _BROKEN_SETS, _NETWORK_SETS = 500, 20, 15
# The thresholds were set on seeds under this one.
_FIRST_SEED = 10_000
_REPEATS = 7
_TIMED = ((checking, "check"), (rows, "find_wild"), (rows, "identifier_concerns"), (rows, "row_fingerprints"))
_ROWS = 200


def _warnings_of(engine: Callable[..., Any], *arguments: Any, **options: Any) -> list[str]:
    """What an engine warns of in the data. Whether it converged is another matter."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        engine(*arguments, **options)
    return [str(one.message) for one in caught if one.category is ms.FitWarning]


def _heights(rng: np.random.Generator, tasks: int, most: int) -> np.ndarray:
    return rng.integers(max(30, most // 5), most + 1, tasks) if rng.random() < 0.5 else np.full(tasks, most)


def _with_room(effects: int) -> ms.Prior:
    return ms.Prior(max_effects=max(10, effects + 2))


def _clean_regression(seed: int) -> tuple[list[np.ndarray], list[np.ndarray], ms.Prior]:
    rng = np.random.default_rng([13, seed])
    tasks, most = int(rng.choice([1, 2, 2, 3, 5, 10])), int(rng.choice([50, 100, 200, 500, 2000]))
    variables = int(rng.choice([20, 100, 600, 1000]))
    truth = ms.simulate_regression(
        tasks=tasks,
        rows=most,
        variables=variables,
        shared=int(rng.choice([0, 2, 5, 10])),
        private=int(rng.integers(3 if variables > 20 else 2)),
        correlation=float(rng.choice([0, 0.5, 0.9, 0.99])),
        seed=rng,
    )
    heights = _heights(rng, tasks, most)
    X, y = ([part[:n] for part, n in zip(parts, heights, strict=True)] for parts in (truth.X, truth.y))
    return X, y, _with_room(int(truth.coef.any(axis=0).sum()))


def regression_alarms(seed: int) -> tuple[list[str], list[str]]:
    """The warnings for one clean data set: from its rows, and from its summary statistics."""
    X, y, prior = _clean_regression(seed)
    joint = [np.corrcoef(x[:, :300].T, v) for x, v in zip(X[:3], y, strict=False)]
    n = [len(v) for v in y[:3]]
    z = [r[-1, :-1] * np.sqrt((m - 2) / (1 - r[-1, :-1] ** 2)) for r, m in zip(joint, n, strict=True)]
    summary = ms.Tasks.from_summary(np.round(z, 4), [r[:-1, :-1].round(4) for r in joint], n)
    from_rows = _warnings_of(ms.fit, ms.Tasks(X, y), prior, starts=1, cores=1)
    return from_rows, ms.check(summary, ms.Prior(noise="per_task"))


def clean_graphs(seed: int) -> tuple[ms.Tasks, ms.Prior, np.ndarray]:
    """One clean set of graphs, a prior with room for its edges, and its order."""
    rng = np.random.default_rng([14, seed])
    tasks, most = int(rng.choice([2, 2, 3, 5])), int(rng.choice([50, 100, 300, 1000, 5000]))
    variables = int(rng.choice([10, 20, 50, 100]))
    shared, private = int(variables * rng.choice([0.5, 1, 2])), int(variables * rng.choice([0, 0.2, 0.4]))
    truth = ms.simulate_dags(
        tasks=tasks, rows=most, variables=variables, shared=shared, private=private, seed=rng
    )
    X = [x[:n] for x, n in zip(truth.X, _heights(rng, tasks, most), strict=True)]
    prior = _with_room(int(truth.weights.any(axis=0).sum(axis=0).max()))
    return ms.Tasks(X, standardize=False), prior, truth.order


def _alarm_row(name: str, alarms: list[list[str]]) -> dict[str, Any]:
    count = sum(map(bool, alarms))
    return {"data": name, "data sets": len(alarms), "with any warning": count, "share": count / len(alarms)}


def false_alarms() -> pd.DataFrame:
    """How many clean data sets get a warning."""
    seeds = range(_FIRST_SEED, _FIRST_SEED + _DATA_SETS)
    regressions, summaries = map(list, zip(*map(regression_alarms, seeds), strict=True))
    kinds = {
        "regressions": regressions,
        "summary statistics": summaries,
        "graphs": [_warnings_of(ms.fit_dags, *clean_graphs(seed)) for seed in seeds],
    }
    return pd.DataFrame([_alarm_row(*kind) for kind in kinds.items()])


def _share(setting: dict[str, int], seed: int, starts: int | str) -> tuple[float, float]:
    """Return the checks' seconds in one call, and their ratio to the rest of it."""
    truth, prior, spent = ms.simulate_regression(**setting, seed=seed), paper_prior(setting), Counter[int]()
    totals: list[int] = []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            began = time.thread_time_ns()
            outcome = function(*arguments, **options)
            spent[len(totals)] += time.thread_time_ns() - began
            return outcome

        return call

    with ExitStack() as stack:
        for module, name in _TIMED:
            stack.enter_context(patch.object(module, name, timed(getattr(module, name))))
        for _ in range(_REPEATS):
            began = time.process_time_ns()
            ms.fit(ms.Tasks(truth.X, truth.y), prior, starts=starts, cores=1)
            totals.append(time.process_time_ns() - began)
    checks = np.array([spent[repeat] for repeat in range(_REPEATS)])
    return float(np.median(checks)) / 1e9, float(np.median(checks / (totals - checks)))


def shares() -> pd.DataFrame:
    """The checks' time in each setting."""
    table = []
    for setting in SETTINGS:
        row: dict[str, float] = {name: setting[name] for name in ("tasks", "shared", "private")}
        for starts in (1, "auto"):
            figures = [_share(setting, seed, starts) for seed in range(4)]
            row["checks (s)"], row[f"share, starts={starts}"] = np.median(figures, axis=0)
        table.append(row)
    return pd.DataFrame(table)


def _broken(rng: np.random.Generator, columns: int) -> Iterator[tuple[str, str, np.ndarray, int]]:
    """Yield each design's name, the words that name its cause, its noise, and the rows of each person."""
    noise, other = rng.normal(size=(2, 2, _ROWS, columns))
    for slope in (0.3, 0.6, 0.9):
        series = lfilter([np.sqrt(1 - slope**2)], [1, -slope], noise, axis=1)
        yield f"Time series, autocorrelation {slope}", "time series", series, 1
    for each, likeness in ((2, 0.5), (10, 0.5)):
        own = other[:, np.arange(_ROWS) // each]
        visits = np.sqrt(likeness) * own + np.sqrt(1 - likeness) * noise
        yield f"{each} rows a person, correlation {likeness}, with id", "identifiers repeat", visits, each
        yield f"{each} rows a person, together, without id", "repeated measurements", visits, 1
    for share in (0.1, 0.25, 0.5):
        moved = np.sqrt(share) * other[..., :1] + np.sqrt(1 - share) * noise
        yield f"One factor with {share:.0%} of the variance", "one factor", moved, 1


def broken_designs() -> pd.DataFrame:
    """How often each broken design gives a wrong answer, and how often its cause is named."""
    table = []
    for job, columns in (("graphs", 12), ("selection", 61)):
        for seed in range(_FIRST_SEED, _FIRST_SEED + _BROKEN_SETS):
            for design, words, noise, each in _broken(np.random.default_rng([15, seed]), columns):
                frame = pd.DataFrame(np.vstack(list(noise))).add_prefix("x")
                response = frame.columns[-1]
                frame[response] += 0.5 * frame["x0"]
                frame = frame.assign(task=frame.index // _ROWS, person=[f"p{i // each}" for i in frame.index])
                data = ms.Tasks.from_frame(frame, "task", None if job == "graphs" else response, id="person")
                if job == "graphs":
                    others = ms.fit_dags(data, order=data.variables).edge_probability.to_numpy().copy()
                    others[:, 0, -1] = 0.0
                else:
                    others = ms.fit(data, cores=1).pip.to_numpy()[:, 1:]
                is_wrong, is_named = others.max() > 0.95, words in " ".join(ms.check(data))
                table.append((job, design, 1, is_named, is_wrong, is_wrong and not is_named))
    names = ["job", "design", "data sets", "named", "wrong", "wrong and not named"]
    return pd.DataFrame(table, columns=names).groupby(names[:2], sort=False, as_index=False).sum()


def _network_draw(path: Path, height: int, rng: np.random.Generator) -> pd.DataFrame:
    nodes, values = json.loads(path.read_text(encoding="utf-8"))["cpds"], dict[str, np.ndarray]()
    for name in TopologicalSorter({name: node["parents"] for name, node in nodes.items()}).static_order():
        weights, noise = nodes[name]["coefficients"], rng.normal(0, nodes[name]["variance"][0] ** 0.5, height)
        caused = sum(weights[parent][0] * values[parent] for parent in nodes[name]["parents"])
        values[name] = weights["(Intercept)"][0] + caused + noise
    return pd.DataFrame(values)


def real_data(locus: Path | None, network: Path | None) -> Iterator[dict[str, Any]]:
    """Count the warnings on the real genotypes and on draws from the published network."""
    if locus:
        with np.load(locus) as stored:
            X, y = stored["X"], stored["y"]
        whole_and_halves = [ms.Tasks([X], [y]), ms.Tasks(np.array_split(X, 2), np.array_split(y, 2))]
        yield _alarm_row("The locus, whole and as two tasks", list(map(ms.check, whole_and_halves)))
    if network is None:
        return
    for height in (50, 300, 2000):
        graphs, regressions = [], []
        for seed in range(_FIRST_SEED, _FIRST_SEED + _NETWORK_SETS):
            rng = np.random.default_rng([16, seed, height])
            tables = [_network_draw(network, height, rng) for _ in range(1 + seed % 3)]
            data = ms.Tasks(tables, standardize=bool(seed % 2))
            graphs.append(_warnings_of(ms.fit_dags, data, order=data.variables))
            for gene in rng.choice(data.variables, 4, replace=False):
                data = ms.Tasks([t.drop(columns=gene) for t in tables], [t[gene] for t in tables])
                regressions.append(ms.check(data))
        yield _alarm_row(f"E. coli graphs, {height} rows", graphs)
        yield _alarm_row(f"E. coli regressions, {height} rows", regressions)


def run(options: Namespace) -> Tables:
    with threadpool_limits(1):
        yield "Time", shares()
        yield "False alarms", false_alarms()
        yield "Broken designs", broken_designs()
        if options.locus or options.ecoli:
            yield "Real data", pd.DataFrame(real_data(options.locus, options.ecoli))
