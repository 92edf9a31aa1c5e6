"""Build tasks from X'X, X'y and y'y."""

from typing import Any

import numpy as np

from mususie_ppl.data import checks
from mususie_ppl.data.contents import Contents
from mususie_ppl.data.summaries.definite import require_finite, shortfall, symmetric
from mususie_ppl.data.summaries.matching import Pair, by_columns, per_task, read_pair, sample_size
from mususie_ppl.data.summaries.storing import Statistics, store
from mususie_ppl.errors import InputError
from mususie_ppl.options import positive_number

# Negative eigenvalues that single precision can make.
_SLACK = 1e-5
_REMEDY = "compute them from the same centred rows, with the same signs and column order"


def from_products(xtx: Any, xty: Any, yty: Any, n: Any, standardize: bool, allow_absent: bool) -> Contents:
    """Return the tasks, refusing statistics that no data set could have produced."""
    matrices = checks.name_tasks(xtx, "xtx", single_ndim=2)
    tasks = tuple(matrices)
    vectors = checks.match_tasks(by_columns(xty), tasks, "xty", single_ndim=1)
    statistics, notes = {}, []
    for task, vector, squares, rows in zip(
        tasks, vectors, per_task(yty, tasks, "yty"), per_task(n, tasks, "n"), strict=True
    ):
        pair = read_pair(matrices[task], vector, ("xtx", "xty"), task)
        if unmatched := pair.only_in_matrix + pair.only_in_vector:
            raise InputError(f"Task {task!r}: {unmatched[0]!r} is in only one of xtx and xty; match them.")
        squares = positive_number(f"Task {task!r}: yty (zero for a constant response)", squares)
        rows = sample_size(f"Task {task!r}: n", rows)
        gram, lift = _semidefinite(pair, squares, f"Task {task!r}")
        labels = pair.labels or len(gram)
        statistics[task] = Statistics(gram, pair.vector, squares * (1 + lift), labels, rows, rows, rows)
        if lift:
            notes.append(
                f"Task {task!r}: raised the sums of squares by a share of {lift:.1g} to repair rounding."
            )
    data = store(statistics, standardize, allow_absent)
    data.provenance += ["The input was sufficient statistics.", *notes]
    return data


def _semidefinite(pair: Pair, squares: float, where: str) -> tuple[np.ndarray, float]:
    """Return X'X with its rounding repaired, and the share by which that raises the sums of squares."""
    require_finite(pair.matrix, pair.names, f"{where}: xtx")
    if not np.isfinite(pair.vector).all():
        j = np.isfinite(pair.vector).argmin()
        raise InputError(f"{where}: xty is {pair.vector[j]} at {pair.names[j]!r}; give finite numbers.")
    diagonal = np.append(np.diag(pair.matrix), squares)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    gram = symmetric(pair.matrix, _SLACK * np.outer(scale[:-1], scale[:-1]), pair.names, f"{where}: xtx")
    joint = np.block([[gram, pair.vector[:, None]], [pair.vector, squares]]) / scale / scale[:, None]
    lacking = shortfall(joint)
    if diagonal.min() >= 0 and lacking <= _SLACK:
        return gram + 2 * lacking * np.diag(diagonal[:-1]), 2 * lacking
    lacking = shortfall(joint[:-1, :-1])
    if diagonal.min() < 0 or lacking > _SLACK:
        raise InputError(
            f"{where}: xtx is not positive semidefinite (eigenvalue {-lacking:.3g}); {_REMEDY}. For "
            "correlations that were rounded, use from_summary."
        )
    raise InputError(
        f"{where}: xtx does not fit xty and yty, since together they explain more than all of the "
        f"response's variance; {_REMEDY}."
    )
