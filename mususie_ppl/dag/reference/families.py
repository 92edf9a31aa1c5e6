"""A node's evidence given its parents, with the weights integrated out.

A learned σ² integrates out too, unless the slab is fixed or an edge is tied across tasks with their own
noise. One device covers every case. The state holds a Gamma(shape, 1) variable γ in place of σ², and σ² is
scale / γ, where InverseGamma(shape, scale) is σ²'s posterior if it is conjugate and close to it if not. So σ²
follows each change of parents at once. The "evidence" is the joint density of the data and σ² over that
inverse-gamma's: its mean over γ is the true evidence, and in the conjugate case γ cancels.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.reference.target import NOISE_SHAPE, Likelihood
from mususie_ppl.kernels.compilation import inlined, kernel
from mususie_ppl.kernels.pointers import by_pointer

# How a parent acts in a task: not at all, with a weight of its own, or with one that its tasks share.
ABSENT, OWN, TIED = 0, 1, 2
# Trial fits stop when σ² moves by less than this many of its posterior sds.
_SETTLED, _MOST_TRIALS = 0.3, 30


class Family(NamedTuple):
    """A node's parents, with room for two nodes' as a reversal needs. A stack has one more axis in front."""

    size: np.ndarray  # (1,)
    parents: np.ndarray  # (C,)
    member: np.ndarray  # (C, K): how each acts in each task


@by_pointer
class Scratch(NamedTuple):
    """One thread's space for a family's arithmetic. `log_evidence` leaves its factors here."""

    counts: np.ndarray  # (K, 2): a task's parents with their own weights, and all its parents
    slots: np.ndarray  # (K, C): those parents, the tied ones last
    lower: np.ndarray  # (K, C + 1, C): the Cholesky factor of their X'X + Λ; then their X'y under its inverse
    penalty: np.ndarray  # (K, C): Λ
    noise: np.ndarray  # (K,): σ²
    rank: np.ndarray  # (C,): by slot, its place among the tied ones
    tied: np.ndarray  # (C + 1, C): as `lower`, for the tied weights given the data of all tasks
    tied_count: np.ndarray  # (1,)
    tied_draw: np.ndarray  # (C,): by rank
    solution: np.ndarray  # (C,)


def new_families(count: int, capacity: int, tasks: int) -> Family:
    """Return a stack of families with no parents."""
    size, parents = np.zeros((count, 1), np.int64), np.zeros((count, capacity), np.int64)
    return Family(size, parents, np.zeros((count, capacity, tasks), np.int8))


def new_scratch(capacity: int, tasks: int) -> Scratch:
    """Allocate space."""
    return Scratch(
        counts=np.zeros((tasks, 2), np.int64),
        slots=np.zeros((tasks, capacity), np.int64),
        lower=np.zeros((tasks, capacity + 1, capacity)),
        penalty=np.zeros((tasks, capacity)),
        noise=np.zeros(tasks),
        rank=np.zeros(capacity, np.int64),
        tied=np.zeros((capacity + 1, capacity)),
        tied_count=np.zeros(1, np.int64),
        tied_draw=np.zeros(capacity),
        solution=np.zeros(capacity),
    )


@inlined
def can_act(like: Likelihood, k: int, parent: int, child: int) -> bool:
    """Whether an edge can exist in a task: its child was not set there, and its parent varies."""
    return like.rows[child, k] != 0 and like.gram[k, parent, parent] != 0


@inlined
def tasks_of(member: np.ndarray) -> int:
    """The size of a parent's subset."""
    size = 0
    for state in member:
        size += state != ABSENT
    return size


@inlined
def is_tied(member: np.ndarray) -> bool:
    """Whether a parent has one weight in its tasks."""
    tied = False
    for state in member:
        tied |= state == TIED
    return tied


