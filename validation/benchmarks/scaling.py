"""How `fit` grows with n, p and K.

Each row is a fresh process with the default prior and L=10, on one thread, with 5 shared effects. Times
include `Tasks(...)` and the credible sets. The peak memory is the whole process's, input included; the
added memory is the peak less what the process held before the call.
"""

from argparse import Namespace
from functools import partial

import pandas as pd
from threadpoolctl import threadpool_limits

import mususie_ppl as ms
from validation.benchmarks.measuring import Tables, in_fresh_process, median_seconds, peak_megabytes

SIZES = [(5, 200, 1000), (5, 2000, 1000), (5, 200, 10_000), (50, 200, 1000), (2, 1000, 100_000)]


def _measure(tasks: int, rows: int, variables: int) -> dict[str, float]:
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
    yield "Time and memory", pd.DataFrame([in_fresh_process(_measure, *size) for size in SIZES])
