"""One task's rows as given, and the regression that they become under a model of their noise."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data.adjusting.components import Component, whitened
from mususie_ppl.data.adjusting.dependence import person_codes
from mususie_ppl.data.adjusting.people import is_sorted
from mususie_ppl.data.adjusting.pilot import Regression
from mususie_ppl.data.contents import Contents, Observations
from mususie_ppl.data.offsets import flat_columns

# Rows are copies if equal X and equal y go together this many times more often than by chance.
_BEYOND_CHANCE, _LEAST_COPIES, _LEAST_LEFT = 10.0, 0.02, 10
# A response with one value in this share of its rows has an atom, which no Student t describes.
_ATOM = 0.4
# A row's size is at least this share of the usual one, so that one at the centre is not trusted without
# bound.
_LEAST_SIZE = 0.05
# Equal rows of X are taken for one person's if this share of all rows recur, and none is this common.
_RECURRING, _COMMONEST = 0.5, 0.1
# Two people differ in at least so many variables. Two levels of a category differ in two.
_LEAST_DIFFERING = 10


class Whitened(NamedTuple):
    """A regression, and the loadings on `Rows.flat` that were taken out of it."""

    regression: Regression
    x_loadings: np.ndarray  # (q, p)
    y_loadings: np.ndarray  # (q,)


class Rows:
    """Task k of the data as given, with any exact copies of a row left out.

    Attributes
    ----------
    X, y
        Centred, free of the covariates and scaled. `response` is y as the user gave it.
    flat
        (n, q): the columns whose coefficients have flat priors. They are the intercept, a basis of the
        covariates, and X times each of `factors`.
    plain
        The regression with no whitening.
    """

    def __init__(self, given: Contents, k: int) -> None:
        seen, count, stored = given.observations[k], len(given.variables), given.stored
        assert seen.response is not None
        self.values, self.counts = np.unique(seen.response, return_counts=True)
        kept = self._distinct(seen.fingerprints, seen.response) if given.adjust else slice(None)
        self.X, self.y, self.response = stored.block(k)[kept], given.responses[k][kept], seen.response[kept]
        self.is_standardised, self.copies = given.standardize, given.n[k] - len(self.y)
        self.seen = seen.subset(kept) if self.copies else seen
        self.person = _people(self.seen, self.X)
        self.flat, self.factors = flat_columns(given, k)[0][kept], np.zeros((0, count))
        if self.copies:
            self.plain = self.whitened((), self.y)
        else:
            products, flats = (stored.xtx[k, :count], stored.xty[k, :count]), self.flat.shape[1]
            regression = Regression(self.X, self.y, stored.rows[k], *products)
            self.plain = Whitened(regression, np.zeros((flats, count)), np.zeros(flats))
        self._lengths = self.plain.regression.lengths

    def _distinct(self, fingerprints: np.ndarray, response: np.ndarray) -> np.ndarray | slice:
        """Return the first of each set of equal rows, unless values are so few that chance explains them."""
        rows = len(response)
        if len(self.values) > (1 - _LEAST_COPIES) * rows:
            return slice(None)
        both = np.column_stack([fingerprints, response.view(np.uint64)])
        first, equal = np.unique(both, axis=0, return_index=True, return_counts=True)[1:]
        equal_x = np.unique(fingerprints, return_counts=True)[1]
        in_both, in_y, in_x = (counts @ (counts - 1.0) for counts in (equal, self.counts, equal_x))  # Pairs.
        are_copies = in_both > _BEYOND_CHANCE * in_y * in_x / rows**2 and 2 * in_both > min(in_y, in_x)
        is_worth_it = _LEAST_LEFT <= len(first) <= (1 - _LEAST_COPIES) * rows
        return np.sort(first) if are_copies and is_worth_it else slice(None)

    @cached_property
    def is_sorted(self) -> bool:
        """Whether the rows were put in the order of the response."""
        return is_sorted(self.response)

    @cached_property
    def has_atom(self) -> bool:
        """Whether one value makes up much of the response."""
        return self.counts.max() > _ATOM * self.counts.sum()

    @cached_property
    def memory(self) -> np.ndarray:
        """(p,): each variable's correlation with itself one row before."""
        return np.einsum("ij,ij->j", self.X[1:], self.X[:-1]) / self._lengths**2

    @cached_property
    def log_sizes(self) -> np.ndarray:
        """(n,): the log of each row's mean square, over standardised variables."""
        unit = self.X if self.is_standardised else self.X / self._lengths
        sizes = np.einsum("ij,ij->i", unit, unit)
        return np.log(sizes + _LEAST_SIZE * (np.partition(sizes, len(sizes) // 2)[len(sizes) // 2] or 1.0))

    def add_factors(self, loadings: np.ndarray) -> None:
        """Treat these combinations (f, p) of the variables as covariates."""
        self.factors = loadings / (self.X @ loadings.T).std(axis=0)[:, None]
        self.flat = np.column_stack([self.flat, self.X @ self.factors.T])
        self.plain = self.whitened((), self.y)

    def whitened(self, components: Sequence[Component], y: np.ndarray) -> Whitened:
        """Whiten X and this response, and take `flat` out of both."""
        X, y, flat = (whitened(rows, components) for rows in (self.X, y, self.flat))
        removed, triangle = np.linalg.qr(flat)
        x_loadings, y_loadings, inverse = removed.T @ X, removed.T @ y, np.linalg.pinv(triangle)
        X, y, rows = X - removed @ x_loadings, y - removed @ y_loadings, len(y) - flat.shape[1] + 1
        return Whitened(Regression.of(X, y, rows), inverse @ x_loadings, inverse @ y_loadings)


def _people(seen: Observations, X: np.ndarray) -> np.ndarray | None:
    """Number the people who recur: by their identifiers, or else by equal rows of X, such as genotypes."""
    if not seen.people.is_unique:
        return person_codes(seen.people)
    first, visits = np.unique(seen.fingerprints, return_index=True, return_counts=True)[1:]
    if visits[visits > 1].sum() <= _RECURRING * len(X) or visits.max() > _COMMONEST * len(X):
        return None
    differing = (np.abs(np.diff(X[first], axis=0)) > X.std(axis=0) / 2).sum(axis=1)
    return person_codes(pd.Index(seen.fingerprints)) if np.median(differing) >= _LEAST_DIFFERING else None
