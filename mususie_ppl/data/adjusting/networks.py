"""The working data of a graph: each task's covariance under the paper's model, and its latent data.

No graph is known yet, so the variables may have any covariance. Open cells are drawn under the estimate of
it, and the rows' dependence and tails are estimated from the completed rows, in turn: stochastic EM.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy.linalg import orth

from mususie_ppl.data.adjusting import intervals
from mususie_ppl.data.adjusting.components import Component, without_copies
from mususie_ppl.data.adjusting.dependence import fit_dependence, person_codes, serial
from mususie_ppl.data.adjusting.latent import Table, laid_out, redraw
from mususie_ppl.data.adjusting.scatter import fit_scatter, inverse_root, row_worth, scatter
from mususie_ppl.data.adjustments import Adjustment, recorded
from mususie_ppl.data.contents import LEAST_ROWS, Contents
from mususie_ppl.data.products import over_grams
from mususie_ppl.data.wording import counted, in_tasks, some
from mususie_ppl.kernels import padding

Data = TypeVar("Data", bound=Contents)
People = Sequence[np.ndarray | None]
Dependence = list[tuple[Component, ...]]

# With open cells, the rows are judged so many times, each after so many draws. The last draws are averaged.
_ROUNDS, _DRAWS = 4, 30
# The most of a variable's noise that is taken to be drawn, so that a task keeps some information.
_MOST_DRAWN = 0.9
# Copies are left out if they are this share of the rows, and each has so small a chance of being no copy.
_LEAST_COPIES, _COPY_CHANCE = 0.02, 1e-4
_OPEN = {
    intervals.MISSING: ("missing", "are missing"),
    intervals.LIMITED: ("limit", "lie beyond a detection limit"),
    intervals.RATED: ("ratings", "are ratings, each a bin of a normal variable"),
}


class Working(NamedTuple):
    """A graph's working data, in the user's units."""

    covariances: np.ndarray  # (K, p, p)
    rows: np.ndarray  # (K,): how many are left once the intercept and the covariates have taken theirs
    applied: tuple[Adjustment, ...] = ()
    worth: float = 1.0  # What one row counts for as evidence.
    tables: tuple[Table, ...] = ()  # Empty unless there are latent data.
    measured: np.ndarray = np.ones((1, 1))  # (K, p): the share of each variable's noise that is not drawn

    def contents(self, data: Data, drawn: bool) -> Data:
        """Return what an engine reads. One that does not draw the open cells has fewer rows' worth."""
        # An edge rests on two variables, and the worst pair decides.
        shares = np.ones(len(self.rows)) * (1.0 if drawn else np.sort(self.measured)[:, :2].prod(axis=1))
        rows = np.maximum(self.rows * self.worth * shares, LEAST_ROWS - 1)
        variances, count = np.einsum("kjj->kj", self.covariances), len(data.variables)
        scale = np.sqrt(np.where((variances > 0) & data.standardize, variances, 1.0))
        grams = padding.pad(self.covariances * rows[:, None, None] / scale[:, None] / scale[:, :, None])
        stored = over_grams(grams)
        stored.xtx[:, :count], stored.rows[:] = np.einsum("kjj->kj", grams[..., :count]), rows + 1
        applied = list(self.applied)
        for task, share, table in zip(data.names, shares, self.tables, strict=False):
            if not drawn and (table.low < table.high).any():
                sentence = (
                    f"This engine cannot draw latent data, so task {task!r} is summarised by its "
                    f"estimated covariance, at {share:.0%} of its rows. By default sample_dags draws them."
                )
                applied.append(Adjustment(task, "summarised", float(share), sentence))
        return data.derived(stored=stored, scale=scale, has_rows=False, applied=applied)


