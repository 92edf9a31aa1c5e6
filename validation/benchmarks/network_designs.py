"""The default for graphs on ordinary study designs, on clean data, and on random halves of real groups.

A simulated data set has two groups of 300 to 600 rows on 12 to 20 variables, with two more edges than
variables. One edge is lost in the second group, and one grows by 0.6. Each design has a random strength:

- *serial*: noise with an autocorrelation of 0.5 to 0.95;
- *visits*: 3 to 10 rows of each person, correlated 0.4 to 0.85;
- *heavy tails*: a log-normal scale for each row;
- *batch*: two unrecorded batches in the second group; *depth*: one amount added to all of a row;
- *limit*: three hubs are lower in the second group, and often under a detection limit;
- *ratings*: the same hubs are lower, and every variable is cut into 4 to 7 levels;
- *missing*: 10% to 35% of the second group's cells.

Counts are of probabilities over 0.9. *Cost* is the CPU time over that of the same networks with clean rows.
These runs have a budget of 30,000 sweeps, which is less than the default.

Two random halves of a real group have no difference, whatever their distribution. Each split gets only the
default run's first round, since certifying 76 genes with gaps takes over five minutes.
"""

import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd

import mususie_ppl as ms
from mususie_ppl.data.directions import either_way
from validation.benchmarks.changed_networks import DESIGNS, small_network, study
from validation.benchmarks.differences import SETTINGS, simulate
from validation.benchmarks.measuring import Tables

SEEDS, CLEAN_SEEDS, SPLITS, MISSING, SWEEPS = 5, 25, 20, 0.25, 30_000


@cache
def scored(designs: tuple[str, ...], seed: int) -> dict[str, float]:
    """Run the default on one data set. A seed has the same network under every design."""
    rng = np.random.default_rng([seed, 3])
    weights = small_network(int(rng.integers(12, 21)), rng)
    groups, people = study(designs, weights, int(rng.integers(300, 601)), rng)
    began = time.process_time()
    result = ms.sample_dags(
        ms.Tasks(groups.X, id=people), seed=seed, cores=1, progress=False, max_sweeps=SWEEPS
    )
    assert result.differs_probability is not None
    edges, changes = result.in_any_task(), weights[0] != weights[1]
    differs, joined = either_way(result.differs_probability) > 0.9, (edges + edges.T) > 0.9
    changed, is_edge = changes | changes.T, (weights[0] + weights[0].T) != 0
    return {
        "data sets": 1,
        "certified": result.certified,
        "differences": 2,
        "found": np.triu(differs & changed).sum(),
        "false differences": np.triu(differs & ~changed).sum(),
        "false edges": np.triu(joined & ~is_edge).sum(),
        "seconds": time.process_time() - began,
    }


def _row(designs: tuple[str, ...], seeds: Sequence[int]) -> dict[str, object]:
    sums = pd.DataFrame([scored(designs, seed) for seed in seeds]).sum()
    cost = sums.pop("seconds") / sum(scored((), seed)["seconds"] for seed in seeds)
    return {"design": " and ".join(designs) or "clean", **sums.astype(int), "cost": f"{cost:.1f}"}


def clean_rows() -> Iterator[dict[str, object]]:
    """Count the data sets of the `differences` benchmark that are adjusted. The others run as they are."""
    for groups, rows, _ in SETTINGS:
        sets = (ms.Tasks(simulate(groups, rows, seed).X) for seed in range(1, CLEAN_SEEDS + 1))
        if groups != "E. coli":
            adjusted = sum(not ms.fit_dags(data).adjustments.empty for data in sets)
            yield {"groups": f"{groups}, n = {rows}", "data sets": CLEAN_SEEDS, "adjusted": adjusted}


def real_groups(options: Namespace) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield one group of each real data set that was given."""
    if options.sachs:
        cells = pd.read_csv(options.sachs).query("condition == 'cd3_cd28'").drop(columns="condition")
        yield from {"Sachs, raw": cells, "Sachs, logs": cells.apply(np.log)}.items()
    if options.wine:
        yield "wine, red", pd.read_csv(options.wine).query("colour == 'red'").drop(columns="colour")
    if options.ovarian:
        yield "ovarian, other", pd.read_csv(options.ovarian).query("group == 'other'").drop(columns="group")


def split(rows: pd.DataFrame, missing: float, seed: int) -> ms.DagSample:
    """Compare two random halves, with a share of the second one's cells missing."""
    rng, half = np.random.default_rng([seed, 4]), len(rows) // 2
    first, second = (rows.iloc[own] for own in rng.permutation(len(rows))[: 2 * half].reshape(2, half))
    data = ms.Tasks([first, second.mask(rng.random(second.shape) < missing)])
    return ms.sample_dags(data, seed=seed, cores=1, progress=False, max_sweeps=0)


def _split_row(name: str, rows: pd.DataFrame, missing: float) -> dict[str, object]:
    results = [split(rows, missing, seed) for seed in range(1, SPLITS + 1)]
    largest = np.array([result.differences()["differs"].max() for result in results])
    return {
        "group": name,
        "missing": f"{missing:.0%}",
        "splits": SPLITS,
        "certified": sum(result.certified for result in results),
        "with a difference": int((largest > 0.9).sum()),
        "largest": largest.max(),
    }


def run(options: Namespace) -> Tables:
    scored((), 0)  # Compiling is not a cost.
    alone = [(), *combinations(DESIGNS, 1)]
    yield "One design", pd.DataFrame([_row(designs, range(1, SEEDS + 1)) for designs in alone])
    pairs = enumerate(combinations(DESIGNS, 2))
    yield "Two designs at once", pd.DataFrame([_row(designs, [1 + i % SEEDS]) for i, designs in pairs])
    yield "Clean data", pd.DataFrame(clean_rows())
    if splits := [_split_row(*group, share) for group in real_groups(options) for share in (0.0, MISSING)]:
        yield "Random halves of real groups", pd.DataFrame(splits)