@inlined
def _factor(
    like: Likelihood, work: Scratch, family: Family, child: int, k: int, ridge: float
) -> tuple[float, float]:
    """Factor task k's regression. Return y'Py, and √det(I + Λ⁻¹X'X) for the parents that are not tied.

    Λ is `ridge`, times each parent's variance unless the slab is fixed. A tied parent's tasks divide its Λ.
    Roots are written as powers, which compile to one instruction where `math.sqrt` is a call.
    """
    gram, lower, slots, size = like.gram[k], work.lower[k], work.slots[k], 0
    for state in range(OWN, TIED + 1):
        for slot in range(family.size[0] if state == OWN or like.ties else 0):
            if family.member[slot, k] == state:
                slots[size], size = slot, size + 1
        work.counts[k, state - OWN] = size
    error, root = gram[child, child], 1.0
    for i in range(size):
        j = family.parents[slots[i]]
        penalty = ridge if like.slab else ridge * like.pooled[j]
        if i >= work.counts[k, 0]:
            penalty /= tasks_of(family.member[slots[i]])
        left = gram[j, j]
        for m in range(i):
            left -= lower[i, m] * lower[i, m]
        lower[i, i], work.penalty[k, i] = (max(left, 0.0) + penalty) ** 0.5, penalty
        inverse = 1.0 / lower[i, i]
        for row in range(i + 1, size + 1):
            entry = gram[j, family.parents[slots[row]] if row < size else child]
            for m in range(i):
                entry -= lower[row, m] * lower[i, m]
            lower[row, i] = entry * inverse
        error -= lower[size, i] * lower[size, i]
        if i < work.counts[k, 0]:
            root *= lower[i, i] / penalty**0.5
    return max(error, 0.0), root


@kernel
def _back_substitute(lower: np.ndarray, size: int, unknown: int, solution: np.ndarray) -> None:
    """Solve a factored regression on `size` parents for the first `unknown` weights, given the others."""
    for i in range(unknown - 1, -1, -1):
        entry = lower[size, i]
        for row in range(i + 1, size):
            entry -= lower[row, i] * solution[row]
        solution[i] = entry / lower[i, i]


@kernel
def draw_tied(work: Scratch, rng: np.random.Generator) -> None:
    """After `log_evidence`, draw the tied weights."""
    count = work.tied_count[0]
    for i in range(count):
        work.tied[count, i] += rng.standard_normal()
    _back_substitute(work.tied, count, count, work.tied_draw)


@inlined
def solve_weights(work: Scratch, k: int) -> None:
    """After `draw_tied`, put in `solution` the means of the weights of task k's `slots`, given that draw."""
    own, size = work.counts[k, 0], work.counts[k, 1]
    for i in range(own, size):
        work.solution[i] = work.tied_draw[work.rank[work.slots[k, i]]]
    _back_substitute(work.lower[k], size, own, work.solution)


@inlined
def _tie(work: Scratch, family: Family) -> float:
    """Integrate out the tied weights, and return what that adds to the sum of the tasks' log evidences."""
    tied, prior, count, value, root = work.tied, work.solution, 0, 0.0, 1.0
    for slot in range(family.size[0]):
        work.rank[slot] = count
        count += is_tied(family.member[slot])
    work.tied_count[0] = count
    for i in range(count):
        prior[i] = 0.0
        for row in range(i, count + 1):
            tied[row, i] = 0.0
    # The last rows of a task's factor are the square root of what it says of the tied weights.
    for k in range(len(work.noise) if count else 0):
        lower, own, size, precision = work.lower[k], work.counts[k, 0], work.counts[k, 1], 1.0 / work.noise[k]
        for i in range(own, size):
            column = work.rank[work.slots[k, i]]
            prior[column] += work.penalty[k, i] * precision
            value -= 0.5 * lower[size, i] * lower[size, i] * precision
            for row in range(i, size + 1):
                entry = 0.0
                for m in range(own, i + 1):
                    entry += lower[row, m] * lower[i, m]
                tied[work.rank[work.slots[k, row]] if row < size else count, column] += entry * precision
    for i in range(count):
        for row in range(i, count + 1):
            entry = tied[row, i]
            for m in range(i):
                entry -= tied[row, m] * tied[i, m]
            tied[row, i] = max(entry, prior[i]) ** 0.5 if row == i else entry / tied[i, i]
        value, root = value + 0.5 * tied[count, i] * tied[count, i], root * tied[i, i] / prior[i] ** 0.5
    return value - math.log(root) if count else 0.0


