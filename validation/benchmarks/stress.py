"""An attempt to get "certified" on a wrong answer.

`validation/stress/` has the families. Each selection problem gets `sample` with its defaults, on the threads
driver. Those named `effects` are for muSuSiE's posterior, and those with a `crowd` for the working sets.
Their truth is `exact`, so the certificate is kept from enumerating them. The truth of the others is a sum in
NumPy that shares no code with the samplers, and `approximated` is the largest mass that it took as
independent. Variables on which the two differ are summed exactly instead. Each DAG problem gets `sample_dags`
with a budget of 50,000 sweeps, which is less than its default, and its truth is `exact_dags`. At 16 variables
that takes minutes, so there are few *large graphs*.

`enumerated` counts the runs that were small enough to check themselves by enumeration. An answer is wrong if
a PIP is off by over 0.1, or an edge or a difference by over 0.2. `within 3 errors` is over the certified
runs' probabilities, and `middling` over those of them that are truly from 0.05 to 0.95.
"""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from mususie_ppl.kernels.threads import core_count
from validation.benchmarks.measuring import RUNS, Tables
from validation.runner.run import run as run_study
from validation.runner.study import Figures, Method, Plan, Setting, Study, plans
from validation.stress import graphs, selection
from validation.stress.selection import sampled
from validation.stress.truth import true_pips_beside

REPLICATES, SWEEPS = {"selection": 20, "graphs": 6, "large graphs": 2}, 50_000
KINDS = dict.fromkeys(selection.FAMILIES, "selection") | dict.fromkeys(graphs.FAMILIES, "graphs")
KINDS["larger_dense_dags"] = "large graphs"


def _made(kind: str, family: str, seed: int) -> Any:
    return (selection if kind == "selection" else graphs).FAMILIES[family](np.random.default_rng(seed))


def _figures(result: Any, estimate: Any, error: Any, truth: Any, limit: float) -> dict[str, float]:
    gap, error, truth = np.abs(np.asarray(estimate) - truth), np.asarray(error), np.asarray(truth)
    within, middling = (gap <= 3 * error)[error > 0], np.abs(truth - 0.5)[error > 0] < 0.45
    counts = {
        "entries": within.size,
        "within": within.sum(),
        "middling": middling.sum(),
        "middling_within": within[middling].sum(),
    }
    return {name: result.certified * count for name, count in counts.items()} | {
        "certified": result.certified,
        "wrong": result.certified and gap.max() > limit,
        "gap": result.certified * gap.max(),
        "tempered": result.replicas > 1,
        "enumerated": "numeration" in result.certificate.sentence(),
    }


def _select(trap: Any, setting: Setting, seed: int) -> Figures:
    gold = sampled(trap, seed=seed, cores=1, driver="threads", progress=False)
    truth = true_pips_beside(trap, gold.pip.to_numpy())
    return _figures(gold, gold.pip, gold.pip_mcse, truth.pip, 0.1) | {"approximated": truth.approximated}


def _connect(trap: graphs.GraphTrap, setting: Setting, seed: int) -> Figures:
    found = trap.sample(seed=seed, cores=1, progress=False, max_sweeps=SWEEPS)
    figures = _figures(found, graphs.watched(found), graphs.watched_errors(found), trap.truth(), 0.2)
    return figures | {"approximated": 0.0}


STUDY = Study(
    name="stress",
    description="",
    settings=[{"kind": kind, "family": name} for name, kind in KINDS.items()],
    simulate=_made,
    methods=[
        Method(kind, _select if kind == "selection" else _connect, plans(*[Plan(count, {"kind": kind})] * 3))
        for kind, count in REPLICATES.items()
    ],
)


def _tally(runs: pd.DataFrame) -> pd.Series:
    counts = {name: int(runs[name].sum()) for name in ("certified", "wrong", "tempered", "enumerated")}
    figures = {
        "largest certified error": runs["gap"].max(),
        "within 3 errors": runs["within"].sum() / max(runs["entries"].sum(), 1),
        "middling": runs["middling_within"].sum() / runs["middling"].sum()
        if runs["middling"].sum()
        else np.nan,
        "approximated": runs["approximated"].max(),
    }
    return pd.Series(
        {"problems": len(runs), "crashed": int(runs["error"].notna().sum())} | counts | figures, dtype=object
    )


def run(options: Namespace) -> Tables:
    runs = run_study(STUDY, RUNS, workers=core_count(None), refresh=True, retry_failed=True)
    for column in ("kind", "family"):
        yield (
            f"By {column}",
            runs.groupby(column, sort=False)
            .apply(_tally, include_groups=False)
            .infer_objects()
            .reset_index(),
        )
