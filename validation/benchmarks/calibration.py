"""Simulation-based calibration of each engine, and whether PSIS k-hat tracks the variational error.

Calibration uses K=2, n=30, p=8, neighbour correlation 0.5 and L=4. The samplers with wrong odds must
fail. For k-hat, 240 data sets (K=2, n=40, p=8, L=3, fixed variances, neighbour correlation 0 to
0.95) are small enough to enumerate, so the fit's largest PIP error is known exactly.
"""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import mususie_ppl as ms
from mususie_ppl.diagnostics.importance import RELIABLE_KHAT
from mususie_ppl.report.plots import plot_calibration
from mususie_ppl.results.selection import Selection
from validation.benchmarks.measuring import Tables

LEARNED = ms.Prior(odds=[0.02, 0.05], max_effects=4)
FIXED = LEARNED.replace(slab_variance=0.5, noise_variance=1.0)
PER_EFFECT = FIXED.replace(slab_variance=[0.05, 0.3, 1.0, 2.0])


def wrong_odds(factor: float, data: ms.Tasks, prior: ms.Prior, seed: int) -> Selection:
    wrong = prior.replace(odds=factor * np.array(prior.odds))
    return ms.sample(
        data, wrong, chains=1, cores=1, draws=400, tune=50, seed=seed, progress=False, driver="threads"
    )


def _khat_trial(seed: int) -> dict[str, float]:
    correlation = (0.0, 0.5, 0.8, 0.95)[seed % 4]
    truth = ms.simulate_regression(
        rows=40, variables=8, shared=1, private=1, correlation=correlation, seed=seed
    )
    data, prior = ms.Tasks(truth.X, truth.y), FIXED.replace(max_effects=3)
    fit, exact = ms.fit(data, prior), ms.exact(data, prior, "mususie")
    check = ms.importance_check(data, fit, seed=seed)
    reweighted = float(np.abs(check.reweighted_pip - exact.pip).max())
    return {"khat": check.khat, "error": ms.compare(fit, exact).max_error, "reweighted": reweighted}


def run(options: Namespace) -> Tables:
    cases: dict[str, tuple[Any, ms.Prior, int]] = {
        "sample, fixed variances": ("sample", FIXED, 500),
        "sample, learned variances": ("sample", LEARNED, 500),
        "sample, learned sharing": ("sample", LEARNED.replace(learn_sharing=True), 500),
        "sample, muSuSiE with a variance per effect": ("sample", PER_EFFECT, 500),
        "sample with halved odds": (partial(wrong_odds, 0.5), FIXED, 500),
        "sample with doubled odds": (partial(wrong_odds, 2.0), FIXED, 500),
        "ep, fixed variances": ("ep", FIXED, 2000),
        "mean field, fixed variances": ("mean_field", FIXED, 2000),
        "metropolis": ("metropolis", ms.Prior(omega=[2, 3]), 100),
        "fit, learned variances": ("fit", LEARNED, 2000),
    }
    rows = []
    for name, (engine, prior, simulations) in cases.items():
        model = "mususie" if prior is PER_EFFECT else None
        result = ms.calibrate(engine, prior, simulations, seed=1, model=model, progress=False)
        worst = result.summary().nsmallest(1, "p_value").iloc[0]
        rows.append(
            {
                "engine": name,
                "data sets": simulations,
                "passes": result.passed,
                "smallest p-value": worst.p_value,
                "for": worst.quantity,
            }
        )
    plot_calibration(result).savefig(options.out / "calibration.png", dpi=100)
    yield "Calibration", pd.DataFrame(rows)
    yield "Reliability of the variational PIPs", result.reliability
    trials = pd.DataFrame(map(_khat_trial, range(240)))
    groups = trials.groupby(np.where(trials["khat"] <= RELIABLE_KHAT, "at most 0.7", "over 0.7 or undefined"))
    yield (
        "The largest PIP error against exact muSuSiE, by k-hat",
        pd.DataFrame(
            {
                "k-hat": name,
                "data sets": len(group),
                "mean error": group["error"].mean(),
                "share with error over 0.1": (group["error"] > 0.1).mean(),
                "mean error after reweighting": group["reweighted"].mean(),
            }
            for name, group in groups
        ),
    )
    rho = stats.spearmanr(trials["khat"], trials["error"], nan_policy="omit").statistic
    yield "Rank correlation of k-hat with that error", pd.DataFrame([{"Spearman's ρ": rho}])
