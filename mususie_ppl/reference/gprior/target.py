"""The g-prior posterior, from a user's arguments."""

import math
from collections.abc import Sequence

import numpy as np

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.errors import InputError
from mususie_ppl.options import positive_number
from mususie_ppl.prior import Prior
from mususie_ppl.reference.gprior.flips import GPrior

# In one task. The paper's model has no cap, but the memory for its fits grows with the square of this.
_MOST_VARIABLES = 500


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
