"""`sample_dags` with its defaults on the paper's simulations, with p shared and p/5 private edges.

Each task has 300 rows, or 240 at K=5, as in the paper. Each run has two cores, a fresh process with warm
kernels, and the paper's prior (the default one at K=10). `mususie` is the paper's method and `mussvs` the
gold standard. A node fit's cost is a mean over the nodes of the true order.
"""

from argparse import Namespace
from functools import partial
from typing import Any

import pandas as pd

import mususie_ppl as ms
from mususie_ppl.data.metrics import dag_metrics
from validation.benchmarks.measuring import (
    Tables,
    in_fresh_process,
    mean_and_error,
    median_seconds,
    peak_megabytes,
)
from validation.studies.dags import PRIORS, paper_prior

REPLICATES = {"mussvs": 10, "mususie": 3}
FIVE_TASKS = {"mussvs": 10, "mususie": 2}
OTHER_SIZES = [("mussvs", 10, 100), ("mussvs", 2, 300), ("mussvs", 2, 1000)]


def _default_run(model: str, tasks: int, variables: int, seed: int) -> dict[str, Any]:
    sizes: dict[str, Any] = {"tasks": tasks, "variables": variables, "rows": 240 if tasks == 5 else 300}
    truth = ms.simulate_dags(**sizes, shared=variables, private=variables // 5, seed=seed)
    data, prior = ms.Tasks(truth.X, standardize=False), paper_prior(sizes) if tasks in PRIORS else None
    at_true_order = partial(ms.fit_dags, data, prior, truth.order.tolist())
    known, found = (
        at_true_order(),
        ms.sample_dags(data, prior, model=model, seed=seed, cores=2, progress=False),
    )
    return {
        "model": model,
        "K": tasks,
        "p": variables,
        "seed": seed,
        "n_wrong": dag_metrics(found.edge_probability, truth.weights)["n_wrong"],
        "fit_dags at the true order": dag_metrics(known.edge_probability, truth.weights)["n_wrong"],
        "certified": found.certified,
        "sweeps": found.sweeps,
        "replicas": found.replicas,
        "seconds": found.seconds,
        "peak (MB)": peak_megabytes(),
        "node fit (µs)": 1e6 * median_seconds(at_true_order) / variables,
    }


def run(options: Namespace) -> Tables:
    jobs = [
        (model, tasks, 100, seed + 1)
        for tasks, replicates in ((2, REPLICATES), (5, FIVE_TASKS))
        for model, count in replicates.items()
        for seed in range(count)
    ]
    runs = pd.DataFrame([in_fresh_process(_default_run, *job) for job in jobs])
    runs["difference"] = runs["n_wrong"] - runs["fit_dags at the true order"]
    groups = runs.groupby(["K", "model"], sort=False)
    means = groups[["n_wrong", "fit_dags at the true order", "difference", "seconds"]].agg(mean_and_error)
    yield (
        "Means at p=100",
        means.assign(runs=groups.size(), certified=groups["certified"].sum()).reset_index(),
    )
    yield "The replicates", runs.drop(columns=["p", "difference"])
    yield "Other sizes", pd.DataFrame([in_fresh_process(_default_run, *size, 1) for size in OTHER_SIZES])
