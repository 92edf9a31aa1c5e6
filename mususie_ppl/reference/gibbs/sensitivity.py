"""Whether a run's PIPs hang on the scale of the slab's hyperprior."""

import numpy as np

from mususie_ppl.data.units import slab_prior
from mususie_ppl.reference.gibbs.sampler import GibbsSampler
from mususie_ppl.reference.result import HANGS_ON_HYPERPRIOR

# The slab variance's conditional has scale b + Σβ² / 2. Where b is under this share of it, the data decide.
_LEAST_SHARE = 0.2
# The other scales that are tried are this many times smaller and larger.
_FACTOR = 10.0
# Short runs start from this many draws. Each settles for some sweeps, and is then read for as many.
_RUNS, _SWEEPS = 16, 6
# A PIP hangs on the hyperprior if it moves by this much, and by this many standard errors.
_NOTABLE, _ERRORS = 0.25, 5.0


def hyperprior_notes(sampler: GibbsSampler, pip: np.ndarray) -> list[str]:
    """Return a sentence if some PIP would be far from `pip` (K, p) under another scale."""
    slab_priors, data, draws = sampler.guide.target.slab_prior, sampler.data, sampler.draws
    if not len(slab_priors):
        return []
    shape, scale = slab_priors[0]
    squares = ((draws.coef * data.scale.T[draws.variable]) ** 2).sum(axis=(2, 3))
    if not np.mean(scale / (scale + squares / 2)) > _LEAST_SHARE:
        return []
    chain = sampler.guide.equip(sampler.new_chain(sampler.rng))
    picked = np.linspace(0, squares.size - 1, _RUNS).astype(int)
    starts = [sampler.chains[i // squares.shape[1]].point(-1 - i % squares.shape[1]) for i in picked]
    for other in (min(scale / _FACTOR, slab_prior(chain.design)[1]), scale * _FACTOR):
        chain.target = chain.target._replace(slab_prior=np.array([[shape, other]]))
        runs = []
        for start in starts:
            chain.load(start)
            for _ in range(2):
                chain.run(_SWEEPS)
                latest = chain.take_inclusion()
            runs.append(latest)
        moved = np.mean(runs, axis=0)
        gap = np.abs(moved - pip)
        gap *= gap > _ERRORS * np.std(runs, axis=0, ddof=1) / _RUNS**0.5
        if gap.max() > _NOTABLE:
            at = np.unravel_index(gap.argmax(), gap.shape)
            name = sampler.subject.name(tuple(map(int, at)))
            return [
                f"{HANGS_ON_HYPERPRIOR}: with its scale at {other:.2g} in place of {scale:.2g}, {name} "
                f"moves from {pip[at]:.2f} to about {moved[at]:.1f}. "
                "Say what size of effect you expect, with hyperprior=Hyperprior(slab=(shape, scale)) or "
                "--slab-hyperprior SHAPE,SCALE."
            ]
    return []
