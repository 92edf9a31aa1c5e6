"""The gold standard on the ovarian data under each of the paper's six priors, with its default budget.

The data are those of Tothill et al. (2008), pre-processed by Wang et al. (2020), and are not standardised.
Each run has one core and a process of its own, and two run at a time. A prior is the probability of an edge
in one given group, and of one in both. `expected edges` counts every pair by its probability, so it shows how
dense the sampled graphs are. `largest error` is the run's own estimate, and `apart` the largest difference
between the two seeds, both on undirected edges. Times are CPU seconds, with compiled kernels.
"""

import time
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import mususie_ppl as ms
from validation.benchmarks.measuring import Tables, in_fresh_process
from validation.studies.ovarian import PRIORS, read_groups

_SEEDS = (1, 2)


def _sampled(path: Path, number: int, seed: int) -> tuple[dict[str, Any], np.ndarray]:
    data = ms.Tasks(read_groups(path), standardize=False)
    stated = ms.Prior(probabilities=PRIORS[number].probabilities(len(data.variables)))
    with threadpool_limits(1):
        ms.sample_dags(data, model="mussvs", seed=seed, chains=1, draws=20)  # To load the kernels.
        began = time.process_time()
        result = ms.sample_dags(data, stated, model="mussvs", seed=seed, cores=1)
    seconds, counts = time.process_time() - began, result.counts()
    row = {
        "prior": str(PRIORS[number]),
        "seed": seed,
        "certified": result.certified,
        "smaller / larger / shared": "/".join(map(str, [*counts["edges"], counts["shared"]])),
        "expected edges": result.in_any_task().sum(),
        "largest error": np.asarray(result.undirected_mcse).max(),
        "sweeps": result.sweeps,
        "seconds": seconds,
    }
    return row, np.asarray(result.undirected_probability)


def run(options: Namespace) -> Tables:
    with ThreadPoolExecutor(2) as pool:
        jobs = [
            [pool.submit(in_fresh_process, _sampled, options.ovarian, number, seed) for seed in _SEEDS]
            for number in PRIORS
        ]
    rows = []
    for seeds in jobs:
        figures, edges = zip(*(job.result() for job in seeds), strict=True)
        rows += [row | {"apart": np.ptp(edges, axis=0).max()} for row in figures]
    yield "The runs", pd.DataFrame(rows)
