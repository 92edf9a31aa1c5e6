"""The CPU seconds that `sample_dags` takes to certify, with its defaults, on real and simulated data.

Each run has one core, a process of its own and compiled kernels, and two run at a time. The data are neither
standardised nor adjusted. *Ovarian* is 76 genes in 83 and 168 patients (Tothill et al., 2008), and *wine* is
12 measurements of 1,599 red and 4,898 white wines (Cortez et al., 2009). A *dense prior* is one of the
paper's for those genes. The simulations are the paper's, with p shared and p/5 private edges, 300 rows a
task (240 at K=5), and its prior (the default one at K=10).

`apart` is the largest difference between two seeds on any directed edge. `wrong` is the mean number of wrong
edges, beside that of `fit_dags` at the true order. With `--beside`, another checkout makes every run too, and
`ratio` divides its mean time by ours.
"""

import pickle
import subprocess
import tempfile
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import mususie_ppl as ms
from mususie_ppl.data.metrics import dag_metrics
from validation.benchmarks.measuring import HERE, Tables, script_under
from validation.benchmarks.provenance import commit
from validation.studies import dags, ovarian

# The model, the tasks, the variables and the data sets.
SIMULATIONS = [
    ("mussvs", 2, 100, 3),
    ("mussvs", 5, 100, 2),
    ("mussvs", 10, 100, 1),
    ("mussvs", 2, 300, 1),
    ("mussvs", 2, 1000, 1),
    ("mususie", 2, 100, 2),
]
_SEEDS, _DENSE_PRIOR = (1, 2, 3), 6


class Job(NamedTuple):
    """The arguments of `timed_dags.timed`, then any simulation that they came from."""

    X: list[np.ndarray]
    prior: dict[str, Any]
    model: str
    seed: int
    truth: Any = None


def _timed_in(checkout: Path, job: Job) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        path, (command, environment) = Path(folder) / "job.pickle", script_under(checkout, "timed_dags.py")
        path.write_bytes(pickle.dumps(job[:-1]))
        subprocess.run([*command, str(path)], env=environment, check=True)
        return dict(pickle.loads(path.read_bytes()))


def _simulated(model: str, tasks: int, variables: int, seed: int) -> Job:
    sizes: dict[str, Any] = {"tasks": tasks, "variables": variables, "rows": 240 if tasks == 5 else 300}
    truth = ms.simulate_dags(**sizes, shared=variables, private=variables // 5, seed=seed)
    prior = {"probabilities": dags.paper_prior(sizes).probabilities} if tasks in dags.PRIORS else {}
    return Job(list(truth.X), prior, model, seed, truth)


def _problems(options: Namespace) -> dict[str, list[Job]]:
    real = {}
    if options.wine:
        colours = pd.read_csv(options.wine).groupby("colour")
        real["wine"] = [own.drop(columns="colour").to_numpy(float) for _, own in colours]
    if options.ovarian:
        real["ovarian"] = ovarian.read_groups(options.ovarian)
    problems = {
        f"{name}, {model}": [Job(X, {}, model, seed) for seed in _SEEDS]
        for name, X in real.items()
        for model in ("differential", "mussvs")
    }
    if options.ovarian:
        prior = {"probabilities": ovarian.PRIORS[_DENSE_PRIOR].probabilities(real["ovarian"][0].shape[1])}
        problems["ovarian, mussvs, a dense prior"] = [
            Job(real["ovarian"], prior, "mussvs", s) for s in _SEEDS[:2]
        ]
    for model, tasks, variables, count in SIMULATIONS:
        jobs = [_simulated(model, tasks, variables, seed + 1) for seed in range(count)]
        problems[f"K={tasks}, p={variables}, {model}"] = jobs
    return problems


def _outcomes(runs: pd.DataFrame) -> tuple[str, str]:
    """How many of a problem's runs were certified, and their seconds by seed."""
    return f"{runs['certified'].sum()} of {len(runs)}", ", ".join(f"{s:.0f}" for s in runs["seconds"])


def _accuracy(jobs: list[Job], edges: list[np.ndarray]) -> dict[str, Any]:
    if jobs[0].truth is None:
        return {"apart": np.ptp(edges, axis=0).max(), "wrong": ""}
    wrong = []
    for job, found in zip(jobs, edges, strict=True):
        data = ms.Tasks(job.X, standardize=False, adjust=False)
        known = ms.fit_dags(data, ms.Prior(**job.prior), job.truth.order.tolist()).edge_probability
        wrong.append([dag_metrics(own, job.truth.weights)["n_wrong"] for own in (found, known)])
    return {"apart": "", "wrong": "{:.1f} beside {:.1f}".format(*np.mean(wrong, axis=0))}


def run(options: Namespace) -> Tables:
    problems = _problems(options)
    checkouts = [HERE, options.beside] if options.beside else [HERE]
    with ThreadPoolExecutor(2) as pool:
        futures = {
            name: [[pool.submit(_timed_in, checkout, job) for job in jobs] for checkout in checkouts]
            for name, jobs in problems.items()
        }
    rows = []
    for name, jobs in problems.items():
        runs, *others = (pd.DataFrame([future.result() for future in own]) for own in futures[name])
        certified, seconds = _outcomes(runs)
        row = {"problem": name, "certified": certified, "seconds, by seed": seconds}
        row |= {"peak (MB)": runs["megabytes"].max()} | _accuracy(jobs, list(runs["edges"]))
        for other in others:
            certified, seconds = _outcomes(other)
            row |= {
                "certified there": certified,
                f"seconds at {commit(options.beside)}": seconds,
                "ratio": other["seconds"].mean() / runs["seconds"].mean(),
            }
        rows.append(row)
    yield "CPU seconds", pd.DataFrame(rows)
