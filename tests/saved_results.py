"""One small result of each kind. As a script, it saves them, with their tables, into the folder given."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from oracles import small_data

import mususie_ppl as ms

NAMES = ["=1+1", "<b>x</b>", "größe/β", "$\\oops$ [red]"]

KINDS = [
    "validation",
    "fit",
    "empty_fit",
    "sample",
    "importance",
    "metropolis",
    "exact",
    "comparison",
    "dags",
    "dag_sample",
    "calibration",
    "approximation",
    "reference",
    "dag_validation",
    "edge_comparison",
    "own_validation",
    "race",
    "benchmark",
    "differential_sample",
    "differential_exact",
    "mususie_sample",
    "summary_fit",
]


def results():
    X, y = small_data(signal=1.2)
    frames = {task: pd.DataFrame(x, columns=NAMES) for task, x in zip(["01", "NA"], X, strict=True)}
    data, graph = ms.Tasks(frames, y, covariates=[np.sin(x[:, :1]) for x in X]), ms.Tasks(frames)
    prior = ms.Prior(
        odds=[0.05, 0.1], max_effects=2, noise="per_task", variable_weights=dict.fromkeys(NAMES, 2)
    )
    fixed, short = (
        prior.replace(slab_variance=0.5, noise_variance=[1, 2]),
        {"chains": 2, "draws": 10, "cores": 1, "seed": 1},
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.FitWarning)
        validation = ms.validate(data, prior, tune=5, hyperprior=ms.Hyperprior(slab=(2, 1)), **short)
        return {
            "validation": validation,
            "fit": validation.vb,
            "empty_fit": ms.fit(data, prior.replace(noise_variance=1e6)),
            "sample": validation.gold,
            "importance": validation.importance,
            "metropolis": ms.metropolis(data, iterations=500, **short),
            "exact": ms.exact(data, fixed),
            "comparison": ms.compare(validation.vb, ms.exact(data, fixed)),
            "dags": ms.exact_dags(graph),
            "dag_sample": ms.sample_dags(graph, model="mususie", **short),
            "approximation": ms.approximate(data, prior.replace(learn_sharing=True), "mean_field"),
            "reference": ms.certify(validation.trace, data),
            "dag_validation": ms.validate_dags(
                graph, ms.Prior(learn_sharing=True), tiers=[NAMES[:1], NAMES[1:2]], **short
            ),
            "edge_comparison": ms.compare(np.zeros((2, 4, 4)), ms.exact_dags(graph, model="mussvs")),
            "own_validation": ms.validate(
                data, prior, method=lambda *_: np.ones((2, 4)), driver="threads", **short
            ),
            "race": ms.race(data, fixed, seed=1, engines={"<b>x</b>": "mcmc"}),
            "benchmark": ms.benchmark({"<b>x</b>": "ep", "broken": lambda *_: 1 / 0}, "diabetes"),
            "calibration": ms.calibrate("fit", simulations=50, seed=1),
            "differential_sample": ms.sample_dags(graph, model="differential", **short),
            "differential_exact": ms.exact_dags(graph, model="differential"),
            "mususie_sample": ms.sample(data, fixed, model="mususie", driver="threads", **short),
            "summary_fit": ms.fit(ms.Tasks.from_summary([[6.0, 1.0, 0.5]], [np.eye(3)], n=500)),
        }


if __name__ == "__main__":
    for name, result in results().items():
        result.save(Path(sys.argv[1]) / f"{name}.nc")
        result.summary().to_csv(Path(sys.argv[1]) / f"{name}.csv", index=False)
