"""The response of new rows in one task. `Selection.predict` documents the arguments.

An interval for it is its noise, widened by what is not known of its mean. Where the paper's model fits, the
noise is normal, or Student t if its variance was learned. Where the rows needed adjusting, its quantiles are
those of the residuals, which then show its shape better than a model.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from mususie_ppl.data import checks
from mususie_ppl.data.categories import with_levels
from mususie_ppl.data.labels import positions_of
from mususie_ppl.data.likelihoods import likelihood
from mususie_ppl.data.offsets import offset_root
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.errors import InputError
from mususie_ppl.options import fraction
from mususie_ppl.results.draws import Draws
from mususie_ppl.results.models import Models

if TYPE_CHECKING:
    from mususie_ppl.results.selection import Selection

# With so many draws, the variance of a mean has a relative error of about 5%.
DRAWS = 1000
_LEVELS = np.linspace(0.0, 1.0, 401)
_ROWS_AT_ONCE = 2000
# With these degrees of freedom, Student's t is the normal.
_NORMAL_DEGREES = 1e9


@dataclass(eq=False)
class Spread:
    """What a result keeps of its data for the intervals."""

    x_offsets: np.ndarray  # (K, 1 + q, p): each variable's intercept, and its slopes on the covariates
    offset_root: np.ndarray  # (K, 1 + q, 1 + q): of the offsets' covariance, for noise of variance 1
    unit: np.ndarray  # (K,): the squared scale of a new row's noise, over the working noise variance
    spare_rows: np.ndarray  # (K,): those that the offsets and the effects leave to the noise
    residuals: np.ndarray  # (K, level): their quantiles; NaN for a task whose noise is normal
    dispersion: np.ndarray  # (K,)

    @classmethod
    def of(cls, data: Tasks, pip: np.ndarray, coef: np.ndarray) -> "Spread":
        """Take it from rows, and a posterior's means (K, p) in the user's units."""
        spare = np.maximum(data.design.rows - 1 - pip.sum(axis=1), 1.0)
        residuals = np.full((len(coef), len(_LEVELS)), np.nan)
        roots = np.array([offset_root(data, k) for k in range(len(coef))])
        for k, (noise, rows) in enumerate(zip(data.noise, data.n, strict=True)):
            if data.family == "gaussian" and (len(noise.components) > 1 or not noise.is_linear):
                quantiles = np.quantile(_errors(data, k, coef), _LEVELS, method="weibull")
                residuals[k] = quantiles * np.sqrt(rows / spare[k])
                ones = np.ones((rows, 1))
                for component in noise.components:
                    ones = component.whiten(ones)
                # Dependent rows know their mean less well. That error is also missing from their residuals.
                roots[k, 0, 0] = np.sqrt(max(2 / noise.variance / np.sum(ones**2) - 1 / rows, 1 / rows))
        variance, dispersion = np.array([(noise.variance, noise.dispersion) for noise in data.noise]).T
        return cls(data.x_offsets, roots, variance * data.response_scale**2, spare, residuals, dispersion)


def _errors(data: Tasks, k: int, coef: np.ndarray) -> np.ndarray:
    """Return what `predict` would leave of the responses of task k, as they were given."""
    plain, seen, total = data.unadjusted, data.observations[k], coef + data.dense
    errors = (plain.y[k] - plain.X[k] @ (total[k] * plain.scale[k])) * plain.response_scale[k]
    shift = plain.offsets(total)[k] - data.offsets(coef)[k]
    return errors[seen.kept] + shift[0] + (seen.covariates.values @ shift[1:] if seen.covariates else 0)


def predicted(result: "Selection", k: int, X: Any, covariates: Any, level: float | None) -> Any:
    """Return task k's mean response for some rows, or with a `level` a frame of it and its interval."""
    where = f"Task {result.tasks[k]!r}"
    coef = result.coef.to_numpy()[k] + (0.0 if result.dense is None else result.dense[k])
    if (covariates is None) == bool(result.covariates):
        raise InputError(f"The fit adjusted for the covariates {result.covariates}; pass exactly those.")
    used, values = _used_columns(X, result.variables, coef, where)
    # What the offsets multiply: ones, and the covariates.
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
    variance = _coefficient_variance(draws, k, used, values, flat, spread)
    tails = np.array([[1 - level], [1 + level]]) / 2
    if result.family == "gaussian":
        noise, quantiles = _noise(result, spread, draws, k, tails)
        of_offsets = ((flat @ spread.offset_root[k]) ** 2).sum(axis=1)
        lower, upper = predictor + np.sqrt(1 + variance / noise + of_offsets) * quantiles
    else:  # A lognormal mean adds to the dispersion.
        dispersion = (1 + spread.dispersion[k]) * np.exp(variance) - 1
        lower, upper = likelihood(result.family).law(predictor, dispersion).ppf(tails)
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


