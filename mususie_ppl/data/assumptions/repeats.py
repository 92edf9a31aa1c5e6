"""Whether several rows of one task come from the same person, or are copies.

With m rows a person, and correlations a and b between a person's rows in two independent columns, their
correlation has a variance of (1 + (m − 1) a b) / n, where the model counts on 1 / n.
"""

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from mususie_ppl.data.assumptions.likeness import (
    CHANCE,
    MATERIAL,
    Dependence,
    independent_columns,
    spaced,
    unit_columns,
)
from mususie_ppl.data.assumptions.residuals import Residuals, unexplained
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.wording import counted

# A smaller correlation among the rows of a large group may be no more than effects too weak to select.
_LEAST_CORRELATION = 0.1
# Fewer people than this are too few to average over.
_LEAST_GROUPS = 10
# Copies are told from a value that is simply common if there are this many, of this many different rows.
_LEAST_COPIES, _LEAST_COPIED = 10, 5
# Discrete rows that are equal by chance have many near misses, which differ in one column. Copies have few.
_NEAR_MISSES = 0.25
# Rows whose projections differ by less than this are equal but for rounding.
_EQUAL = 1e-10


def repeated_rows(data: Tasks, k: int, residuals: Residuals | None) -> Dependence | None:
    """Find rows of task k that share an identifier, or all their variables, and are alike."""
    what, people = "values" if residuals is None else "residuals", data.observations[k].people
    if people.has_duplicates:
        groups = pd.factorize(people)[0]
        groups[groups < 0] = groups.max() + 1 + np.arange(np.sum(groups < 0))  # A blank names nobody.
        if found := _likeness(data, k, residuals, groups):
            (correlation, inflation), count = found, int(groups.max()) + 1
            words = (
                f"identifiers repeat, with {counted(count, 'identifier')} for {data.n[k]} rows, and the "
                f"{what} of rows that share one go together (correlation {correlation:.2f})"
            )
            remedy = (
                "Average the rows of each identifier, or keep one of them."
                if count >= _LEAST_GROUPS
                else "Adjust for the identifier, as a text column, with covariates= (--covariate)."
            )
            return Dependence(words, remedy, inflation)
    groups = _copies(data, k)
    if groups is None or (found := _likeness(data, k, residuals, groups)) is None:
        return None
    (correlation, inflation), copies = found, f"{data.n[k] - groups.max() - 1} of the {data.n[k]} rows"
    if np.isclose(correlation, 1.0):
        remedy = "Unless they were measured apart, drop the copies."
        return Dependence(f"{copies} repeat an earlier row exactly", remedy, inflation)
    words = (
        f"{copies} repeat all the variables of an earlier row, and the residuals of such rows go together "
        f"(correlation {correlation:.2f})"
    )
    return Dependence(words, "Average the rows that have the same variables, or keep one of them.", inflation)


def _copies(data: Tasks, k: int) -> np.ndarray | None:
    """Number the rows so that equal rows of X share a number, if more are equal than chance explains."""
    if np.count_nonzero(np.diff(np.sort(data.observations[k].fingerprints)) == 0) < _LEAST_COPIES:
        return None
    x, squares = data.X[k], data.stored.xtx[k, : len(data.variables)]
    # Any weights serve that have no simple ratios, and these are the same in every run.
    weights = np.random.default_rng(0).uniform(1, 2, len(squares)) / np.sqrt(np.where(squares, squares, 1))
    projection = x @ weights
    groups = _numbered(projection)
    sizes = np.bincount(groups)
    if np.sum(sizes > 1) < _LEAST_COPIED:
        return None
    # The commonest row, such as one of zeros, would outweigh the others.
    others = groups != sizes.argmax()
    pairs, columns = _pairs(groups[others]), range(len(weights))[spaced(len(weights))]
    near = [_pairs(_numbered((projection - weights[j] * x[:, j])[others])) - pairs for j in columns]
    return groups if np.mean(near) * len(weights) < _NEAR_MISSES * pairs else None


def _numbered(values: np.ndarray) -> np.ndarray:
    order, numbers = np.argsort(values), np.zeros(len(values), np.int64)
    numbers[order[1:]] = np.cumsum(np.diff(values[order]) > _EQUAL)
    return numbers


def _pairs(groups: np.ndarray) -> int:
    sizes = np.bincount(groups)
    return int(sizes @ (sizes - 1)) // 2


def _likeness(
    data: Tasks, k: int, residuals: Residuals | None, groups: np.ndarray
) -> tuple[float, float] | None:
    """Return the correlation within groups, and the inflation that it brings, if that is beyond chance."""
    sizes, rows = np.bincount(groups), len(groups)
    count = len(sizes)
    if count in (1, rows):
        return None

    def mean_squares(units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        between = np.array([np.sum(np.bincount(groups, column) ** 2 / sizes) for column in units.T])
        return between / (count - 1), np.maximum(1 - between, _EQUAL) / (rows - count)

    def deviance(units: np.ndarray) -> np.ndarray:
        between, within = mean_squares(units)
        split = (count - 1) * np.log(np.maximum(between, within)) + (rows - count) * np.log(within)
        return np.where(between > within, split + (rows - 1) * np.log(rows - 1), 0.0)

    columns = data.X[k] if residuals is None else unexplained(data, k, residuals, deviance)[:, None]
    units, chance = unit_columns(columns), CHANCE / len(data.names)
    if not units.shape[1]:
        return None
    between, within = mean_squares(units)
    clear = np.flatnonzero(fdtrc(count - 1, rows - count, between / within) < chance / len(within))
    judged = clear if len(clear) > 1 else np.arange(len(within))
    judged = judged[spaced(len(judged))]
    ratio, worth = between[judged].mean() / within[judged].mean(), independent_columns(units[:, judged])
    # The intraclass correlation, by the analysis of variance for groups of unequal size.
    typical = (rows - sizes @ sizes / rows) / (count - 1)
    correlation = float((ratio - 1) / (ratio - 1 + typical))
    inflation = float(1 + (sizes @ sizes / rows - 1) * correlation**2)
    is_clear = fdtrc(worth * (count - 1), worth * (rows - count), ratio) < chance
    is_material = correlation > _LEAST_CORRELATION and inflation > MATERIAL
    return (correlation, inflation) if is_clear and is_material else None
