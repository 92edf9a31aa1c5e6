"""Families of selection problems whose posterior has modes that one-effect moves do not connect.

Each draws its sizes from its seed, and hides its variables at random columns. Where two modes compete, a
free parameter is set so that neither has all the mass, since finding only the better one is easy.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np

import mususie_ppl as ms
from validation.stress.truth import Trap, true_pips

Rng = np.random.Generator
# Given a task's columns, which it may change, and a free parameter: the signal.
Plant = Callable[[np.ndarray, float, int], np.ndarray]
# The rivals in a crowd, with the variables that they surround.
_CROWD = 100


def _unit(values: np.ndarray) -> np.ndarray:
    return values / values.std()


def _build(
    rng: Rng,
    plant: Plant,
    core: int,
    span: tuple[float, float],
    *,
    tasks: int | None = None,
    rows: int | None = None,
    variables: int | None = None,
    effects: int | None = None,
    slab: float | Sequence[float] = 1.0,
    hyperprior: ms.Hyperprior | None = None,
    scale_rows: int = 1,
    learn: float = 0.6,
    enumerated: str | None = None,
) -> Trap:
    """Plant a structure in the first `core` columns, and search `span` for a divided posterior.

    Without a `hyperprior`, the variances are learned with probability `learn`.
    """
    tasks = tasks or int(rng.choice([k for k in (1, 2, 2, 3) if k * core <= 12] or [1]))
    rows, count = rows or int(rng.choice([150, 300])), variables or int(rng.choice([40, 200, 600, 1500]))
    strong = 0 if effects or hyperprior else int(rng.choice([0, 0, 4]))
    X, noise = rng.normal(size=(tasks, rows, count)), rng.normal(size=(tasks, rows))
    if scale_rows > 1:  # Only what the columns explain of the noise stays as it is at few rows.
        X -= X.mean(axis=1, keepdims=True)
        inside = np.array([x @ np.linalg.lstsq(x, e)[0] for x, e in zip(X, noise, strict=True)])
        noise += inside * (scale_rows**-0.5 - 1)
    place = rng.permutation(count)
    odds = 10.0 ** rng.uniform(-2.3, -1.5) / count * np.array([0.5 / tasks] * (tasks - 1) + [1.0])
    effects = effects or 10 + strong
    prior = ms.Prior(odds=odds, max_effects=effects)
    if hyperprior is None and not enumerated and rng.random() < learn:
        hyperprior = ms.Hyperprior((1.0, 0.1), (0.5, 1e-4))
    elif hyperprior is None:
        prior = prior.replace(slab_variance=slab, noise_variance=1.0)

    def trap(free: float, columns: int) -> Trap:
        planted = X[:, :, :columns].copy()
        y = [
            plant(x, free, k) + 1.5 * x[:, core : core + strong].sum(axis=1) + noise[k]
            for k, x in enumerate(planted)
        ]
        where = place if columns == count else np.arange(columns)
        data = _tasks(list(planted[:, :, np.argsort(where)]), y, scale_rows)
        background = where[core : core + strong].tolist()
        return Trap(data, prior, hyperprior, where[:core].tolist(), background, enumerated)

    found = trap(_dividing(lambda free: true_pips(trap(free, max(core + strong, effects))).pip, span), count)
    if enumerated:
        return found
    # An outsider that matters by chance joins the core, if there is room.
    outsiders = np.setdiff1d(
        np.flatnonzero(true_pips(found).pip.max(axis=0) > 0.1), found.core + found.background
    )
    return replace(found, core=found.core + outsiders[: max(14 // tasks - core, 0)].tolist())


def _dividing(pips: Callable[[float], np.ndarray], span: tuple[float, float]) -> float:
    """Return where in `span` the first variable's PIP is near a half, by a scan and then bisection."""
    grid = np.geomspace(*span, 7)
    excess = np.array([pips(free)[:, 0].max() - 0.55 for free in grid])
    crossings = np.flatnonzero(excess[1:] * excess[:-1] < 0)
    if not len(crossings):
        return float(grid[np.abs(excess).argmin()])
    low, high = grid[crossings[-1] : crossings[-1] + 2]
    for _ in range(6):
        middle = (low * high) ** 0.5
        low, high = (
            (middle, high) if (pips(middle)[:, 0].max() - 0.55) * excess[crossings[-1]] > 0 else (low, middle)
        )
    return float(middle)


