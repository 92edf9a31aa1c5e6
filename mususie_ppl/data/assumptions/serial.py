"""Whether a task's rows depend on those before them, as in a time series.

The correlation of two independent series with autocorrelations a(l) and b(l) has a variance of
(1 + 2 Σ a(l) b(l)) / n, where the model counts on 1 / n.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.assumptions.likeness import (
    CHANCE,
    MATERIAL,
    Dependence,
    independent_columns,
    sort_keys,
    spaced,
    unit_columns,
)
from mususie_ppl.data.assumptions.residuals import Residuals, unexplained
from mususie_ppl.data.tasks import Tasks

# Fewer rows than this show no autocorrelation, and thinning must leave as many.
_LEAST_ROWS = 12
# Where the variables are serial beyond doubt, the residuals need only pass this many standard errors.
_BESIDE_SERIAL_VARIABLES = 2.75
# A sum of products must be this many times the root of their squares, so that a few rows prove nothing.
_WIDELY_HELD = 2.5
# Beside a lag that is beyond doubt, the next ones count while they are over this many standard errors.
_TAIL = 2.0
# A series follows the last row best, and a batch the mean of more. These many are tried.
_WINDOWS = (1, 3, 9, 27)
_TINY = 1e-300
_ADJUST = "adjust for it with covariates= (--covariate), giving labels as text"
_FIND_CAUSE = f"Find what such rows share, such as a batch, a season, a trend or a person, and {_ADJUST}."
_OR_ADJUST = f"Or, if a batch, a trend or a person explains the likeness, {_ADJUST}."
_AS_IN = "as in a time series, or with batches or repeated measurements"


class _Serial(NamedTuple):
    """The autocorrelation of some columns."""

    columns: np.ndarray  # which of them have it
    lag: int  # the lag that shows it best, or 1 if neighbouring rows show it half as well
    profile: np.ndarray  # by lag, their mean autocorrelation; zero at lag 0 and where it may be chance

    def inflation(self, step: int = 1) -> float:
        """The factor on the variance of a correlation, if one row in `step` is kept."""
        return float(1 + 2 * np.sum(self.profile[::step] ** 2))


def serial_rows(data: Tasks, k: int, residuals: Residuals | None) -> Dependence | None:
    """Find autocorrelation in task k's nodes or, given `residuals`, in the noise of its response."""
    rows = data.n[k]
    if rows < _LEAST_ROWS:
        return None
    # Projecting out the mean and the covariates makes independent rows go against each other by this much.
    chance, slack = CHANCE / len(data.names), (rows + 1) / data.stored.rows[k] - 1
    if residuals is not None and _is_plainly_independent(data.responses[k], residuals.values[k], chance):
        return None
    units = unit_columns(data.X[k] if residuals is None else _noise(data, k, residuals, chance)[:, None])
    if _find(units, chance, slack) is None:
        return None if residuals is None else _beside_serial_variables(data, k, units, chance, slack)
    response, what = data.observations[k].response, "values" if residuals is None else "residuals"
    given = data.X[k] if response is None else np.column_stack([response - response.mean(), data.X[k]])
    keys = sort_keys(given)
    if response is not None and 0 in keys:  # Sorting has hidden the order of the noise, but not that of X.
        units, what = unit_columns(data.X[k][:, spaced(len(data.variables))]), "variables"
    units = _without(units, given[:, keys])
    found = _find(units, chance, slack)
    if found is None or (what != "residuals" and len(found.columns) < 2):
        return None
    own, lag = units[:, found.columns], found.lag
    slope = float(np.sum(own[lag:] * own[:-lag]) / np.sum(own[:-lag] ** 2))
    pairs = "neighbouring rows" if lag == 1 else f"rows that are {lag} apart"
    words = f"the {what} of {pairs} go together (autocorrelation {found.profile[lag]:.2f}), {_AS_IN}"
    filtered = units[lag:] - round(slope, 2) * units[:-lag]
    is_mended = _find(unit_columns(filtered - filtered.mean(axis=0)), chance, slack) is None
    return Dependence(words, _remedy(data, k, found, slope if is_mended else None), found.inflation())


def _is_plainly_independent(response: np.ndarray, residuals: np.ndarray, chance: float) -> bool:
    """Whether neither comes near any of the bars below. It is the usual case, so it is told in one step."""
    both = np.array([response, residuals])
    products = np.fft.irfft(np.abs(np.fft.rfft(both, _padded(len(response)))) ** 2)[
        :, : len(response) // 2 + 1
    ]
    deviations = products[:, 1:] * math.sqrt(len(response)) / np.maximum(products[:, :1], _TINY)
    windows = np.minimum(_WINDOWS, deviations.shape[1])
    return bool(
        np.abs(deviations).max() < _bar(chance / products.shape[1])
        and np.abs(deviations[:, 0]).max() < _TAIL
        and (np.cumsum(deviations[1])[windows - 1] / np.sqrt(windows)).max() < _TAIL
    )


def _padded(rows: int) -> int:
    """The length of a Fourier transform in which lags of up to half the rows do not wrap round."""
    return 2 ** math.ceil(math.log2(1.5 * rows + 1))


