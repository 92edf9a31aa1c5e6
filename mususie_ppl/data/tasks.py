"""`Tasks`: K related data sets, checked, centred and named."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mususie_ppl.data.arrangement import arrange
from mususie_ppl.data.contents import Contents, Suspect
from mususie_ppl.data.design import Design
from mususie_ppl.data.frames import split_frame
from mususie_ppl.data.labels import Labels
from mususie_ppl.data.missing import read_codes
from mususie_ppl.data.summaries.covariances import from_covariances
from mususie_ppl.data.summaries.products import from_products
from mususie_ppl.data.summaries.scores import from_scores
from mususie_ppl.data.wording import counted
from mususie_ppl.errors import FitWarning, InputError
from mususie_ppl.kernels import padding

# Past this, building X'X costs more than the passes over X that a fit makes.
_GRAM_VARIABLES = 800


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


class Tasks(Contents):
    """K data sets over the same p variables. The caller's arrays are copied, never changed.

    Parameters
    ----------
    X
        A list, or a dict by task name, of arrays or frames of shape (n_k, p). Frames are matched by
        column name. A text or category column becomes 0/1 columns named "column=level".
    y
        The responses, likewise, or with one X a matrix with a column per task. None for DAGs.
    standardize
        X and y are always centred within each task. This also scales X's columns to standard
        deviation 1 there. Coefficients are reported in the original units either way.
    covariates
        Tables like X of variables to adjust for. They are projected out of X and y within each task.
    allow_absent
        Accept frames that lack some columns. A variable cannot act in a task where it is absent or
        constant, and has PIP 0 there.
    scale_response
        Divide each task's response by its standard deviation. Coefficients and predictions stay in the
        original units; the noise and slab variances are those of the scaled response.
    missing
        Codes that stand for a missing value, such as -999.
    fill_missing
        Replace missing values of variables and covariates by the column's mean in that task.

    Attributes
    ----------
    names, variables
        The names of the tasks and the variables, as text.
    n
        The rows in each task.
    scale
        (K, p): what each column was divided by, over `response_scale`.
    response_scale
        (K,): what each response was divided by.
    provenance
        Sentences that say what was analysed, and what was dropped, filled, repaired or rescaled.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> Tasks([rng.normal(size=(30, 4)), rng.normal(size=(50, 4))])
    Tasks(task1: 30 rows, task2: 50 rows; 4 variables; no response; standardised)
    """

    def __init__(
        self,
        X: Any,
        y: Any = None,
        standardize: bool = True,
        *,
        covariates: Any = None,
        allow_absent: bool = False,
        scale_response: bool = False,
        missing: Any = (),
        fill_missing: bool = False,
    ) -> None:
        from mususie_ppl.data.rows import RowOptions, from_rows  # Only rows need the compiler.

        options = RowOptions(standardize, allow_absent, scale_response, read_codes(missing), fill_missing)
        vars(self).update(vars(from_rows(arrange(X, y, covariates), options)))

    @classmethod
    def holding(cls, contents: Contents) -> "Tasks":
        """Wrap what one of the package's builders made."""
        self = cls.__new__(cls)
        vars(self).update(vars(contents))
        return self

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        task: Any = None,
        response: Any = None,
        standardize: bool = True,
        *,
        covariates: Sequence[Any] = (),
        id: Any = None,
        drop: Sequence[Any] = (),
        **options: Any,
    ) -> "Tasks":
        """Split a long table by its `task` column. Every column not named here is a variable.

        `id` names the column of identifiers, by which the checks find people who recur, in or across tasks.
        `drop` names columns to leave out. The other options are those of `Tasks`.
        """
        parts, people, notes = split_frame(frame, task, response, covariates, id, drop)
        self = cls(parts.tables, parts.responses, standardize, covariates=parts.covariates, **options)
        self.identify(people)
        self.provenance += notes
        return self

    @classmethod
    def from_sufficient(
        cls, xtx: Any, xty: Any, yty: Any, n: Any, standardize: bool = True, *, allow_absent: bool = False
    ) -> "Tasks":
        """Build tasks from X'X, X'y, y'y and the row count of centred data, with one entry per task."""
        return cls.holding(from_products(xtx, xty, yty, n, standardize, allow_absent))

    @classmethod
    def from_covariance(
        cls, covariance: Any, n: Any, standardize: bool = True, *, allow_absent: bool = False
    ) -> "Tasks":
        """Build tasks for DAGs from a covariance matrix and a row count per task.

        Every engine for graphs gives the same answer as for the rows. Correlation matrices are accepted
        too, but they have lost the variables' units: weights are then in each task's own standard
        deviations, and an edge that is the same in two tasks can seem to differ.

        Parameters
        ----------
        covariance
            A list, or a dict by task name, of p × p arrays or frames, with divisor n − 1 as in `np.cov`,
            pandas and R. Frames are matched by name. One triangle may be NaN.
        n
            The rows behind each matrix: a list, a dict by task, or one number for all.
        standardize, allow_absent
            As for `Tasks`. A variable whose covariances are all NaN is absent.

        Examples
        --------
        >>> S = np.array([[4.0, 1.0], [1.0, 2.0]])
        >>> Tasks.from_covariance({"control": S, "case": S}, n=[200, 150]).n
        (200, 150)
        """
        return cls.holding(from_covariances(covariance, n, standardize, allow_absent))

    @classmethod
    def from_summary(
        cls,
        z: Any,
        ld: Any,
        n: Any,
        *,
        panel_size: Any = None,
        shrinkage: float = 0.0,
        allow_absent: bool = False,
    ) -> "Tasks":
        """Build tasks from marginal z-scores, a correlation matrix and a sample size per task.

        The z-scores are read as the t statistics of one-variable regressions. The response and the
        variables then have variance 1 in every task, and coefficients are on that scale. Whatever has
        labels is matched by them, and a matrix that is indefinite only through rounding is repaired.

        Parameters
        ----------
        n
            Per task, a sample size, which need not be whole, or one for each variant.
        panel_size
            The people in the reference panel that `ld` comes from: one number, or one per task, with
            None where `ld` comes from the study itself.
        shrinkage
            Replaces each matrix R by (1 − shrinkage) R + shrinkage I. That invents signals beside a
            strong one, so use `panel_size` for a panel.
        allow_absent
            Leave a variant out of a task that has no z-score or no correlations for it.
        """
        self = cls.holding(from_scores(z, ld, n, panel_size, shrinkage, allow_absent))
        for sentence in self.concerns:
            warnings.warn(sentence, FitWarning, stacklevel=2)
        return self

    @property
    def suspects(self) -> pd.DataFrame:
        """The variants whose z-scores do not go with their neighbours', the worst first in each task."""
        return pd.DataFrame(self.suspect_rows, columns=list(Suspect._fields))

    @property
    def X(self) -> list[np.ndarray]:
        """Each task's rows as the engines see them: centred, adjusted and scaled."""
        self.require_rows("X")
        return [_read_only(self.block(k)[:, : len(self.variables)]) for k in range(len(self.names))]

    @property
    def y(self) -> list[np.ndarray]:
        """Each task's centred, adjusted response, divided by `response_scale`."""
        self.require_rows("y")
        return [_read_only(values) for values in self.responses]

    @property
    def informative(self) -> np.ndarray:
        """(K, p): whether each variable is present and varies in each task."""
        return self.stored.xtx[:, : len(self.variables)] > 0

    def require_rows(self, what: str) -> None:
        """Refuse something that summary statistics cannot give."""
        if not self.has_rows:
            raise InputError(f"{what} needs the rows, and these tasks hold only statistics; use Tasks(X, y).")

    def gram(self, k: int) -> np.ndarray:
        """Return X'X of task k."""
        block = self.block(k)[:, : len(self.variables)]
        return block.T @ block if self.has_rows else _read_only(block)

    def correlation(self, k: int, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Return the correlations in task k between two lists of columns, none of them constant."""
        block, lengths = self.block(k), np.sqrt(self.stored.xtx[k])
        if self.has_rows:
            products = block.take(left, axis=1).T @ block.take(right, axis=1)
        else:
            products = block[np.ix_(left, right)]
        return products / lengths[left, None] / lengths[right]

    @property
    def signature(self) -> np.ndarray:
        """(K, 3): figures that tell data sets apart, whatever the order and units of the variables."""
        stored = self.stored
        explained = (stored.xty**2 / np.where(stored.xtx > 0, stored.xtx, 1.0)).sum(axis=1)
        return np.column_stack([stored.rows, stored.yty, stored.yty + explained])

    @cached_property
    def gram_design(self) -> Design:
        """The kernels' view, with all Gram matrices computed."""
        if not self.has_rows:
            return self.stored
        tasks, count = self.scale.shape
        matrix = padding.zeros(tasks, count, padding.padded(count))
        for k in range(tasks):
            block = self.block(k)[:, :count]
            np.matmul(block.T, block, out=matrix[k, :, :count])
        starts = count * np.arange(tasks + 1)
        return self.stored._replace(matrix=matrix.reshape(tasks * count, -1), first_row=starts, is_gram=True)

    @property
    def design(self) -> Design:
        """The kernels' view: Gram matrices where they are small, and the rows otherwise."""
        small = self.scale.size <= sum(self.n) and len(self.variables) <= _GRAM_VARIABLES
        return self.gram_design if small else self.stored

    @cached_property
    def labels(self) -> Labels:
        """The coordinates that results carry."""
        return Labels(self.names, self.variables)

    def offsets(self, coef: np.ndarray) -> np.ndarray:
        """Return each task's intercept and covariate slopes, given coefficients (K, p) in user units."""
        return self.y_offsets - np.einsum("kqp,kp->kq", self.x_offsets, coef)

    def __repr__(self) -> str:
        sizes = ", ".join(
            f"{task}: {counted(rows, 'row')}" for task, rows in zip(self.names, self.n, strict=True)
        )
        remarks = {
            counted(len(self.variables), "variable"): True,
            counted(len(self.covariates), "covariate"): bool(self.covariates),
            "no response": not self.has_response,
            "statistics only": not self.has_rows,
            "standardised": self.standardize,
        }
        return f"Tasks({'; '.join([sizes, *(text for text, shown in remarks.items() if shown)])})"


def checked_tasks(data: Any, response: bool = True) -> Tasks:
    """Return `data` if it suits a regression engine, or with `response=False` a DAG engine."""
    if not isinstance(data, Tasks):
        raise InputError(f"data is a {type(data).__name__}; build it with Tasks(X, y) or Tasks.from_frame.")
    if response and not data.has_response:
        raise InputError("These tasks have no response; pass y to Tasks, or name the response column.")
    if data.has_response and not response:
        raise InputError("These tasks have a response, which a DAG has no place for; build them with y=None.")
    return data