def _coefficient_variance(
    draws: Draws, k: int, columns: np.ndarray, X: np.ndarray, flat: np.ndarray, spread: Spread
) -> np.ndarray:
    """Return the variance that the coefficients give the mean of rows X, which hold some `columns`."""
    acts = np.isin(columns, draws.variable[draws.coef[..., k] != 0])
    own = Draws(draws.variable, draws.coef[..., k : k + 1], draws.noise_variance)
    coef, noise = own.dense_coef(columns[acts])[0, :, 0], draws.noise_variance[0, :, k, None]
    coef = (coef - coef.mean(axis=0)) * np.sqrt(noise.mean() / noise)  # That spares it the t's heavy tail.
    centred = X[:, acts] - flat @ spread.x_offsets[k][:, columns[acts]]
    blocks = np.split(centred, range(_ROWS_AT_ONCE, len(X), _ROWS_AT_ONCE))
    return np.concatenate([(block @ coef.T).var(axis=1) for block in blocks])


def _noise(
    result: "Selection", spread: Spread, draws: Draws, k: int, tails: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the variance of a new row's noise in task k, and its quantiles at `tails`."""
    variances = spread.unit[k] * draws.noise_variance[..., k]
    is_pooled = not result.applied and np.ptp(draws.noise_variance, axis=2).max() == 0
    degrees = spread.spare_rows.sum() if is_pooled else spread.spare_rows[k]
    if result.prior and result.prior.states("noise_variance"):
        degrees = _NORMAL_DEGREES
    elif result.origin().approximate:  # A fit's estimate spends no row on the intercept.
        variances *= 1 + 1 / (spread.spare_rows[k] + result.pip.to_numpy()[k].sum())
    if np.isnan(spread.residuals[k, 0]):
        return variances.mean(), special.stdtrit(degrees, tails) / np.sqrt(np.mean(1 / variances))
    return variances.mean(), np.interp(tails, _LEVELS, spread.residuals[k])


def draws_given_models(
    data: Tasks, models: Models, slab_variance: float, noise_variance: np.ndarray
) -> Draws:
    """Return draws of some weighted models, each with coefficients from its Gaussian posterior."""
    rng, design = np.random.default_rng(0), data.design
    picked = rng.choice(len(models.weight), DRAWS, p=models.weight / models.weight.sum())
    variable, member = models.variable[picked], models.member[picked]
    used, place = np.unique(np.maximum(variable, 0), return_inverse=True)
    place, coef = place.reshape(variable.shape), np.zeros(member.shape)
    for k, noise in enumerate(noise_variance):
        acts = member[..., k]
        gram = design.entries(k, used, used)[place[..., None], place[:, None]]
        gram = gram * (acts[..., None] & acts[:, None])
        lower = np.linalg.cholesky(gram / noise + np.eye(acts.shape[1]) / slab_variance)
        white = np.linalg.solve(lower, (design.xty[k, variable] * acts / noise)[..., None])
        drawn = np.linalg.solve(lower.swapaxes(1, 2), white + rng.standard_normal(white.shape))
        coef[..., k] = drawn[..., 0] * acts / data.scale[k, variable]
    return Draws(variable[None], coef[None], np.tile(noise_variance, (1, DRAWS, 1)))
