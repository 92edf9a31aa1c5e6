"""Sums and draws over subsets of tasks, in K² steps and not 2^K.

The weight of variable j acting in the subset I is prior[|I| − 1, j] times the product of its Bayes
factors over I. That depends on I's members only through the product, so the sum over subsets is read
off the polynomial Π_k (off_k + on_k t), whose coefficient of t^m sums the subsets of size m. Here
on / off is the Bayes factor and max(on, off) = 1, which keeps every term in range; what was divided
out is the variable's `lift`.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.lanes import WIDTH, exp, if_positive, largest, load, maximum, splat, store, total
from mususie_ppl.kernels.pointers import by_pointer

# The log Bayes factor of a variable in a task where it cannot act.
IMPOSSIBLE = -1e300
# What several effects do to one variable has no K² form. Up to this K its subsets are enumerated.
ENUMERATED_TASKS = 8


@by_pointer
class Sums(NamedTuple):
    """Input, output and scratch space of the sums. P is the padded number of variables."""

    log_bf: np.ndarray  # (K, P) input
    on: np.ndarray  # (K, P)
    off: np.ndarray  # (K, P)
    lift: np.ndarray  # (P,)
    weight: np.ndarray  # (P,) output: the sum over non-empty subsets
    marginal: np.ndarray  # (K, P) output: the sum over subsets that hold task k
    backward: np.ndarray  # (K + 1, K + 1, WIDTH)
    forward: np.ndarray  # (K + 1, WIDTH)


def new_sums(tasks: int, variables: int) -> Sums:
    """Allocate space for sums over `variables` variables."""
    width = lanes.padded(variables)
    log_bf, on, off, marginal = lanes.zeros(4, tasks, width)
    lift, weight = lanes.zeros(2, width)
    backward = lanes.zeros(tasks + 1, tasks + 1, WIDTH)
    return Sums(log_bf, on, off, lift, weight, marginal, backward, lanes.zeros(tasks + 1, WIDTH))


@kernel
def split_factors(sums: Sums, count: int) -> None:
    """Fill `on`, `off` and `lift` from `log_bf`."""
    for j in range(0, count, WIDTH):
        lift = splat(0.0)
        for k in range(sums.on.shape[0]):
            log_bf = load(sums.log_bf, (k, j))
            above = maximum(log_bf, 0.0)
            small = exp(log_bf - 2.0 * above)
            store(sums.on, (k, j), if_positive(log_bf, 1.0, small))
            store(sums.off, (k, j), if_positive(log_bf, small, 1.0))
            lift += above
        store(sums.lift, (j,), lift)


@kernel
def _backward(sums: Sums, prior: np.ndarray, j: int) -> None:
    """backward[k, m]: the sum over choices for tasks k.., given that m of the tasks before k are in."""
    tasks, table = sums.on.shape[0], sums.backward
    store(table, (tasks, 0, 0), splat(0.0))
    for m in range(tasks):
        store(table, (tasks, m + 1, 0), load(prior, (m, j)))
    for k in range(tasks - 1, -1, -1):
        on, off = load(sums.on, (k, j)), load(sums.off, (k, j))
        for m in range(k + 1):
            store(table, (k, m, 0), off * load(table, (k + 1, m, 0)) + on * load(table, (k + 1, m + 1, 0)))


@kernel
def _absorb(sums: Sums, k: int, j: int) -> None:
    """Extend forward[m], the sum over subsets of size m of the tasks before k, by task k."""
    on, off = load(sums.on, (k, j)), load(sums.off, (k, j))
    below = splat(0.0)
    for m in range(k + 1):
        here = load(sums.forward, (m, 0))
        store(sums.forward, (m, 0), off * here + on * below)
        below = here
    store(sums.forward, (k + 1, 0), on * below)


@kernel
def _marginals(sums: Sums, j: int) -> None:
    store(sums.forward, (0, 0), splat(1.0))
    for k in range(sums.on.shape[0]):
        inside = splat(0.0)
        for m in range(k + 1):
            inside += load(sums.forward, (m, 0)) * load(sums.backward, (k + 1, m + 1, 0))
        store(sums.marginal, (k, j), inside * load(sums.on, (k, j)))
        _absorb(sums, k, j)


@kernel
def sum_subsets(sums: Sums, prior: np.ndarray, count: int, marginals: bool) -> None:
    """Fill `weight`, and `marginal` if asked. Each variable's are short by the factor exp(lift)."""
    split_factors(sums, count)
    if sums.on.shape[0] == 2:  # The commonest case, where loop overhead would dominate.
        for j in range(0, count, WIDTH):
            first, second, alone = load(sums.on, (0, j)), load(sums.on, (1, j)), load(prior, (0, j))
            both = first * second * load(prior, (1, j))
            only_first = first * load(sums.off, (1, j)) * alone
            only_second = second * load(sums.off, (0, j)) * alone
            store(sums.weight, (j,), both + (only_first + only_second))
            store(sums.marginal, (0, j), both + only_first)
            store(sums.marginal, (1, j), both + only_second)
        return
    for j in range(0, count, WIDTH):
        _backward(sums, prior, j)
        store(sums.weight, (j,), load(sums.backward, (0, 0, 0)))
        if marginals:
            _marginals(sums, j)


