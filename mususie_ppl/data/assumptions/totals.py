"""Whether columns add up to the same total in every row, as proportions do.

One part can then rise only if others fall, so parts are dependent even where the amounts behind them are not.
"""

import math
from collections.abc import Iterator
from functools import cached_property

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
_LOG_BASES = np.log([math.e, 2, 10])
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
    said = [_Columns(data, k).constant_total() for k in range(len(data.names))]
    found = {task: words for task, words in zip(data.names, said, strict=True) if words}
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
    columns = _Columns(data, k)
    if words := columns.as_parts(tied) or columns.as_standardised():
        return f"{start}: {words}. That gives independent amounts false edges. {_REMEDY}"
    return f"{start}; drop one of them."


class _Columns:
    """One task's columns. Each `as_` method says how they make up a fixed whole, or returns None."""

    def __init__(self, data: Contents, k: int) -> None:
        self.data, self.k, self.block = data, k, data.stored.block(k)
        self.varying = np.flatnonzero(data.informative[k])
        self.has_values = data.has_rows and not data.covariates
        # The stored columns times `units` are in the user's units, like the means and standard deviations.
        self.units, self.means = data.scale[k] * data.response_scale[k], data.x_offsets[k, 0]
        self.spreads = np.sqrt(data.stored.xtx[k, : len(self.units)] / (data.n[k] - 1)) * self.units

    def constant_total(self) -> str | None:
        """Try every form that a total can take."""
        data, k, count = self.data, self.k, len(self.varying)
        if count < _LEAST_PARTS or data.n[k] < _LEAST_ROWS or (data.has_response and not data.has_rows):
            return None
        for parts in self._candidates():
            words = self.as_parts(parts)
            # Two columns may cancel by themselves, as linked variants do that count opposite alleles.
            if words and (len(parts) == count or data.correlation(k, parts, parts).min() >= _MIRRORED):
                return words
        return self.as_most_parts() or self.as_logs() or self.as_standardised()

    def _candidates(self) -> Iterator[np.ndarray]:
        """Yield the sets of columns that may have a constant total, the cheapest to find first."""
        yield self.varying
        positive = self.varying[(self.means > _LEAST_MEAN * self.spreads)[self.varying]]
        # Beside a few other measurements, the parts of 1 or of 100 are usually the smallest columns.
        for ordered in (positive[np.argsort(self.means[positive])], positive, positive[::-1]):
            for last in np.flatnonzero(_is_whole(np.cumsum(self.means[ordered])))[:1]:
                yield np.sort(ordered[: last + 1])
        if self._steadiest:
            direction = self._steadiest[0]
            weights = direction / self.spreads[self.varying]
            yield self.varying[np.abs(weights / weights[np.abs(direction).argmax()] - 1) < _SAME_WEIGHT]

    @cached_property
    def _steadiest(self) -> tuple[np.ndarray, float] | None:
        """The unit combination of standardised columns that varies least, and its variance."""
        data, varying, count = self.data, self.varying, len(self.varying)
        if count >= data.stored.rows[self.k] or (count > _SEARCHED and data.has_response):
            return None
        lengths = np.sqrt(data.stored.xtx[self.k, varying])
        correlation = data.design.gram(self.k)[np.ix_(varying, varying)] / np.outer(lengths, lengths)
        try:
            factor = cho_factor(correlation + _RIDGE * np.eye(count), check_finite=False)
        except LinAlgError:
            return None
        direction = self.spreads[varying]
        for _ in range(2):  # Inverse iteration, from the plain sum of all columns.
            direction = cho_solve(factor, direction, check_finite=False)
        direction /= np.linalg.norm(direction)
        return direction, float(direction @ correlation @ direction)

    def _share(self, parts: np.ndarray, limit: float) -> float:
        """Return the variance of a total over the sum of its parts', or ∞ if it is plainly over `limit`."""
        weights, apart = np.zeros(len(self.units)), np.sum(self.spreads[parts] ** 2)
        weights[parts] = self.units[parts]
        if self.data.has_rows and np.var(self.block[:_GLANCE] @ weights) > _WELL_OVER * limit * apart:
            return math.inf
        squares = weights @ self.data.stored.product(self.k, weights)
        return max(squares, 0.0) / (self.data.n[self.k] - 1) / apart

    def _unlogged(self, rows: int, log_base: np.ndarray) -> np.ndarray:
        """Return the amounts of which the first rows would be the logs, up to a factor."""
        logs = self.block[:rows] * self.units + self.means
        return np.exp(log_base * (logs - logs.max()))

    def _are_indicators(self, parts: np.ndarray) -> bool:
        """Whether the columns have so few values that they are the levels of a category, or genotypes."""
        steps = np.count_nonzero(np.diff(np.sort(self.block[:, parts], axis=0), axis=0), axis=0)
        return self.data.has_rows and bool((steps < _GENOTYPE_VALUES).all())

    def _subject(self, parts: np.ndarray) -> str:
        if len(parts) == len(self.units):
            return f"all {len(parts)} columns"
        return f"{counted(len(parts), 'column')} ({some([self.data.variables[j] for j in parts], 3)})"

    def as_parts(self, parts: np.ndarray) -> str | None:
        """These columns add up to the same in every row."""
        share = self._share(parts, _ROUNDED) if len(parts) >= _LEAST_PARTS else math.inf
        if share > _ROUNDED or self._are_indicators(parts):
            return None
        total, spreads = self.means[parts].sum(), self.spreads[parts]
        spread = math.sqrt(share * spreads @ spreads)
        are_amounts = self.data.has_rows and (self.means[parts] > 0).all() and spread < _STEADY * total
        # A column that varies less than the total does may be no part of it, unless it makes the total whole.
        are_enough = np.sum(spreads > 2 * spread) >= _LEAST_PARTS or (are_amounts and _is_whole(total))
        if not are_enough or (share > _EXACT and not are_amounts):
            return None
        if not self.has_values:
            adjusted = " once the covariates are removed" if self.data.covariates else ""
            return f"{self._subject(parts)} have a constant total{adjusted}, as proportions do"
        total = 0.0 if abs(total) < max(spread, _EXACT * spreads.max()) else total
        figure = "about " * bool(share > _RIDGE) + f"{float(f'{total:.3g}'):,.10g}"
        like = "proportions" if total else "centred log-ratios"
        return f"{self._subject(parts)} add up to {figure} in every row, a constant total, as {like} do"

    def as_most_parts(self) -> str | None:
        """The columns look like proportions of which a few were left out."""
        parts, means = self.varying, self.means[self.varying]
        whole = next((whole for whole in _WHOLES if whole / 2 < means.sum() < whole), None)
        if not (self.has_values and whole and means.min() > 0) or self._share(parts, _PARTIAL) > _PARTIAL:
            return None
        values = self.block[:, parts] * self.units[parts] + means
        totals = values.sum(axis=1)
        if values.min() < -_RIDGE or totals.max() > whole * (1 + _EXACT) or self._are_indicators(parts):
            return None
        return (
            f"{self._subject(parts)} add up to between {totals.min():.3g} and {totals.max():.3g} in every "
            f"row, as proportions of a constant total of {whole:g} do when a part is left out"
        )

    def as_logs(self) -> str | None:
        """The columns are the logs of parts."""
        if not self.has_values:
            return None
        first_totals = self._unlogged(_FIRST_GLANCE, _LOG_BASES[:, None, None]).sum(axis=2)
        for log_base in _LOG_BASES[np.ptp(first_totals, axis=1) < _STEADY_LOGS * first_totals[:, 0]]:
            # The total of thousands of columns is steady in any data, but it varies as much as they all do.
            glance = self._unlogged(_GLANCE, log_base)
            if glance.sum(axis=1).var() > _WELL_OVER * _ROUNDED * glance.var(axis=0).sum():
                continue
            parts = self._unlogged(len(self.block), log_base)
            is_steady = np.sum(_ROUNDED * parts.var(axis=0) > parts.sum(axis=1).var()) >= _LEAST_PARTS
            if is_steady and not self._are_indicators(self.varying):
                return "the columns are the logs of parts with a constant total, such as proportions"
        return None

    def as_standardised(self) -> str | None:
        """The columns look like proportions that were each scaled to the same spread."""
        parts, spreads = self.varying, self.spreads[self.varying]
        if len(parts) < _LEAST_PARTS or np.ptp(spreads) > _SAME_SPREAD * spreads.max() or not self._steadiest:
            return None
        weights, variance = self._steadiest
        if variance > _EXACT or weights.min() < _LEAST_WEIGHT * weights.max() or self._are_indicators(parts):
            return None
        return (
            f"{self._subject(parts)} have a constant total when each is given a positive weight, as "
            "proportions do that were standardised"
        )


def _is_whole(totals: np.ndarray) -> np.ndarray:
    return (np.abs(totals[..., None] / _WHOLES - 1) < _EXACT).any(axis=-1)
