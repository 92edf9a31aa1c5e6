"""The share of new responses that `predict(interval=0.9)` covers.

Each data set has two tasks, 30 correlated variables, and two covariates on every other seed. Its last 500
rows in each task are held out. `exact` is given the true noise variance, and eight of the variables.
Its prior expects fewer than the three effects. So on few rows it misses some, and a fixed noise cannot make
up for them.
"""

from argparse import Namespace
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

import mususie_ppl as ms
from validation import designs
from validation.benchmarks.measuring import Tables

_HELD_OUT, _SEEDS = 500, 30
_ADJUSTED = [trait for trait, kind in designs.TRAITS.items() if kind not in (None, "family")]
_FIXED = ms.Prior(max_effects=3, slab_variance=0.25, noise_variance=1.0)


def coverage(engine: str, traits: Collection[str], rows: int, seed: int) -> float:
    """Return the share for one data set."""
    count, covariates = 8 if engine == "exact" else 30, 2 * (seed % 2)
    study: Any = designs.simulate(
        traits, seed, tasks=2, rows=rows + _HELD_OUT, variables=count, correlation=0.5, covariates=covariates
    )
    (X, y, Z), (new_x, new_y, new_z) = (
        [part and [task[kept] for task in part] for part in study[:3]]
        for kept in (np.s_[:rows], np.s_[rows:])
    )
    data = ms.Tasks(X, y, covariates=Z)
    result: Any
    if engine == "sample":
        result = ms.sample(
            data, None, 2, 1, seed, draws=200, tune=50, max_sweeps=0, driver="threads", progress=False
        )
    else:
        result = ms.fit(data, cores=1) if engine == "fit" else ms.exact(data, _FIXED)
    found = result.predict(new_x, covariates=new_z, interval=0.9).values()
    return float(np.mean([(f["lower"] <= v) & (v <= f["upper"]) for f, v in zip(found, new_y, strict=True)]))


def run(options: Namespace) -> Tables:
    cases = [(engine, "clean", rows) for engine in ("fit", "sample", "exact") for rows in (15, 40, 200)]
    lines = []
    for engine, trait, rows in [*cases, *(("fit", trait, 250) for trait in _ADJUSTED)]:
        shares = pd.Series([coverage(engine, [trait], rows, seed) for seed in range(100, 100 + _SEEDS)])
        lines.append(
            {"engine": engine, "data": trait, "rows": rows, "covered": shares.mean(), "se": shares.sem()}
        )
    yield "Coverage at 0.9", pd.DataFrame(lines)
