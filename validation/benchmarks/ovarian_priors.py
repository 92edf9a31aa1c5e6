"""The gold standard on the ovarian data under each of the paper's six priors, with its default budget.

The data are those of Tothill et al. (2008), pre-processed by Wang et al. (2020), and are not standardised.
Each run has one core and seed 1. A prior is the probability of an edge in one given group, and of one in
both. `expected edges` counts every pair by its probability, so it shows how dense the sampled graphs are.
Times are CPU seconds, with compiled kernels.
"""

import time
from argparse import Namespace

import numpy as np
import pandas as pd

import mususie_ppl as ms
from validation.benchmarks.measuring import Tables
from validation.studies.ovarian import PRIORS, read_groups


def run(options: Namespace) -> Tables:
    data, rows = ms.Tasks(read_groups(options.ovarian), standardize=False), []
    ms.sample_dags(data, model="mussvs", seed=1, chains=1, draws=20)  # So that no timed run compiles.
    for prior in PRIORS.values():
        stated = ms.Prior(probabilities=prior.probabilities(len(data.variables)))
        began = time.process_time()
        result = ms.sample_dags(data, stated, model="mussvs", seed=1, cores=1)
        counts = result.counts()
        rows.append(
            {
                "prior": str(prior),
                "certified": result.certified,
                "smaller / larger / shared": "/".join(map(str, [*counts["edges"], counts["shared"]])),
                "expected edges": result.in_any_task().sum(),
                "largest error": np.asarray(result.undirected_mcse).max(),
                "sweeps": result.sweeps,
                "seconds": time.process_time() - began,
            }
        )
    yield "The runs", pd.DataFrame(rows)
