"""A bare `pm.sample()` on `pymc_model`, for the reference problems with hidden modes.

The call has a seed and the cores, and no other argument but those that keep it quiet. The error is the
largest of any PIP, against the problem's certified reference. `certify` then judges the trace.
"""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

import mususie_ppl as ms
from mususie_ppl.reference.pymc.library import pm
from validation.benchmarks.measuring import Tables

PROBLEMS = ["mimic_pairs", "mimic_triples", "joint_pair", "joint_triple"]


def _bare(problem: ms.Problem, cores: int) -> dict[str, Any]:
    with ms.pymc_model(problem.data, problem.prior):
        trace = pm.sample(cores=cores, random_seed=cores, progressbar=False, compute_convergence_checks=False)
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
