"""Which cells of a graph's tables are known only as an interval: gaps, values at a limit, and ratings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mususie_ppl.data.adjusting.components import STRONG

MEASURED, MISSING, LIMITED, RATED = range(4)
# A rating has up to as many evenly spaced levels as a scale from 0 to 10, and some rows for each.
_MOST_LEVELS, _ROWS_PER_LEVEL = 11, 10
# Among measurements, a column of two values is a state such as sex, and stays as it is unless one is so rare.
_RARE = 0.15
# A pile holds at least so many cells, and this many times what each of the next few values holds.
_LEAST_PILE, _PILE_RATIO, _NEXT = 5, 3.0, 3
# A pile this many standard deviations from the mean is a mean that was filled in, and then rounded.
_FILLED = 0.02
# A pile this many standard deviations from the last measured value may be a code, and not a limit.
_APART = 0.25
# Gaps lie under a limit only if the other variables say that they are low, by this many standard errors.
_LOW_GAPS = 4.0


class Cells(NamedTuple):
    """What is known of one task's cells. Each array is (n, p)."""

    low: np.ndarray
    high: np.ndarray
    kind: np.ndarray


def as_given(values: np.ndarray) -> Cells:
    """Return the cells of a table in which only the gaps are open."""
    gaps = ~np.isfinite(values)
    return Cells(np.where(gaps, -np.inf, values), np.where(gaps, np.inf, values), MISSING * gaps)


def find_intervals(tables: Sequence[np.ndarray]) -> list[Cells]:
    """Return each task's cells, given its values with NaN for the gaps."""
    zeros = [table == -np.inf for table in tables]  # Amounts of which the log was taken.
    tables = [np.where(own, np.nan, table) for table, own in zip(tables, zeros, strict=True)]
    cells, everything = [as_given(table) for table in tables], np.vstack(tables)
    tallies = [_tally(column) for column in everything.T]
    is_questionnaire = np.median([len(levels) for levels, _ in tallies]) <= _MOST_LEVELS
    for j, (levels, counts) in enumerate(tallies):
        columns, own = [table[:, j] for table in tables], [Cells(*(part[:, j] for part in c)) for c in cells]
        if len(levels) > _MOST_LEVELS:
            _open_piles(columns, list(map(_tally, columns)), own)
        elif _is_rating(levels, counts, is_questionnaire):
            _open_ratings(columns, levels, own)
    _free_stray_piles(tables, cells)
    for table, own, task in zip(tables, zeros, cells, strict=True):
        _bound_low_gaps(table, task)
        _open(task, own, -np.inf, task.high.min(axis=0)[own.nonzero()[1]], LIMITED)
    return cells