def _tasks(X: list[np.ndarray], y: list[np.ndarray], scale_rows: int) -> ms.Tasks:
    data = ms.Tasks(X, y, adjust=False)
    if scale_rows == 1:
        return data
    products = [(x.T @ x, x.T @ v, v @ v) for x, v in zip(data.X, data.y, strict=True)]
    xtx, xty, yty = ([scale_rows * part for part in column] for column in zip(*products, strict=True))
    return ms.Tasks.from_sufficient(xtx, xty, yty, [scale_rows * n for n in data.n], adjust=False)


def _mimics(size: int, strength: float = 1.0, only_task: int | None = None) -> Plant:
    """Two groups of `size` variables whose sums differ by noise of the free size."""

    def plant(x: np.ndarray, free: float, k: int) -> np.ndarray:
        first, last = x[:, :size].sum(axis=1), 2 * size - 1
        if only_task in (None, k):
            x[:, last] = first - x[:, size:last].sum(axis=1) + free * x[:, last]
        return (
            strength * (first + x[:, size : last + 1].sum(axis=1)) / 2
            if only_task in (None, k)
            else 0 * first
        )

    return plant


def _joint(size: int, looseness: float) -> Plant:
    """A near-dependency among `size` variables, whose small remainder has an effect of the free size."""

    def plant(x: np.ndarray, free: float, k: int) -> np.ndarray:
        remainder = x[:, size - 1].copy()
        x[:, size - 1] = _unit(x[:, : size - 1].sum(axis=1)) + looseness * remainder
        return free * remainder

    return plant


def mimic_pairs(rng: Rng) -> Trap:
    """x1 + x2 ≈ x3 + x4."""
    return _build(rng, _mimics(2), 4, (0.003, 0.5))


def mimic_triples(rng: Rng) -> Trap:
    """Two triples with nearly the same sum."""
    return _build(rng, _mimics(3), 6, (0.003, 0.5))


def mimics_in_one_task(rng: Rng) -> Trap:
    """Mimicking pairs that are dependent, and act, in one task of three."""
    return _build(rng, _mimics(2, only_task=1), 4, (0.003, 0.5), tasks=3)


def two_mimics(rng: Rng) -> Trap:
    """Two independent pairs of mimicking pairs, so four modes."""
    one = _mimics(2)
    return _build(rng, lambda x, free, k: one(x, free, k) + one(x[:, 4:], free, k), 8, (0.003, 0.5), tasks=1)


def mimics_with_twins(rng: Rng) -> Trap:
    """Mimicking pairs in which every variable has a near copy."""

    def plant(x: np.ndarray, free: float, k: int) -> np.ndarray:
        signal = _mimics(2)(x, free, k)
        x[:, 4:8] = x[:, :4] + 0.02 * x[:, 4:8]
        return signal

    return _build(rng, plant, 8, (0.003, 0.5), tasks=1)


def hidden_mimic(rng: Rng) -> Trap:
    """One variable against the difference of two near twins, which needs a far wider slab."""

    def plant(x: np.ndarray, free: float, k: int) -> np.ndarray:
        other = x[:, 0] + free * x[:, 2]
        x[:, 2] = x[:, 1] + 0.1 * other
        return other

    return _build(rng, plant, 3, (0.05, 1.0), slab=50.0)


def joint_pair(rng: Rng) -> Trap:
    """A pair of near twins that acts only through its difference."""
    looseness = 10 ** rng.uniform(-2, -0.8)
    return _build(rng, _joint(2, looseness), 2, (0.15, 1.5), slab=0.2 / looseness**2)


def joint_triple(rng: Rng) -> Trap:
    """Three variables of which no one or two explain anything."""
    return _build(rng, _joint(3, 0.05), 3, (0.2, 2.0), slab=60.0)


def joint_five(rng: Rng) -> Trap:
    """Five variables of which no four explain anything."""
    return _build(rng, _joint(5, 0.05), 5, (0.2, 2.5), slab=60.0)


