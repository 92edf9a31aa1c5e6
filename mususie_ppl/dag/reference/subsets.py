"""A proposal for how some parents act: in which tasks, and whether with one weight.

The parents to be dealt start in every task, and are decided in turn, each from nearly its conditional given
the earlier decisions. σ² is held at its estimate, so each costs K² and no sum over subsets.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.reference.families import ABSENT, OWN, TIED, Family, can_act
from mususie_ppl.dag.reference.graph import Graph, Hyper, Mover, family_at, slot_of
from mususie_ppl.dag.reference.target import Likelihood
from mususie_ppl.kernels.compilation import inlined, kernel
from mususie_ppl.kernels.pointers import by_pointer

# A task's log weights for its three states are kept this close, so that no subset's chance rounds to zero.
# With many tasks it is their sum that must stay in range.
_CAP, _TOTAL_CAP = 30.0, 500.0
# Under a fixed slab the ridge needs σ² before it is known. This share of the child's variance stands in.
_ROUGH_NOISE = 0.3
# A tied weight is guessed from the tasks that seem to have it, in this many passes, at these prior log odds.
_GUESSES, _GUESS_LOG_ODDS = 3, 2.0


@by_pointer
class Dealer(NamedTuple):
    """One thread's space for the proposal."""

    optional: np.ndarray  # (C,): by slot, whether the parent may end in no task. The caller sets it.
    swept: np.ndarray  # (K, C + 1, C + 1): X'X + Λ and X'y, lower triangle, under the sweep operator
    column: np.ndarray  # (C + 1,)
    noise: np.ndarray  # (K,)
    fits: np.ndarray  # (K, 2): one weight's log likelihood is score × w − precision × w² / 2
    weights: np.ndarray  # (3, K): by state
    backward: np.ndarray  # (3, K + 1, K + 1): by state, the sum over tasks k and on, with m chosen before k


def new_dealer(capacity: int, tasks: int) -> Dealer:
    """Allocate space."""
    return Dealer(
        optional=np.zeros(capacity, np.bool_),
        swept=np.zeros((tasks, capacity + 1, capacity + 1)),
        column=np.zeros(capacity + 1),
        noise=np.zeros(tasks),
        fits=np.zeros((tasks, 2)),
        weights=np.zeros((3, tasks)),
        backward=np.zeros((3, tasks + 1, tasks + 1)),
    )


@inlined
def _penalty(like: Likelihood, child: int, parent: int, ratio: float) -> float:
    return _ROUGH_NOISE * like.pooled[child] / like.slab if like.slab else like.pooled[parent] / ratio


@inlined
def _sweep(like: Likelihood, dealer: Dealer, draft: Family, child: int, first: int, ratio: float) -> None:
    """Fit each task, and estimate σ².

    From slot `first` on, `swept` is left with −(X'X + Λ)⁻¹, and its last row with the weights.
    """
    size, column, errors, rows = draft.size[0], dealer.column, 0.0, 0.0
    for k in range(len(like.noise)):
        if not like.rows[child, k]:
            continue
        gram, swept = like.gram[k], dealer.swept[k]
        for i in range(size + 1):
            j = draft.parents[i] if i < size else child
            for m in range(i):
                swept[i, m] = gram[j, draft.parents[m]]
            swept[i, i] = gram[j, j]
        for slot in range(size):
            if slot < first and draft.member[slot, k] == ABSENT:
                continue
            low = min(slot + 1, first)
            inverse = 1.0 / (max(swept[slot, slot], 0.0) + _penalty(like, child, draft.parents[slot], ratio))
            for i in range(low, size + 1):
                column[i] = swept[max(i, slot), min(i, slot)]
            for i in range(low, size + 1):
                scaled = column[i] * inverse
                for m in range(low, i + 1):
                    swept[i, m] -= scaled * column[m]
            for i in range(low, size + 1 if slot >= first else 0):
                swept[max(i, slot), min(i, slot)] = column[i] * inverse
            swept[slot, slot] = -inverse
        error = max(swept[size, size], 0.0) + 2.0 * like.noise_scale[child, k]
        dealer.noise[k] = error / like.rows[child, k]
        errors, rows = errors + error, rows + like.rows[child, k]
    for k in range(len(like.noise)):
        if like.noise[k] or not like.per_task:
            dealer.noise[k] = like.noise[k] if like.noise[k] else errors / max(rows, 1.0)


@inlined
def _tied_weight(fits: np.ndarray, prior: float) -> float:
    """Guess the weight that a parent would have if it were tied, given its prior precision."""
    weight = 0.0
    for guess in range(_GUESSES if len(fits) > 2 else 1):
        score, precision = 0.0, prior
        for k in range(len(fits)):
            log_odds = _GUESS_LOG_ODDS + (fits[k, 0] - 0.5 * fits[k, 1] * weight) * weight
            share = 1.0 / (1.0 + math.exp(min(-log_odds, _CAP))) if guess else 1.0
            score, precision = score + share * fits[k, 0], precision + share * fits[k, 1]
        weight = score / precision
    return weight


