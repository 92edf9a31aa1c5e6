"""Build tasks from X'X, X'y and y'y."""

from typing import Any

import numpy as np

from mususie_ppl.data import checks
from mususie_ppl.data.contents import Contents
from mususie_ppl.data.summaries.definite import bordered, shortfall
from mususie_ppl.data.summaries.matching import Pair, by_columns, read_pair
from mususie_ppl.data.summaries.sizes import per_task, sample_size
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
        rows, lift = sample_size(f"Task {task!r}: n", rows), 2 * _rounding_shortfall(pair, squares, task)
        gram = (pair.matrix + pair.matrix.T) / 2 + lift * np.diag(np.diag(pair.matrix))
        labels = pair.labels or len(gram)
        statistics[task] = Statistics(gram, pair.vector, squares * (1 + lift), labels, rows, rows, rows)
        if lift:
            notes.append(
                f"Task {task!r}: raised the sums of squares by a share of {lift:.1g} to repair rounding."
            )
    data = store(statistics, standardize, allow_absent)
    data.provenance += ["The input was sufficient statistics.", *notes]
    return data


def _rounding_shortfall(pair: Pair, squares: float, task: str) -> float:
    names = pair.names
    for what, array in (("xtx", pair.matrix), ("xty", pair.vector)):
        if not np.isfinite(array).all():
            index = np.argwhere(~np.isfinite(array))[0]
            raise InputError(
                f"Task {task!r}: {what} is {array[tuple(index)]} at {names[index[0]]!r}; give finite numbers."
            )
    diagonal = np.append(np.diag(pair.matrix), squares)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    joint = bordered(pair.matrix, pair.vector, squares) / scale / scale[:, None]
    if (lopsided := np.abs(joint - joint.T) > _SLACK).any():
        i, j = np.argwhere(lopsided)[0]
        raise InputError(f"Task {task!r}: xtx is not symmetric at {names[i]!r} and {names[j]!r}; make it so.")
    joint = (joint + joint.T) / 2
    lacking = shortfall(joint)
    if diagonal.min() >= 0 and lacking <= _SLACK:
        return lacking
    lacking = shortfall(joint[:-1, :-1])
    if diagonal.min() < 0 or lacking > _SLACK:
        raise InputError(
            f"Task {task!r}: xtx is not positive semidefinite (eigenvalue {-lacking:.3g}); {_REMEDY}. For "
            "correlations that were rounded, use from_summary."
        )
    raise InputError(
        f"Task {task!r}: xtx does not fit xty and yty, since together they explain more than all of the "
        f"response's variance; {_REMEDY}."
    )
