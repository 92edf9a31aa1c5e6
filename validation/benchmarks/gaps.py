"""Both gaps of the default `fit`, on each of the selection problems.

`own` is the largest difference in a PIP from the fit's own posterior, which is
`sample(data, fit.fitted_prior, model="mususie")` with its default precision. `muSSVS` is that from the
problem's stored reference, and `between` that between the two posteriors. A call is a PIP's side of 0.5.
`spread` is the median ratio of the fit's standard deviation to its own posterior's, over the coefficients
that the latter calls. `set mass` is the least mass that its own posterior gives to one of the fit's 95%
credible sets. `KL` is the fit's divergence from its own posterior in nats, and `from labels` the part of it
that the swapping of the effects' labels explains.
"""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

import mususie_ppl as ms
from mususie_ppl.bench.catalogue import Problem
from validation.benchmarks.measuring import Tables


def _gaps(problem: Problem) -> dict[str, Any]:
    fit = ms.fit(problem.data, problem.prior, cores=1)
    own = ms.sample(
        problem.data, fit.fitted_prior, model="mususie", seed=1, hints=[fit, problem.reference],
        driver="threads", progress=False, evidence=True,
    )  # fmt: skip
    to_own, to_gold = ms.compare(fit, own), ms.compare(fit, problem.reference)
    return {
        "problem": problem.name,
        "effects in use": len(fit.slab_variance),
        "own": to_own.max_error,
        "largest MC error": float(own.pip_mcse.max()),
        "certified": own.certified,
        "muSSVS": to_gold.max_error,
        "between": ms.compare(own, problem.reference).max_error,
        "own: verdict": to_own.verdict,
        "muSSVS: verdict": to_gold.verdict,
        "own: calls missed": int((to_own.flips["difference"] < 0).sum()),
        "own: calls added": int((to_own.flips["difference"] > 0).sum()),
        "muSSVS: calls missed": int((to_gold.flips["difference"] < 0).sum()),
        "muSSVS: calls added": int((to_gold.flips["difference"] > 0).sum()),
        "spread": to_own.scores.get("spread_ratio", np.nan),
        "set mass": to_own.scores.get("least_set_mass", np.nan),
        "KL": to_own.kl,
        "its error": to_own.kl_mcse,
        "from labels": to_own.kl_labels,
    }


def run(options: Namespace) -> Tables:
    table = pd.DataFrame([_gaps(problem) for problem in ms.problems().values() if problem.family != "graphs"])
    yield "By problem", table
    rows = [
        {
            "against": name,
            "median gap": table[name].median(),
            "mean gap": table[name].mean(),
            **{
                word: int((table[f"{name}: verdict"] == word).sum())
                for word in ("agrees", "differs", "inconclusive")
            },
            **{calls: int(table[f"{name}: {calls}"].sum()) for calls in ("calls missed", "calls added")},
        }
        for name in ("own", "muSSVS")
    ]
    yield "Over all the problems", pd.DataFrame(rows)
