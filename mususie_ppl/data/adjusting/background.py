"""A response that follows very many variables a little: through a hidden factor, or a polygenic background.

Both add variance along the principal components of X. A factor adds much along one. A background, in which
every standardised variable has a Gaussian coefficient of variance h, adds h times each eigenvalue.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.adjusting.components import OCCAM, Component
from mususie_ppl.data.adjusting.pilot import Pilot, Regression, pilot_fit
from mususie_ppl.data.bars import bars

# The excess of the squared scores, in standard deviations, at which the principal components are worth
# finding.
_WORTH_A_LOOK = 2.3
# Scores whose variance is inflated by less than this give no false variables.
_HARMFUL = 1.35
# Variables are linked if the squared correlations of each with all add up to this.
_LINKED, _SEVERAL = 5.0, 3
# So many columns show what share of them all the pilot's variables explain.
_SAMPLED = 64
# With more rows and more variables than this, evenly spaced variables carry the background.
_LARGEST = 3000
# The background's variance over the noise's.
_SIZES = np.append(0.0, np.geomspace(0.002, 20, 33))
# A factor's eigenvalue is this many times the largest that independent variables would have.
_SPIKE, _MOST_FACTORS = 1.3, 10
# A block of linked variables is a spike too, so a factor must explain more than one weak effect there would.
_FACTOR_COST = 3.0
_ROUNDS, _RANK, _AS_GOOD = 6, 1e-9, 1.0


def excess_scores(tasks: Sequence[Regression], pilot: Pilot) -> tuple[bool, bool]:
    """Whether the variables' scores are too large to be noise: each task's own, and their sums over tasks.

    With correlations R, null z-scores have z′z of mean tr R and variance 2 tr R², and z′Rz estimates tr R².
    """
    xtx = np.array([task.xtx for task in tasks])
    weights = 1 / np.sqrt(np.where(xtx > 0, xtx, np.inf))
    z = pilot.scores * weights / np.sqrt(pilot.variance)[:, None]
    total, means, spreads = z.sum(axis=0), np.zeros(len(tasks)), np.zeros((len(tasks), 2))
    for k, task in enumerate(tasks):
        sampled = np.flatnonzero(xtx[k])
        sampled = sampled[:: len(sampled) // _SAMPLED + 1]
        fitted = task.X @ (np.array([z[k], total]) * weights[k]).T
        both = np.column_stack([fitted, task.X[:, sampled] * weights[k, sampled]])
        acting = task.X[:, np.flatnonzero(pilot.coef[k])]
        products = acting.T @ both
        left = np.einsum("ij,ij->j", both, both) - (
            np.linalg.solve(acting.T @ acting, products) * products
        ).sum(axis=0)
        means[k], spreads[k] = left[2:].sum() / max(len(sampled), 1) * np.count_nonzero(xtx[k]), left[:2]
    # Each task alone, then all of them, then their sum.
    own = (z**2).sum(axis=1)
    squares, traces = np.append(own, [own.sum(), total @ total]), np.append(means, [means.sum()] * 2)
    spread = spreads[:, 0] * means / np.maximum(own, _RANK)
    spread = np.append(spread, [spread.sum(), spreads[:, 1].sum() * means.sum() / max(total @ total, _RANK)])
    # The noise variance came from the same residuals, which takes out the variance of their length.
    fixed = means**2 / pilot.freedom
    spread = np.maximum(spread - np.append(fixed, [fixed.sum()] * 2), traces / 10)
    inflation, variance = squares / (traces + _RANK), 2 * (spread + _RANK) / (3 * traces + _RANK) ** 2
    deviations = (np.cbrt(inflation) - 1 + variance) / np.sqrt(variance)  # As for a chi-square.
    deviations[:-2] -= math.log(len(tasks)) / 3
    is_excessive = (deviations > _WORTH_A_LOOK) & (inflation > _HARMFUL) & (traces > _RANK)
    # Among linked variables, a few false ones can absorb all the excess. They show as several weak effects.
    weak = pilot.is_weak(xtx)
    is_absorbed = len(weak) >= _SEVERAL and weak.sum() >= 2 and spread[-2] > _LINKED * traces[-2]
    if len(tasks) == 1:
        return bool(is_excessive[0] or is_absorbed), False
    return bool(is_excessive[:-1].any()), bool(is_excessive[-1] or is_absorbed)


class Spectrum:
    """The principal components of some rows, with their columns scaled to unit length."""

    def __init__(self, X: np.ndarray) -> None:
        self.X, lengths = X, np.linalg.norm(X, axis=0)
        used = np.flatnonzero(lengths)
        if min(len(X), len(used)) > _LARGEST:
            used = used[np.linspace(0, len(used) - 1, _LARGEST).astype(int)]
        self.weights = np.zeros(X.shape[1])
        self.weights[used] = 1 / lengths[used]
        unit, is_tall = X[:, used] * self.weights[used], len(X) > len(used)
        values, vectors = np.linalg.eigh(unit.T @ unit if is_tall else unit @ unit.T)
        kept = np.flatnonzero(values > _RANK)[::-1]
        self.values = values[kept]
        self.basis = unit @ (vectors[:, kept] / np.sqrt(self.values)) if is_tall else vectors[:, kept]
        # (sizes, r): the variance along each component, over the noise's
        self.variances = 1 + np.outer(_SIZES, self.values * len(X) / max(len(used), 1))
        edge = (1 + math.sqrt(len(used) / len(X))) ** 2
        self.spikes = np.flatnonzero(self.values > _SPIKE * edge)[:_MOST_FACTORS].tolist()

    def best(
        self, acting: np.ndarray, y: np.ndarray, rows: float, factors: Sequence[int] = (), least: bool = False
    ) -> "Dense":
        """Return the background of greatest restricted likelihood, beside these columns and factors.

        With `least`, return the smallest that fits about as well.
        """
        variances = self.variances.copy()
        variances[:, factors] += rows / 2  # A factor may explain about as much as the noise.
        both = np.column_stack([acting, y])
        along = self.basis.T @ both
        grams = both.T @ both - (along.T * (1 - 1 / variances)[:, None]) @ along
        fixed, whole = np.linalg.slogdet(grams[:, :-1, :-1])[1], np.linalg.slogdet(grams)[1]
        heights = -0.5 * (np.log(variances).sum(axis=1) + fixed + (rows - both.shape[1]) * (whole - fixed))
        heights -= OCCAM * (_SIZES > 0) + _FACTOR_COST * len(factors)
        best = int(heights.argmax())
        if best and least:
            best = int(np.argmax((heights > heights[best] - _AS_GOOD) & (_SIZES > 0)))
        return Dense(self, float(_SIZES[best]), list(factors), variances[best], float(heights.max()))

    def coefficients(self, loads: np.ndarray) -> np.ndarray:
        """Return the coefficients (·, p) of least length that fit `basis @ loads`."""
        return (self.basis @ (loads.T / self.values).T).T @ self.X * self.weights**2


class Dense(NamedTuple):
    """A fit of the background and the factors."""

    spectrum: Spectrum
    size: float  # the background's variance over the noise's
    factors: list[int]
    variances: np.ndarray  # (r,)
    height: float

    def component(self) -> Component:
        """Return the whitening."""
        share, kept = self.size / (1 + self.size), self.variances**-0.5
        words = (
            f"a background of many small effects explains {share:.0%} of what the large ones leave, so it "
            "was treated as a random effect"
        )
        return Component(
            "background", share, words, float(np.log(kept).sum()), 1.0, self.spectrum.basis, kept
        )

    def coefficients(self, residuals: np.ndarray) -> np.ndarray:
        """Return the posterior mean of the small effects."""
        return self.spectrum.coefficients((1 - 1 / self.variances) * (residuals @ self.spectrum.basis))

    def loadings(self) -> np.ndarray:
        """Return (factors, p): the combination of variables that measures each factor."""
        return self.spectrum.coefficients(np.eye(len(self.variances))[:, self.factors])


class Backgrounds(NamedTuple):
    """Each task's own fit, what it leaves, and the log Bayes factor over the sparse fit alone."""

    fits: list[Dense]
    tasks: list[Regression]
    pilot: Pilot
    gain: float


