"""What a `Tasks` holds. `rows` and `summaries` fill it in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data.design import Design
from mususie_ppl.data.wording import counted, joined
from mususie_ppl.errors import InputError
from mususie_ppl.kernels import padding

# The mean takes one row, and an effect and the noise need one each.
LEAST_ROWS = 3


class Observations(NamedTuple):
    """What the checks need to know of one task's rows, and that centring would erase."""

    labels: pd.Index  # for messages
    people: pd.Index  # identifiers, which may recur in other tasks
    fingerprints: np.ndarray  # equal where two rows of X are, in any task
    response: np.ndarray | None = None  # as it was given
    has_wild_response: bool = False


class Suspect(NamedTuple):
    """A variant whose z-score does not go with those of its neighbours."""

    task: str
    variable: str
    z: float
    expected_z: float
    deviations: float  # how many standard deviations apart the two are
    flipped: bool  # whether the other sign would fit


class Contents:
    """The names, the stored matrices, and the record of how they were made."""

    def __init__(
        self,
        names: tuple[str, ...],
        variables: tuple[str, ...],
        n: Sequence[float],
        *,
        standardize: bool,
        has_rows: bool,
        has_response: bool,
    ) -> None:
        if not variables:
            raise InputError("The data have no variables; give at least one column besides the response.")
        for task, rows in zip(names, n, strict=True):
            if rows < LEAST_ROWS:
                raise InputError(
                    f"Task {task!r} has {counted(rows, 'row')}; give at least {LEAST_ROWS} or leave it out."
                )
        tasks, count = len(names), len(variables)
        self.names, self.variables, self.n = names, variables, tuple(round(rows) for rows in n)
        self.standardize, self.has_rows, self.has_response = bool(standardize), has_rows, has_response
        self.covariates: tuple[str, ...] = ()
        self.scale, self.response_scale = np.ones((tasks, count)), np.ones(tasks)
        sizes = [f"{task!r} ({counted(rows, 'row')})" for task, rows in zip(names, n, strict=True)]
        self.provenance = [f"Analysed {counted(count, 'variable')} in {joined(sizes)}."]
        self.concerns: list[str] = []
        self.suspect_rows: list[Suspect] = []
        self.observations: list[Observations] = []
        self.responses: list[np.ndarray] = []
        self.x_offsets = np.zeros((tasks, 1, count))
        self.y_offsets = np.full((tasks, 1), np.nan)  # Statistics do not hold the means.

        heights = self.n if has_rows else [count] * tasks
        xtx, xty = padding.zeros(2, tasks, padding.padded(count))
        matrix, starts = padding.zeros(sum(heights), padding.padded(count)), np.cumsum([0, *heights])
        self.stored = Design(
            count, xtx, xty, np.zeros(tasks), np.array(n, float), matrix, starts, not has_rows
        )

    def block(self, k: int) -> np.ndarray:
        """Return task k's padded rows, or its Gram matrix if it has none."""
        return self.stored.matrix[self.stored.first_row[k] : self.stored.first_row[k + 1]]

    def set_scale(self, k: int, squares: np.ndarray, rows: float) -> np.ndarray:
        """Record task k's scales and sums of squares; return what to multiply its columns by."""
        scale = np.where((squares > 0) & self.standardize, np.sqrt(squares / (rows - 1)), 1.0)
        self.scale[k] = scale[: len(self.variables)]
        self.stored.xtx[k] = squares / scale**2
        return 1 / scale

    def identify(self, people: Sequence[pd.Index] | None) -> None:
        """Record each task's identifiers, if there are any."""
        if people is not None:
            self.observations = [o._replace(people=p) for o, p in zip(self.observations, people, strict=True)]
