"""`fit` beside susieR and, if it is installed, pysusie from PyPI; and how it grows with n, p and K.

All get the same data (n=500, p=1000) and one thread, warm. The others are looped over the tasks with
L = shared + private + 1 and their default tolerance of 1e-3. Ours has the paper's prior and its tolerance
of 1e-4, and its time includes `Tasks(...)` and the credible sets. Figures are means over four data sets.

With `--beside`, the default `fit` of this checkout and of that one take turns on each of four data sets. The
errors are over twenty such rounds.

In the last table each row is a fresh process with the default prior, on one thread, with 5 shared effects.
The peak memory is the whole process's, input included; the added memory is the peak less what the process
held before the call.
"""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec

import pandas as pd
from threadpoolctl import threadpool_limits

import mususie_ppl as ms
from validation.benchmarks.beside import beside
from validation.benchmarks.measuring import (
    Tables,
    in_fresh_process,
    mean_and_error,
    median_seconds,
    peak_megabytes,
)
from validation.benchmarks.susier import susier
from validation.studies.selection import paper_prior

SETTINGS = [
    {"tasks": tasks, "shared": shared, "private": private, "rows": 500, "variables": 1000}
    for tasks, shared, private in ((2, 10, 2), (2, 25, 5), (5, 10, 2))
]
SIZES = [(5, 200, 1000), (5, 2000, 1000), (5, 200, 10_000), (50, 200, 1000), (2, 1000, 100_000)]
_ROUNDS = 20


def _times(setting: dict[str, int], seed: int) -> dict[str, float]:
    data = ms.simulate_regression(**setting, seed=seed)
    prior, effects = paper_prior(setting), setting["shared"] + setting["private"] + 1
    ours: dict[str, Callable[[], object]] = {
        "starts=1": lambda: ms.fit(ms.Tasks(data.X, data.y), prior, starts=1, cores=1),
        "default": lambda: ms.fit(ms.Tasks(data.X, data.y), prior, cores=1),
    }
    times = {name: median_seconds(call) for name, call in ours.items()}
    times["susieR"] = susier(data.X, data.y, effects).seconds
    if find_spec("pysusie"):
        susie = partial(import_module("pysusie").susie, L=effects)
        times["pysusie"] = median_seconds(lambda: list(map(susie, data.X, data.y)), 1)
    return times


def _at_size(tasks: int, rows: int, variables: int) -> dict[str, float]:
    ms.fit(ms.load_diabetes())
    data = ms.simulate_regression(tasks=tasks, rows=rows, variables=variables, shared=5, private=0, seed=1)
    size, before, fits = sum(x.nbytes for x in data.X) / 1e6, peak_megabytes(), []

    def call(starts: int | str) -> None:
        fit = ms.fit(ms.Tasks(data.X, data.y), starts=starts, cores=1)
        fits.append((len(fit.elbo_trace), len(fit.credible_sets)))

    with threadpool_limits(1):
        single, default = (
            median_seconds(partial(call, starts), 3 if size < 500 else 1) for starts in (1, "auto")
        )
    return {
        "K": tasks,
        "n": rows,
        "p": variables,
        "starts=1 (s)": single,
        "its sweeps": fits[0][0],
        "default (s)": default,
        "credible sets": fits[-1][1],
        "input (MB)": size,
        "added (MB)": peak_megabytes() - before,
        "peak / input": peak_megabytes() / size,
    }


def run(options: Namespace) -> Tables:
    rows = []
    with threadpool_limits(1):
        for setting in SETTINGS:
            runs = pd.DataFrame([_times(setting, seed) for seed in range(4)])
            times = runs.mean()
            ratios = {
                f"susieR / {name}": mean_and_error(runs["susieR"] / runs[name])
                for name in ("starts=1", "default")
            }
            rows.append(setting | times.add_suffix(" (s)").to_dict() | ratios)
    yield "Seconds per fit", pd.DataFrame(rows)
    if options.beside:
        rows = [beside(options.beside, setting, _ROUNDS, "fit", cores=1) for setting in SETTINGS]
        yield "Beside another version", pd.DataFrame(rows)
    yield "Time and memory", pd.DataFrame([in_fresh_process(_at_size, *size) for size in SIZES])
