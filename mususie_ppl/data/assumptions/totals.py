"""Whether columns add up to the same total in every row, as proportions do.

One part can then rise only if others fall, so parts are dependent even where the amounts behind them are not.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from mususie_ppl.data.contents import Contents
from mususie_ppl.data.wording import counted, in_tasks, some

# Two columns with a constant total are one variable, given twice.
_LEAST_PARTS = 3
# With fewer rows, a total can be steady by chance.
_LEAST_ROWS = 10
# The total's variance, as a share of what independent columns would give it. Percentages that were rounded
# to whole numbers pass the first. Signed columns can cancel in an honest network, so they need the second.
_ROUNDED, _EXACT = 0.05, 1e-3
# The total of amounts is constant if its standard deviation is under this share of its mean.
_STEADY = 0.03
# An amount that is not nearly always zero has a mean over this share of its standard deviation.
_LEAST_MEAN = 0.2
# Where some parts were left out, the total still varies less than this share of what independence would give.
_PARTIAL = 0.5
# Proportions, percentages and counts per million.
_WHOLES = (1.0, 100.0, 1e6)
_LOG_BASES = np.log(np.array([math.e, 2, 10], np.float32))
# The first look at a set of columns is at this many rows, which is enough to dismiss nearly any: their
# variance is hardly ever this many times that of all rows.
_GLANCE, _WELL_OVER = 16, 4.0
# Undoing logs takes longer, so that starts with fewer rows, whose totals must agree within this share. Logs
# that were rounded to two decimals do.
_FIRST_GLANCE, _STEADY_LOGS = 5, 0.015
# In a regression, more variables than this are not searched for a subset: it would cost more than the fit.
_SEARCHED = 200
# Keeps a singular correlation matrix invertible, and is far below the variance of any honest combination.
_RIDGE = 1e-7
# The parts of one total have weights within this share of each other.
_SAME_WEIGHT = 0.3
# Columns were standardised if their spreads are within this share of each other. The weight of each in a
# total must then be this share of the largest, which is more than rounding gives to one that is no part.
_SAME_SPREAD, _LEAST_WEIGHT = 0.02, 1e-3
# Three dosages, and the mean that filled the gaps. Linked variants can cancel, and are no parts of a whole.
_GENOTYPE_VALUES = 4
# Two columns with a lower correlation are one variable, with its sign turned.
_MIRRORED = -0.98
# Collinear columns beyond this many are not named.
_NAMED = 12

_REMEDY = (
    "Dropping a column does not mend it. Use absolute amounts: multiply each row by its measured total, or "
    "divide it by a part that is known to be steady, such as a spike-in, and leave that part out."
)


def total_concerns(data: Contents) -> list[str]:
    """Say if some columns, or all, are parts of a fixed whole."""
    found = {task: words for k, task in enumerate(data.names) if (words := _constant_total(data, k))}
    if not found:
        return []
    harm = (
        "if the response depends on the amounts behind them, a part can be selected only because others act"
        if data.has_response
        else "independent amounts get false edges"
    )
    return [
        f"{in_tasks(list(found))}, {next(iter(found.values()))}. One part can rise only if others fall, so "
        f"{harm}. {_REMEDY}"
    ]


def why_collinear(data: Contents, k: int, tied: np.ndarray) -> str:
    """Return the error for columns of task k that are exactly dependent, with the remedy for its cause."""
    names = ", ".join(repr(data.variables[j]) for j in tied[:_NAMED]) + " and others" * (len(tied) > _NAMED)
    start = f"Task {data.names[k]!r}: columns {names} are exactly collinear"
    if words := _describe(data, k, tied) or _describe_standardised(
        data, k, np.flatnonzero(data.informative[k])
    ):
        return f"{start}: {words}. That gives independent amounts false edges. {_REMEDY}"
    return f"{start}; drop one of them."


def _constant_total(data: Contents, k: int) -> str | None:
    varying = np.flatnonzero(data.informative[k])
    if len(varying) < _LEAST_PARTS or data.n[k] < _LEAST_ROWS or (data.has_response and not data.has_rows):
        return None
    for parts in _candidates(data, k, varying):
        words = _describe(data, k, parts)
        if words and (len(parts) == len(varying) or not _has_mirrored_pair(data, k, parts)):
            return words
    return (
        _describe_partial(data, k, varying)
        or _describe_logs(data, k)
        or _describe_standardised(data, k, varying)
    )


def _has_mirrored_pair(data: Contents, k: int, parts: np.ndarray) -> bool:
    """Whether two columns cancel by themselves, as linked variants do that count opposite alleles."""
    return bool(data.correlation(k, parts, parts).min() < _MIRRORED)


def _candidates(data: Contents, k: int, varying: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the sets of columns that may have a constant total, the cheapest to find first."""
    yield varying
    means = data.x_offsets[k, 0]
    positive = varying[means[varying] > _LEAST_MEAN * _spreads(data, k)[varying]]
    if len(positive) >= _LEAST_PARTS:
        # Beside a few other measurements, the parts of 1 or of 100 are usually the smallest columns.
        for ordered in (positive[np.argsort(means[positive])], positive, positive[::-1]):
            is_whole = np.abs(np.cumsum(means[ordered])[:, None] / _WHOLES - 1) < _EXACT
            if is_whole.any():
                yield np.sort(ordered[: is_whole.any(axis=1).argmax() + 1])
    if steadiest := _steadiest_sum(data, k, varying):
        direction = steadiest[0]
        weights = direction / _spreads(data, k)[varying]
        yield varying[np.abs(weights / weights[np.abs(direction).argmax()] - 1) < _SAME_WEIGHT]


