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
from mususie_ppl.data.stepwise import bars

# The excess of the squared scores, in standard deviations, at which the principal components are worth
# finding.
_WORTH_A_LOOK = 2.3
# Scores whose variance is inflated by less than this give no false variables.
_HARMFUL = 1.35
# Variables are linked if the squared correlations of each with all add up to this.
_SLIGHT, _LINKED, _SEVERAL = 1.15, 1.8, 3
# So many columns show what share of them all the pilot's variables explain.
_SAMPLED = 48
# With more rows and more variables than this, evenly spaced variables carry the background.
_LARGEST = 3000
# The background's variance over the noise's.
_SIZES = np.append(0.0, np.geomspace(0.002, 20, 33))
# The least factor's eigenvalue is this many times the next.
_GAP, _MOST_FACTORS = 1.7, 10
_ROUNDS, _RANK, _AS_GOOD = 6, 1e-9, 1.0


class Signs(NamedTuple):
    """What a few passes over X suggest, and so what is worth the principal components."""

    factor: bool
    own: bool  # a background in some task
    shared: bool


def dense_signs(tasks: Sequence[Regression], pilot: Pilot) -> Signs:
    """Ask whether the variables' scores are too large to be noise: each task's, and their sums over tasks.

    With correlations R, null z-scores have z′z of mean tr R and variance 2 tr R², and z′Rz / z′z estimates
    tr R² / tr R.
    """
    xtx, count = np.array([task.xtx for task in tasks]), len(tasks)
    weights = 1 / np.sqrt(np.where(xtx > 0, xtx, np.inf))
    z = pilot.scores * weights / np.sqrt(pilot.variance)[:, None]
    total = z.sum(axis=0)
    traces, own, pooled = np.array(
        [_spreads(task, pilot.coef[k] != 0, weights[k], [z[k], total]) for k, task in enumerate(tasks)]
    ).T

    # Each task alone, then all of them, then their sum. The noise variance came from the same residuals,
    # which takes out the variance of their length.
    squares = np.append((z**2).sum(axis=1), [(z**2).sum(), total @ total])
    spreads = np.append(own * traces, [own @ traces, pooled.sum() * traces.sum()])
    fixed = traces**2 / pilot.freedom
    traces = np.append(traces, [traces.sum()] * 2) + _RANK
    spreads = np.maximum(spreads - np.append(fixed, [fixed.sum()] * 2), traces / 10)
    inflation, variance = squares / traces, 2 * spreads / (3 * traces) ** 2
    deviations = (np.cbrt(inflation) - 1 + variance) / np.sqrt(variance)  # As for a chi-square.
    deviations[:count] -= math.log(count) / 3
    is_excessive = (deviations > _WORTH_A_LOOK) & (inflation > _HARMFUL) & (traces > 1)

    # Among linked variables a few false ones can absorb the excess, and leave only a hint of it.
    weak = pilot.is_weak(xtx)
    is_hinted = weak.sum() >= 2 or deviations[-1] > _WORTH_A_LOOK * _SEVERAL / (len(weak) + 1)
    is_absorbed = len(weak) >= _SEVERAL and is_hinted and spreads[-2] > _LINKED * traces[-2]
    is_own, is_shared = bool(is_excessive[:-1].any()), bool(is_excessive[-1] or is_absorbed)
    is_led = (is_own or is_shared or (len(weak) >= _SEVERAL and (weak.any() or is_hinted))) and _has_factor(
        max(tasks, key=lambda task: task.rows)
    )
    return Signs(is_own or is_led, is_own or (is_shared and count == 1), is_shared and count > 1)


def _spreads(
    task: Regression, acting: np.ndarray, weights: np.ndarray, scores: list[np.ndarray]
) -> list[float]:
    """Return tr R and z′Rz / z′z of both `scores`, given the `acting` variables."""
    present = np.flatnonzero(weights)
    sampled, vectors = present[:: len(present) // _SAMPLED + 1], np.array(scores)
    vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), _RANK)
    columns = np.column_stack([task.X @ (vectors * weights).T, task.X[:, sampled] * weights[sampled]])
    fitted, squares = task.X[:, acting], np.einsum("ij,ij->j", columns, columns)
    products = fitted.T @ columns
    left = squares - (np.linalg.solve(fitted.T @ fitted, products) * products).sum(axis=0)
    return [left[2:].sum() / max(len(sampled), 1) * len(present), left[0], left[1]]


