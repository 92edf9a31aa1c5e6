"""A certified `sample` beside susieR's approximation, on the data and priors of `fit_speed`.

Both get one thread, warm. Ours is `sample(driver="threads", precision=0.02)` with learned variances, and its
time includes `Tasks(...)`, the searches and the certificate. The two alternate over six data sets.

With `--locus`, the same is done on real genotypes, with the default prior and L=10 for both, for two seeds.
The last table multiplies the variables by ten in the first setting, each run in a process of its own. Its
memory is that process's peak, less what it held once the engines were loaded and before the data were made.
"""

import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import mususie_ppl as ms
from validation.benchmarks.fit_speed import SETTINGS
from validation.benchmarks.measuring import Tables, in_fresh_process, mean_and_error, peak_megabytes
from validation.benchmarks.susier import susier
from validation.studies.selection import paper_prior

_QUICK: dict[str, Any] = {"cores": 1, "precision": 0.02, "driver": "threads", "progress": False}


def _times(setting: dict[str, int], seed: int) -> dict[str, float]:
    data, began = ms.simulate_regression(**setting, seed=seed), time.perf_counter()
    tasks, prior = ms.Tasks(data.X, data.y), paper_prior(setting)
    gold = ms.sample(tasks, prior, seed=seed, **_QUICK)
    ours = time.perf_counter() - began
    theirs = susier(data.X, data.y, setting["shared"] + setting["private"] + 1).seconds
    return {
        "certified": gold.certified,
        "sample (s)": ours,
        "susieR (s)": theirs,
        "sample / susieR": ours / theirs,
    }


def _locus(path: Path) -> Tables:
    stored, rows, pips = np.load(path), [], []
    X, y = [stored["X"].astype(float)], [stored["y"].ravel()]
    for seed in (1, 2):
        began = time.perf_counter()
        gold = ms.sample(ms.Tasks(X, y), seed=seed, **_QUICK)
        ours, theirs = time.perf_counter() - began, susier(X, y, 10).seconds
        pips.append(gold.pip.to_numpy())
        times = {"sample (s)": ours, "susieR (s)": theirs, "sample / susieR": ours / theirs}
        rows.append({"seed": seed, "certified": gold.certified} | times)
    table = pd.DataFrame(rows).assign(**{"largest gap between the seeds": np.abs(pips[0] - pips[1]).max()})
    yield f"A real locus: {X[0].shape[0]:,} people and {X[0].shape[1]:,} variants", table
    data = ms.Tasks([X[0][:, :1000]], y)
    prior = ms.fit(data, cores=1).fitted_prior
    options: dict[str, Any] = _QUICK | {"precision": None}
    one, two = (ms.sample(data, prior, model="mususie", seed=seed, **options) for seed in (1, 2))
    figures = {"certified": one.certified and two.certified, "sample (s)": (one.seconds + two.seconds) / 2}
    gap = {"largest gap between the seeds": float(np.abs(one.pip - two.pip).max())}
    yield (
        "muSuSiE's posterior on its first 1,000 variants, at the default precision",
        pd.DataFrame([figures | gap]),
    )


def _grown(variables: int, seed: int) -> dict[str, float]:
    with threadpool_limits(1):
        ms.sample(ms.load_diabetes(), seed=seed, **_QUICK)
        before, setting = peak_megabytes(), SETTINGS[0] | {"variables": variables}
        data, began = ms.simulate_regression(**setting, seed=seed), time.perf_counter()
        gold = ms.sample(ms.Tasks(data.X, data.y), paper_prior(setting), seed=seed, **_QUICK)
    seconds, memory = time.perf_counter() - began, peak_megabytes() - before
    return {
        "variables": variables,
        "share certified": gold.certified,
        "seconds": seconds,
        "memory (MB)": memory,
    }


def run(options: Namespace) -> Tables:
    rows = []
    with threadpool_limits(1):
        _times(SETTINGS[0], 0)
        for setting in SETTINGS:
            runs = pd.DataFrame([_times(setting, seed) for seed in range(6)])
            rows.append(
                setting
                | {"certified": f"{runs.pop('certified').sum()} of {len(runs)}"}
                | dict(runs.apply(mean_and_error))
            )
        yield "Seconds per data set", pd.DataFrame(rows)
        if options.locus:
            yield from _locus(options.locus)
    runs = pd.DataFrame(
        [in_fresh_process(_grown, count, seed) for seed in range(4) for count in (1000, 10_000)]
    )
    yield (
        "Ten times the variables, as means over four data sets",
        runs.groupby("variables").mean().reset_index(),
    )
