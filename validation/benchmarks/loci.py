"""Whether the default `sample` finds a genome-wide effect in large cohorts, and stays quiet without one.

Each locus has 200 variants and ten cohorts of 30,000, given as z-scores with their own LD. Neighbours have
a correlation drawn between 0.5 and 0.95 for the locus, which falls off with distance. One variant acts in
all cohorts, with an observed pooled z of 7.7; in a null locus none does. It is `found` if a credible set
holds it. A variant's PIP is its mean over the cohorts. Every option but the driver is the default.
"""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

import mususie_ppl as ms
from validation.benchmarks.measuring import Tables

LOCI, VARIANTS, COHORTS, ROWS, POOLED_Z = 50, 200, 10, 30_000, 7.7


def _locus(acts: bool, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, acts])
    ld = rng.uniform(0.5, 0.95) ** np.abs(np.subtract.outer(np.arange(VARIANTS), np.arange(VARIANTS)))
    causal, z = rng.integers(VARIANTS), rng.normal(size=(COHORTS, VARIANTS)) @ np.linalg.cholesky(ld).T
    z += acts * (POOLED_Z / COHORTS**0.5 - z[:, causal].mean()) * ld[causal]
    data = ms.Tasks.from_summary(list(z), [ld] * COHORTS, ROWS)
    gold = ms.sample(data, seed=seed, cores=1, driver="threads", progress=False)
    pip, sets = gold.pip.to_numpy(), [found.variables for found in gold.credible_sets]
    held = [acts and data.variables[causal] in variables for variables in sets]
    null = pip[:, ld[causal] < 0.3] if acts else pip
    return {
        "certified": gold.certified,
        "found": any(held),
        "with a false set": not all(held),
        "with a note on the hyperprior": gold.hangs_on_hyperprior,
        "causal": pip[:, causal].mean() if acts else np.nan,
        "null": null.mean(),
        "largest": null.max(),
    }


def run(options: Namespace) -> Tables:
    counts, pips = [], []
    for name, acts in (("pooled z of 7.7", True), ("null", False)):
        runs = pd.DataFrame([_locus(acts, 1000 + seed) for seed in range(LOCI)])
        counts.append({"loci": name, "of": LOCI} | runs.select_dtypes(bool).sum().to_dict())
        pips.append(
            {
                "loci": name,
                "causal PIP, median": runs["causal"].median() if acts else np.nan,
                "null PIP, mean": runs["null"].mean(),
                "a locus's largest null PIP, median": runs["largest"].median(),
                "the largest of all": runs["largest"].max(),
                "loci with one over 0.5": (runs["largest"] > 0.5).sum(),
            }
        )
    yield "Loci", pd.DataFrame(counts)
    yield "PIPs; beside a causal variant, null means a correlation with it under 0.3", pd.DataFrame(pips)
