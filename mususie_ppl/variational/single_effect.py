"""The multi-task single-effect regression (muSER), and the empirical-Bayes choice of its slab variance.

For variable j in task k, with residual r, write D = x'x / σ² and t = x'r / σ². Under slab variance τ
the coefficient's posterior has variance v = τ / (1 + τD) and mean v t, and
log BF = (v t² − log(1 + τD)) / 2.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.compilation import kernel, new_record
from mususie_ppl.kernels.lanes import WIDTH, if_positive, largest, load, log, maximum, splat, store, total
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.kernels.subsets import IMPOSSIBLE, Sums, new_sums, pool_variables, sum_subsets

# In nats of the slab's evidence: a gain too small to count, and a peak too low to be surely the highest.
_TIE = 1e-7
_WEAK = 2.0
# Where the evidence falls from τ = 0, a later peak must beat τ = 0 by this much to wake an idle effect.
# A lower one explains nothing, yet would add its prior probability to every PIP.
_WAKING = 0.1
# A weak peak this near the last weak effect's, in u = log(1 + τ × unit), is taken for the same one.
_SAME_PEAK = 0.3
# A climb's most steps: bisection alone would by then have narrowed any bracket to rounding.
_MOST_STEPS = 40
# The evidence is smooth on a scale of 1 in u, so a secant step may go this far, or as far as Fisher's.
_REACH = 1.5
# A climb ends when its next step would gain under this share of the ELBO's tolerance, so that it cannot be
# what keeps IBSS from converging. In nats, that bar is held between rounding error and `_LOOSEST`.
_SHARE_OF_TOLERANCE, _ROUNDING, _LOOSEST = 0.01, 1e-13, 1e-4
# Precisions within this share of each other differ only by rounding.
_SAME_PRECISION = 2e-15

# τ (−1 for none), the three values of `evaluate`, and the total of `sums.weight`.
_EVALUATION = dict.fromkeys(("slab", "value", "slope", "information", "mass"), float)


@by_pointer
class Regression(NamedTuple):
    """One single-effect problem and its latest evaluation."""

    prior: np.ndarray  # (K, P): by subset size and variable
    precision: np.ndarray  # (K, P): D
    score: np.ndarray  # (K, P): t
    shrink: np.ndarray  # (K, P): 1 / (1 + τD)
    latest: np.ndarray  # One `_EVALUATION`.
    sums: Sums


def new_regression(prior: np.ndarray) -> Regression:
    """Allocate a problem for a padded prior table."""
    precision, score, shrink = lanes.zeros(3, *prior.shape)
    return Regression(prior, precision, score, shrink, new_record(_EVALUATION), new_sums(*prior.shape))


@kernel
def _common_precision(ser: Regression, k: int, count: int) -> float:
    """The D of all task k's variables that have one, as when they are standardised. Zero if they differ."""
    first, apart = ser.precision[k, 0], splat(0.0)
    for j in range(0, count, WIDTH):
        precision = load(ser.precision, (k, j))
        apart = maximum(apart, if_positive(precision, maximum(precision - first, first - precision), 0.0))
    return first if largest(apart) < _SAME_PRECISION * first else 0.0


@kernel
def set_bayes_factors(ser: Regression, count: int, slab: float) -> None:
    """Fill `sums.log_bf` and `shrink`."""
    for k in range(ser.score.shape[0]):
        common = _common_precision(ser, k, count)  # If they share one, a single logarithm serves.
        shrink, log_growth = splat(1.0 / (1.0 + slab * common)), splat(math.log1p(slab * common))
        for j in range(0, count, WIDTH):
            precision, score = load(ser.precision, (k, j)), load(ser.score, (k, j))
            if common == 0.0:
                growth = 1.0 + slab * precision
                shrink, log_growth = 1.0 / growth, log(growth)
            log_bf = 0.5 * (slab * score * score * shrink - log_growth)
            store(ser.shrink, (k, j), shrink)
            store(ser.sums.log_bf, (k, j), if_positive(precision, log_bf, IMPOSSIBLE))


@kernel
def evaluate(ser: Regression, count: int, slab: float) -> tuple[float, float, float]:
    """Return log Σ prior × BF at this τ, its derivative in τ, and the Fisher information about τ."""
    latest = ser.latest[0]
    if latest.slab == slab:
        return latest.value, latest.slope, latest.information
    set_bayes_factors(ser, count, slab)
    sum_subsets(ser.sums, ser.prior, count, True)
    shift, mass = pool_variables(ser.sums, count, True)
    slope = information = splat(0.0)
    for k in range(ser.score.shape[0]):
        for j in range(0, count, WIDTH):
            shrink, share = load(ser.shrink, (k, j)), load(ser.sums.marginal, (k, j))
            precision, score = load(ser.precision, (k, j)) * shrink, load(ser.score, (k, j)) * shrink
            slope += share * (score * score - precision)
            information += share * precision * precision
    latest.slab, latest.value, latest.mass = slab, shift + math.log(mass), mass
    latest.slope, latest.information = 0.5 * total(slope) / mass, 0.5 * total(information) / mass
    return latest.value, latest.slope, latest.information


