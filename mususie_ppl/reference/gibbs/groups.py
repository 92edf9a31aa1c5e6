"""Groups of variables that can explain together what none explains alone.

That takes a near-dependency among the columns: a variable that a few others predict well. Those depend on X
alone, so they are found once, by forward selection, and can then be tried against any residual. A variable's
own correlates predict it better at first than its partners in a dependency do, however many they are. So the
selection is made several times, with ever more of its nearest neighbours barred. No bar parts correlates that
are about as near as the partners, but two correlates tell much the same of it, and two partners do not. So
one more selection starts from the pair that tells most, and overlaps least.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mususie_ppl.data.design import Design
from mususie_ppl.data.neighbours import neighbours
from mususie_ppl.data.stepwise import backward
from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.lanes import WIDTH, largest, load, maximum, splat, store
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.kernels.vectors import combine_rows

_LARGEST = 12
# The squared correlations above which neighbours are barred. In a dependency among m uncorrelated variables
# and their sum, each has 1 / m with the sum.
_BARS = np.array([2.0, 0.85, 0.6, 0.43, 0.31])
# A pair counts from this squared correlation, and a larger group once it leaves this share of its first.
_CLOSE, _TIGHT = 0.2, 0.3
# In ranking pairs, what both members tell of a variable counts against them this many times.
_OVERLAP = 2.0
# A group stops growing when no variable explains this share of what is left, or this much over the rows.
_LEAST_GAIN, _GAIN_BY_CHANCE = 0.03, 12
# In squared z: a further member adds 1 by chance, and costs a few times that in the prior. A group is worth a
# climb if it beats its best member by the second figure on top of that.
_MEMBER_COST, _LEAST_EXCESS = 4.0, 6.0
# Selection looks at a region of the variables at a time, which has this many over √p, within bounds.
_REGION, _REGION_RANGE = 18_000, (192, 768)
# Numbers kept for all groups: 160 MB.
_KEPT_ENTRIES = 2 * 10**7
# A share of a variance that is only rounding.
_SINGULAR = 1e-9


@by_pointer
class Groups(NamedTuple):
    """G groups. Each starts with the variable that the others predict, in the order that they were chosen."""

    members: np.ndarray  # (G, _LARGEST): padded with −1
    factors: np.ndarray  # For each group and task in turn, the Cholesky factor of its correlations, by rows.
    used: np.ndarray  # (2,): how much of each is filled


@by_pointer
class _Region(NamedTuple):
    """Some variables, and a forward selection among them."""

    variable: np.ndarray  # (m,)
    correlation: np.ndarray  # (K, m, M)
    chosen: np.ndarray  # (_LARGEST,)
    rows: np.ndarray  # (K, _LARGEST, M): the correlations with each chosen variable, given those before it
    left: np.ndarray  # (K, M): each variable's variance, given the chosen ones but the first
    shared: np.ndarray  # (K, M): likewise, its covariance with the first
    allowed: np.ndarray  # (M,): 1 or 0
    gain: np.ndarray  # (M,) scratch
    weights: np.ndarray  # (_LARGEST,) scratch


def _nearest(near: sparse.csr_array, j: int, most: int) -> np.ndarray:
    span = slice(near.indptr[j], near.indptr[j + 1])
    own = near.indices[span].astype(np.int64)
    return own[np.argpartition(near.data[span], -most)[-most:]] if len(own) > most else own


def _regions(
    design: Design, allowed: np.ndarray, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, int]]:
    """Yield sets of variables, and how many of the first have all their nearest neighbours in the set."""
    room = int(np.clip(_REGION / design.variables**0.5, *_REGION_RANGE))
    near = neighbours(design, room // 2, rng)
    waiting, inside = allowed & (np.diff(near.indptr) > 0), np.zeros(design.variables, bool)
    nearest = {j: _nearest(near, j, room // 2) for j in np.flatnonzero(waiting).tolist()}
    served: list[int] = []
    size = 0

    def region() -> tuple[np.ndarray, int]:
        inside[served] = False
        return np.append(served, np.flatnonzero(inside & allowed)), len(served)

    for seed in nearest:
        queue = deque([seed])
        while queue:
            j = queue.popleft()
            if not waiting[j]:
                continue
            own = nearest[j]
            new = own[~inside[own]]
            if size + len(new) >= room:
                if j != seed:
                    continue
                yield region()
                inside[:], served, size, new = False, [], 0, own
            size += len(new) + (not inside[j])
            inside[new], inside[j], waiting[j] = True, True, False
            served.append(j)
            queue.extend(new[waiting[new]].tolist())
    if served:
        yield region()


@kernel
def _choose(region: _Region, size: int, new: int) -> None:
    """Make `new` the chosen variable after the first `size`, and condition on it."""
    count, region.chosen[size] = len(region.variable), new
    for k in range(len(region.left)):
        row = region.rows[k, size]
        for i in range(1, size):
            region.weights[i - 1] = region.rows[k, i, new]
        combine_rows(row, region.rows[k], np.int64(1), size, region.weights, count)
        scale = 1.0 / math.sqrt(region.left[k, new]) if region.left[k, new] > _SINGULAR else 0.0
        of_first = scale * region.shared[k, new]
        for j in range(0, count, WIDTH):
            value = scale * (load(region.correlation, (k, new, j)) - load(row, (j,)))
            store(row, (j,), value)
            store(region.left, (k, j), load(region.left, (k, j)) - value * value)
            store(region.shared, (k, j), load(region.shared, (k, j)) - of_first * value)


@kernel
def _best_pair(region: _Region) -> tuple[int, int]:
    """Return the two variables that best predict the first in some task, less what they both tell of it.

    They are −1 if no variable is close to it.
    """
    count, best, other, top = len(region.variable), -1, -1, 0.0
    for k in range(len(region.left)):
        for i in range(count):
            own = region.shared[k, i]
            if region.allowed[i] and own * own > _CLOSE:
                most = splat(0.0)
                for j in range(0, count, WIDTH):
                    between, alone = load(region.correlation, (k, i, j)), load(region.shared, (k, j))
                    shared = alone - own * between
                    gain = shared * shared / maximum(1.0 - between * between, _SINGULAR)
                    gain = (gain - _OVERLAP * maximum(alone * alone - gain, 0.0)) * load(region.allowed, (j,))
                    store(region.gain, (j,), gain)
                    most = maximum(most, gain)
                if own * own + largest(most) > top and largest(most) > 0.0:
                    best, top = i, own * own + largest(most)
                    for j in range(count):
                        other = j if region.gain[j] == largest(most) else other
    return best, other


@kernel
def _select(region: _Region, first: int, bar: float, least_gain: float, from_pair: bool) -> int:
    """Regress a variable on those that are no nearer than `bar`, by forward selection. Return the size."""
    tasks, count = len(region.left), len(region.variable)
    for j in range(count):
        region.allowed[j] = j != first
        for k in range(tasks):
            region.left[k, j], region.shared[k, j] = 1.0, region.correlation[k, first, j]
            region.allowed[j] *= region.shared[k, j] ** 2 <= bar
    region.chosen[0], greedy, second = first, -1, -1
    for size in range(1, _LARGEST):
        for j in range(0, count, WIDTH):
            gain = splat(0.0)
            for k in range(tasks):
                shared, left = load(region.shared, (k, j)), maximum(load(region.left, (k, j)), _SINGULAR)
                gain = maximum(gain, shared * shared / (left * max(region.left[k, first], _SINGULAR)))
            store(region.gain, (j,), gain * load(region.allowed, (j,)))
        best, top = -1, least_gain
        for j in range(count):
            if region.gain[j] > top:
                best, top = j, region.gain[j]
        if from_pair and size == 1:
            greedy, (best, second) = best, _best_pair(region)
        elif from_pair and size == 2:
            if (greedy, best) == (region.chosen[1], second):  # That selection has been made.
                return 0
            best = second
        if best < 0:
            return size
        _choose(region, size, best)
    return _LARGEST


@kernel
def _keep(region: _Region, size: int, groups: Groups) -> None:
    """Store the first `size` chosen variables as a group, if there is room."""
    tasks, chosen, factors, at = len(region.left), region.chosen, groups.factors, groups.used[1]
    if at + tasks * size * (size + 1) // 2 > len(factors):
        return
    for i in range(size):
        groups.members[groups.used[0], i] = region.variable[chosen[i]]
    for k in range(tasks):
        top = at
        for i in range(size):
            row, other = at, top
            for m in range(i + 1):
                entry = region.correlation[k, chosen[i], chosen[m]] if m < i else 1.0
                for earlier in range(m):
                    entry -= factors[row + earlier] * factors[other + earlier]
                # The diagonal is stored inverted.
                factors[at] = entry * factors[other + m] if m < i else max(entry, _SINGULAR) ** -0.5
                at, other = at + 1, other + m + 1
    groups.used[0], groups.used[1] = groups.used[0] + 1, at


@kernel
def _add_groups(region: _Region, served: int, bars: np.ndarray, least_gain: float, groups: Groups) -> None:
    for first in range(served):
        nearest = math.inf  # The largest squared correlation of the first with a member.
        for turn in range(len(bars) + 1):
            from_pair = turn == len(bars)
            bar = bars[1 if from_pair else turn]
            if bar >= nearest and not from_pair:  # It would choose the same variables.
                continue
            size = _select(region, first, bar, least_gain, from_pair)
            is_first = nearest == math.inf
            left, nearest = 1.0, 0.0
            for k in range(len(region.left)):
                left = min(left, region.left[k, first])
                for member in region.chosen[1:size]:
                    nearest = max(nearest, region.correlation[k, first, member] ** 2)
            if size and (left < _TIGHT or (is_first and nearest > _CLOSE)):
                _keep(region, size, groups)


def _correlations(design: Design, variables: np.ndarray) -> np.ndarray:
    """Return each task's correlations among m variables, as (K, m, M) with the last axis padded."""
    count, squares = len(variables), design.xtx[:, variables]
    out = lanes.zeros(len(squares), count, lanes.padded(count))
    for k, scale in enumerate(1 / np.sqrt(np.where(squares > 0, squares, np.inf))):
        np.multiply(design.entries(k, variables, variables), np.outer(scale, scale), out=out[k, :, :count])
    return out


