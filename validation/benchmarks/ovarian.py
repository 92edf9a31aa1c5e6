"""How far `sample_dags` agrees with itself on the ovarian data, under the prior of the paper's Section 6.

The data are those of Tothill et al. (2008), pre-processed by Wang et al. (2020), and are not standardised.
Each plan runs with two seeds, side by side on one core each, so a run on two cores takes half the time
shown. Differences are between the seeds' undirected edge probabilities.
"""

from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import mususie_ppl as ms
from validation.benchmarks.measuring import Tables
from validation.studies.ovarian import PRIORS, read_groups

PLANS: dict[str, dict[str, Any]] = {
    "default": {"chains": 4},
    "many chains": {"chains": 48, "tune": 16, "draws": 10},
}


def run(options: Namespace) -> Tables:
    data = ms.Tasks(read_groups(options.ovarian), standardize=False)
    prior = ms.Prior(probabilities=PRIORS[3].probabilities(len(data.variables)))
    runs, agreement = [], []
    for name, plan in PLANS.items():
        with ThreadPoolExecutor(2) as pool:
            pair = list(
                pool.map(
                    partial(
                        ms.sample_dags, data, prior, "relocate", "plugin", cores=1, progress=False, **plan
                    ),
                    (1, 2),
                )
            )
        for result in pair:
            counts, (chains, draws) = result.counts(), result.score_draws.shape
            runs.append(
                {"plan": name, "seed": result.seed, "chains": chains, "draws": draws}
                | {"smaller / larger / shared": "/".join(map(str, [*counts["edges"], counts["shared"]]))}
                | {
                    "certified": result.certified,
                    "R-hat": result.certificate.table.rhat.max(),
                    "core-seconds": result.seconds,
                }
            )
        gap = np.triu(np.abs(pair[0].undirected_probability - pair[1].undirected_probability))
        agreement.append(
            {"plan": name, "largest difference": gap.max(), "differences over 0.2": int((gap > 0.2).sum())}
        )
    yield "Counts; the paper has 36/94/35 and 43/93/42 (quoted)", pd.DataFrame(runs)
    yield "Agreement between seeds", pd.DataFrame(agreement)