def _steadiest_sum(data: Contents, k: int, varying: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Return the unit combination of standardised columns that varies least, and its variance."""
    if len(varying) >= data.stored.rows[k] or (len(varying) > _SEARCHED and data.has_response):
        return None
    lengths, count = np.sqrt(data.stored.xtx[k, varying]), len(data.variables)
    gram = data.gram_design.matrix[k * count : (k + 1) * count] if data.design.is_gram else data.gram(k)
    correlation = gram[np.ix_(varying, varying)] / np.outer(lengths, lengths)
    try:
        factor = cho_factor(correlation + _RIDGE * np.eye(len(varying)), check_finite=False)
    except LinAlgError:
        return None
    direction = _spreads(data, k)[varying]
    for _ in range(2):  # Inverse iteration, from the plain sum of all columns.
        direction = cho_solve(factor, direction, check_finite=False)
    direction /= np.linalg.norm(direction)
    return direction, float(direction @ correlation @ direction)


def _spreads(data: Contents, k: int) -> np.ndarray:
    """Return the standard deviations of task k's columns, in the user's units."""
    return np.sqrt(data.stored.xtx[k, : len(data.variables)] / (data.n[k] - 1)) * _units(data, k)


def _units(data: Contents, k: int) -> np.ndarray:
    """Return what turns task k's stored columns back into the user's units."""
    return data.scale[k] * data.response_scale[k]


def _share_of_variance(data: Contents, k: int, parts: np.ndarray, limit: float) -> tuple[float, float]:
    """Return the variance of the columns' total over the sum of their variances, and the total's sd.

    Both are infinite if a glance shows the first to be well over `limit`.
    """
    weights, block = np.zeros(data.stored.xtx.shape[1]), data.block(k)
    weights[parts] = _units(data, k)[parts]
    apart = weights**2 @ data.stored.xtx[k]
    if not data.has_rows:
        squares = weights[: len(block)] @ block @ weights
    elif np.var(block[:_GLANCE] @ weights) * len(block) > _WELL_OVER * limit * apart:
        return math.inf, math.inf
    else:
        squares = np.sum((block @ weights) ** 2)
    return squares / apart, math.sqrt(max(squares, 0.0) / (data.n[k] - 1))


def _subject(data: Contents, parts: np.ndarray) -> str:
    if len(parts) == len(data.variables):
        return f"all {len(parts)} columns"
    return f"{counted(len(parts), 'column')} ({some([data.variables[j] for j in parts], 3)})"


def _describe(data: Contents, k: int, parts: np.ndarray) -> str | None:
    """Say what these columns add up to, if that is the same in every row."""
    if len(parts) < _LEAST_PARTS:
        return None
    share, spread = _share_of_variance(data, k, parts, _ROUNDED)
    if share > _ROUNDED:
        return None
    means, spreads = data.x_offsets[k, 0, parts], _spreads(data, k)[parts]
    are_amounts = data.has_rows and (means > 0).all() and spread < _STEADY * means.sum()
    # A column that varies less than the total does may be no part of it, unless it makes the total whole.
    is_whole = are_amounts and np.abs(means.sum() / np.array(_WHOLES) - 1).min() < _EXACT
    if (np.sum(spreads > 2 * spread) < _LEAST_PARTS and not is_whole) or (share > _EXACT and not are_amounts):
        return None
    if data.has_rows and _are_indicators(data.X[k][:, parts]):
        return None
    if not data.has_rows or data.covariates:
        adjusted = " once the covariates are removed" if data.covariates else ""
        return f"{_subject(data, parts)} have a constant total{adjusted}, as proportions do"
    total = 0.0 if abs(means.sum()) < max(spread, _EXACT * spreads.max()) else means.sum()
    figure = "about " * bool(share > _RIDGE) + f"{float(f'{total:.3g}'):,.10g}"
    like = "proportions" if total else "centred log-ratios"
    return f"{_subject(data, parts)} add up to {figure} in every row, a constant total, as {like} do"


def _are_indicators(columns: np.ndarray) -> bool:
    """Whether the columns have so few values that they are the levels of a category, or genotypes."""
    return bool(((np.diff(np.sort(columns, axis=0), axis=0) != 0).sum(axis=0) < _GENOTYPE_VALUES).all())


def _describe_partial(data: Contents, k: int, parts: np.ndarray) -> str | None:
    """Say if the columns look like proportions of which a few were left out."""
    means = data.x_offsets[k, 0, parts]
    if not data.has_rows or data.covariates or means.min() <= 0:
        return None
    whole = next((whole for whole in _WHOLES if whole / 2 < means.sum() < whole), None)
    if whole is None or _share_of_variance(data, k, parts, _PARTIAL)[0] > _PARTIAL:
        return None
    values = data.X[k][:, parts] * _units(data, k)[parts] + means
    totals = values.sum(axis=1)
    if values.min() < -_RIDGE or totals.max() > whole * (1 + _EXACT) or _are_indicators(values):
        return None
    return (
        f"{_subject(data, parts)} add up to between {totals.min():.3g} and {totals.max():.3g} in every row, "
        f"as proportions of a constant total of {whole:g} do when a part is left out"
    )


def _amounts(logs: np.ndarray, log_base: float) -> np.ndarray:
    return np.exp(log_base * (logs - logs.max()))


def _describe_logs(data: Contents, k: int) -> str | None:
    """Say if the columns are the logs of parts of a fixed whole."""
    if not data.has_rows or data.covariates:
        return None
    x, units, means = data.block(k)[:, : len(data.variables)], _units(data, k), data.x_offsets[k, 0]
    top = (x[:_FIRST_GLANCE] * units + means).astype(np.float32)
    first_totals = np.exp(_LOG_BASES[:, None, None] * (top - top.max())).sum(axis=2)
    for log_base in _LOG_BASES[np.ptp(first_totals, axis=1) < _STEADY_LOGS * first_totals[:, 0]]:
        # The total of thousands of columns is steady in any data, but it varies as much as they all do.
        glance = _amounts(x[:_GLANCE] * units + means, log_base)
        if glance.sum(axis=1).var() > _WELL_OVER * _ROUNDED * glance.var(axis=0).sum():
            continue
        amounts = _amounts(x * units + means, log_base)
        is_steady = np.sum(_ROUNDED * amounts.var(axis=0) > amounts.sum(axis=1).var()) >= _LEAST_PARTS
        if is_steady and not _are_indicators(x):
            return "the columns are the logs of parts with a constant total, such as proportions"
    return None


def _describe_standardised(data: Contents, k: int, varying: np.ndarray) -> str | None:
    """Say if the columns look like proportions that were each scaled to the same spread."""
    spreads = _spreads(data, k)[varying]
    if len(varying) < _LEAST_PARTS or np.ptp(spreads) > _SAME_SPREAD * spreads.max():
        return None
    steadiest = _steadiest_sum(data, k, varying)
    if steadiest is None or steadiest[1] > _EXACT or steadiest[0].min() < _LEAST_WEIGHT * steadiest[0].max():
        return None
    if data.has_rows and _are_indicators(data.X[k]):
        return None
    return (
        f"{_subject(data, varying)} have a constant total when each is given a positive weight, as "
        "proportions do that were standardised"
    )
