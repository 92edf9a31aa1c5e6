"""The response of new rows in one task. `Selection.predict` documents the arguments."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mususie_ppl.data import checks
from mususie_ppl.data.categories import with_levels
from mususie_ppl.data.labels import positions_of
from mususie_ppl.data.likelihoods import likelihood
from mususie_ppl.errors import InputError
from mususie_ppl.options import fraction

if TYPE_CHECKING:
    from mususie_ppl.results.selection import Selection


def predicted(result: "Selection", k: int, X: Any, covariates: Any, level: float | None) -> Any:
    """Return task k's mean response for some rows, or with a `level` a frame of it and its interval."""
    where = f"Task {result.tasks[k]!r}"
    coef = result.coef.to_numpy()[k] + (0.0 if result.dense is None else result.dense[k])
    if (covariates is None) == bool(result.covariates):
        raise InputError(f"The fit adjusted for the covariates {result.covariates}; pass exactly those.")
    used, values = _used_columns(X, result.variables, coef, where)
    flat = np.eye(1, result.offsets.shape[1]).repeat(len(values), axis=0)
    if covariates is not None:
        checks.require_same_rows(X, covariates, len(covariates), f"{where}, covariates")
        at, given = _used_columns(
            covariates, result.covariates, result.offsets[k, 1:], f"{where}, covariates"
        )
        flat[:, 1 + at] = given
    predictor = values @ coef[used] + flat @ result.offsets[k]
    mean = predictor if result.family == "gaussian" else likelihood(result.family).mean(predictor)
    if level is None:
        return mean
    if isinstance(level, bool) or not 0 < fraction("interval", level) < 1:
        raise InputError(f"interval is {level!r}; give a probability between 0 and 1, such as 0.9.")
    spread, draws = result.spread, result.predictive_draws()
    if spread is None or draws is None:
        raise InputError("This result was saved without what intervals need; compute it again.")
    is_pooled = not result.applied and np.ptp(draws.noise_variance, axis=2).max() == 0
    degrees = spread.spare_rows.sum() if is_pooled else spread.spare_rows[k]
    variance = spread.coefficient_variance(k, draws, used, values, flat)
    noise = draws.noise_variance[..., k]
    if result.prior and result.prior.states("noise_variance"):
        degrees = np.inf
    elif result.origin().approximate:  # A fit's estimate spends no row on the intercept.
        noise = noise * (1 + 1 / (spread.spare_rows[k] + result.pip.to_numpy()[k].sum()))
    lower, upper = spread.bounds(k, result.family, predictor, variance, flat, noise, degrees, level)
    index = X.index if isinstance(X, pd.DataFrame) else None
    return pd.DataFrame({"mean": mean, "lower": lower, "upper": upper}, index)


def _used_columns(
    table: Any, names: list[str], coef: np.ndarray, where: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of some variables, and their values. A frame needs only those that matter."""
    used = np.arange(len(coef))
    if isinstance(table, pd.DataFrame):
        table, used = with_levels(table, names), np.flatnonzero(coef)
        columns = checks.unique_names(table.columns, f"{where}: column")
        table = table.iloc[:, positions_of([names[j] for j in used], columns, "column")]
    array = checks.finite_array(table, 2, where)
    if array.shape[1] != len(used):
        raise InputError(f"{where} has {array.shape[1]} columns; give the {len(used)} of the fit, in order.")
    return used, array