def first_guess(values: np.ndarray, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Return a value within each cell's interval, and a centre for each column.

    A rating of two levels is centred on its cut point. Its cells get their means under a normal whose
    standard deviation is half the step between the levels, which `latent` then holds it to.
    """
    guess = np.where(cells.kind == LIMITED, np.where(cells.low > -np.inf, cells.low, cells.high), values)
    centre = []
    for column, low, high in zip(guess.T, cells.low.T, cells.high.T, strict=True):
        seen, bounds = (low > -np.inf) | (high < np.inf), np.append(low, high)
        cuts, above = np.unique(bounds[np.isfinite(bounds)]), low[seen] > -np.inf
        centre.append(np.clip(column, low, high)[seen].sum() / max(seen.sum(), 1))
        if len(cuts) == 1 and 0 < above.mean() < 1:
            centre[-1], shift = cuts[0], ndtri(above.mean())
            beyond = np.exp(-(shift**2) / 2) / np.sqrt(2 * np.pi) / (above.mean() - ~above)
            column[seen] = cuts[0] + np.abs(column[seen] - cuts[0]) * (shift + beyond)
        column[~seen] = centre[-1]
    return np.clip(guess, cells.low, cells.high), np.array(centre)


def _open(
    cells: Cells, where: np.ndarray, low: float | np.ndarray, high: float | np.ndarray, kind: int
) -> None:
    cells.low[where], cells.high[where], cells.kind[where] = low, high, kind


def _tally(column: np.ndarray) -> tuple[np.ndarray, ...]:
    return np.unique(column[~np.isnan(column)], return_counts=True)


def _is_rating(levels: np.ndarray, counts: np.ndarray, is_questionnaire: bool) -> bool:
    if len(levels) < 2 or counts.sum() < _ROWS_PER_LEVEL * len(levels):
        return False
    if len(levels) == 2:
        return bool(is_questionnaire or counts.min() < _RARE * counts.sum())
    steps = np.diff(levels) / np.diff(levels).min()
    return np.allclose(steps, steps.round(), atol=0.05)


def _open_ratings(columns: list[np.ndarray], levels: np.ndarray, cells: list[Cells]) -> None:
    """Make each level a bin of a normal variable, with the same cut points in every task.

    A bin's width is the mean, over its cells, of what their task's normal scores give it. The outer cut
    points lie halfway between their levels, which keeps the variable in the user's units.
    """
    counts = np.array([(column[:, None] == levels).sum(axis=0) for column in columns]) + 0.5
    scores = ndtri(counts.cumsum(axis=1)[:, :-1] / counts.sum(axis=1, keepdims=True))
    widths = (np.diff(scores) * counts[:, 1:-1]).sum(axis=0) / counts[:, 1:-1].sum(axis=0)
    cuts = np.append(0.0, widths.cumsum())
    cuts = np.interp(cuts, cuts[[0, -1]], [levels[:2].mean(), levels[-2:].mean()])
    edges = np.concatenate([[-np.inf], cuts, [np.inf]])
    for column, own in zip(columns, cells, strict=True):
        seen = ~np.isnan(column)
        level = np.searchsorted(levels, column[seen])
        _open(own, seen, edges[level], edges[level + 1], RATED)


def _open_piles(columns: list[np.ndarray], tallies: list[tuple[np.ndarray, ...]], cells: list[Cells]) -> None:
    """Open the values that pile up at either end of a column, or at its mean or median.

    Whatever was written for a value beyond a limit, it lies beyond the last one that was measured.
    """
    varied = [own for own in zip(columns, tallies, cells, strict=True) if len(own[1][0]) > 2 * _NEXT]
    for way in (1, -1):
        piles = {v[::way][0] for _, (v, c), _ in varied if _is_pile(c[::way][0], c[::way][1 : 1 + _NEXT])}
        for column, (values, _), own in varied:
            end, measured = values[::way][:2]
            if end in piles:
                low, high = sorted([-way * np.inf, measured])
                _open(own, column == end, low, high, LIMITED)
    for column, (values, counts), own in varied:
        ranked = 1 + np.argsort(-counts[1:-1])
        if _is_pile(counts[ranked[0]], counts[ranked[1 : 1 + _NEXT]]):
            value = values[ranked[0]]
            others = column[~np.isnan(column) & (column != value)]
            if min(abs(value - others.mean()), abs(value - np.median(others))) < _FILLED * others.std():
                _open(own, column == value, -np.inf, np.inf, MISSING)


def _is_pile(count: int, others: np.ndarray) -> bool:
    return bool(count >= _LEAST_PILE + _PILE_RATIO * (others.mean() - 1))


def _scores(table: np.ndarray) -> np.ndarray:
    """Return the standardised columns, with zeros in their gaps."""
    masked = np.ma.masked_invalid(table)
    return ((masked - masked.mean(axis=0)) / masked.std(axis=0)).filled(0.0)


def _free_stray_piles(tables: list[np.ndarray], cells: list[Cells]) -> None:
    """Take a pile for gaps if it lies apart and its rows look like any others, as when 0 means a lost value.

    All tasks decide together, since two readings of one pile would make differences. A column that cannot
    tell goes with the others in which the same value was written.
    """
    everything, (low, high, kind) = np.vstack(tables), map(np.vstack, zip(*cells, strict=True))
    if not (kind == LIMITED).any():
        return
    bounded = np.where(kind == LIMITED, np.where(low > -np.inf, low, high), everything)
    distance = np.where(kind == LIMITED, np.abs(everything - bounded), np.inf).min(axis=0)
    is_apart = (kind == LIMITED) & (distance > _APART * np.ma.masked_invalid(bounded).std(axis=0).filled(0.0))
    cuts = np.cumsum([len(table) for table in tables])[:-1]
    scores = list(map(_scores, np.split(bounded, cuts)))
    for value in np.unique(everything[is_apart]):
        piles, evidence = np.split(is_apart & (everything == value), cuts), np.zeros(everything.shape[1])
        for own, pile, task in zip(scores, piles, cells, strict=True):
            for j in np.flatnonzero(pile.any(axis=0)).tolist():
                evidence[j] += _against_a_limit(own[task.kind[:, j] == MEASURED], own[pile[:, j]], j)
        is_stray = evidence + np.clip(evidence.sum() - evidence, -2 * STRONG, 2 * STRONG) > STRONG
        for pile, task in zip(piles, cells, strict=True):
            _open(task, pile & is_stray, -np.inf, np.inf, MISSING)


def _against_a_limit(seen: np.ndarray, pile: np.ndarray, j: int) -> float:
    """Return the log likelihood ratio that the other variables do not follow variable j to its pile."""
    centred, shift = seen - seen.mean(axis=0), pile.mean(axis=0) - seen.mean(axis=0)
    own = centred[:, j]
    products = own @ centred * (np.arange(len(shift)) != j)
    weights = products * (np.abs(products) > _LOW_GAPS * np.linalg.norm(own) * centred.std(axis=0))
    if not weights.any():
        return 0.0
    expected = shift[j] * (products @ weights) / (own @ own)
    variance = (centred @ weights).var() * (1 / len(pile) + 1 / len(seen))
    return expected * (expected / 2 - shift @ weights) / variance


def _bound_low_gaps(table: np.ndarray, cells: Cells) -> None:
    """Put a column's gaps under a limit, if it looks cut off at its lowest value and their rows look low."""
    gaps, rows = np.isnan(table), len(table)
    tried = np.flatnonzero(np.minimum(gaps.sum(axis=0), (cells.kind == MEASURED).sum(axis=0)) >= _LEAST_PILE)
    if not len(tried):
        return
    scores = _scores(table)
    for j in tried:
        seen, slopes = np.sort(table[~gaps[:, j], j]), scores.T @ scores[:, j]
        if len(np.unique(seen)) <= _MOST_LEVELS:
            continue
        ranks, slopes[j] = np.arange(len(seen)) + 0.5, 0.0
        cut, whole = (
            np.corrcoef(seen, ndtri((ranks + below) / (len(seen) + below)))[0, 1]
            for below in (rows - len(seen), 0)
        )
        guess = scores @ slopes
        error = guess.std() * np.sqrt(1 / len(seen) + 1 / (rows - len(seen)))
        if cut > whole and guess[~gaps[:, j]].mean() - guess[gaps[:, j]].mean() > _LOW_GAPS * error:
            _open(Cells(*(part[:, j] for part in cells)), gaps[:, j], -np.inf, seen[0], LIMITED)
