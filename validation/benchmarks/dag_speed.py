"""The CPU seconds of `sample_dags` with its defaults, on real data and in the paper's first simulation.

Each run has one core, a process of its own and compiled kernels, and two run at a time. The data are not
standardised. *Ovarian* is 76 genes in 83 and 168 patients (Tothill et al., 2008), and *wine* is 12
measurements of 1,599 red and 4,898 white wines (Cortez et al., 2009). Both get the gold standard, with the
default prior. *The paper's* has 100 variables, and gets the paper's method and prior. `apart` is the largest
difference between two seeds on any directed edge. With `--beside`, another checkout makes every run too.
`least ratio` divides its quickest run by the slowest run here.
"""

import pickle
import subprocess
import tempfile
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mususie_ppl as ms
from validation.benchmarks.measuring import HERE, Tables, script_under
from validation.benchmarks.provenance import commit
from validation.studies.dags import paper_prior
from validation.studies.ovarian import read_groups

# The arguments of `timed_dags.timed`: the tables, the prior's keywords, the model and the seed.
Job = tuple[list[np.ndarray], dict[str, Any], str, int]


def _timed_in(checkout: Path, job: Job) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        path, (command, environment) = Path(folder) / "job.pickle", script_under(checkout, "timed_dags.py")
        path.write_bytes(pickle.dumps(job))
        subprocess.run([*command, str(path)], env=environment, check=True)
        return dict(pickle.loads(path.read_bytes()))


def _problems(options: Namespace) -> dict[str, list[Job]]:
    problems: dict[str, list[Job]] = {}
    if options.wine:
        wines = [
            own.drop(columns="colour").to_numpy(float)
            for _, own in pd.read_csv(options.wine).groupby("colour")
        ]
        for noise in ("shared", "per_task"):
            problems[f"wine, noise {noise}"] = [(wines, {"noise": noise}, "mussvs", s) for s in range(1, 6)]
    if options.ovarian:
        problems["ovarian"] = [(read_groups(options.ovarian), {}, "mussvs", seed) for seed in (1, 2, 3)]
    prior = {"probabilities": paper_prior({"tasks": 2, "variables": 100}).probabilities}
    return problems | {
        "the paper's": [(list(ms.simulate_dags(seed=s).X), prior, "mususie", s) for s in (1, 2)]
    }


def _outcomes(runs: pd.DataFrame) -> tuple[str, str]:
    """How many of a problem's runs were certified, and their seconds by seed."""
    return f"{runs['certified'].sum()} of {len(runs)}", ", ".join(f"{s:.0f}" for s in runs["seconds"])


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
        same_data = all(np.array_equal(job[0][0], jobs[0][0][0]) for job in jobs)
        certified, seconds = _outcomes(runs)
        row = {
            "problem": name,
            "certified": certified,
            "seconds, by seed": seconds,
            "apart": np.ptp(list(runs["edges"]), axis=0).max() if same_data else "",
        }
        for other in others:
            certified, seconds = _outcomes(other)
            row |= {
                "certified there": certified,
                f"seconds at {commit(options.beside)}": seconds,
                "ratio of means": other["seconds"].mean() / runs["seconds"].mean(),
                "least ratio": other["seconds"].min() / runs["seconds"].max(),
            }
        rows.append(row)
    yield "CPU seconds", pd.DataFrame(rows)