def joint_in_crowds(rng: Rng) -> Trap:
    """Three to five variables that act only together, each with up to 60 correlates.

    Those are noisy copies of it, or share a factor with it, or fall away from it as in a chain.
    """
    size, crowd, near = int(rng.integers(3, 6)), int(rng.integers(15, 61)), rng.uniform(0.7, 0.98)
    shape, first, far = rng.choice(["copies", "factor", "chain"]), 16, (1 - near**2) ** 0.5

    def plant(x: np.ndarray, free: float, k: int) -> np.ndarray:
        remainder = _joint(size, 0.05)(x, free, k)
        for j, start in enumerate(range(first, min(first + size * crowd, x.shape[1]), crowd)):
            centre = near * x[:, j] + far * x[:, start] if shape == "factor" else x[:, j]
            for i in range(start, start + crowd):
                x[:, i] = (
                    near * (x[:, i - 2] if shape == "chain" and i >= start + 2 else centre) + far * x[:, i]
                )
        return remainder

    rows, count = int(rng.choice([80, 100, 200])), first + size * crowd + int(rng.choice([0, 300, 3000]))
    return _build(rng, plant, size, (0.5, 4.0), rows=rows, variables=count, slab=200.0, effects=size + 3)


def few_rows(rng: Rng) -> Trap:
    """Strong effects that leave little noise, in five or six rows for each, among up to 3,000 variables."""
    size, count, tasks = int(rng.integers(5, 10)), int(rng.choice([1000, 2000, 3000])), 1
    X = rng.normal(size=(tasks, round(size * rng.uniform(5.4, 6.5)), count))
    core = rng.choice(count, size, replace=False)
    y = X[:, :, core] @ rng.choice([-1.0, 1.0], size) + rng.uniform(0.03, 0.12) * rng.normal(size=X.shape[:2])
    prior, hyperprior = ms.Prior(odds=[1 / count], max_effects=10), ms.Hyperprior((1.0, 0.1), (0.5, 1e-4))
    return Trap(ms.Tasks(list(X), list(y), adjust=False), prior, hyperprior, core.tolist(), [])


def signal_or_noise(rng: Rng) -> Trap:
    """Few rows and a narrow slab hyperprior: several effects and a small noise variance, or neither."""
    size, shape = int(rng.integers(3, 6)), rng.uniform(2, 5)
    hyperprior = ms.Hyperprior((shape, shape * 1e-4), (0.5, 1e-4))
    return _build(
        rng, lambda x, free, k: free * x[:, :size].sum(axis=1), size, (0.2, 5.0), hyperprior=hyperprior,
        rows=40, tasks=int(rng.choice([1, 2])), variables=int(rng.choice([40, 200])), effects=size + 2,
    )  # fmt: skip


def joint_pair_in_many_tasks(rng: Rng) -> Trap:
    """A jointly acting pair that is weak in each of six tasks."""
    return _build(rng, _joint(2, 0.1), 2, (0.1, 0.8), tasks=6, rows=100, variables=150, slab=10.0, learn=0.0)


def binding_cap(rng: Rng) -> Trap:
    """Mimicking groups with only the effects for one of them."""
    size = int(rng.choice([2, 3]))
    return _build(rng, _mimics(size), 2 * size, (0.003, 0.5), effects=size)


def wide(rng: Rng) -> Trap:
    """Mimics, or a joint pair, with 80 rows and 5,000 variables."""
    if rng.random() < 0.5:
        return _build(rng, _mimics(2, 2.0), 4, (0.003, 0.5), rows=80, variables=5000, tasks=2, effects=5)
    return _build(
        rng, _joint(2, 0.05), 2, (0.3, 3.0), rows=80, variables=5000, tasks=2, effects=5, slab=200.0
    )


def huge_n(rng: Rng) -> Trap:
    """Mimicking pairs in the sufficient statistics of up to 30 million rows."""
    times = int(10 ** rng.uniform(3, 5))
    span = 0.003 / times**0.5, 0.5 / times**0.5
    return _build(
        rng, _mimics(2, 0.1), 4, (10 * span[0], 10 * span[1]), rows=300, variables=60, scale_rows=times
    )


def two_variances(rng: Rng) -> Trap:
    """A slab hyperprior at odds with the data, so that a signal is either an effect or noise."""
    hyperprior = ms.Hyperprior((shape := rng.uniform(3, 6), shape * 1e-4), (0.5, 1e-4))
    return _build(
        rng, lambda x, free, k: free * (x[:, 0] + x[:, 1]), 2, (0.2, 2.0), hyperprior=hyperprior, rows=100
    )


