"""`sample` with its defaults, and beside PyMC's stock `BinaryGibbsMetropolis`.

The first table uses the paper's priors (the default prior at K=10) with learned variances, on two cores,
warm. The second runs both samplers on one `pm.Model` with fixed variances (K=2, n=500, p=1000), with two
chains on one core. Our time is the whole call; the stock sampler's leaves out compilation and warm-up, and
it starts at our highest-density draw. It gets PyTensor's Numba backend, its fastest on this model. The rate
is that of the worst indicator that moves.
"""

import time
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

import mususie_ppl as ms
from mususie_ppl.certification.mixing import check_quantities
from mususie_ppl.reference.pymc.library import pm
from validation.benchmarks.measuring import Tables, in_fresh_process, peak_megabytes
from validation.studies.selection import max_effects, paper_prior

# K, n, p, shared effects and neighbour correlation. Each task has 2 private effects.
CASES = [
    (2, 500, 1000, 10, 0.0),
    (2, 500, 1000, 10, 0.95),
    (2, 100, 600, 25, 0.0),
    (5, 100, 600, 25, 0.0),
    (10, 200, 500, 10, 0.0),
]
STOCK_DRAWS = 100


def _problem(case: tuple[Any, ...], seed: int) -> tuple[dict[str, Any], ms.Tasks, ms.Prior]:
    setting = dict(zip(("tasks", "rows", "variables", "shared", "correlation"), case, strict=True)) | {
        "private": 2
    }
    data = ms.simulate_regression(**setting, seed=seed)
    prior = paper_prior(setting) if setting["tasks"] <= 5 else ms.Prior(max_effects=max_effects(setting))
    return setting, ms.Tasks(data.X, data.y), prior


def _defaults(case: tuple[Any, ...], seed: int) -> dict[str, Any]:
    setting, data, prior = _problem(case, seed)
    gold = ms.sample(data, prior, cores=2, seed=seed, progress=False)
    table = gold.certificate.table
    figures = {
        "certified": gold.certified,
        "R-hat": table.rhat.max(),
        "ESS": table.ess.min(),
        "sweeps": gold.sweeps,
    }
    return setting | {"seed": seed} | figures | {"seconds": gold.seconds}


def _worst_ess(gamma: np.ndarray) -> float:
    flat = gamma.reshape(*gamma.shape[:2], -1)
    return float(
        check_quantities({str(j): flat[..., j] for j in range(flat.shape[2])}, binary=True).ess.min()
    )


def _against_stock(correlation: float) -> dict[str, float]:
    _, data, prior = _problem((2, 500, 1000, 10, correlation), 1)
    ours = ms.sample(
        data, prior.replace(slab_variance=0.36, noise_variance=1.0), chains=2, cores=1, seed=1, progress=False
    )
    stamps: list[float] = []
    with ours.model:
        stock = pm.sample(
            STOCK_DRAWS,
            tune=0,
            chains=2,
            cores=1,
            step=pm.BinaryGibbsMetropolis([ours.model["gamma"]], compile_kwargs={"mode": "NUMBA"}),
            initvals={"gamma": ours.start().coef.any(axis=0).astype(np.int8)},
            random_seed=1,
            callback=lambda trace, draw: stamps.append(time.perf_counter()),
            progressbar=False,
            compute_convergence_checks=False,
        )
    seconds = float(np.median(np.diff(stamps))) * len(stamps)
    our_ess, stock_ess = (_worst_ess(trace.posterior["gamma"].to_numpy()) for trace in (ours.trace, stock))
    return {
        "correlation": correlation,
        "our ESS": our_ess,
        "our seconds": ours.seconds,
        "stock ESS": stock_ess,
        "stock seconds": seconds,
        "ratio of ESS per second": our_ess / ours.seconds / (stock_ess / seconds) if stock_ess else np.inf,
    }


def _wide() -> dict[str, Any]:
    return _defaults((2, 500, 10_000, 10, 0.0), 1) | {"parent's peak (MB)": peak_megabytes()}


def run(options: Namespace) -> Tables:
    ms.sample(ms.load_diabetes(), draws=10, tune=0, progress=False)
    yield (
        "Certification with the defaults",
        pd.DataFrame([_defaults(case, 1) for case in CASES]),
    )
    yield (
        "Against the stock sampler",
        pd.DataFrame([_against_stock(correlation) for correlation in (0.0, 0.95)]),
    )
    yield "Memory at p=10,000", pd.DataFrame([in_fresh_process(_wide)])