def find_groups(design: Design, allowed: np.ndarray, rng: np.random.Generator) -> Groups:
    """Return the near-dependent groups among the `allowed` (p,) variables."""
    tasks, most = len(design.rows), (len(_BARS) + 1) * design.variables
    factors = np.empty(min(most * tasks * _LARGEST**2, _KEPT_ENTRIES))
    groups = Groups(np.full((most, _LARGEST), -1, np.int32), factors, np.zeros(2, np.int64))
    least_gain = min(max(_LEAST_GAIN, _GAIN_BY_CHANCE / design.rows.min()), _CLOSE)
    for variable, served in _regions(design, allowed, rng):
        correlation, width = _correlations(design, variable), lanes.padded(len(variable))
        (left, shared), (unbarred, gain) = lanes.zeros(2, tasks, width), lanes.zeros(2, width)
        chosen, weights = np.zeros(_LARGEST, np.int64), np.zeros(_LARGEST)
        rows = lanes.zeros(tasks, _LARGEST, width)
        region = _Region(variable, correlation, chosen, rows, left, shared, unbarred, gain, weights)
        _add_groups(region, served, _BARS, least_gain, groups)
    return groups._replace(members=groups.members[: groups.used[0]])


@kernel
def _weigh(groups: Groups, z: np.ndarray, least: float, scratch: np.ndarray, excess: np.ndarray) -> None:
    """Fill `excess` (G,) for each group's best beginning, among those that explain over `least`."""
    whitened, joint, surplus, at = scratch[0], scratch[1], scratch[2], 0
    for g in range(len(groups.members)):
        members, size = groups.members[g], 0
        while size < _LARGEST and members[size] >= 0:
            joint[size], surplus[size], size = 0.0, 0.0, size + 1
        for k in range(len(z)):
            explained = alone = 0.0
            for i in range(size):
                value = z[k, members[i]]
                alone = max(alone, value * value)
                for m in range(i):
                    value -= groups.factors[at + m] * whitened[m]
                whitened[i], at = value * groups.factors[at + i], at + i + 1
                explained += whitened[i] ** 2
                joint[i] += explained
                surplus[i] += max(explained - alone - _MEMBER_COST * i, 0.0)
        for i in range(size):
            if joint[i] > least:
                excess[g] = max(excess[g], surplus[i])


def best_groups(groups: Groups, z: np.ndarray, count: int, least: float = 0.0) -> list[np.ndarray]:
    """Return groups that explain much more of a residual than their best member does, and over `least`.

    `z` (K, p) holds the variables' z-scores on that residual. No variable is in more than two of them.
    """
    excess, uses = np.zeros(len(groups.members)), np.zeros(z.shape[1], int)
    _weigh(groups, z, least, np.zeros((3, _LARGEST)), excess)
    worthy = np.flatnonzero(excess > _LEAST_EXCESS)
    best: list[np.ndarray] = []
    for members in groups.members[worthy[np.argsort(-excess[worthy], kind="stable")[: 20 * count]]]:
        members = members[members >= 0]
        if len(best) < count and uses[members].max() < 2:
            best.append(members)
            uses[members] += 1
    return best


def essential(design: Design, members: np.ndarray, z: np.ndarray, most: int) -> np.ndarray:
    """Return at most `most` members that explain about as much as all do, by backward elimination."""
    correlation = _correlations(design, members)[..., : len(members)]
    return members[backward(correlation, z[:, members], _MEMBER_COST, most).any(axis=0)]
