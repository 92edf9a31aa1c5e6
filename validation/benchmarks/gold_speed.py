"""How many times as fast as susieR's approximation a certified `sample` is, on the data of `fit_speed`.

All calls are warm, and our times include `Tasks(...)`, the adjustments, the searches and the certificate.
susieR gets one thread, and fits each task alone. The calls take turns on six data sets:

- `plain` is `sample(Tasks(X, y))`, which uses every core;
- `tuned` is `sample(precision=0.02, driver="threads", cores=1)`, with the paper's prior in the simulations;
- `fit` is the default fit on one core.

With `--locus`, the same is done on real genotypes, with L=10 for susieR, for two seeds. With `--beside`, the
tuned call of this checkout and of that one take turns, over five rounds of four data sets.

The last table multiplies the variables by ten in the first setting, with neighbours correlated 0.9. Each run
of the tuned call has a process of its own. Its memory is that process's peak, less what it held once the
engines were loaded and before the data were made.
"""

import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import mususie_ppl as ms
from validation.benchmarks.beside import beside
from validation.benchmarks.fit_speed import SETTINGS
from validation.benchmarks.measuring import Tables, in_fresh_process, mean_and_error, peak_megabytes
from validation.benchmarks.susier import susier
from validation.studies.selection import paper_prior

_QUICK: dict[str, Any] = {"cores": 1, "precision": 0.02, "driver": "threads", "progress": False}


def _race(
    X: list[np.ndarray], y: list[np.ndarray], prior: ms.Prior | None, effects: int, seed: int
) -> tuple[dict[str, float], np.ndarray]:
    """Return susieR's seconds and their ratio to each of our calls', and the plain call's PIPs."""
    ticks = [time.perf_counter()]
    plain = ms.sample(ms.Tasks(X, y), seed=seed, progress=False)
    ticks.append(time.perf_counter())
    with threadpool_limits(1):
        tuned = ms.sample(ms.Tasks(X, y), prior, seed=seed, **_QUICK)
        ticks.append(time.perf_counter())
        ms.fit(ms.Tasks(X, y), cores=1)
        ticks.append(time.perf_counter())
    theirs = susier(X, y, effects).seconds
    ratios = dict(zip(("plain", "tuned", "fit"), theirs / np.diff(ticks), strict=True))
    return {
        "certified": plain.certified and tuned.certified,
        "susieR (s)": theirs,
    } | ratios, plain.pip.to_numpy()


def _simulated(setting: dict[str, int], seed: int) -> dict[str, float]:
    data, effects = ms.simulate_regression(**setting, seed=seed), setting["shared"] + setting["private"] + 1
    return _race(data.X, data.y, paper_prior(setting), effects, seed)[0]


def _locus(path: Path) -> Tables:
    stored = np.load(path)
    X, y = [stored["X"].astype(float)], [stored["y"].ravel()]
    rows, pips = zip(*(_race(X, y, None, 10, seed) for seed in (1, 2)), strict=True)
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
        data, began = ms.simulate_regression(**setting, correlation=0.9, seed=seed), time.perf_counter()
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
    _simulated(SETTINGS[0], 0)
    for setting in SETTINGS:
        runs = pd.DataFrame([_simulated(setting, seed) for seed in range(6)])
        certified = {"certified": f"{runs.pop('certified').sum()} of {len(runs)}"}
        rows.append(setting | certified | dict(runs.apply(mean_and_error)))
    yield "Times as fast as susieR", pd.DataFrame(rows)
    if options.locus:
        yield from _locus(options.locus)
    if options.beside:
        rows = [beside(options.beside, setting, 5, "sample", seed=1, **_QUICK) for setting in SETTINGS]
        yield "Beside another version", pd.DataFrame(rows)
    runs = pd.DataFrame(
        [in_fresh_process(_grown, count, seed) for seed in range(4) for count in (5000, 50_000)]
    )
    yield (
        "Ten times the variables, as means over four data sets",
        runs.groupby("variables").mean().reset_index(),
    )
