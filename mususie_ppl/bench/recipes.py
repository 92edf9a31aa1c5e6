"""How each reference problem's data are made. Changing one needs `python -m mususie_ppl.bench.rebuild`."""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data.examples import DIABETES_PATH
from mususie_ppl.data.simulate import simulate_dags, simulate_regression
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.prior import Prior

# The priors learn neither size nor sharing, so that any method can take them.
_PLAIN = Prior(max_effects=10, noise="shared", learn_size=False, learn_sharing=False)


class Recipe(NamedTuple):
    """One problem."""

    family: str
    description: str
    make: Callable[[], Tasks]
    prior: Prior = _PLAIN


def _simulated(seed: int, **setting: Any) -> Tasks:
    truth = simulate_regression(**setting, seed=seed)
    return Tasks(truth.X, truth.y, adjust=False)


def _regression(family: str, seed: int, prior: Prior | None = None, **changes: Any) -> Recipe:
    setting = {"tasks": 2, "rows": 100, "variables": 200, "shared": 5, "private": 1} | changes
    effects = setting["shared"] + setting["tasks"] * (setting["private"] + 1)
    words = ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in setting.items())
    prior = (prior or _PLAIN).replace(max_effects=max(min(effects, 40), 5))
    return Recipe(family, f"Simulated with {words}.", partial(_simulated, seed, **setting), prior)


def _paper(seed: int, tasks: int, rows: int, variables: int, shared: int, **changes: Any) -> Recipe:
    exponents = (
        [1.1 + np.log(2) / np.log(variables), 1.25] if tasks == 2 else 1.25 + 0.15 * np.arange(1, tasks + 1)
    )
    prior = _PLAIN.replace(probabilities=np.round(float(variables) ** -np.array(exponents), 12).tolist())
    sizes = {"tasks": tasks, "rows": rows, "variables": variables, "shared": shared, "private": 2}
    return _regression("paper", seed, prior, **sizes, **changes)


def _mimics(seed: int, size: int, gap: float) -> Tasks:
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(2, 200, 150))
    first, last = X[..., :size].sum(axis=2), 2 * size - 1
    X[..., last] = first - X[..., size:last].sum(axis=2) + gap * X[..., last]
    return Tasks(list(X), list(first + rng.normal(size=(2, 200))), adjust=False)


def _joint(seed: int, size: int, effect: float) -> Tasks:
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(2, 200, 300))
    remainder = X[..., size - 1].copy()
    X[..., size - 1] = X[..., : size - 1].sum(axis=2) / (size - 1) ** 0.5 + 0.1 * remainder
    return Tasks(list(X), list(effect * remainder + rng.normal(size=(2, 200))), adjust=False)


def _unequal_noise(seed: int) -> Tasks:
    rng = np.random.default_rng(seed)
    X = [rng.normal(size=(rows, 200)) for rows in (300, 100, 60)]
    noise = [sd * rng.normal(size=len(x)) for x, sd in zip(X, (1, 2, 0.7), strict=True)]
    return Tasks(X, [0.4 * x[:, :3].sum(axis=1) + e for x, e in zip(X, noise, strict=True)], adjust=False)


def _locus(seed: int) -> Tasks:
    rng, apart = np.random.default_rng(seed), np.abs(np.subtract.outer(np.arange(200), np.arange(200)))
    ld = [decay**apart for decay in (0.97, 0.9)]
    z = [r[:, [40, 60, 150]] @ [5.0, 4.0, 3.5] + np.linalg.cholesky(r) @ rng.normal(size=200) for r in ld]
    return Tasks.from_summary(z, ld, [5000, 5000], adjust=False)


def _diabetes(products: bool = False) -> Tasks:
    frame = pd.read_csv(DIABETES_PATH).sort_values("sex", kind="stable")
    if products:
        columns = frame.drop(columns=["sex", "progression"])
        centred, pairs = columns - columns.mean(), combinations_with_replacement(columns, 2)
        frame = frame.assign(**{f"{a}:{b}": centred[a] * centred[b] for a, b in pairs})
    return Tasks.from_frame(frame, task="sex", response="progression", adjust=False)


