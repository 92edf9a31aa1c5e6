"""JESC, of Lee and Cao, "Bayesian joint inference for multiple directed acyclic graphs".

Given an order, each node has a parent set S in each task. With m earlier nodes, n rows and residual sum of
squares RSS, the posterior of one node's sets is proportional to the product over tasks of

    1 / (|S|! × C(m, |S|)) × (1 + α/γ)^(−|S|/2) × RSS^(−(αn + ν)/2)

times exp(2b) for each parent that a pair of tasks has in common, where b = 1 / (p (K − 1)).

This form, with its Poisson prior on |S|, and the constants are those of the scripts behind Li and Zhou's
tables, and are not checked against that paper's full text. Ours are the centring, the limit of n/2 parents,
and the sampler: Gibbs sweeps from the empty graph, where the scripts take 12,000 Metropolis steps for each
node and task.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mususie_ppl.errors import InputError
from mususie_ppl.kernels.compilation import kernel
from validation.baselines.moments import Matrix, correlations

ALPHA, GAMMA, NU = 0.999, 1.0, 0.1


def jesc(tasks: Sequence[Matrix], order: Sequence[int], seed: int, sweeps: int = 400) -> Matrix:
    """Edge probabilities over (task, parent, child), from ``sweeps`` sweeps after a fifth as many more."""
    count, size = len(tasks), tasks[0].shape[1]
    if sorted(order) != list(range(size)):
        raise InputError(f"order must list each of the columns 0 to {size - 1} once.")
    correlation = correlations([x[:, order] for x in tasks])
    rows = np.array([len(x) for x in tasks])
    coupling = 2 / (size * max(count - 1, 1))
    rng = np.random.default_rng(seed)
    probability = np.zeros((count, size, size))
    for child in range(1, size):
        noise = rng.logistic(size=(sweeps + sweeps // 5, count, child))
        draws = np.zeros(noise.shape, dtype=bool)
        _sample(correlation, rows, coupling, noise, draws, np.zeros(size, np.intp), np.zeros((size, size)))
        probability[:, order[:child], order[child]] = draws[-sweeps:].mean(axis=0)
    return probability


@kernel
def _factor_row(correlation: Matrix, chosen: NDArray[np.intp], row: int, factor: Matrix) -> None:
    """Extend the Cholesky factor of the chosen variables' correlations by one row."""
    for column in range(row + 1):
        rest = correlation[chosen[row], chosen[column]]
        for i in range(column):
            rest -= factor[row, i] * factor[column, i]
        factor[row, column] = np.sqrt(rest) if column == row else rest / factor[column, column]


@kernel
def _factor_others(
    correlation: Matrix, included: NDArray[np.bool_], skip: int, chosen: NDArray[np.intp], factor: Matrix
) -> int:
    """Factor the parents other than ``skip``, followed by the child. Returns the number of those parents."""
    size = 0
    for parent in range(len(included)):
        if included[parent] and parent != skip:
            chosen[size] = parent
            _factor_row(correlation, chosen, size, factor)
            size += 1
    chosen[size] = len(included)
    _factor_row(correlation, chosen, size, factor)
    return size


@kernel
def _sample(
    correlation: Matrix,
    rows: NDArray[np.intp],
    coupling: float,
    noise: Matrix,
    draws: NDArray[np.bool_],
    chosen: NDArray[np.intp],
    factor: Matrix,
) -> None:
    """Fill ``draws`` over (sweep, task, parent). A parent is in when its log odds beat the logistic noise."""
    sweeps, tasks, earlier = draws.shape
    for sweep in range(sweeps):
        state = draws[sweep]
        for task in range(tasks):
            for parent in range(earlier):
                state[task, parent] = draws[max(sweep - 1, 0), task, parent]
        for task in range(tasks):
            size, stale = 0, True
            for parent in range(earlier):
                was_in = state[task, parent]
                if stale or was_in:
                    size = _factor_others(correlation[task], state[task], parent, chosen, factor)
                chosen[size + 1] = parent
                _factor_row(correlation[task], chosen, size + 1, factor)
                # The parent divides the child's RSS by 1 + t².
                t = factor[size + 1, size] / factor[size + 1, size + 1]
                log_odds = (ALPHA * rows[task] + NU) / 2 * np.log1p(t * t)
                log_odds -= np.log((earlier - size) * np.sqrt(1 + ALPHA / GAMMA))
                for other in range(tasks):
                    if other != task and state[other, parent]:
                        log_odds += coupling
                stale = 2 * (size + 1) <= rows[task] and log_odds > noise[sweep, task, parent]
                state[task, parent] = stale
