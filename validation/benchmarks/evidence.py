"""The log evidence of `sample(evidence=True)` against a closed form, and what it costs.

The design is orthogonal, with two tasks of 400 rows, p=250 and L=24. Ten variables have the z-score shown, in
both tasks. Each row is over 100 seeds. `spread of z` is the root mean square of the error over its stated
size, so it is 1 if that is calibrated. The cost is CPU time, over that of the same call without `evidence`.
"""

import time
from argparse import Namespace

import numpy as np
import pandas as pd
from scipy import special

import mususie_ppl as ms
from validation.benchmarks.measuring import Tables

_ROWS, _VARIABLES, _EFFECTS, _SLAB, _SEEDS = 400, 250, 24, 0.05, 100


def orthogonal(z: float, seed: int) -> tuple[ms.Tasks, ms.Prior, float]:
    """Return data, a prior, and their log evidence under muSSVS."""
    rng, odds = np.random.default_rng(seed), np.array([0.25, 0.5]) / _VARIABLES
    scores = rng.normal(size=(2, _VARIABLES)) + z * (np.arange(_VARIABLES) < 10)
    squares = (scores**2).sum(axis=1) + rng.chisquare(_ROWS - 1 - _VARIABLES, 2)
    data = ms.Tasks.from_sufficient(
        [(_ROWS - 1.0) * np.eye(_VARIABLES)] * 2,
        list(scores * (_ROWS - 1) ** 0.5),
        list(squares),
        [_ROWS] * 2,
    )
    growth = 1 + _SLAB * (_ROWS - 1)
    log_bf = 0.5 * (scores**2 * (1 - 1 / growth) - np.log(growth))

    def log_total(log_weights: np.ndarray) -> float:
        by_size = np.append(0.0, np.full(_EFFECTS, -np.inf))
        for value in log_weights:
            by_size[1:] = np.logaddexp(by_size[1:], by_size[:-1] + value)
        return float(special.logsumexp(by_size - special.gammaln(np.arange(_EFFECTS + 1, 0, -1))))

    weights = np.logaddexp(np.log(odds[0]) + np.logaddexp(*log_bf), np.log(odds[1]) + log_bf.sum(axis=0))
    empty = -_ROWS * np.log(2 * np.pi) - squares.sum() / 2
    truth = empty + log_total(weights) - log_total(np.full(_VARIABLES, np.log(2 * odds[0] + odds[1])))
    return data, ms.Prior(odds=odds, max_effects=_EFFECTS, slab_variance=_SLAB, noise_variance=1.0), truth


def _figures(z: float, seed: int) -> dict[str, float]:
    (data, prior, truth), seconds = orthogonal(z, seed), []
    for evidence in (False, True):
        began = time.process_time()
        gold = ms.sample(data, prior, seed=seed, cores=1, driver="threads", progress=False, evidence=evidence)
        seconds.append(time.process_time() - began)
    assert gold.log_evidence is not None and gold.log_evidence_mcse is not None
    return {
        "error": gold.log_evidence - truth,
        "stated": gold.log_evidence_mcse,
        "cost": seconds[1] / seconds[0],
    }


def run(options: Namespace) -> Tables:
    rows = []
    for z in (0.0, 3.0, 10.0):
        runs = pd.DataFrame([_figures(z, seed) for seed in range(_SEEDS)])
        scaled = runs["error"] / runs["stated"]
        rows.append(
            {
                "z": z,
                "mean error": runs["error"].mean(),
                "largest stated error": runs["stated"].max(),
                "spread of z": np.sqrt((scaled**2).mean()),
                "within 2 errors": (scaled.abs() < 2).mean(),
                "median cost": runs["cost"].median(),
            }
        )
    yield "In nats", pd.DataFrame(rows)
