"""z-scores that do not follow the LD: a panel's LD, cohorts that lack a variant, a wrong allele, rounding.

The paper's model is z ~ N(R b, R), for the LD R and the effects b. One wider model covers all these faults:

    z ~ N(R b, a (R + D)).

The inflation a stands for the error of a panel, and the diagonal D for each z-score's own error. With
P = (R + D)⁻¹, that is again the paper's model, for X'X = R P R / a and X'y = R P z / a. So a variant with a
large error stays a candidate, and its neighbours speak for it. Since R P = I − D P, one inverse gives it all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import chdtrc

from mususie_ppl.data.summaries.factors import inverse
from mususie_ppl.data.summaries.pairs import LEAST_PANEL, Pairs

# Any z-score may be off by this variance, through rounding, covariates or a few missing people.
TOLERATED = 2e-3
# Added to 2 log p for the chi-square that makes a signal clear, a z-score stray, and stray beside others.
_SIGNAL, _STRAY, _ALSO_STRAY = 4.0, 16.0, 4.0
# More signals than any locus has, and the share of z-scores beyond which none of them is the exception.
_MOST_SIGNALS, _STRAY_SHARE = 30, 0.25
# A stray z-score gets this many times its squared error as a variance, and so has next to no say.
_SILENCED = 10.0
# Standard deviations from what the others predict, that clear a stray z-score, and that confirm it.
_CLEARED, _CERTAIN = 3.0, 6.0
# Errors are allowed for once chance would give such large residuals less often than this.
_CHANCE = 1e-3
# An error can be told from a weak signal only where the other variants leave under half of the variance.
_PREDICTED = 2.0
# Errors are no larger than this share of a squared z-score.
_MOST_SHARE = 0.01
# The median of a chi-square with one degree of freedom.
_MEDIAN_SQUARE = 0.455
# Fisher scoring has settled once a step is within one standard error. Late steps are halved.
_MOST_STEPS, _WHOLE_STEPS = 12, 4
# Less than this share of a variance is rounding error.
_COLLINEAR = 1e-8


class Explanation(NamedTuple):
    """z as the sum of its clear signals, its stray values and a residual."""

    expected: np.ndarray  # R b
    explained: float  # b'R b
    strays: dict[int, tuple[float, float]]  # by variant, the error and its standard deviation
    residual: np.ndarray  # P times what is left of z
    spanned: np.ndarray  # F, such that this residual has the covariance a (P − F'F)


class Model:
    """z ~ N(R b, a (R + D)), for given a and D."""

    def __init__(self, ld: np.ndarray, z: np.ndarray, variances: np.ndarray, inflation: float = 1.0) -> None:
        self.ld, self.z, self.variances, self.inflation = ld, z, variances, inflation
        self.precision = inverse(ld, variances)
        self.weighted = self.precision @ z

    def products(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Return R P R, R P z and z'P z."""
        gram = np.outer(self.variances, self.variances)
        gram *= self.precision
        gram += self.ld
        gram.flat[:: len(gram) + 1] -= self.variances
        return gram, self.z - self.variances * self.weighted, float(self.z @ self.weighted)

    def _column(self, j: int) -> np.ndarray:
        """Return one explanation's products, under P, with all of them."""
        count, own = len(self.z), self.variances
        unit = np.eye(1, count, j % count)[0]
        if j < count:
            weighted = unit - own[j] * self.precision[j]
            return np.append(self.ld[j] - own * weighted, weighted)
        return np.append(unit - own * self.precision[j - count], self.precision[j - count])

    def explain(self, pairs: Pairs, stray_bar: float = _STRAY, first: Sequence[int] = ()) -> Explanation:
        """Select forward among 2p explanations: that a variant acts, or that its z-score alone is off.

        The z-scores of the variants `first` are set aside before any signal is chosen.
        """
        count, own, diagonal = len(self.z), self.variances, np.diag(self.precision)
        given = np.append(self.z - own * self.weighted, self.weighted)
        scores, lengths = given.copy(), np.append(1 - own + own**2 * diagonal, diagonal)
        bars = self.inflation * (2 * np.log(count) + np.repeat([_SIGNAL, stray_bar], count))
        left, least, chosen = self.z @ self.weighted, _COLLINEAR * lengths, list[int]()
        room = np.array([_MOST_SIGNALS, round(_STRAY_SHARE * count)])
        factor = np.zeros((0, 2 * count))
        is_small, is_large = pairs.contradicted(self.z, own, self.inflation)
        while True:
            gains = scores**2 / np.where(lengths > least, lengths, np.inf)
            # Where all the z-scores are off, a stray one must stand out from the rest.
            spread = (left - gains[count:]) / max(count - len(chosen) - 1, 1) / self.inflation
            is_clear = gains > bars * np.append(np.ones(count), np.maximum(spread, 1))
            is_clear &= room.repeat(count) > 0
            # Strays must not take a signal's place: it comes first, and they hold under half of z'z.
            if strays := [j - count for j in chosen if j >= count]:
                is_clear[count:] &= self.z**2 < self.z @ self.z / 2 - self.z[strays] @ self.z[strays]
            if room[0] == _MOST_SIGNALS and is_clear[:count].any():
                is_clear[count:] = False
            is_clear[count:] &= np.where(scores[count:] * self.z > 0, is_large, is_small)
            if len(chosen) < len(first):
                j = count + first[len(chosen)]
            elif is_clear.any():
                j = int(np.where(is_clear, gains - bars, -1.0).argmax())
            else:
                break
            row = (self._column(j) - factor[:, j] @ factor) / np.sqrt(lengths[j])
            scores -= row * scores[j] / row[j]
            lengths, left, factor = lengths - row**2, left - gains[j], np.vstack([factor, row])
            room[j // count] -= 1
            chosen.append(j)
        covariance, sizes = np.linalg.inv(factor[:, chosen].T @ factor[:, chosen]), np.zeros(2 * count)
        sizes[chosen] = covariance @ given[chosen]
        expected, sds = sizes[:count] @ self.ld, np.sqrt(self.inflation * np.diag(covariance))
        errors = {j - count: (sizes[j], sd) for j, sd in zip(chosen, sds, strict=True) if j >= count}
        return Explanation(
            expected, float(sizes[:count] @ expected), errors, scores[count:], factor[:, count:]
        )

    def moments(self, found: Explanation, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the residual's r'V r, and tr(P U P V), for U and V among R and the diagonal `shapes`.

        If cov(z) is a weighted sum of those, the first has as its mean the second times the weights.
        """
        projection = self.precision - found.spanned.T @ found.spanned
        diagonals = np.vstack([self.variances, shapes])
        traces, freedom = diagonals @ np.diag(projection), len(self.z) - len(found.spanned)
        projection **= 2
        information = np.block([[freedom, traces], [traces[:, None], diagonals @ projection @ diagonals.T]])
        squares = np.append(self.z @ found.residual, diagonals @ found.residual**2)
        # Those are for R + D, D and the shapes. R is the difference of the first two.
        wanted = np.delete(np.eye(len(squares)), 1, axis=0)
        wanted[0, 1] = -1
        return wanted @ squares, wanted @ information @ wanted.T


class Learned(NamedTuple):
    """The errors that the z-scores clearly have."""

    model: Model
    found: Explanation
    typical: float  # the median variance of a z-score's own error, beyond the stated one and the strays'


def learn(ld: np.ndarray, z: np.ndarray, variances: np.ndarray, inflation: float) -> Learned:
    """Raise the stated D and a as far as the z-scores clearly call for, by restricted maximum likelihood.

    a D gains a part that is alike for all variants, a part that grows with the expected z², as when a
    cohort is lacking, and one for each stray z-score. The signals and strays are chosen anew at each step.
    """
    stated = inflation * (variances + TOLERATED)
    model = Model(ld, z, variances + TOLERATED, inflation)
    pairs = Pairs.of(ld)
    is_predicted, found = np.diag(model.precision) > _PREDICTED, model.explain(pairs)
    # A panel of B people inflates by z² / B, and scatters its correlations by a variance of 1 / B at least.
    scatter = min(3 * np.median(ld[:: 1 + len(z) // 200] ** 2) / _MEDIAN_SQUARE, 1 / LEAST_PANEL)
    widest = inflation + scatter * np.max(z**2)
    # A stated panel settles a, so only D is learned.
    most = np.array([(inflation if inflation > 1 else widest) + TOLERATED, 2 * widest, _MOST_SHARE])
    sizes = least = np.array([inflation, 0, 0])
    for step in range(_MOST_STEPS):
        shapes = is_predicted * np.array([np.ones(len(z)), found.expected**2])
        squares, traces = model.moments(found, np.vstack([shapes, stated]))
        squares, information, base = squares[:3], traces[:3, :3] + _COLLINEAR * np.eye(3), traces[:3, 3]
        if (
            not step
            and not found.strays
            and not _is_excess(squares, base + information @ sizes, inflation**2 * np.diag(information))
        ):
            return Learned(model, found, 0.0)
        shown = pairs.largest_errors(z - found.expected, shapes, stated, (inflation, most[0]))
        scored = _bounded_solution(information, squares - base, least, np.minimum(most, [np.inf, *shown]))
        change = scored - sizes
        if step and change @ information @ change < 2 * sizes[0] ** 2:
            break
        sizes = sizes + change / (1 + (step >= _WHOLE_STEPS))
        model = Model(ld, z, (stated + sizes[1:] @ shapes) / sizes[0], sizes[0])
        # A variant that acts lies beyond what its neighbours predict, so one that falls far short is off.
        short = [
            j
            for j, (error, sd) in found.strays.items()
            if abs(error) > _CERTAIN * sd and error * (z[j] - error) < 0
        ]
        found = model.explain(pairs, _ALSO_STRAY, short)
    # Beside the later ones, a stray that was chosen early may be cleared.
    strays = {j: (error, sd) for j, (error, sd) in found.strays.items() if abs(error) > _CLEARED * sd}
    found, own = found._replace(strays=strays), model.variances.copy()
    for j, (error, _) in found.strays.items():
        own[j] += _SILENCED * error**2 / model.inflation
    typical = float(np.median(model.inflation * model.variances - stated))
    return Learned(
        Model(ld, z, own, model.inflation) if found.strays else model, found, max(typical, TOLERATED)
    )


def _is_excess(squares: np.ndarray, expected: np.ndarray, half_variances: np.ndarray) -> bool:
    """Whether any of the quadratic forms is too large, as a chi-square with its mean and variance."""
    expected = np.maximum(expected, _COLLINEAR)
    freedom = np.maximum(expected**2 / half_variances, 1.0)
    return bool((chdtrc(freedom, freedom * np.maximum(squares, 0) / expected) < _CHANCE).any())


def _bounded_solution(
    matrix: np.ndarray, right: np.ndarray, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Return the x within bounds that is nearest to solving matrix x = right, in the matrix's own metric."""
    scale = np.sqrt(np.diag(matrix))
    root = np.linalg.cholesky(matrix / scale / scale[:, None] + 1e-6 * np.eye(len(matrix)))
    target, bounds = np.linalg.solve(root, right / scale), (least * scale, most * scale)
    return scipy.optimize.lsq_linear(root.T, target, bounds, method="bvls").x / scale