@inlined
def _weigh(mover: Mover, hyper: Hyper, draft: Family, child: int, slot: int) -> float:
    """Fill `weights` and `backward` for one parent. Return the weight that it would have if tied."""
    like, prior, dealer, power = mover.like, mover.prior, mover.dealer, mover.power[0]
    tasks, parent, size, weights = len(like.noise), draft.parents[slot], draft.size[0], dealer.weights
    penalty, cap = _penalty(like, child, parent, hyper.ratio[0]), min(_CAP, _TOTAL_CAP / tasks)
    seen, mean_prior, mean_precision = 0, 0.0, 0.0
    for k in range(tasks):
        dealer.fits[k, 0], dealer.fits[k, 1], weights[OWN, k] = 0.0, 0.0, -math.inf
        if can_act(like, k, parent, child):
            inverse, pivot = 1.0 / dealer.noise[k], -1.0 / dealer.swept[k, slot, slot]
            score = dealer.swept[k, size, slot] * pivot * inverse
            precision = max(pivot - penalty, 0.0) * inverse
            slab = 1.0 / like.slab if like.slab else penalty * inverse
            dealer.fits[k, 0], dealer.fits[k, 1] = score, precision
            log_bf = 0.5 * (score * score / (precision + slab) - math.log(1 + precision / slab))
            weights[OWN, k] = power * log_bf
            seen, mean_prior, mean_precision = seen + 1, mean_prior + slab, mean_precision + precision
    ties = like.ties and seen > 1
    mean_prior = mean_prior / max(seen, 1)
    mean_precision = mean_precision / max(seen, 1)
    tied = _tied_weight(dealer.fits, mean_prior) if ties else 0.0
    for k in range(tasks):
        log_bf, weights[ABSENT, k], weights[OWN, k], weights[TIED, k] = weights[OWN, k], 1.0, 0.0, 0.0
        if log_bf > -math.inf:
            weights[OWN, k] = 1.0
            weights[ABSENT if log_bf > 0.0 else OWN, k] = math.exp(-min(abs(log_bf), cap))
            if ties:
                fit = power * (dealer.fits[k, 0] - 0.5 * dealer.fits[k, 1] * tied) * tied - max(log_bf, 0.0)
                weights[TIED, k] = math.exp(min(max(fit, -cap), cap))
    dealer.backward[TIED, 0, 0] = 0.0
    for state in range(OWN, TIED + 1 if ties else TIED):
        table = dealer.backward[state]
        table[tasks, 0] = 1.0 if state == OWN and dealer.optional[slot] else 0.0
        for m in range(1, tasks + 1):
            odds = prior.totals[child, parent] * prior.spare * hyper.chances[prior.kind[child, parent], m - 1]
            if state == OWN:
                table[tasks, m] = odds * (1.0 - hyper.equal[0]) if m > 1 else odds
            elif m > 1:  # Laplace's approximation to the integral over the tied weight.
                cost = 0.5 * (mean_prior * tied * tied + math.log(1 + m * mean_precision / mean_prior))
                table[tasks, m] = odds * hyper.equal[0] * math.exp(-min(power * cost, _CAP))
            else:
                table[tasks, m] = 0.0
        for k in range(tasks - 1, -1, -1):
            for m in range(k + 1):
                table[k, m] = weights[ABSENT, k] * table[k + 1, m] + weights[state, k] * table[k + 1, m + 1]
    return tied


@kernel
def deal(
    mover: Mover, graph: Graph, draft: Family, child: int, first: int, redraw: bool, rng: np.random.Generator
) -> float:
    """Set how the parents of `draft` act, from slot `first` on. Return the log chance of the outcome.

    With `redraw` it is drawn, and otherwise it is as the graph has it.
    """
    like, dealer, given = mover.like, mover.dealer, family_at(graph.families, child)
    size, value = draft.size[0], 0.0
    _sweep(like, dealer, draft, child, first, graph.hyper.ratio[0])
    for slot in range(first, size):
        tied, member = _weigh(mover, graph.hyper, draft, child, slot), draft.member[slot]
        total = dealer.backward[OWN, 0, 0] + dealer.backward[TIED, 0, 0]
        if not total > 0.0:
            return -math.inf
        old = -1 if redraw else slot_of(given, draft.parents[slot])
        state = TIED if redraw and like.ties and rng.random() * total < dealer.backward[TIED, 0, 0] else OWN
        chosen, weight = 0, 1.0
        for k in range(len(member)):
            if redraw:
                inside = dealer.weights[state, k] * dealer.backward[state, k + 1, chosen + 1]
                member[k] = state if rng.random() * dealer.backward[state, k, chosen] < inside else ABSENT
            else:
                member[k] = given.member[old, k] if old >= 0 else ABSENT
                state = TIED if member[k] == TIED else state
            chosen, weight = chosen + (member[k] != ABSENT), weight * dealer.weights[member[k], k]
            if member[k] != OWN and like.rows[child, k]:  # Hold this weight at its value, for later parents.
                swept = dealer.swept[k]
                swept[size, slot] -= tied if member[k] == TIED else 0.0
                for i in range(slot + 1, size + 1):
                    scaled = swept[i, slot] / swept[slot, slot]
                    for m in range(slot + 1, i + 1):
                        swept[i, m] -= scaled * swept[m, slot]
        weight *= dealer.backward[state, len(member), chosen]
        if not weight > 0.0:
            return -math.inf
        value += math.log(weight / total)
    return value