@kernel
def pool_variables(sums: Sums, count: int, marginals: bool) -> tuple[float, float]:
    """Put all variables' sums on one scale. Return the log of that scale and the total weight on it."""
    top = splat(0.0)
    for j in range(0, count, WIDTH):
        top = maximum(top, if_positive(load(sums.weight, (j,)), load(sums.lift, (j,)), 0.0))
    shift = largest(top)
    mass = splat(0.0)
    for j in range(0, count, WIDTH):
        weight = load(sums.weight, (j,))
        factor = if_positive(weight, exp(load(sums.lift, (j,)) - shift), 0.0)
        store(sums.weight, (j,), weight * factor)
        mass += weight * factor
        if marginals:
            for k in range(sums.on.shape[0]):
                store(sums.marginal, (k, j), load(sums.marginal, (k, j)) * factor)
    return shift, total(mass)


@kernel
def size_weights(sums: Sums, prior: np.ndarray, j: int, out: np.ndarray) -> None:
    """After `split_factors`, put in out[m] the weight of size m ≥ 1, for the lanes starting at j."""
    tasks = sums.on.shape[0]
    store(sums.forward, (0, 0), splat(1.0))
    for k in range(tasks):
        _absorb(sums, k, j)
    for m in range(1, tasks + 1):
        store(out, (m, 0), load(sums.forward, (m, 0)) * load(prior, (m - 1, j)))


@kernel
def subset_size(subset: int) -> int:
    """The number of tasks in a subset written as bits."""
    size = 0
    while subset:
        subset &= subset - 1
        size += 1
    return size


@kernel
def subset_weights(sums: Sums, prior: np.ndarray, j: int, out: np.ndarray) -> None:
    """After `split_factors`, put in out[I] the weight of each non-empty subset, written as bits."""
    store(out, (0, 0), splat(1.0))
    for k in range(sums.on.shape[0]):
        on, off = load(sums.on, (k, j)), load(sums.off, (k, j))
        for subset in range(1 << k):
            earlier = load(out, (subset, 0))
            store(out, (subset, 0), earlier * off)
            store(out, (subset | 1 << k, 0), earlier * on)
    for subset in range(1, len(out)):
        store(out, (subset, 0), load(out, (subset, 0)) * load(prior, (subset_size(subset) - 1, j)))


@kernel
def draw_variable(weight: np.ndarray, count: int, target: float) -> int:
    """Return the variable at which the running sum of `weight` passes `target`."""
    block = 0
    for j in range(0, count, WIDTH):
        mass = total(load(weight, (j,)))
        if mass > 0.0:
            block = j
            if target < mass:
                break
            target -= mass
    chosen = block
    for j in range(block, block + WIDTH):
        if weight[j] > 0.0:
            chosen = j
            target -= weight[j]
            if target < 0.0:
                break
    return chosen


@kernel
def choose_subset(
    sums: Sums, prior: np.ndarray, j: int, rng: np.random.Generator, greedy: bool, member: np.ndarray
) -> None:
    """After `split_factors`, put a non-empty subset for variable j in `member` (K,).

    It is drawn, or with `greedy` each task in turn takes its likelier side.
    """
    lane = j % WIDTH
    _backward(sums, prior, j - lane)
    size = 0
    for k in range(sums.on.shape[0]):
        inside = sums.on[k, j] * sums.backward[k + 1, size + 1, lane]
        outside = sums.off[k, j] * sums.backward[k + 1, size, lane]
        member[k] = (0.5 if greedy else rng.random()) * (inside + outside) < inside
        size += member[k] != 0


@kernel
def log_add(left: float, right: float) -> float:
    """log(e**left + e**right), where one of them may be −inf."""
    top = max(left, right)
    return top + math.log1p(math.exp(min(left, right) - top))
