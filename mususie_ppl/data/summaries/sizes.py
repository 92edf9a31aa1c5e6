"""Sample sizes: per task, per variant, and of a reference panel."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mususie_ppl.data import checks
from mususie_ppl.data.contents import LEAST_ROWS
from mususie_ppl.data.summaries.matching import as_vector, by_columns
from mususie_ppl.data.wording import counted
from mususie_ppl.errors import InputError


def per_task(values: Any, tasks: Sequence[str], what: str) -> list[Any]:
    """Return one entry per task. A lone number, or None, holds for all of them."""
    if values is None or np.isscalar(values) or getattr(values, "ndim", None) == 0:
        return [values[()] if isinstance(values, np.ndarray) else values] * len(tasks)
    if isinstance(values, pd.DataFrame) and values.shape == (len(tasks), 1):
        values = values.iloc[:, 0]
    return checks.match_tasks(by_columns(values), tasks, what, single_ndim=0)


def sample_size(name: str, value: Any) -> float:
    """Return a number of people, which need not be whole."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not LEAST_ROWS <= float(value) < math.inf
    ):
        shown = counted(len(value), "value") if np.ndim(value) else repr(value)
        raise InputError(f"{name} is {shown}; give one number of at least {LEAST_ROWS}.")
    return float(value)


def variant_sizes(n: Any, z: Any, names: Sequence[str], used: np.ndarray, task: str) -> np.ndarray:
    """Return the sample sizes of the variants `names[used]`. Unlabelled ones are in the order of `z`."""
    n, z, where = as_vector(n), as_vector(z), f"Task {task!r}: n"
    if not np.ndim(n):
        return np.full(len(used), sample_size(where, n))
    values = checks.numeric_array(n, 1, where).astype(float)
    if isinstance(n, pd.Series) and not checks.is_counting(n.index):
        labels: Sequence[str] = checks.unique_names(n.index, f"{where} of variant")
    elif len(values) != len(z):
        raise InputError(
            f"{where} has {counted(len(values), 'value')} for {counted(len(z), 'variant')}; give one number, "
            "or one for each variant."
        )
    else:
        own = tuple(map(str, z.index)) if isinstance(z, pd.Series) else ()
        labels = own if set(names) <= set(own) else names
    sizes = pd.Series(values, labels).reindex([names[j] for j in used])
    if not (usable := (sizes >= LEAST_ROWS) & (sizes < math.inf)).all():
        name, size = usable.idxmin(), sizes[usable.idxmin()]
        shown = "missing" if np.isnan(size) else f"{size:g}"
        raise InputError(f"{where} of {name!r} is {shown}; give a number of at least {LEAST_ROWS}.")
    return sizes.to_numpy()
