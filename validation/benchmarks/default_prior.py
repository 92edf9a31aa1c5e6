"""Selection with no option set, on the paper's simulations, beside a prior that learns nothing.

That one is `Prior(max_effects=10, learn_size=False, learn_sharing=False)`, on the data as given. A variable
is selected at a PIP of 0.5. `sample` runs until it is certified. There are two tasks, and figures are means
over data sets.
"""

from argparse import Namespace
from typing import Any

import pandas as pd

import mususie_ppl as ms
from mususie_ppl.data.metrics import selection_metrics
from validation.benchmarks.measuring import Tables, mean_and_error

_FIXED = ms.Prior(max_effects=10, learn_size=False, learn_sharing=False)
_SETTINGS = [(500, 1000, 25, 5), (100, 600, 10, 2), (100, 600, 10, 5), (100, 600, 25, 2), (100, 600, 25, 5)]
_DATA_SETS = 20


def figures(setting: tuple[int, ...], seed: int) -> list[dict[str, Any]]:
    """Score both engines under both priors on one data set."""
    named = dict(zip(("rows", "variables", "shared", "private"), setting, strict=True))
    truth, rows = ms.simulate_regression(**named, seed=seed), []
    for name, prior in ("default", None), ("fixed", _FIXED):
        data = ms.Tasks(truth.X, truth.y, adjust=prior is None)
        gold = ms.sample(data, prior, seed=seed, cores=1, precision=0.02, driver="threads", progress=False)
        for engine, result in ("fit", ms.fit(data, prior, cores=1)), ("sample", gold):
            scores = selection_metrics(result.pip, truth.coef) | {"certified": gold.certified}
            rows.append(named | {"engine": engine, "prior": name} | scores)
    return rows


def run(options: Namespace) -> Tables:
    runs = pd.DataFrame(
        [row for own in _SETTINGS for seed in range(_DATA_SETS) for row in figures(own, seed)]
    )
    groups = runs.groupby(["rows", "shared", "private", "engine", "prior"], sort=False)
    table = groups.agg({"sensitivity": mean_and_error, "precision": mean_and_error, "certified": "sum"})
    yield f"Over {_DATA_SETS} data sets", table.reset_index()
