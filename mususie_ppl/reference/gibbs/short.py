"""One bare muSSVS chain used as an approximation: no searches, no second chain and no certificate."""

import math
import time

import numpy as np

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.units import noise_units, slab_unit
from mususie_ppl.prior import Prior
from mususie_ppl.reference.gibbs.chain import GibbsChain
from mususie_ppl.reference.gibbs.target import new_target

_WARM_UP = 0.2


def short_chain(
    data: Tasks, prior: Prior, seed: int, sweeps: float = math.inf, seconds: float = math.inf
) -> np.ndarray:
    """Return the PIPs from the last four fifths of some sweeps, or of those that fit in some CPU time."""
    deadline, design = time.thread_time() + seconds, data.design
    resolved = prior.resolve(data.variables, data.informative)
    chain = GibbsChain(new_target(design, resolved), resolved, np.random.default_rng([seed, 3]))
    empty, noise = np.zeros(data.scale.shape, np.int8), 0.3 * noise_units(design, resolved.per_task)
    chain.load(chain.at(empty, noise, 0.05 * slab_unit(design)))
    done, sizes, means = 0, [], []
    while done < sweeps and (not done or time.thread_time() < deadline):
        size = int(min(1 + done // 16, sweeps - done))  # Small, so that a run overshoots its time by little.
        chain.run(size)
        done += size
        sizes.append(size)
        means.append(chain.take_inclusion())
    kept = np.cumsum(sizes) > _WARM_UP * done
    return np.minimum(np.average(means, axis=0, weights=kept * sizes), 1.0)