def _diabetes_by_age() -> Tasks:
    frame = pd.read_csv(DIABETES_PATH).sort_values("age", kind="stable").drop(columns="sex")
    labels = ["under 40", "40 to 49", "50 to 59", "60 and over"]
    frame["age"] = pd.cut(frame["age"], [0, 39, 49, 59, 120], labels=labels).astype(str)
    return Tasks.from_frame(frame, task="age", response="progression", adjust=False)


def _graphs(seed: int, **setting: Any) -> Tasks:
    return Tasks(simulate_dags(**setting, seed=seed).X, standardize=False, adjust=False)


def _dag(seed: int, **setting: Any) -> Recipe:
    words = ", ".join(f"{name} {value}" for name, value in setting.items())
    return Recipe("graphs", f"Simulated DAGs with {words}.", partial(_graphs, seed, **setting))


_FIXED = _PLAIN.replace(slab_variance=0.36, noise_variance=1.0)
_CREDIT = "The diabetes data of Efron, Hastie, Johnstone and Tibshirani (2004)"
RECIPES = {
    "paper_small": _paper(1, 2, 100, 600, 10),
    "paper_hard": _paper(2, 2, 100, 600, 25),
    "paper_noisy": _paper(3, 2, 100, 600, 10, noise_variance=4),
    "paper_five_tasks": _paper(4, 5, 100, 600, 10),
    "paper_large": _paper(5, 2, 500, 1000, 10),
    "paper_large_five_tasks": _paper(6, 5, 500, 1000, 10),
    "correlation_50": _regression("correlation", 7, correlation=0.5),
    "correlation_70": _regression("correlation", 8, correlation=0.7),
    "correlation_90": _regression("correlation", 9, correlation=0.9),
    "correlation_95": _regression("correlation", 10, correlation=0.95, shared=10),
    "correlation_99": _regression("correlation", 11, correlation=0.99, rows=300, shared=3),
    "locus": Recipe(
        "correlation", "Summary statistics of one locus in two populations.", partial(_locus, 12)
    ),
    "ten_tasks": _regression("many tasks", 13, tasks=10, rows=60, variables=100, effect_sd=0.4),
    "twenty_tasks": _regression(
        "many tasks", 14, tasks=20, rows=40, variables=50, shared=3, private=0, effect_sd=0.25
    ),
    "unequal_noise": Recipe(
        "many tasks",
        "Three tasks of unequal size and noise.",
        partial(_unequal_noise, 15),
        _PLAIN.replace(noise="per_task"),
    ),
    "weak": _regression("weak signals", 16, effect_sd=0.25),
    "weak_five_tasks": _regression("weak signals", 17, tasks=5, shared=15, effect_sd=0.25),
    "no_signal": _regression("weak signals", 18, shared=0, private=0),
    "fixed_variances": _regression("plain", 19, _FIXED, correlation=0.5),
    "one_task": _regression("plain", 20, tasks=1, rows=200, correlation=0.8),
    "large": _regression("plain", 21, rows=2000, variables=2000, shared=10, effect_sd=0.12, correlation=0.5),
    "mimic_pairs": Recipe("hidden modes", "x1 + x2 ≈ x3 + x4.", partial(_mimics, 22, 2, 0.03)),
    "mimic_triples": Recipe(
        "hidden modes", "Two triples with nearly one sum.", partial(_mimics, 23, 3, 0.03)
    ),
    "binding_cap": Recipe(
        "hidden modes",
        "Mimicking pairs, with two effects.",
        partial(_mimics, 24, 2, 0.03),
        _FIXED.replace(max_effects=2),
    ),
    "joint_pair": Recipe("hidden modes", "A pair that acts only together.", partial(_joint, 25, 2, 0.5)),
    "joint_triple": Recipe("hidden modes", "A triple that acts only together.", partial(_joint, 26, 3, 0.6)),
    "diabetes": Recipe("real data", f"{_CREDIT}, by sex.", _diabetes),
    "diabetes_products": Recipe(
        "real data", f"{_CREDIT}, by sex, with all products.", partial(_diabetes, True)
    ),
    "diabetes_by_age": Recipe("real data", f"{_CREDIT}, in four age groups.", _diabetes_by_age),
    "dag_small": _dag(27, variables=6, shared=4, private=1, rows=60),
    "dag_dense": _dag(28, variables=8, shared=14, private=1, rows=300),
    "dag_three_tasks": _dag(29, tasks=3, variables=12, shared=10, private=2, rows=100),
}