def _with_rivals(plant: Plant, column: int, first: int, distance: float) -> Plant:
    """Make every column from `first` to `_CROWD` a near copy of one."""

    def crowded(x: np.ndarray, free: float, k: int) -> np.ndarray:
        signal = plant(x, free, k)
        x[:, first:_CROWD] = x[:, [column]] + distance * x[:, first:_CROWD]
        return signal

    return crowded


def one_against_a_crowd(rng: Rng) -> Trap:
    """One variable against many rivals, each too unlikely for a working set, that together match it."""

    def plant(x: np.ndarray, free: float, k: int) -> np.ndarray:
        x[:, 1] = x[:, 0] + free * x[:, 1]
        return 0.8 * x[:, 0]

    crowded = _with_rivals(plant, 1, 2, 0.02)
    return _build(rng, crowded, _CROWD, (0.05, 1.0), tasks=1, variables=600, effects=2, enumerated="mussvs")


def crowd_behind_a_jump(rng: Rng) -> Trap:
    """Mimicking pairs, where a variable of the second has many rivals that no sweep in the first shows."""
    crowded = _with_rivals(_mimics(2), 3, 4, 0.03)
    return _build(rng, crowded, _CROWD, (0.003, 0.9), tasks=1, variables=600, effects=2, enumerated="mussvs")


def _of_mususie(rng: Rng, plant: Plant, core: int, span: tuple[float, float], slabs: list[float]) -> Trap:
    """A trap for muSuSiE's posterior, about as large as can be enumerated quickly."""
    tasks = int(rng.choice([1, 2]))
    count = {2: 400, 3: 50}[len(slabs)] // tasks
    return _build(
        rng,
        plant,
        core,
        span,
        tasks=tasks,
        variables=count,
        effects=len(slabs),
        slab=slabs,
        enumerated="mususie",
    )


def effects_on_mimics(rng: Rng) -> Trap:
    """Mimicking pairs for two effects with unequal variances."""
    return _of_mususie(rng, _mimics(2), 4, (0.003, 0.5), [10 ** rng.uniform(-1.3, 0), 2.0])


def effects_on_a_joint_pair(rng: Rng) -> Trap:
    """A pair that acts only through its difference, which two wide effects can hold but the third cannot."""
    return _of_mususie(rng, _joint(2, 0.05), 2, (0.15, 1.5), [0.1, 60.0, 150.0])


def effects_that_double_up(rng: Rng) -> Trap:
    """A variable too strong for one narrow effect, so a second takes it too, or takes a weaker variable."""
    return _of_mususie(rng, lambda x, free, k: free * x[:, 0] + 1.5 * x[:, 1], 2, (0.1, 1.5), [0.02, 0.03])


def effects_that_must_trade(rng: Rng) -> Trap:
    """Twins that need both wide effects, against one strong variable that would then get the narrow one."""

    def plant(x: np.ndarray, free: float, k: int) -> np.ndarray:
        return _joint(2, 0.1)(x, free, k) + 0.8 * x[:, 2]

    return _of_mususie(rng, plant, 3, (0.15, 2.0), [0.02, 20.0, 50.0])


def sampled(trap: Trap, **options: Any) -> ms.Sample:
    """Run `sample`. Where enumeration is the truth, the certificate must do without it."""
    blind = mock.patch("mususie_ppl.reference.gibbs.sampler.enumeration_cost", return_value=np.inf)
    with blind if trap.enumerated else nullcontext():
        return ms.sample(trap.data, trap.prior, hyperprior=trap.hyperprior, model=trap.model, **options)


FAMILIES: dict[str, Callable[[Rng], Trap]] = {
    family.__name__: family
    for family in (
        mimic_pairs, mimic_triples, mimics_in_one_task, two_mimics, mimics_with_twins, hidden_mimic,
        joint_pair, joint_triple, joint_five, joint_pair_in_many_tasks, binding_cap, wide, huge_n,
        two_variances, one_against_a_crowd, crowd_behind_a_jump, effects_on_mimics, effects_on_a_joint_pair,
        effects_that_double_up, effects_that_must_trade, joint_in_crowds, few_rows, signal_or_noise,
    )
}  # fmt: skip
