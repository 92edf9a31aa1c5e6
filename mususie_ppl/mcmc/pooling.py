"""Join a round to the one that it extends, so that a run which falls a little short need not start again.

The chains go on from where they were, and every round leaves the posterior invariant, so the joined draws
are one longer run. Arrays are (chain, batch or draw, ...).
"""

import numpy as np

from mususie_ppl.mcmc.schedule import Plan


def pooled_batches(earlier: np.ndarray, latest: np.ndarray, plan: Plan) -> np.ndarray:
    """Return the batch means of both, with the earlier ones merged to the length of the latest."""
    merged = earlier.reshape(len(earlier), plan.kept, -1, *earlier.shape[2:]).mean(axis=2)
    return np.concatenate([merged, latest], axis=1)


def pooled_draws(earlier: np.ndarray, latest: np.ndarray, plan: Plan) -> np.ndarray:
    """Return the draws of both, with the earlier ones thinned to the spacing of the latest."""
    stride = earlier.shape[1] // (plan.all_draws - plan.draws)
    return np.concatenate([earlier[:, stride - 1 :: stride], latest], axis=1)
