"""`Tasks`: K related data sets, checked, centred, named and adjusted."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mususie_ppl.data.adjustments import adjustment_table
from mususie_ppl.data.arrangement import arrange, split_frame
from mususie_ppl.data.contents import Contents, Latitude, Suspect
from mususie_ppl.data.likelihoods import FAMILIES
from mususie_ppl.data.missing import read_codes
from mususie_ppl.data.summaries.covariances import from_covariances
from mususie_ppl.data.summaries.products import from_products
from mususie_ppl.data.summaries.scores import from_scores
from mususie_ppl.data.wording import counted
from mususie_ppl.errors import FitWarning, InputError, printable
from mususie_ppl.options import one_of
from mususie_ppl.prior import Prior, checked_prior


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
        Replace missing values of variables and covariates by the column's mean in that task. A graph
        needs this only for covariates, or with `adjust=False`: its variables' gaps are part of the model.
    id
        The rows' identifiers, a list for each task, which show who recurs. By default the frames' indices.
    adjust
        Allow for what the data clearly call for, such as outliers or repeated visits; `adjustments` says what
        was done. False gives the paper's model on the data as given.
    family
        "gaussian", "binomial" or "negative_binomial". By default it is read from y, or with
        ``adjust=False`` is Gaussian.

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
        id: Any = None,
        adjust: bool = True,
        family: str | None = None,
    ) -> None:
        from mususie_ppl.data.rows import RowOptions, from_rows  # Only rows need the compiler.

        codes = read_codes(missing)
        options = RowOptions(standardize, allow_absent, scale_response, codes, fill_missing, bool(adjust))
        if family is not None and y is None:
            raise InputError("family is set, but there is no response; pass y, or leave it out.")
        self._hold(from_rows(arrange(X, y, covariates, id), options), adjust, family)

    def _hold(self, given: Contents, adjust: bool, family: str | None = None) -> None:
        if adjust not in (True, False):
            raise InputError(f"adjust is {adjust!r}; give True or False.")
        given.adjust = bool(adjust)
        given.stated_family = None if family is None else one_of("family", family, FAMILIES)
        vars(self).update(vars(_adjusted(given, Latitude())))
        self._working: dict[Latitude | None, Tasks] | None = {}

    @classmethod
    def _holding(cls, contents: Contents, adjust: bool) -> "Tasks":
        self = cls.__new__(cls)
        self._hold(contents, adjust)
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

        `id` names the column of identifiers, which show who recurs, in or across tasks.
        `drop` names columns to leave out. The other options are those of `Tasks`.
        """
        allow_absent = options.get("allow_absent", False)
        (X, y, Z, people), notes = split_frame(frame, task, response, covariates, id, drop, allow_absent)
        self = cls(X, y, standardize, covariates=Z, id=people, **options)
        self.provenance += notes
        return self

    @classmethod
    def from_sufficient(
        cls,
        xtx: Any,
        xty: Any,
        yty: Any,
        n: Any,
        standardize: bool = True,
        *,
        allow_absent: bool = False,
        adjust: bool = True,
    ) -> "Tasks":
        """Build tasks from X'X, X'y, y'y and the row count of centred data, with one entry per task."""
        return cls._holding(from_products(xtx, xty, yty, n, standardize, allow_absent), adjust)

    @classmethod
    def from_covariance(
        cls,
        covariance: Any,
        n: Any,
        standardize: bool = True,
        *,
        allow_absent: bool = False,
        adjust: bool = True,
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
        standardize, allow_absent, adjust
            As for `Tasks`. A variable whose covariances are all NaN is absent.

        Examples
        --------
        >>> S = np.array([[4.0, 1.0], [1.0, 2.0]])
        >>> Tasks.from_covariance({"control": S, "case": S}, n=[200, 150]).n
        (200, 150)
        """
        return cls._holding(from_covariances(covariance, n, standardize, allow_absent), adjust)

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
        adjust: bool = True,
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
        adjust
            As for `Tasks`.
        """
        self = cls._holding(from_scores(z, ld, n, panel_size, shrinkage, allow_absent, adjust), adjust)
        for sentence in self.concerns:
            warnings.warn(sentence, FitWarning, stacklevel=2)
        return self

    @property
    def adjustments(self) -> pd.DataFrame:
        """What was done so that the paper's model fits: a row for each task and kind."""
        return adjustment_table(self.applied)

    @property
    def suspects(self) -> pd.DataFrame:
        """The variants whose z-scores do not go with their neighbours', the worst first in each task."""
        return pd.DataFrame(self.suspect_rows, columns=list(Suspect._fields))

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
        return printable(f"Tasks({'; '.join([sizes, *(text for text, shown in remarks.items() if shown)])})")


def checked_tasks(data: Any, response: bool = True) -> Tasks:
    """Return `data` if it suits a regression engine, or with `response=False` a DAG engine."""
    if not isinstance(data, Tasks):
        raise InputError(f"data is a {type(data).__name__}; build it with Tasks(X, y) or Tasks.from_frame.")
    if response and not data.has_response:
        raise InputError("These tasks have no response; pass y to Tasks, or name the response column.")
    if data.has_response and not response:
        raise InputError("These tasks have a response, which a DAG has no place for; build them with y=None.")
    return data


def working_data(data: Any, prior: Prior | None = None) -> Tasks:
    """Return what every engine for selection works on under this prior. No other prior changes them again.

    A `Tasks` shows the working data of the default prior. What a prior states about the noise is obeyed: a
    fixed noise variance gives the data as given.
    """
    data, latitude = checked_tasks(data), _latitude(checked_prior(prior))
    if latitude is None and data._working is not None and data.stated_family not in (None, "gaussian"):
        raise InputError(f"A {data.stated_family} response has no noise variance; leave noise_variance out.")
    return _within(data, latitude)


def as_given(data: Any) -> Tasks:
    """Return the paper's model on the data as given, unless these are already an engine's working data."""
    return _within(checked_tasks(data), None)


def _within(data: Tasks, latitude: Latitude | None) -> Tasks:
    if data._working is None:
        return data
    if latitude not in data._working:
        contents: Contents = data
        if latitude is None:
            contents = data.unadjusted
        elif data.applied and latitude != Latitude():
            contents = _adjusted(data.unadjusted, latitude)
        working = data._working[latitude] = Tasks.__new__(Tasks)
        lost = {done.kind for done in data.applied} - {done.kind for done in contents.applied}
        # Either scale stands in for the other, and so does a noise variance for each task.
        if latitude is not None and (latitude.units or {"noise"} <= {done.kind for done in contents.applied}):
            lost -= {"noise", "units"}
        vars(working).update(vars(contents), _working=None, overruled=sorted(lost))
    return data._working[latitude]


def _latitude(prior: Prior) -> Latitude | None:
    """Return what may be adjusted under this prior, or None if nothing may."""
    if prior.states("noise_variance"):
        return None
    is_shared = prior.states("noise") and prior.noise == "shared"
    return Latitude(noise=not prior.states("noise"), units=not (is_shared or prior.states("slab_variance")))


def _adjusted(given: Contents, latitude: Latitude) -> Contents:
    if not (given.has_response and (given.adjust or given.stated_family)):
        return given
    if not given.has_rows and np.allclose(
        variances := given.stored.yty / (given.stored.rows - 1), variances[0]
    ):
        return given  # As with z-scores, whose responses all have variance 1.
    from mususie_ppl.data.adjusting.regression import adjusted  # Only rows need the compiler.

    return adjusted(given, latitude)