def working_rows(data: Contents, adjust: bool) -> Working:
    """Return the working data of tasks with no response. Without `adjust`, only their gaps are open."""
    count, rows = len(data.variables), data.stored.rows - 1
    grams = data.gram_design.grams()[..., :count]
    plain = Working(grams * data.scale[:, None] * data.scale[:, :, None] / rows[:, None, None], rows)
    if not data.has_rows:
        return plain
    given = [
        np.where(on, np.asarray(o.values), np.nan)
        for o, on in zip(data.observations, data.informative, strict=True)
    ]
    if adjust:
        cells = intervals.find_intervals(given)
        kept = list(map(_distinct, given, cells))
    else:
        cells, kept = list(map(intervals.as_given, given)), [np.ones(n, bool) for n in data.n]
    tables = [_table(data, k, given[k], cells[k], own) for k, own in enumerate(kept)]
    people = [person_codes(seen.people[own]) for seen, own in zip(data.observations, kept, strict=True)]
    rows = np.array([len(table.values) - len(table.ridge) for table in tables], float)
    opened, found = _open_cells(data, cells), list[Adjustment]()
    rng, degrees, worth = np.random.default_rng(0), 0.0, 1.0
    for _ in range(_ROUNDS if opened else 1):
        if opened:
            tables = _completed(tables, count, degrees, rng)[0]
        if adjust:
            tables, dependence, first_degrees = _whitened(tables, count, people)
            fits, degrees = fit_scatter([table.whitened for table in tables], count)
    if adjust:
        for task, own, components in zip(data.names, kept, dependence, strict=True):
            for component in without_copies(int(np.sum(~own))) + components:
                found += component.record([task])
        is_serial = any(one.kind == "serial" for own in dependence for one in own)
        worth = row_worth(fits, degrees or first_degrees, is_serial)
        found += _tail_adjustments(data, first_degrees or degrees, worth)
    if not opened:
        return Working(np.array([fit.matrix for fit in fits]), rows, tuple(found), worth) if found else plain
    tables, covariances, measured = _completed(tables, count, degrees, rng)
    return Working(covariances, rows, (*opened, *found), worth, tuple(tables), measured)


def _distinct(given: np.ndarray, cells: intervals.Cells) -> np.ndarray:
    """Return which rows to keep: all but copies, whose measured values chance would not have repeated."""
    frame = pd.DataFrame(given)
    is_copy = frame.duplicated().to_numpy()
    if is_copy.mean() >= _LEAST_COPIES:
        shares = frame.apply(lambda column: column.map(column.value_counts() / len(column))).to_numpy()
        chance = len(given) * np.where(cells.kind == intervals.MEASURED, shares, 1.0).prod(axis=1)
        is_copy = is_copy & (chance < _COPY_CHANCE)
    return ~(is_copy & (is_copy.mean() >= _LEAST_COPIES))


def _table(data: Contents, k: int, given: np.ndarray, cells: intervals.Cells, kept: np.ndarray) -> Table:
    """Lay out the cells of one task's kept rows, about zero, beside its intercept and covariates."""
    values, centre = intervals.first_guess(given, cells)
    values, low, high = (
        np.where(data.informative[k], part - centre, 0.0)[kept] for part in (values, *cells[:2])
    )
    table = Table.measured(values)._replace(low=low, high=high)
    table, covariates = table.with_columns(np.ones((len(values), 1))), data.observations[k].covariates
    return table if covariates is None else table.with_columns(orth(covariates.basis[kept]))


def _whitened(tables: list[Table], count: int, people: People) -> tuple[list[Table], Dependence, float]:
    """Undo the dependence of the rows. Also return the ν of a t if its weights came first, and otherwise 0.

    A shock that a series carries on is heavy-tailed only once it is filtered. But a wild row by itself
    must be weighted first, or the filter spreads it. The order that finds more dependence is taken.
    """
    tables = [table._replace(whitening=Table.measured(table.values).whitening) for table in tables]
    found = _dependence(tables, count, people)
    fits, degrees = fit_scatter([table.values for table in tables], count) if any(found) else ([], 0.0)
    if degrees:
        weighted = [table.weighted(fit.weights) for table, fit in zip(tables, fits, strict=True)]
        other = _dependence(weighted, count, people)
        if sum(one.gain for own in other for one in own) > sum(one.gain for own in found for one in own):
            return list(map(Table.filtered, weighted, other)), other, degrees
    return list(map(Table.filtered, tables, found)), found, 0.0


