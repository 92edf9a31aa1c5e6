"""A bare `pm.sample()` on `pymc_model` and on the changed models of `models/`; and the default driver's cost.

The call has a seed and the cores, and no other argument but those that keep it quiet. `certify` then judges
the trace. For the reference problems with hidden modes, the error is the largest of any PIP, against the
problem's certified reference. The changed models have K=2, n=200 and p=50, and two chains on one core. Their
CPU time is that of `pm.sample`, with its compilers. The drivers are timed warm, at K=2, n=500 and p=1,000.
"""

import os
from argparse import Namespace
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

import mususie_ppl as ms
from mususie_ppl.reference.pymc.library import pm
from validation.benchmarks.measuring import Tables

PROBLEMS = ["mimic_pairs", "mimic_triples", "joint_pair", "joint_triple"]
CHANGED = ["student_t", "logistic", "correlated_effects", "heavy_slab", "annotations", "clusters"]
_QUIET = {"progressbar": False, "compute_convergence_checks": False}


def _cpu_seconds() -> float:
    return sum(os.times()[:4])


def _changed(name: str) -> dict[str, Any]:
    (model, data), began = import_module(f"models.{name}").example(seed=2), _cpu_seconds()
    trace = pm.sample(model=model, chains=2, cores=1, random_seed=2, **_QUIET)
    seconds, judged = _cpu_seconds() - began, ms.certify(trace, data)
    least = judged.certificate.table["ess"].min()
    return {"model": name, "CPU seconds": seconds, "least ESS": least, "certified": judged.certified}


def _drivers() -> dict[str, float]:
    simulated = ms.simulate_regression(rows=500, variables=1000, shared=10, private=2, seed=1)
    data, seconds = ms.Tasks(simulated.X, simulated.y), np.zeros((8, 2))
    for seed, which in np.ndindex(seconds.shape):
        began = _cpu_seconds()
        ms.sample(data, seed=seed, progress=False, driver=("pymc", "threads")[which])
        seconds[seed, which] = _cpu_seconds() - began
    ours, threads = seconds[1:].mean(axis=0)
    return {"pymc, CPU seconds": ours, "threads, CPU seconds": threads, "ratio": ours / threads}


def _bare(problem: ms.Problem, cores: int) -> dict[str, Any]:
    with ms.pymc_model(problem.data, problem.prior):
        trace = pm.sample(cores=cores, random_seed=cores, **_QUIET)
    judged = ms.certify(trace, problem.data)
    return {
        "problem": problem.name,
        "cores": cores,
        "largest error": np.abs(judged.pip.to_numpy() - problem.reference.pip.to_numpy()).max(),
        "certified": judged.certified,
    }


def run(options: Namespace) -> Tables:
    rows = [_bare(ms.problems()[name], cores) for name in PROBLEMS for cores in (1, 2)]
    yield f"PyMC {pm.__version__}", pd.DataFrame(rows)
    yield "Changed models", pd.DataFrame(map(_changed, CHANGED))
    yield "The drivers of `sample`", pd.DataFrame([_drivers()])
