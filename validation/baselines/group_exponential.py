"""Regressions in several tasks under the group exponential LASSO, which favours variables that they share.

With N rows in all, the objective is RSS / 2N plus, for each variable whose coefficients have absolute sum s
over the tasks, λ²/τ × (1 − exp(−τs/λ)). It is not convex, so the answer is the local minimum that coordinate
descent reaches from the previous λ's.
"""

import numpy as np

from mususie_ppl.kernels.compilation import kernel
from validation.baselines.moments import Matrix

# Descent stops when no coefficient moves by more than this, or after so many sweeps.
TOLERANCE = 1e-4
MOST_SWEEPS = 10_000


def coefficient_path(correlation: Matrix, marginal: Matrix, penalties: Matrix, tau: float) -> Matrix:
    """Coefficients over (penalty, task, variable), for a response and columns of mean square 1 over N rows.

    ``correlation`` is X'X / N over (task, variable, variable), and ``marginal`` is X'y / N.
    """
    path = np.zeros((len(penalties), *marginal.shape))
    _descend(
        np.ascontiguousarray(correlation), marginal.copy(), np.zeros(marginal.shape), penalties, tau, path
    )
    return path


@kernel
def _descend(
    correlation: Matrix, slope: Matrix, coef: Matrix, penalties: Matrix, tau: float, path: Matrix
) -> None:
    """``slope`` is kept at X'(y − Xβ) / N. Each step minimises under the penalty's tangent."""
    tasks, variables = coef.shape
    for step, penalty in enumerate(penalties):
        for _ in range(MOST_SWEEPS):
            largest = 0.0
            for variable in range(variables):
                total = 0.0
                for task in range(tasks):
                    total += abs(coef[task, variable])
                for task in range(tasks):
                    old = coef[task, variable]
                    free = old + slope[task, variable]
                    threshold = penalty * np.exp(-tau * total / penalty) if total > 0 else penalty
                    new = np.sign(free) * max(abs(free) - threshold, 0.0)
                    if new != old:
                        coef[task, variable] = new
                        total += abs(new) - abs(old)
                        largest = max(largest, abs(new - old))
                        for other in range(variables):
                            slope[task, other] -= (new - old) * correlation[task, variable, other]
            if largest < TOLERANCE:
                break
        for task in range(tasks):
            for variable in range(variables):
                path[step, task, variable] = coef[task, variable]
