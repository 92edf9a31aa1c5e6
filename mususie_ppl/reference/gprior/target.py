"""The g-prior posterior, from a user's arguments, and its density and enumeration in plain NumPy."""

import math
from collections.abc import Sequence

import numpy as np

from mususie_ppl.data.design import Design
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.errors import InputError
from mususie_ppl.options import positive_number
from mususie_ppl.prior import Prior
from mususie_ppl.reference.gprior.flips import SINGULAR, GPrior
from mususie_ppl.results.models import subset_members

# In one task. The paper's model has no cap, but the memory for its fits grows with the square of this.
_MOST_VARIABLES = 500
_ENUMERATED_VARIABLES, _ENUMERATED_INDICATORS = 10, 20


def gprior_target(
    data: Tasks, omega: Sequence[float] | None, joint: bool, g: float | None
) -> tuple[GPrior, Prior]:
    """Return the target for the kernels, and a record of its ω by subset size and its cap."""
    tasks, count = data.scale.shape
    if isinstance(omega, Prior):
        raise InputError(
            "metropolis has the paper's g-prior and takes no Prior; pass omega=[...], or use sample."
        )
    if omega is None:
        omega = (2 + 0.25 * np.arange(tasks)).tolist() if joint else [2.0]
    exponents = np.array(Prior(omega=omega).omega)
    if len(exponents) != (tasks if joint else 1):
        wanted = f"one per subset size, {tasks} in all" if joint else "one, the cost of a variable in a task"
        raise InputError(f"omega has {len(exponents)} entries; with joint={joint} give {wanted}.")
    exponents = exponents if joint else exponents * np.arange(1, tasks + 1)
    if g is None and count == 1:
        raise InputError(
            "With one variable the paper's g = p² − 1 is zero; pass g, such as the number of rows."
        )
    capacity = min(count, max(data.n), _MOST_VARIABLES)
    g = count**2 - 1.0 if g is None else positive_number("g", g)
    target = GPrior(np.append(0.0, -math.log(count) * exponents), g, capacity, bool(joint))
    return target, Prior(omega=exponents.tolist(), max_effects=count, noise="per_task")


def task_likelihood(design: Design, target: GPrior, k: int, active: np.ndarray) -> float:
    """Return task k's term of the density for some variables, computed afresh; −inf for a singular set."""
    lengths = np.sqrt(design.xtx[k, active])
    if len(active) > target.capacity or not lengths.all():
        return -np.inf
    gram = design.entries(k, active, active)
    try:
        lower = np.linalg.cholesky(gram / lengths / lengths[:, None])
    except np.linalg.LinAlgError:
        return -np.inf
    if (np.diag(lower) ** 2 <= SINGULAR).any():
        return -np.inf
    explained = (np.linalg.solve(lower, design.xty[k, active] / lengths) ** 2).sum() / design.yty[k]
    return float(-0.5 * design.rows[k] * np.log1p(target.g * max(1 - explained, 0.0)))


def enumerated(data: Tasks, target: GPrior) -> np.ndarray | None:
    """Return the exact PIPs, if they are cheap."""
    tasks, count = data.scale.shape
    if count > _ENUMERATED_VARIABLES or tasks * count > _ENUMERATED_INDICATORS:
        return None
    sets, joint, sizes = subset_members(count), np.zeros(()), np.zeros(count, np.int8)
    for k in range(tasks):
        own = [task_likelihood(data.design, target, k, np.flatnonzero(row)) for row in sets]
        joint, sizes = joint[..., None] + own, sizes[..., None, :] + sets
    for j in range(count):
        joint += target.log_prior[sizes[..., j]]
    weight = np.exp(joint - joint.max())
    by_set = [np.moveaxis(weight, k, 0).reshape(len(sets), -1).sum(axis=1) for k in range(tasks)]
    return np.array(by_set) @ sets / weight.sum()
