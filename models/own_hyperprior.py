"""muSSVS under variance priors of your choosing, with the package's compiled step in your own `pm.sample`."""

from typing import Any

import pymc as pm

import mususie_ppl as ms
from models.example import example_data
from mususie_ppl.reference.models import mussvs_indicators
from mususie_ppl.reference.steps import IndicatorGibbs


def run(data: ms.Tasks, prior: ms.Prior, **options: Any) -> Any:
    """Half-normal priors on both standard deviations; `options` go to `pm.sample`."""
    with pm.Model():
        slab_sd = pm.HalfNormal("slab_sd", 1.0)
        noise_sd = pm.HalfNormal("noise_sd", 2.0)
        variances = {"slab_variance": slab_sd**2, "noise_variance": noise_sd**2}
        gamma = mussvs_indicators(data, prior, **variances)
        steps = [IndicatorGibbs(gamma, data, prior, **variances), pm.Slice([slab_sd, noise_sd])]
        return pm.sample(step=steps, compute_convergence_checks=False, **options)


if __name__ == "__main__":
    trace = run(ms.Tasks(*example_data()), ms.Prior(odds=[0.05, 0.1], max_effects=3), random_seed=1)
    print("PIPs by task and variable:", trace.posterior["gamma"].mean(("chain", "draw")).values, sep="\n")