def _dependence(tables: list[Table], count: int, people: People) -> Dependence:
    """Fit one whitening for all the variables of a task, which leaves its edges' weights as they are."""

    def discounted(k: int, fit: Component, series: np.ndarray) -> float:
        if fit.kind != "serial" or series.shape[1] < 3:
            return fit.gain
        # A table sorted by one variable is not a series, so the most extreme directions are left out.
        lagged = series[1:].T @ series[:-1]
        return serial(series @ np.linalg.eigh(lagged + lagged.T)[1][:, 1:-1]).gain

    # The variables are made uncorrelated under the covariance of the whitened rows, so the two alternate.
    fits = [scatter(table.whitened, count) for table in tables]
    residuals = [fit.residuals for fit in fits]
    for done in range(1, _ROUNDS + 1):
        looks = [own @ fit.root.T for own, fit in zip(residuals, fits, strict=True)]
        found = fit_dependence([[look] if look.size else [] for look in looks], people, discounted)
        if done == _ROUNDS or not any(found):
            break
        fits = [scatter(table.whitened, count) for table in map(Table.filtered, tables, found)]
    return found


def _completed(
    tables: list[Table], count: int, degrees: float, rng: np.random.Generator
) -> tuple[list[Table], np.ndarray, np.ndarray]:
    """Redraw the open cells many times. Return the tables, their mean covariances, and `measured`.

    Under heavy tails the rows' weights are drawn too, and the tables get their means.
    """
    latent, completion = laid_out(tables, count, degrees)
    covariances, measured = np.zeros((len(tables), count, count)), np.ones((len(tables), count))
    weights = [np.zeros(len(table.values)) for table in tables]
    for k, table in enumerate(tables):
        own, products = latent.weights[k, : len(table.values)], completion.products[k]
        root = np.zeros((np.count_nonzero(np.diag(products)[:count]), len(products)))
        for _ in range(_DRAWS):
            covariance = completion.gram(k, count) / (latent.rows[k] * own.mean())
            root[:, :count] = inverse_root(covariance, latent.rows[k])
            for c in range(count, table.values.shape[1]):
                root[:, c] = -root[:, :c] @ products[c, :c] / products[c, c]
            precision = latent.precision[k] = root.T @ root
            redraw(latent, completion, k, rng)
            covariances[k] += covariance / _DRAWS
            weights[k] += own / own.mean() / _DRAWS
        moved = table.whitening @ (completion.filled(k, table).values - table.values)[:, :count]
        squares = np.average((moved @ precision[:count, :count]) ** 2, axis=0, weights=own)
        drawn = squares / (2 * np.diag(precision)[:count] + 1e-300)
        measured[k] = 1 - np.minimum(drawn, _MOST_DRAWN)
    return [completion.filled(k, t).weighted(weights[k]) for k, t in enumerate(tables)], covariances, measured


def _open_cells(data: Contents, cells: list[intervals.Cells]) -> list[Adjustment]:
    found = []
    for code, (kind, words) in _OPEN.items():
        counts = np.array([(own.kind == code).sum(axis=0) for own in cells]) * data.informative
        tasks, columns = np.flatnonzero(counts.any(axis=1)), np.flatnonzero(counts.any(axis=0))
        if len(tasks):
            names = [data.names[k] for k in tasks]
            sentence = (
                f"{in_tasks(names)}, the values of {counted(counts.sum(), 'cell')} in "
                f"{some([data.variables[j] for j in columns])} {words}, and count as known only that far."
            )
            found += recorded(names, kind, (counts.mean(axis=1) / data.n)[tasks], sentence)
    return found


def _tail_adjustments(data: Contents, degrees: float, worth: float) -> list[Adjustment]:
    found = []
    if degrees:
        said = f"The rows have heavy tails, so far ones weigh less: a t with {degrees:g} degrees of freedom."
        found += recorded(data.names, "tails", degrees, said)
    if worth < 1:
        said = f"Given their tails and dependence, the rows count as {worth:.0%} as many normal ones."
        found += recorded(data.names, "row_worth", worth, said)
    return found
