"""How much of a fit's KL divergence comes from the labels of its effects.

The posterior lets effects swap what they hold, and the fit gives each its own. By the chain rule the
divergence is that of the unlabelled set of effects, plus the expected divergence of the labels given that
set. The second part changes no PIP. It is log L! for L clear effects with equal slab variances.
"""

import numpy as np
from scipy import special

from mususie_ppl.kernels.permutations import draw_permutations
from mususie_ppl.variational.posterior import SingleEffects

# Draws from the fit, and the labellings by which the sum over all is estimated for each.
_DRAWS, _LABELLINGS = 100, 30


def _log_own_share(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return, for matrices (·, L, L), the log of the diagonal's product over the sum for all permutations."""
    log_weights = log_weights - np.einsum("dii->di", log_weights)[..., None]
    columns, log_chance = draw_permutations(log_weights, rng, _LABELLINGS)
    terms = np.take_along_axis(log_weights[None], columns[..., None], axis=3).sum(axis=(2, 3)) - log_chance
    return -np.maximum(special.logsumexp(terms, axis=0) - np.log(_LABELLINGS), 0.0)


def label_divergence(effects: SingleEffects, rng: np.random.Generator) -> float:
    """Return the expected divergence of the fit's labels from the posterior's, given the set of effects."""
    if len(effects) < 2:
        return 0.0
    draws = effects.draw(_DRAWS, effects.noise_variance[0], rng)
    held, slab = draws.variable[0], effects.slab_variance
    coef = draws.coef[0] * effects.scale.T[held]
    # [draw, i, l]: the density of what effect i holds under effect l's prior, and then under its posterior.
    sizes, squares = np.count_nonzero(coef, axis=2)[..., None], (coef**2).sum(axis=2)[..., None]
    prior = -0.5 * (sizes * np.log(slab) + squares / slab)
    fitted = prior + np.einsum("dik,lkdi->dil", coef, effects.score[:, :, held])
    fitted -= 0.5 * (coef**2 * effects.xtx.T[held]) @ (1 / effects.noise_variance.T)
    return float(np.mean(_log_own_share(fitted, rng) - _log_own_share(prior, rng)))
