"""Sums over all the ways to give L things to L effects, by importance sampling."""

import numpy as np
from scipy import special

# Sinkhorn's scaling need only be rough, since the weights make up for the rest.
_BALANCINGS = 20


def draw_permutations(
    log_weights: np.ndarray, rng: np.random.Generator, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give each row of a matrix (..., L, L) a column of its own, about in proportion to the weights' product.

    Return `count` draws of the columns (count, ..., L), and the log probability of drawing each.
    """
    for axis in (-2, -1) * _BALANCINGS:
        log_weights = log_weights - special.logsumexp(log_weights, axis=axis, keepdims=True)
    # A column that later rows have little use for should be taken now.
    later = np.flip(np.cumsum(np.exp(np.flip(log_weights, -2)), axis=-2), -2)
    urgency, size = log_weights - np.log(later + 1e-12), log_weights.shape[-1]
    free, columns, log_chance = np.ones((count, *later.shape[:-1]), bool), [], np.zeros(())
    for row in range(size):
        chances = special.log_softmax(np.where(free, urgency[..., row, :], -np.inf), axis=-1)
        columns.append(np.argmax(chances + rng.gumbel(size=chances.shape), axis=-1, keepdims=True))
        log_chance = log_chance + np.take_along_axis(chances, columns[-1], axis=-1)[..., 0]
        free &= np.arange(size) != columns[-1]
    return np.concatenate(columns, axis=-1), log_chance
