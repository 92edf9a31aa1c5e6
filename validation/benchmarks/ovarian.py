"""The two DAG methods on the ovarian data, with every default, on two cores.

The data are those of Tothill et al. (2008), pre-processed by Wang et al. (2020), and are not standardised.
Differences are between undirected edge probabilities.
"""

from argparse import Namespace
from itertools import combinations

import numpy as np
import pandas as pd

import mususie_ppl as ms
from validation.benchmarks.measuring import Tables
from validation.studies.ovarian import read_groups


def _row(result: ms.DagSample) -> dict[str, object]:
    counts = result.counts()
    return {
        "model": result.model_name,
        "seed": result.seed,
        "smaller / larger / shared": "/".join(map(str, [*counts["edges"], counts["shared"]])),
        "differential over 0.5": len(result.differential_edges(0.5)),
        "certified": result.certified,
        "largest error": float(np.max(np.asarray(result.undirected_mcse))),
        "seconds": result.seconds,
    }


def run(options: Namespace) -> Tables:
    data = ms.Tasks(read_groups(options.ovarian), standardize=False)
    validation = ms.validate_dags(data, seed=1, cores=2, progress=False)
    golds = [
        validation.gold,
        *(ms.sample_dags(data, model="mussvs", seed=s, cores=2, progress=False) for s in (2, 3)),
    ]
    yield "The runs", pd.DataFrame(map(_row, [*golds, validation.vb]))
    gaps = [
        {"seeds": f"{a.seed} and {b.seed}", "largest difference": ms.compare(a, b).max_error}
        for a, b in combinations(golds, 2)
    ]
    yield "Agreement between the gold standard's seeds", pd.DataFrame(gaps)
    yield (
        "The paper's method against the gold standard",
        pd.DataFrame([{"verdict": validation.verdict} | validation.scores]),
    )
    yield "Where the gap comes from", validation.causes()
