"""Every engine on the selection problems of `ms.problems()`, and a race at large n and p.

`susier` fits each task alone, with the prior's `max_effects`, so it answers another question; it is here
because people use it for this one. Its time includes starting R, which takes far longer than most of these
fits; `gold_speed` times its fit alone. `advi` is `models/relaxed.py`, and its time includes compilation.
The races have K=2, 10 shared and 2 private effects, and neighbour correlation 0.5.
"""

from argparse import Namespace
from itertools import groupby

import numpy as np
import pandas as pd

import mususie_ppl as ms
from models.relaxed import advi
from mususie_ppl.diagnostics.engines import NAMED
from validation.benchmarks.measuring import RUNS, Tables
from validation.benchmarks.susier import susier

# Rows, variables and the effects' standard deviation.
RACES = [(200, 1000, 0.4), (5000, 10_000, 0.08)]


def _rows_like(data: ms.Tasks, k: int) -> tuple[np.ndarray, np.ndarray]:
    """A task's rows, or made-up ones that have its summary statistics."""
    if data.has_rows:
        return data.X[k], data.y[k]
    xty = data.design.xty[k, : len(data.variables), None]
    joint = np.block([[data.gram(k), xty], [xty.T, data.design.yty[k, None, None]]])
    noise = np.random.default_rng(0).normal(size=(int(data.n[k]), len(joint)))
    rows = np.linalg.qr(noise - noise.mean(axis=0))[0] @ np.linalg.cholesky(joint).T
    return rows[:, :-1], rows[:, -1]


def separate_susier(data: ms.Tasks, prior: ms.Prior, seed: int) -> ms.Approximation:
    X, y = zip(*(_rows_like(data, k) for k in range(len(data.names))), strict=True)
    # Starting R is slow, and one start serves any number of tasks of one size.
    batches = [list(tasks) for _, tasks in groupby(range(len(X)), lambda k: len(X[k]))]
    fits = [
        susier([X[k] for k in tasks], [y[k] for k in tasks], prior.max_effects or 10) for tasks in batches
    ]
    sets = [
        [data.variables[int(name[1:]) - 1] for name in sorted(found)]
        for fit in fits
        for of_task in fit.sets
        for found in of_task
    ]
    return ms.Approximation(data, np.vstack([fit.pip for fit in fits]), name="susieR", credible_sets=sets)


def run(options: Namespace) -> Tables:
    engines = {name: name for name in NAMED if name != "mususie_dag"} | {
        "advi": advi,
        "susier": separate_susier,
    }
    result = ms.benchmark(engines, out=RUNS / "leaderboard")
    result.plot().savefig(options.out / "leaderboard.png", dpi=100)
    board = result.summary()
    board.insert(5, "se", board["engine"].map(result.table.groupby("engine")["max_error"].sem()))
    yield "The leaderboard", board
    by_family = result.table.fillna({"max_error": 1.0}).pivot_table(
        "max_error", "family", "engine", sort=False
    )
    yield "Mean largest error, by family", by_family[board["engine"]].reset_index()
    for rows, variables, spread in RACES:
        truth = ms.simulate_regression(
            rows=rows, variables=variables, effect_sd=spread, correlation=0.5, seed=1
        )
        race = ms.race(ms.Tasks(truth.X, truth.y), ms.Prior(max_effects=16), seed=1, progress=False)
        race.plot().savefig(options.out / f"race_{rows}.png", dpi=100)
        yield (
            f"n={rows:,} and p={variables:,}. {' '.join([race.headline(), *race.notes])}",
            pd.DataFrame(race.table),
        )
