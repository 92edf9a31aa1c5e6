"""`compare`: hold one result against another."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.errors import InputError
from mususie_ppl.options import fraction
from mususie_ppl.reference.result import Exact, Sample
from mususie_ppl.results.base import Result
from mususie_ppl.results.selection import MODEL_TITLES, Selection, long_table
from mususie_ppl.variational.result import Fit

TOLERANCE = 0.1
# How many Monte Carlo standard errors of doubt a verdict allows for.
MARGIN = 3.0


@dataclass(kw_only=True, repr=False, eq=False)
class Comparison(Result):
    """An approximation beside a reference.

    Attributes
    ----------
    table
        A row per task and variable: both PIPs, their `difference` and its Monte Carlo error `mcse`, both
        coefficient means and standard deviations, and `flips` where the PIPs lie across 0.5.
    verdict, reason
        "agrees", "differs" or "inconclusive", and a sentence that says why.
    engines, engine_seconds
        What made the two results, and how long each took.
    """

    table: pd.DataFrame
    verdict: str
    reason: str
    tolerance: float
    engines: list[str]
    engine_seconds: list[float]

    @property
    def max_error(self) -> float:
        """The largest absolute difference between PIPs."""
        return float(self.table["difference"].abs().max())

    @property
    def flips(self) -> pd.DataFrame:
        """The rows that one result selects at 0.5 and the other does not."""
        return self.table[self.table["flips"]]

    def summary(self) -> pd.DataFrame:
        """Return `table`."""
        return self.table.copy()

    def highlights(self, rows: int = 10) -> pd.DataFrame:
        """Return the rows with the largest differences, then those with high PIPs."""
        table = self.table
        interest = table["difference"].abs() + 0.02 * table[["pip", "pip_reference"]].max(axis=1)
        return table.loc[interest.nlargest(rows).index]

    def headline(self) -> str:
        """Give the verdict and its reason."""
        return f"Verdict: {self.verdict}. {self.reason}"

    def timing(self) -> str:
        """Say how long each engine took."""
        times = ", ".join(
            f"{name} {seconds:.3g} s" for name, seconds in zip(self.engines, self.engine_seconds, strict=True)
        )
        return f"Run times: {times}."


def monte_carlo_error(result: Selection) -> xr.DataArray:
    """Return the PIPs' Monte Carlo error, which is zero unless they were sampled."""
    return result.pip_mcse if isinstance(result, Sample) else xr.zeros_like(result.pip)


def _engine(result: Selection) -> str:
    method = "variational" if isinstance(result, Fit) else "exact" if isinstance(result, Exact) else "MCMC"
    return f"{MODEL_TITLES[result.model_name]} ({method})"


def _require_same_data(first: Selection, second: Selection) -> None:
    for what, ours, theirs in (
        ("Task", first.tasks, second.tasks),
        ("Variable", first.variables, second.variables),
    ):
        for name in sorted(set(ours) ^ set(theirs)):
            raise InputError(
                f"{what} {name!r} is in only one of the results; compute both from the same Tasks."
            )
    signature = second.signature[[second.tasks.index(task) for task in first.tasks]]
    if not np.allclose(first.signature, signature, rtol=1e-6, atol=0):
        raise InputError("The results come from different data; compute both from the same Tasks.")


def _judge(table: pd.DataFrame, results: tuple[Selection, Selection], tolerance: float) -> tuple[str, str]:
    for role, result in zip(("first result", "reference"), results, strict=True):
        if isinstance(result, Sample) and not result.certified:
            return "inconclusive", f"The {role} is not certified. {' '.join(result.certificate.failures)}"
    gap, doubt = table["difference"].abs(), MARGIN * table["mcse"]
    row = table.loc[gap.idxmax()]
    largest = (
        f"The largest difference is {gap.max():.3f}, for {row['variable']} in {row['task']} "
        f"({row['pip']:.3f} against {row['pip_reference']:.3f})."
    )
    beyond = int((gap - doubt > tolerance).sum())
    if beyond:
        count = "1 PIP differs" if beyond == 1 else f"{beyond} PIPs differ"
        return "differs", f"{count} by more than {tolerance:g}, beyond Monte Carlo error. {largest}"
    if (gap + doubt <= tolerance).all():
        return "agrees", f"Every PIP is within {tolerance:g} of the reference. {largest}"
    return (
        "inconclusive",
        f"Monte Carlo error leaves open whether a PIP differs by {tolerance:g}; draw more. {largest}",
    )


def _differences_in_setup(first: Selection, second: Selection) -> list[str]:
    notes = []
    if first.model_name != second.model_name:
        titles = MODEL_TITLES[first.model_name], MODEL_TITLES[second.model_name]
        notes.append(
            "The models differ: {} against {}, so some difference is expected of exact inference too.".format(
                *titles
            )
        )
    if (
        not {first.model_name, second.model_name} & {"gprior_joint", "gprior_separate"}
        or first.model_name == second.model_name
    ):
        extras = [(r.hyperprior, r.g) for r in (first, second) if isinstance(r, Sample)]
        if first.prior != second.prior or len(set(extras)) > 1:
            notes.append("The two results have different priors.")
    if any(isinstance(result, Fit) and not result.converged for result in (first, second)):
        notes.append("The variational fit did not converge.")
    return notes


def compare(approximation: Selection, reference: Selection, tolerance: float = TOLERANCE) -> Comparison:
    """Compare any two variable-selection results on the same data.

    With d the absolute difference of two PIPs and e its Monte Carlo error, the verdict is "differs" if
    some d − 3e exceeds `tolerance`, "agrees" if no d + 3e does, and "inconclusive" otherwise. It is
    always "inconclusive" when either result is an uncertified sample.
    """
    for result in (approximation, reference):
        if not isinstance(result, Selection):
            raise InputError(
                f"Cannot compare a {type(result).__name__}; give results of fit, sample, metropolis or exact."
            )
    _require_same_data(approximation, reference)

    def aligned(array: xr.DataArray) -> xr.DataArray:
        return array.sel(task=approximation.tasks, variable=approximation.variables)

    pip, other = approximation.pip, aligned(reference.pip)
    table = long_table(
        {
            "pip": pip,
            "pip_reference": other,
            "difference": pip - other,
            "mcse": (monte_carlo_error(approximation) ** 2 + aligned(monte_carlo_error(reference)) ** 2)
            ** 0.5,
            "flips": (pip >= 0.5) != (other >= 0.5),
            "coef": approximation.coef,
            "coef_reference": aligned(reference.coef),
            "coef_sd": approximation.coef_sd,
            "coef_sd_reference": aligned(reference.coef_sd),
        }
    )
    verdict, reason = _judge(table, (approximation, reference), fraction("tolerance", tolerance))
    return Comparison(
        table=table,
        verdict=verdict,
        reason=reason,
        tolerance=float(tolerance),
        engines=[_engine(approximation), _engine(reference)],
        engine_seconds=[approximation.seconds, reference.seconds],
        prior=approximation.prior,
        seed=reference.seed,
        notes=_differences_in_setup(approximation, reference),
    )
