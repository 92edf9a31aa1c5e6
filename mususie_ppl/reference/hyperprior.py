"""The variances of a sampled model: the priors under which muSSVS learns them, and muSuSiE's fixed ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mususie_ppl.data.design import Design
from mususie_ppl.data.units import NOISE_PRIOR, noise_units, slab_prior
from mususie_ppl.errors import InputError
from mususie_ppl.options import positive_number
from mususie_ppl.resolved import Resolved


@dataclass(frozen=True)
class Hyperprior:
    """Inverse-gamma priors, as (shape, scale), for the variances that the `Prior` leaves at None.

    The defaults are weak and follow the data's units. For the noise variance: shape 0.5 and scale
    0.00005 var(y), which is worth one row. For the slab variance: shape 1 and scale 0.02 var(y) / var(x),
    whose median is an effect that explains 3% of the response, with a heavy tail above. Past 500 rows in the
    largest task, the 0.02 becomes 10 / rows, so that small effects which the data show are not ruled out.
    """

    slab: tuple[float, float] | None = None
    noise: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name in ("slab", "noise"):
            pair: Any = getattr(self, name)
            if pair is not None:
                if np.shape(pair) != (2,):
                    raise InputError(f"The {name} hyperprior is {pair!r}; give (shape, scale).")
                clean = tuple(positive_number(f"An entry of the {name} hyperprior", value) for value in pair)
                object.__setattr__(self, name, clean)

    def resolve(self, design: Design, prior: Resolved) -> tuple[np.ndarray, np.ndarray]:
        """Return shape and scale for the slab (2,) and each task's noise (K, 2); zeros where one is fixed."""
        for name, held in (("slab", prior.slab_variance), ("noise", prior.noise_variance)):
            if getattr(self, name) is not None and held is not None:
                raise InputError(f"The prior fixes {name}_variance, so it can have no hyperprior; drop one.")
        slab = np.array(self.slab or slab_prior(design)) * (prior.slab_variance is None)
        units = noise_units(design, prior.per_task)
        noise = np.array([self.noise or (NOISE_PRIOR[0], NOISE_PRIOR[1] * unit) for unit in units])
        return slab, noise * (prior.noise_variance is None)


def checked_hyperprior(hyperprior: Any) -> Hyperprior | None:
    """Return `hyperprior`, if it is one or None."""
    if not isinstance(hyperprior, Hyperprior | None):
        raise InputError(f"hyperprior is a {type(hyperprior).__name__}; build one with Hyperprior(...).")
    return hyperprior


def fixed_variances(prior: Resolved, hyperprior: Hyperprior | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return τ (L,) and σ² (K,), which muSuSiE's posterior is conditional on."""
    slab = prior.effect_variances()
    if slab is None or prior.noise_variance is None:
        lacking = "slab_variance" if slab is None else "noise_variance"
        raise InputError(
            f"muSuSiE's posterior needs fixed variances, and the prior has no {lacking}. For the posterior "
            "that a fit approximates, pass fit(data, prior).fitted_prior; or give both in the Prior."
        )
    if hyperprior not in (None, Hyperprior()):
        raise InputError(
            'muSuSiE has fixed variances, so it takes no hyperprior; drop it, or use model="mussvs".'
        )
    return slab, prior.noise_variance