def fit_dense(tasks: Sequence[Regression], plain: Pilot, factors: bool) -> Backgrounds:
    """Fit each task's background, and with `factors` those too.

    False variables absorb much of either, so this fit and the pilot alternate until those have left.
    """
    spectra, acting = [Spectrum(task.X) for task in tasks], plain.strong(tasks)
    for _ in range(_ROUNDS):
        fits = []
        for task, spectrum, own in zip(tasks, spectra, acting, strict=True):
            given = task.X[:, own], task.y, task.rows
            fit = spectrum.best(*given)
            for spike in spectrum.spikes if factors else ():
                fit = max(fit, spectrum.best(*given, [*fit.factors, spike]), key=lambda one: one.height)
            fits.append(fit)
        components = [fit.component() for fit in fits]
        whitened = [
            Regression.of(component.whiten(task.X), component.whiten(task.y), task.rows)
            for task, component in zip(tasks, components, strict=True)
        ]
        pilot = pilot_fit(whitened)
        before, acting = acting, plausible(whitened, pilot, plain)
        if np.array_equal(before, acting):
            break
    gain = pilot.log_evidence(whitened) - plain.log_evidence(tasks)
    costs = sum(OCCAM * bool(fit.size) + _FACTOR_COST * len(fit.factors) for fit in fits)
    return Backgrounds(fits, whitened, pilot, gain + sum(c.log_determinant for c in components) - costs)


def plausible(tasks: Sequence[Regression], pilot: Pilot, plain: Pilot) -> np.ndarray:
    """Return (K, p): the pilot's effects, and those of the `plain` one that still come halfway to its bar.

    An effect that only just fails to stand out must not be counted into the background, which would bury it.
    """
    xtx, bar = np.array([task.xtx for task in tasks]), bars(*pilot.coef.shape)
    squares = pilot.scores**2 / np.where(xtx > 0, xtx, np.inf) / pilot.variance[:, None]
    is_near = (squares.max(axis=0) > bar.single / 2) | (squares.sum(axis=0) > (bar.joint + len(tasks)) / 2)
    return (pilot.coef != 0) | ((plain.coef != 0) & is_near)
