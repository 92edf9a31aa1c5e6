"""Predict what a node's weak effects add to its score, without a fit.

Once its parents are fitted, a node's spare effects all see the same residual. They stay idle unless some slab
variance τ raises the evidence Σ prior × BF over the predecessors. If one does they all wake, and each adds
Σ probability × log prior to the plug-in score. That jump is several nats at K = 5, and any predecessor can
set it off. But both the evidence and the jump are sums over predecessors. A *profile* holds each variable's
terms in those sums, so a sampler can follow them by one addition as a variable comes or goes.
"""

import math

import numpy as np

from mususie_ppl.dag.variational.node import Node, Problem, cross_product, weight_moments
from mususie_ppl.kernels.compilation import inlined, kernel
from mususie_ppl.kernels.subsets import sum_subsets
from mususie_ppl.variational.single_effect import set_bayes_factors

# The τ that are tried, over a typical weight's sampling variance: from a faint signal to one z-score of 3.
_SLABS = (0.4, 2.0, 8.0)
# A profile's lanes: 1 for an allowed parent; the evidence's slope at τ = 0; and for each of `_SLABS`, the
# evidence beyond that at τ = 0, then what an effect that is awake adds to the score.
_COUNT, _SLOPE, _EXCESS, _SCORE = 0, 1, 2, 5
# Regime 0 is that no τ helps. The others go by the best of `_SLABS`, with a falling and then a rising slope.
REGIMES = 1 + 2 * len(_SLABS)
# A variable's log Bayes factor counts up to this, by when it alone has long woken the effects.
_LARGEST_LIFT = 30.0


@kernel
def _regress_on_residual(problem: Problem, node: Node, child: int) -> float:
    """Set up a single effect, over all variables, on the latest fit's residual. Return a typical precision.

    `node.product` gets prior × log prior.
    """
    ser, count = node.work.ser, len(problem.totals)
    log_precision, terms = 0.0, 0
    for k in range(len(node.q.noise)):
        weight = 1.0 / node.q.noise[k] if problem.regressed[k, child] else 0.0
        for j in range(count):
            prior = problem.totals[child, j] * problem.chances[problem.kind[child, j], k]
            ser.prior[k, j], node.product[k, j] = prior, prior * math.log(prior) if prior > 0.0 else 0.0
            ser.precision[k, j] = weight * cross_product(problem, child, k, j, j)
            ser.score[k, j] = weight * cross_product(problem, child, k, child, j)
            if problem.totals[child, j] > 0.0 and ser.precision[k, j] > 0.0:
                log_precision, terms = log_precision + math.log(ser.precision[k, j]), terms + 1
        for i in range(node.tally[0].parents):
            factor, parent = weight * weight_moments(node, k, i)[1], np.int64(node.parents[i])
            for j in range(count):
                ser.score[k, j] -= factor * cross_product(problem, child, k, parent, j)
    return math.exp(log_precision / max(terms, 1))


@kernel
def fill_profile(problem: Problem, node: Node, child: int, profile: np.ndarray) -> None:
    """Fill `profile` (p, WIDTH), after a fit of `child` on its strong parents alone."""
    ser, sums, count = node.work.ser, node.work.ser.sums, len(profile)
    precision = _regress_on_residual(problem, node, child)
    spare = max(problem.settings.effects - node.tally[0].parents, 1)
    set_bayes_factors(ser, count, 0.0)
    sum_subsets(sums, ser.prior, count, True)
    for j in range(count):
        slope = 0.0
        for k in range(len(node.q.noise)):
            slope += sums.marginal[k, j] * (ser.score[k, j] ** 2 - ser.precision[k, j])
        profile[j, _COUNT] = problem.totals[child, j] > 0.0
        profile[j, _SLOPE] = profile[j, _COUNT] if problem.fixed_slab else slope  # A fixed τ is never idle.
    for lane in range(len(_SLABS)):
        slab = problem.fixed_slab or _SLABS[lane] / precision
        set_bayes_factors(ser, count, slab)
        sum_subsets(sums, node.product, count, True)
        for j in range(count):
            profile[j, _SCORE + lane] = sums.weight[j]
        sum_subsets(sums, ser.prior, count, True)
        for j in range(count):
            scale, mass, fit = math.exp(min(sums.lift[j], _LARGEST_LIFT)), problem.totals[child, j], 0.0
            for k in range(len(node.q.noise)):
                fit += scale * sums.marginal[k, j] * slab * ser.shrink[k, j] * ser.score[k, j] ** 2
            evidence = scale * sums.weight[j]
            score = scale * profile[j, _SCORE + lane] + fit if problem.plugin else evidence - mass
            # Each effect that takes some of a variable's signal leaves less of it for the next.
            crowding = math.log1p(spare * fit) / (spare * fit) if fit > 0.0 else 1.0
            profile[j, _EXCESS + lane] = min(evidence - mass, 1.0)
            profile[j, _SCORE + lane] = score * crowding


@inlined
def weak_score(sums: np.ndarray, effects: int, strong: int) -> tuple[float, int]:
    """Return what the weak effects add, and their regime, given the sum (WIDTH,) of the predecessors' rows.

    Where the evidence falls from τ = 0 and then rises, whether they wake depends on the fit's first sweeps.
    They are taken not to, and the sampler learns each node's mean error in each regime.
    """
    best, excess = 0, sums[_EXCESS]
    for lane in range(1, len(_SLABS)):
        best = lane if sums[_EXCESS + lane] > excess else best
        excess = max(excess, sums[_EXCESS + lane])
    if sums[_SLOPE] <= 0.0:
        return 0.0, 1 + best if excess > 0.0 else 0
    return max(min(sums[_COUNT], effects) - strong, 0.0) * sums[_SCORE + best], 1 + len(_SLABS) + best