@kernel
def _strongest(ser: Regression, count: int) -> tuple[float, float]:
    """Return the τ that best suits the largest z-score alone, and the largest precision."""
    top = at = finest = splat(0.0)
    for k in range(ser.score.shape[0]):
        for j in range(0, count, WIDTH):
            precision, score = load(ser.precision, (k, j)), load(ser.score, (k, j))
            variance = if_positive(precision, 1.0 / precision, 0.0)
            z2 = score * score * variance
            at = if_positive(z2 - top, (z2 - 1.0) * variance, at)
            top, finest = maximum(z2, top), maximum(precision, finest)
    return largest(if_positive(largest(top) - top, 0.0, at)), largest(finest)


@kernel
def _distance(first: float, second: float, unit: float) -> float:
    return abs(math.log((1.0 + first * unit) / (1.0 + second * unit)))


@kernel
def _climb(
    ser: Regression, count: int, slab: float, unit: float, rest: float, tolerance: float
) -> tuple[float, float]:
    """Climb from τ to a local maximum of the evidence; return the best τ seen and its value.

    The search runs in u = log(1 + τ × unit), where the evidence is smooth on a scale of 1 and τ = 0 is
    a finite point. Fisher scoring is exact for an effect that has settled on one variable. For a
    diffuse one the evidence is far flatter than the information says, so later steps are secant steps.
    """
    low, high = -1.0, math.inf
    best_slab, best = slab, -math.inf
    last_u = last_slope = 0.0
    for attempt in range(_MOST_STEPS):
        value, slope, information = evaluate(ser, count, slab)
        if value > best:
            best_slab, best = slab, value
        u = math.log1p(slab * unit)
        step = math.log1p(max(slab + slope / information, 0.0) * unit) - u
        slope *= slab + 1.0 / unit
        if slope > 0.0:
            low = u
        else:
            high = u
        if attempt:
            curvature = (last_slope - slope) / (u - last_u)
            reach = max(abs(step), _REACH)
            step = (
                min(max(slope / curvature, -reach), reach) if curvature > 0.0 else math.copysign(reach, slope)
            )
        target = max(u + step, 0.0)
        if not low < target < high:
            target = 0.5 * (max(low, 0.0) + high) if high < math.inf else u
        # The ELBO feels this evidence in proportion to the probability that the effect is used at all.
        flat = _SHARE_OF_TOLERANCE * tolerance * (1.0 + rest * math.exp(-value)) if slab > 0.0 else 0.0
        if abs(slope * (target - u)) <= max(min(flat, _LOOSEST), _ROUNDING):
            break
        last_u, last_slope = u, slope
        slab = math.expm1(target) / unit
    return best_slab, best


@kernel
def choose_slab(
    ser: Regression, count: int, current: float, hint: float, rest: float, tolerance: float
) -> tuple[float, bool]:
    """Return the τ that maximises the evidence, and whether the effect is weak.

    The result is never worse than `current`, so the ELBO cannot fall. The evidence can have one peak
    for the strongest variable and another, near zero, for all the weak ones together, so unless the
    first peak found is high both are tried. `hint` is the τ of a weak effect fitted just before, if
    any. That one saw nearly the same residual, so landing beside it needs no second look.
    """
    strongest, unit = _strongest(ser, count)
    if strongest <= 0.0:  # No z-score exceeds 1, so every Bayes factor falls as τ grows.
        return 0.0, True
    at_zero = math.log1p(-rest)
    slab, value = 0.0, at_zero
    if current > 0.0:
        slab, value = _climb(ser, count, current, unit, rest, tolerance)
    elif hint > 0.0 or evaluate(ser, count, strongest)[0] < at_zero + _WEAK:  # noqa: SIM102
        if evaluate(ser, count, 0.0)[1] > 0.0:
            slab, value = _climb(ser, count, hint, unit, rest, tolerance)
    if value < at_zero + _WEAK and not (
        hint > 0.0 and slab > 0.0 and _distance(slab, hint, unit) < _SAME_PEAK
    ):
        rival, slope, _ = evaluate(ser, count, strongest)
        bar = max(value, at_zero) + (0.0 if slab > 0.0 else _WAKING)
        # Were this only the flank of the first peak, its tangent would need half the way to get as high.
        tangent = -slope * (strongest + 1.0 / unit) * min(_distance(slab, strongest, unit) / 3.0, 0.5)
        if slope > 0.0 or rival + tangent > bar:
            other, rival = _climb(ser, count, strongest, unit, rest, tolerance)
            if rival > bar:
                slab, value = other, rival
    return (slab if value > at_zero + _TIE else 0.0), value < at_zero + _WEAK
