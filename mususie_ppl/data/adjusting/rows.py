"""One task's rows as given, and the regression that they become under a model of their noise."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.adjusting.components import Component, whitened
from mususie_ppl.data.adjusting.dependence import person_codes
from mususie_ppl.data.adjusting.people import is_sorted
from mususie_ppl.data.adjusting.pilot import Regression
from mususie_ppl.data.contents import Contents

# Rows are copies if equal X and equal y go together this many times more often than by chance.
_BEYOND_CHANCE, _LEAST_COPIES, _LEAST_LEFT = 10.0, 0.02, 10
# A response with one value in this share of its rows has an atom, which no Student t describes.
_ATOM = 0.4
# A row's size is at least this share of the usual one, so that one at the centre is not trusted without
# bound.
_LEAST_SIZE = 0.05


class Whitened(NamedTuple):
    """A regression, and the loadings on `Rows.flat` that were taken out of it."""

    regression: Regression
    x_loadings: np.ndarray  # (q, p)
    y_loadings: np.ndarray  # (q,)
    removed: np.ndarray  # (n, q): an orthonormal basis of the whitened `flat`


class Rows:
    """Task k of the data as given, with any exact copies of a row left out.

    Attributes
    ----------
    X, y
        Centred, free of the covariates and scaled. `response` is y as the user gave it.
    flat
        (n, q): the columns whose coefficients have flat priors. They are the intercept, a basis of the
        covariates, and X times each of `factors`.
    """

    def __init__(self, given: Contents, k: int) -> None:
        seen, count, stored = given.observations[k], len(given.variables), given.stored
        assert seen.response is not None
        self.values, self.counts = np.unique(seen.response, return_counts=True)
        self.kept = kept = self._distinct(seen.fingerprints, seen.response) if given.adjust else slice(None)
        self.X, self.y, self.response = stored.block(k)[kept], given.responses[k][kept], seen.response[kept]
        self.is_standardised, self.copies = given.standardize, given.n[k] - len(self.y)
        self.seen = seen.subset(kept) if self.copies else seen
        self.person = person_codes(self.seen.people)
        self.flat, self.factors = np.ones((len(self.y), 1)), np.zeros((0, count))
        if seen.covariates is not None:
            self.flat = np.column_stack([self.flat, seen.covariates.basis[kept] * np.sqrt(given.n[k])])
        self.plain = Regression(self.X, self.y, stored.rows[k], stored.xtx[k, :count], stored.xty[k, :count])
        if self.copies:
            self.plain = self.whitened((), self.y).regression

    def _distinct(self, fingerprints: np.ndarray, response: np.ndarray) -> np.ndarray | slice:
        """Return the first of each set of equal rows, unless values are so few that chance explains them."""
        rows = len(response)
        if len(self.values) > (1 - _LEAST_COPIES) * rows:
            return slice(None)
        both = np.column_stack([fingerprints, response.view(np.uint64)])
        first, equal = np.unique(both, axis=0, return_index=True, return_counts=True)[1:]
        pairs = [c @ (c - 1.0) for c in (equal, self.counts, np.unique(fingerprints, return_counts=True)[1])]
        are_copies = pairs[0] > _BEYOND_CHANCE * pairs[1] * pairs[2] / rows**2 and 2 * pairs[0] > min(
            pairs[1:]
        )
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
        xtx = self.plain.xtx
        return np.einsum("ij,ij->j", self.X[1:], self.X[:-1]) / np.where(xtx > 0, xtx, np.inf)

    @cached_property
    def log_sizes(self) -> np.ndarray:
        """(n,): the log of each row's mean square, over standardised variables."""
        xtx = self.plain.xtx
        unit = self.X if self.is_standardised else self.X / np.sqrt(np.where(xtx > 0, xtx, np.inf))
        sizes = np.einsum("ij,ij->i", unit, unit)
        return np.log(sizes + _LEAST_SIZE * (np.partition(sizes, len(sizes) // 2)[len(sizes) // 2] or 1.0))

    def add_factors(self, loadings: np.ndarray) -> None:
        """Treat these combinations (f, p) of the variables as covariates."""
        self.factors = loadings / (self.X @ loadings.T).std(axis=0)[:, None]
        self.flat = np.column_stack([self.flat, self.X @ self.factors.T])

    def whitened(self, components: Sequence[Component], y: np.ndarray) -> Whitened:
        """Whiten X and this response, and take `flat` out of both."""
        X, y, flat = (whitened(rows, components) for rows in (self.X, y, self.flat))
        removed, triangle = np.linalg.qr(flat)
        x_loadings, y_loadings, inverse = removed.T @ X, removed.T @ y, np.linalg.pinv(triangle)
        regression = Regression.of(
            X - removed @ x_loadings, y - removed @ y_loadings, len(y) - flat.shape[1] + 1
        )
        return Whitened(regression, inverse @ x_loadings, inverse @ y_loadings, removed)
