"""The scales on which the data's variances lie, and weak priors that follow them."""

import numpy as np

from mususie_ppl.data.design import Design

# Inverse-gamma shape, and scale in units of the data.
_SLAB_SHAPE, _SLAB_SCALE = 1.0, 0.02
NOISE_PRIOR = 0.5, 5e-5
# An inverse-gamma has almost no mass under its scale, so it rules out effects much smaller than that. The
# scale is therefore at most the effect whose squared z-score, in the largest task, is this.
_SLAB_SQUARED_Z = 10.0


def noise_units(design: Design, per_task: bool) -> np.ndarray:
    """Return var(y) for each task, its own or the pooled one."""
    pooled = np.full(len(design.rows), design.yty.sum() / (design.rows - 1).sum())
    return design.yty / (design.rows - 1) if per_task else pooled


def slab_unit(design: Design) -> float:
    """Return the squared coefficient at which a variable of median variance would explain all of y."""
    variances = (design.xtx / (design.rows - 1)[:, None])[design.xtx > 0]
    return float(noise_units(design, False)[0] / np.median(variances))


def slab_prior(design: Design) -> tuple[float, float]:
    """Return the shape and scale of the default inverse-gamma prior on the slab variance."""
    return _SLAB_SHAPE, min(_SLAB_SCALE, _SLAB_SQUARED_Z / float(design.rows.max())) * slab_unit(design)
