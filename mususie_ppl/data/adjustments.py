"""The record of what was done to the data so that the paper's model fits them."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Adjustment:
    """One thing that was done to one task. `docs/assumptions.md` says what each kind estimates."""

    task: str
    kind: str
    estimate: float
    sentence: str  # Tasks that were treated together have the same one.


def recorded(tasks: Sequence[str], kind: str, estimates: ArrayLike, sentence: str) -> list[Adjustment]:
    """Return the records of tasks that were treated together, with one estimate for all or for each."""
    each = np.broadcast_to(estimates, len(tasks))
    return [Adjustment(task, kind, float(own), sentence) for task, own in zip(tasks, each, strict=True)]


def adjustment_table(applied: Sequence[Adjustment]) -> pd.DataFrame:
    """Return a row for each adjustment."""
    columns = [field.name for field in fields(Adjustment)]
    return pd.DataFrame(list(map(astuple, applied)), columns=columns).astype({"estimate": float})


def sentences(applied: Sequence[Adjustment]) -> list[str]:
    """Return each sentence once."""
    return list(dict.fromkeys(adjustment.sentence for adjustment in applied))
