"""The paper's Metropolis moves on its g-prior posterior (Appendix C.4).

The density is Π_j p^(−ω_|γ_j|) × Π_k (1 + g(1 − R²_k))^(−n_k / 2). A proposal reads the change in R² from
the conditional state, in O(K).
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.design import Design
from mususie_ppl.data.products import Columns, gram_column
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.reference.conditional import Conditional, draw_coefficients, empty, enter, leave, without

# A column with less than this share of its variance outside the model's span makes the model singular.
SINGULAR = 1e-9


class GPrior(NamedTuple):
    """The target and the kind of proposal."""

    log_prior: np.ndarray  # (K + 1,): of one variable, by subset size
    g: float
    capacity: int  # The most variables in one task.
    joint: bool


@by_pointer
class Walker(NamedTuple):
    """The state of one chain."""

    design: Design
    columns: Columns
    fits: Conditional
    target: GPrior
    flip: np.ndarray  # (K,) scratch: the tasks in the proposal


@kernel
def _task_likelihood(walker: Walker, k: int, error: float) -> float:
    design = walker.design
    return -0.5 * design.rows[k] * math.log1p(walker.target.g * max(error, 0.0) / design.yty[k])


@kernel
def log_likelihood(walker: Walker) -> float:
    """The product over tasks, as a logarithm."""
    value = 0.0
    for k in range(len(walker.flip)):
        value += _task_likelihood(walker, k, walker.fits.ypy[k])
    return value


@kernel
def _can_enter(walker: Walker, k: int, j: int) -> bool:
    """Whether task k's model has room for inactive variable j, and stays non-singular with it."""
    fits = walker.fits
    return fits.size[k] < walker.target.capacity and fits.xpx[k, j] > SINGULAR * walker.design.xtx[k, j]


@kernel
def _enter(walker: Walker, k: int, j: int) -> None:
    gram = walker.columns.values[gram_column(walker.design, walker.columns, k, j)]
    enter(walker.fits, k, j, j, gram, 0.0, walker.design.variables)


@kernel
def set_model(walker: Walker, k: int, variables: np.ndarray) -> None:
    """Fit task k afresh to some variables, leaving out any that would make its model singular."""
    design = walker.design
    empty(walker.fits, k, design.xtx[k], design.xty[k], design.yty[k], design.variables)
    for j in variables:
        if _can_enter(walker, k, j):
            _enter(walker, k, j)


@kernel
def _try_flip(walker: Walker, j: int, rng: np.random.Generator) -> bool:
    """Propose to flip variable j in the tasks marked in `flip`; return whether it was accepted."""
    fits, gain, before, after = walker.fits, 0.0, 0, 0
    for k in range(len(walker.flip)):
        active = fits.position[k, j] >= 0
        before += active
        after += active != walker.flip[k]
        if walker.flip[k]:
            if not active and not _can_enter(walker, k, j):
                return False
            xpx, xpy = without(fits, k, j, j)
            error = fits.ypy[k] + xpy * xpy / (xpx if active else -xpx)
            gain += _task_likelihood(walker, k, error) - _task_likelihood(walker, k, fits.ypy[k])
    if not math.log(rng.random()) < gain + walker.target.log_prior[after] - walker.target.log_prior[before]:
        return False
    for k in range(len(walker.flip)):
        if walker.flip[k] and fits.position[k, j] >= 0:
            leave(fits, k, j, walker.design.variables)
        elif walker.flip[k]:
            _enter(walker, k, j)
    return True


@kernel
def walk(walker: Walker, iterations: int, rng: np.random.Generator) -> None:
    """Run iterations: one variable in a uniform non-empty subset if joint, else one variable per task."""
    flip, count, moved = walker.flip, walker.design.variables, False
    for _ in range(iterations):
        if walker.target.joint:
            flip[:] = False
            while not flip.any():
                for k in range(len(flip)):
                    flip[k] = rng.random() < 0.5
            moved |= _try_flip(walker, int(rng.random() * count), rng)
        else:
            for k in range(len(flip)):
                flip[:] = False
                flip[k] = True
                moved |= _try_flip(walker, int(rng.random() * count), rng)
    for k in range(len(flip) if moved else 0):  # This clears accumulated rounding error.
        set_model(walker, k, walker.fits.key[k, : walker.fits.size[k]])


@kernel
def draw_continuous(walker: Walker, rng: np.random.Generator, noise: np.ndarray, coef: np.ndarray) -> None:
    """Draw each task's σ² (K,), and its coefficients by position (K, S), given the model."""
    design, fits, shrink = walker.design, walker.fits, walker.target.g / (1.0 + walker.target.g)
    for k in range(len(noise)):
        error = design.yty[k] - shrink * (design.yty[k] - fits.ypy[k])
        noise[k] = 0.5 * error / rng.standard_gamma(0.5 * design.rows[k])
        draw_coefficients(fits, k, shrink * noise[k], rng, coef[k])
        for i in range(fits.size[k]):
            coef[k, i] -= (1.0 - shrink) * fits.coef[k, i]