@kernel
def _fit(
    like: Likelihood, work: Scratch, family: Family, child: int, tasks: tuple[int, int], ridge: float
) -> tuple[float, float]:
    """Factor the regressions of a range of tasks. Return their y'Py, and half their log determinant."""
    error, half = 0.0, 0.0
    for k in range(tasks[0], tasks[1]):
        if like.rows[child, k]:
            own, root = _factor(like, work, family, child, k, ridge)
            error, half = error + own, half + (math.log(root) if work.counts[k, 0] else 0.0)
    return error, half


@kernel
def _noise_scale(
    like: Likelihood, work: Scratch, family: Family, child: int, tasks: tuple[int, int], shape: float
) -> float:
    """Under a fixed slab the fit depends on σ², so trial fits find the scale at σ²'s best mode.

    Weights far out in the slab's tail give it two: they are fitted and the noise is small, or they are shrunk
    and it is large. So the trials go up from no noise, and for such weights also down from no fit.
    """
    least, best, top = like.noise_scale[child, tasks[0]], 0.0, -math.inf
    scale = least
    for _ in range(2):
        noise = error = half = shrinkage = 0.0
        for _ in range(_MOST_TRIALS):
            noise, shrinkage = scale / shape, 0.0
            error, half = _fit(like, work, family, child, tasks, noise / like.slab)
            for k in range(tasks[0], tasks[1]):
                _back_substitute(work.lower[k], work.counts[k, 1], work.counts[k, 1], work.solution)
                for i in range(work.counts[k, 1]):
                    shrinkage += work.penalty[k, i] * work.solution[i] * work.solution[i]
            scale = least + 0.5 * max(error - shrinkage, 0.0)
            if abs(scale / (shape * noise) - 1.0) < _SETTLED / math.sqrt(shape):
                break
        if shrinkage < shape * noise and not best:
            return scale
        height = -half - (0.5 * error + least) / noise - shape * math.log(noise)
        best, top, scale = scale if height > top else best, max(height, top), least
        for k in range(tasks[0], tasks[1]):
            scale += 0.5 * like.gram[k, child, child]
    return best


@kernel
def log_evidence(
    like: Likelihood, work: Scratch, family: Family, child: int, ratio: float, gamma: np.ndarray
) -> float:
    """The log evidence of `child` given a family and γ (K,), less `log_constant`."""
    width, value = 1 if like.per_task else len(like.noise), 0.0
    for first in range(0, len(like.noise), width):
        tasks, shape, learned = (first, first + width), NOISE_SHAPE, like.noise[first] == 0.0
        for k in range(first, first + width):
            shape += 0.5 * like.rows[child, k]
            work.counts[k, 0], work.counts[k, 1], work.noise[k] = 0, 0, 1.0
        if shape == NOISE_SHAPE:
            continue
        scale = least = like.noise_scale[child, first]
        if learned and like.slab:
            scale = _noise_scale(like, work, family, child, tasks, shape)
        noise = scale / gamma[first] if learned else like.noise[first]
        error, half = _fit(like, work, family, child, tasks, noise / like.slab if like.slab else 1.0 / ratio)
        if learned and not like.slab:
            scale = least + 0.5 * error
            noise = scale / gamma[first]
        value -= half + (0.5 * error - (scale - least)) / noise
        if learned:
            value -= shape * math.log(scale)
        for k in range(first, first + width):
            work.noise[k] = noise
    return value + _tie(work, family) if like.ties else value


def noise_shapes(like: Likelihood) -> np.ndarray:
    """Return (p, K): the shape of each γ. With shared noise only the first task's is used."""
    rows = like.rows if like.per_task else np.tile(like.rows.sum(axis=1, keepdims=True), like.rows.shape[1])
    return NOISE_SHAPE + 0.5 * rows


def log_constant(like: Likelihood) -> float:
    """What `log_evidence` leaves out, summed over the nodes."""
    if like.noise.all():
        return float(-0.5 * (like.rows * np.log(2 * np.pi * like.noise)).sum())
    used = slice(None if like.per_task else 1)
    return -0.5 * like.rows.sum() * math.log(2 * math.pi) + sum(
        NOISE_SHAPE * math.log(scale) + math.lgamma(shape) - math.lgamma(NOISE_SHAPE)
        for shape, scale in zip(noise_shapes(like)[:, used].flat, like.noise_scale[:, used].flat, strict=True)
        if shape > NOISE_SHAPE
    )
