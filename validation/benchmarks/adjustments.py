"""Selection on ordinary studies with no option set, and how often clean data are adjusted.

**Studies** come from `validation/designs.py`. "False" counts the PIPs over 0.9 of variables that do nothing
in that task, over all the data sets of a row. "Found" is the share of real effects with a PIP over 0.5.
"Named" is the share of data sets in which `adjustments` lists every trait. "As given" is `fit` with
`adjust=False`.

**Clean data** follow the paper's model. Their K, n, p, correlation and number of effects are drawn at random;
or they are the paper's own settings; or two effects act on the genotypes of susieR's `unmappable_data` (Wang,
Carbonetto, Zou, Zhang and Stephens). The cost is the CPU time that adjusting adds to `Tasks(...)`, over that
of the default `fit` on one core, summed over the data sets. No threshold was tuned on these seeds.
"""

import time
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import mususie_ppl as ms
from validation.benchmarks.measuring import Tables
from validation.designs import TRAITS, can_combine, simulate

_FIRST_SEED = 10_000
_SINGLES, _VARIANTS, _PAIRS, _CLEAN = 5, 3, 3, 500
_SETTINGS: dict[str, dict[str, Any]] = {
    "half as strong": {"strength": 0.5},
    "half as strong again": {"strength": 1.5},
    "p = 600": {"variables": 600},
    "correlation 0.8": {"correlation": 0.8},
    "3 covariates, 10 absent": {"covariates": 3, "absent": 10},
    "6 tasks": {"tasks": 6},
}
Clean = tuple[list[np.ndarray], list[np.ndarray]]


def score(traits: tuple[str, ...], seeds: range, sample: bool = False, **setting: Any) -> dict[str, Any]:
    """Score `fit`, and perhaps `sample` and the unadjusted fit, on one kind of study."""
    total: Counter[str] = Counter()
    wanted = {TRAITS[trait] for trait in traits} - {None}
    for seed in seeds:
        study = simulate(traits, seed, **setting)
        data, real = study.tasks(), study.coef != 0
        results: dict[str, Any] = {"fit": ms.fit(data, cores=1)}
        if sample:
            results["sample"] = ms.sample(
                data, seed=1, precision=0.02, driver="threads", cores=1, progress=False
            )
            results["as given"] = ms.fit(study.tasks(adjust=False), cores=1)
            total["certified"] += results["sample"].certified
        for name, result in results.items():
            total[f"{name} false"] += int((result.pip.to_numpy()[~real] > 0.9).sum())
            total[f"{name} found"] += (result.pip.to_numpy()[real] > 0.5).mean() / len(seeds)
        kinds = {kind.removeprefix("shared ") for kind in data.adjustments["kind"]}
        total["named"] += (wanted <= kinds) / len(seeds)  # type: ignore[assignment]
    return {name: round(value, 2) for name, value in total.items()}


def random_design(rng: np.random.Generator) -> Clean:
    """Clean tasks of any shape."""
    tasks, rows, variables = (
        rng.choice([1, 2, 3, 5, 10]),
        rng.choice([40, 100, 200, 500]),
        rng.choice([30, 100, 400]),
    )
    truth = ms.simulate_regression(
        tasks=tasks, rows=rows, variables=variables, shared=int(rng.integers(8)),
        private=int(rng.integers(3)), correlation=rng.choice([0, 0.5, 0.9]), seed=rng,
    )  # fmt: skip
    sizes = rng.integers(rows // 2, rows + 1, tasks) if rng.random() < 0.5 else [rows] * tasks
    return [x[:n] for x, n in zip(truth.X, sizes, strict=True)], [
        y[:n] for y, n in zip(truth.y, sizes, strict=True)
    ]


def paper_design(rng: np.random.Generator) -> Clean:
    """One of the paper's settings."""
    variables, rows = ((600, 100), (1000, 500))[int(rng.random() < 0.3)]
    truth = ms.simulate_regression(
        tasks=rng.choice([2, 5]), rows=rows, variables=variables, shared=rng.choice([10, 25]),
        private=rng.choice([2, 5]), noise_variance=rng.choice([1, 4]), seed=rng,
    )  # fmt: skip
    return truth.X, truth.y


def genotype_design(genotypes: np.ndarray, rng: np.random.Generator) -> Clean:
    """Two cohorts, at 400 neighbouring or thinned variants."""
    step = rng.choice([1, 12])
    X = genotypes[:, rng.integers(genotypes.shape[1] - 400 * step) :: step][:, :400].astype(float)
    y = X[:, rng.choice(400, 2, replace=False)] @ rng.normal(0, 0.25, 2) + rng.normal(size=len(X))
    return np.split(X, 2), np.split(y, 2)


def false_alarms(
    design: Callable[[np.random.Generator], Clean], seeds: range, timed: int = 40
) -> dict[str, Any]:
    """Count the clean data sets that are adjusted, and time the first few."""
    kinds: Counter[str] = Counter()
    adjusted, seconds = 0, np.zeros(3)
    for number, seed in enumerate(seeds):
        X, y = design(np.random.default_rng(seed))
        data = ms.Tasks(X, y)
        adjusted += bool(data.applied)
        kinds.update({done.kind for done in data.applied})
        if number <= timed:
            steps: tuple[Callable[[], Any], ...] = (
                partial(ms.Tasks, X, y),
                partial(ms.Tasks, X, y, adjust=False),
                partial(ms.fit, data, cores=1),
            )
            seconds += np.array(list(map(_cpu_seconds, steps))) * (number > 0)  # The first loads the kernels.
    listed = ", ".join(f"{kind} {count}" for kind, count in kinds.most_common())
    cost = round((seconds[0] - seconds[1]) / seconds[2], 2)
    return {"data sets": len(seeds), "adjusted": adjusted, "kinds": listed, "cost": cost}


def _cpu_seconds(function: Callable[[], Any]) -> float:
    began = time.process_time()
    function()
    return time.process_time() - began


def _seeds(count: int) -> range:
    return range(_FIRST_SEED, _FIRST_SEED + count)


def _tables(options: Namespace) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    designs = {"any shape": random_design, "the paper's settings": paper_design}
    if options.locus:
        designs["real genotypes"] = partial(genotype_design, np.load(options.locus)["X"])
    yield (
        "Clean data",
        [{"data": name} | false_alarms(design, _seeds(_CLEAN)) for name, design in designs.items()],
    )
    yield (
        f"One trait, {_SINGLES} data sets each",
        [{"trait": trait} | score((trait,), _seeds(_SINGLES), sample=True) for trait in TRAITS],
    )
    rows = []
    for trait in TRAITS:
        scores = {name: score((trait,), _seeds(_VARIANTS), **setting) for name, setting in _SETTINGS.items()}
        rows.append(
            {"trait": trait} | {name: f"{s['fit false']}, {s['fit found']:.2f}" for name, s in scores.items()}
        )
    yield f"Other strengths and sizes: false and found by `fit`, {_VARIANTS} data sets each", rows
    pairs = [pair for pair in combinations(TRAITS, 2) if can_combine(*pair)]
    yield (
        f"Pairs of traits, {_PAIRS} data sets each",
        [{"traits": " and ".join(pair)} | score(pair, _seeds(_PAIRS)) for pair in pairs],
    )


def run(options: Namespace) -> Tables:
    with threadpool_limits(1):
        for title, rows in _tables(options):
            yield title, pd.DataFrame(rows)