def _has_factor(task: Regression) -> bool:
    """Whether a sample of the variables has a spike."""
    present = np.flatnonzero(task.xtx)
    sampled = present[:: len(present) // _SAMPLED + 1]
    unit = task.X[:, sampled] / np.sqrt(task.xtx[sampled])
    gram = unit.T @ unit
    is_linked = np.vdot(gram, gram) / max(len(gram), 1) - len(gram) / task.rows > _SLIGHT
    return bool(is_linked and _spikes(np.linalg.eigvalsh(gram)[::-1], *unit.shape))


def _spikes(values: np.ndarray, rows: int, variables: int) -> list[int]:
    """Return the leading eigenvalues of a correlation matrix that stand clear of chance and of the rest.

    Those of linked variables are large too, but fall off with no gap.
    """
    top = np.append(values, 0.0)[: _MOST_FACTORS + 1]
    is_clear = (top[:-1] > _GAP * top[1:]) & (top[:-1] > (1 + math.sqrt(variables / rows)) ** 2)
    return list(range(np.flatnonzero(is_clear).max(initial=-1) + 1))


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
        self.spikes = _spikes(self.values, len(X), len(used))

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
        heights -= OCCAM * (_SIZES > 0)
        best = int(heights.argmax())
        if best and least:
            best = int(np.argmax((heights > heights[best] - _AS_GOOD) & (_SIZES > 0)))
        return Dense(
            self,
            float(_SIZES[best]),
            list(factors),
            variances[best],
            float(heights.max()),
            float(heights.max() - heights[0]),
        )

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
    gain: float  # over no background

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


def fit_dense(
    tasks: Sequence[Regression], spectra: Sequence[Spectrum], plain: Pilot, factors: bool
) -> Backgrounds:
    """Fit each task's background, and with `factors` those too.

    False variables absorb much of either, so this fit and the pilot alternate until those have left.
    """
    acting = plain.strong(tasks)
    for done in range(_ROUNDS):
        fits = []
        for task, spectrum, own in zip(tasks, spectra, acting, strict=True):
            given = task.X[:, own], task.y, task.rows
            fit = spectrum.best(*given)
            if factors and not done:  # Every spike gets the benefit of the doubt, so that its proxies leave.
                fit = spectrum.best(*given, spectrum.spikes)
            for spike in spectrum.spikes if factors and done else ():
                fit = max(fit, spectrum.best(*given, [*fit.factors, spike]), key=lambda one: one.height)
            fits.append(fit)
        components = [fit.component() for fit in fits]
        whitened = [
            Regression.of(component.whiten(task.X), component.whiten(task.y), task.rows)
            for task, component in zip(tasks, components, strict=True)
        ]
        pilot = pilot_fit(whitened)
        before, acting = acting, plausible(whitened, pilot, plain)
        if np.array_equal(before, acting) and (done or not factors):
            break
    gain = pilot.log_evidence(whitened) - plain.log_evidence(tasks)
    costs = sum(OCCAM * bool(fit.size) for fit in fits)
    return Backgrounds(fits, whitened, pilot, gain + sum(c.log_determinant for c in components) - costs)


def plausible(tasks: Sequence[Regression], pilot: Pilot, plain: Pilot) -> np.ndarray:
    """Return (K, p): the pilot's effects, and those of the `plain` one that still come halfway to its bar.

    An effect that only just fails to stand out must not be counted into the background, which would bury it.
    """
    xtx, bar = np.array([task.xtx for task in tasks]), bars(*pilot.coef.shape)
    squares = pilot.scores**2 / np.where(xtx > 0, xtx, np.inf) / pilot.variance[:, None]
    is_near = (squares.max(axis=0) > bar.single / 2) | (squares.sum(axis=0) > (bar.joint + len(tasks)) / 2)
    return (pilot.coef != 0) | ((plain.coef != 0) & is_near)