def _noise(data: Tasks, k: int, residuals: Residuals, chance: float) -> np.ndarray:
    """Return the residuals, without the false variables that a serial response would have drawn in."""
    y = data.responses[k]
    deviations = np.abs(_lagged_products(y[:, None])) * math.sqrt(len(y)) / (y @ y)
    lag = 1 + int(deviations[1:].argmax())
    if deviations[1] < _TAIL and deviations[lag] < _bar(chance / len(deviations)):
        return residuals.values[k]

    def deviance(left: np.ndarray) -> np.ndarray:
        correlations = [_at_lag(left, lag), *(_with_past(left, window) for window in _WINDOWS)]
        return len(y) * np.log1p(-np.square(correlations).max(axis=0))

    return unexplained(data, k, residuals, deviance)


def _with_past(units: np.ndarray, window: int) -> np.ndarray:
    """Return each column's correlation with the sum of its last `window` values."""
    past = np.cumsum(units, axis=0) - units
    past[window:] -= past[:-window].copy()
    return np.sum(units * past, axis=0) / np.maximum(np.linalg.norm(past, axis=0), _TINY)


def _beside_serial_variables(
    data: Tasks, k: int, noise: np.ndarray, chance: float, slack: float
) -> Dependence | None:
    """Find noise that is faintly serial where X is clearly so: false variables soak up the rest."""
    if not noise.shape[1]:
        return None
    likeness, window = max((float(_with_past(noise, window)[0]), window) for window in _WINDOWS)
    if likeness * math.sqrt(len(noise)) < _BESIDE_SERIAL_VARIABLES or sort_keys(data.X[k]):
        return None
    found = _find(unit_columns(data.X[k][:, spaced(len(data.variables))]), chance, slack)
    if found is None or found.lag > 1:
        return None
    lags = slice(1, window + 1)
    inflation = 1 + 2 * float(found.profile[lags] @ _lagged_products(noise)[lags])
    words = (
        f"the variables of neighbouring rows go together (autocorrelation {found.profile[1]:.2f}), and so "
        f"do the residuals, {_AS_IN}"
    )
    remedy = f"{_FIND_CAUSE} For a time series, thin the rows until this warning stops."
    return Dependence(words, remedy, inflation) if inflation > MATERIAL else None


def _without(units: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Regress the sort keys out, and drop the columns that they explain."""
    if not keys.shape[1]:
        return units
    left = units - keys @ np.linalg.lstsq(keys, units)[0]
    return unit_columns(left[:, ~np.isclose(np.sum(left**2, axis=0), 0.0)])


def _bar(chance: float) -> float:
    """The standard errors that a normal deviate passes, on either side, with that chance."""
    return -NormalDist().inv_cdf(chance / 2)


def _at_lag(units: np.ndarray, lag: int = 1) -> np.ndarray:
    return np.einsum("ij,ij->j", units[lag:], units[:-lag])


def _lagged_products(columns: np.ndarray) -> np.ndarray:
    """Return the mean over columns of Σ x[t] x[t + lag], for lags of up to half the rows."""
    size = _padded(len(columns))
    power = np.abs(np.fft.rfft(columns, size, axis=0)) ** 2
    return np.fft.irfft(power.sum(axis=1), size)[: len(columns) // 2 + 1] / columns.shape[1]


def _find(units: np.ndarray, chance: float, slack: float) -> _Serial | None:
    """Test the columns that are serial one by one, if several are, and otherwise all of them together."""
    rows, count = units.shape
    if not count:
        return None
    columns = np.arange(count)
    if count > 1:
        first = _at_lag(units)
        bar = _bar(chance / count) / math.sqrt(rows)
        clear = max(np.flatnonzero(first > bar), np.flatnonzero(first + slack < -bar), key=len)
        columns = clear if len(clear) > 1 else columns
    columns = columns[spaced(len(columns))]
    own = units[:, columns]
    profile, worth = _lagged_products(own), independent_columns(own)
    profile[0] = 0.0
    deviations = np.maximum(profile, -profile - slack) * math.sqrt(rows * worth)
    # Neighbouring rows are the likeliest to go together, so lag 1 has as much of the chance as all others.
    is_clear = deviations > _bar(chance / len(profile))
    is_clear[1] = deviations[1] > _bar(chance)
    if not is_clear.any():
        return None
    is_clear &= profile**2 * worth > _WIDELY_HELD**2 * _lagged_products(own**2)
    strongest = int(np.argmax(deviations * is_clear))
    lag = 1 if is_clear[1] and 2 * deviations[1] > deviations[strongest] else strongest
    if not is_clear[lag]:
        return None
    is_clear[lag:] |= np.logical_and.accumulate(deviations[lag:] > _TAIL)
    found = _Serial(columns, lag, profile * is_clear)
    return found if found.inflation() > MATERIAL else None


def _remedy(data: Tasks, k: int, found: _Serial, slope: float | None) -> str:
    """Return the least wasteful remedy that leaves these rows independent. `slope` is a filter that does."""
    if slope is not None:
        tables = "X and y" if data.has_response else "the table"
        formula = f"x[{found.lag}:] {'-' if slope > 0 else '+'} {abs(slope):.2f} * x[:-{found.lag}]"
        return f"Prewhiten: replace {tables} by {formula}, which keeps the effects as they are. {_OR_ADJUST}"
    steps = range(2, data.n[k] // _LEAST_ROWS + 1) if found.lag == 1 else ()
    step = next((step for step in steps if found.inflation(step) < MATERIAL), None)
    if step is None:
        return _FIND_CAUSE
    return f"Keep one row in {step}. {_OR_ADJUST}"
