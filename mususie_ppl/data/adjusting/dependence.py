"""Rows of one task that resemble each other: in a series, or because they are of one person.

Residuals are (n,) or (n, m). Columns count as independent, and should have about the same variance. Each
whitening keeps the variance of a single row's noise.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mususie_ppl.data.adjusting.components import OCCAM, Component, adopted, whitened

# Enough for a week of days, or a year of months.
_MOST_LAGS = 13
_ROWS_PER_LAG = 10
# A random walk or a smooth trend would reach 1, where the first row has no weight at all.
_MOST_CORRELATION = 0.999
# Between-person over within-person variances, about 15% apart.
_RATIOS = np.geomspace(1e-3, 1e3, 100)


def fit_dependence(
    looks: Sequence[Sequence[np.ndarray]],
    people: Sequence[np.ndarray | None],
    discounted: Callable[[int, Component, np.ndarray], float],
) -> list[tuple[Component, ...]]:
    """Adopt a random intercept for each person, and then an autoregression of what that leaves.

    Each task has some `looks` at its noise, of which the one that gains most counts. `discounted` says what
    the gain of a fit to task k's residuals is worth, since other causes can mimic either kind.
    """
    found: list[tuple[Component, ...]] = [()] * len(looks)
    for is_serial in (False, True):
        best = [Component()] * len(looks)
        for k, person in enumerate(people):
            for look, order in itertools.product(looks[k], _orders(person) if is_serial else [None]):
                residuals = whitened(look, found[k])[slice(None) if order is None else order]
                fit = serial(residuals) if is_serial else repeated(residuals, person)
                gain = discounted(k, fit, residuals) if fit.gain > 0 else 0.0
                if gain > best[k].gain:
                    best[k] = (fit if order is None else _along(fit, order))._replace(gain=gain)
        found = [own if fit is None else (*own, fit) for own, fit in zip(found, adopted(best), strict=True)]
    return found


def _orders(person: np.ndarray | None) -> list[np.ndarray | None]:
    """A series runs down the table or, where that lists one wave after another, down each person's rows."""
    if person is None or (np.diff(person) >= 0).all():
        return [None]
    return [None, np.argsort(person, kind="stable")]


def _along(fit: Component, order: np.ndarray) -> Component:
    """Return the filter that was fitted to the rows in this order, for the rows as they stand."""
    place = np.argsort(order)
    return fit._replace(filter=fit.filter[place][:, place], words=f"within each person, {fit.words}")


def serial(residuals: np.ndarray) -> Component:
    """Fit an autoregression to all columns by Burg's method. The gain picks its order."""
    ahead = behind = residuals.reshape(len(residuals), -1)
    (rows, columns), lags = ahead.shape, min(_MOST_LAGS, len(ahead) // _ROWS_PER_LAG + 1)
    # Each lag past the first must pay for being one of many.
    cost = OCCAM + 0.5 * math.log(rows * columns)
    flat = np.concatenate([ahead, np.zeros((lags, columns))]).ravel("F")
    products = np.correlate(flat, flat[:-lags])
    squares = (products[1:] / products[0]) ** 2 * (rows * columns / 2)
    if squares[0] < OCCAM and squares.max() < cost + OCCAM:
        return Component()
    links = []
    for _ in range(lags):
        ahead, behind = ahead[1:], behind[:-1]
        link = 2 * np.vdot(ahead, behind) / (np.vdot(ahead, ahead) + np.vdot(behind, behind))
        links.append(min(max(link, -_MOST_CORRELATION), _MOST_CORRELATION))
        ahead, behind = ahead - links[-1] * behind, behind - links[-1] * ahead
    gains = np.cumsum(-0.5 * (rows - 1) * columns * np.log1p(-np.square(links))) - cost * np.arange(lags)
    order = int(gains.argmax()) + 1
    return autoregression(links[:order], rows)._replace(gain=gains.max())


def autoregression(links: list[float], rows: int) -> Component:
    """Return the filter for these partial autocorrelations. Each row is predicted from those before it."""
    from scipy.sparse import diags_array  # Slow to import.

    bands, slopes, spread = np.zeros((len(links) + 1, rows)), np.zeros(0), 1.0
    bands[0] = 1.0
    for lag, link in enumerate(links, 1):
        slopes, spread = np.append(slopes - link * slopes[::-1], link), spread * math.sqrt(1 - link**2)
        bands[: lag + 1, lag:] = np.append(1.0, -slopes)[:, None] / spread
    lags = np.arange(len(bands))
    matrix = diags_array([bands[lag, lag:] for lag in lags], offsets=-lags, format="csr")
    words = (
        f"neighbouring rows have noise correlated {links[0]:.2f}, so the rows were filtered by an "
        f"autoregression of order {len(links)}"
    )
    inflation = (1 + links[0] ** 2) / (1 - links[0] ** 2)
    return Component("serial", links[0], words, filter=matrix, inflation=inflation)


def person_codes(people: pd.Index) -> np.ndarray | None:
    """Number the people from 0, or return None if nobody recurs. A missing identifier is nobody else's."""
    if people.is_unique:
        return None
    codes = pd.factorize(people)[0]
    unknown = codes < 0
    codes[unknown] = codes.max() + 1 + np.arange(unknown.sum())
    return codes if 0 < codes.max() < len(codes) - 1 else None


def repeated(residuals: np.ndarray, person: np.ndarray | None) -> Component:
    """Fit a random intercept for each person, given `person_codes`, by maximum likelihood."""
    if person is None:
        return Component()
    values, visits = residuals.reshape(len(residuals), -1), np.bincount(person)
    between = ((_membership(person).T @ values) ** 2).sum(axis=1) / np.vdot(values, values)
    sizes, people = np.unique(visits, return_counts=True)
    inflation = 1 + np.outer(_RATIOS, sizes)
    left = 1 - (1 - 1 / inflation) @ np.bincount(visits, between)[sizes]
    gains = -0.5 * (values.size * np.log(left) + values.shape[1] * np.log(inflation) @ people)
    ratio = float(_RATIOS[gains.argmax()])
    return random_intercept(ratio / (1 + ratio), person)._replace(gain=max(gains.max(), 0.0))


def random_intercept(correlation: float, person: np.ndarray) -> Component:
    """Return the partial centring for rows of one person whose noise has this correlation."""
    kept = (1 + np.bincount(person) * correlation / (1 - correlation)) ** -0.5
    factor, basis = (1 - correlation) ** -0.5, _membership(person)
    words = (
        f"the rows of one person have noise correlated {correlation:.2f}, so each of the {len(kept)} "
        "people was given a random intercept"
    )
    inflation = 1 + (len(person) / len(kept) - 1) * correlation**2
    return Component("repeated", correlation, words, 0.0, factor, basis, kept, inflation)


def _membership(person: np.ndarray) -> np.ndarray:
    """Return (n, people): sparse indicators, of unit length."""
    from scipy.sparse import csr_array

    return csr_array((np.bincount(person)[person] ** -0.5, (np.arange(len(person)), person)))
