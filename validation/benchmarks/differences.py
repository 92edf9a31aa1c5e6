"""How well each method says which edges differ between groups, at an unknown order.

A random network has 40 variables and 40 edges, with weights of 0.1 to 1 in size and either sign, and noise
variances of 1 to 2.25. *Changed* groups share it but for 8 edges, each in one group: 4 of those with a weight
of 0.5 or more are lost, and 4 have 0.5 added or taken away. *E. coli* is the same with the 46 genes and 70
edges of Schäfer and Strimmer's (2005) network. *Identical* groups have no change. Nor have *noisier* ones,
but in the second every mean is shifted and a third of the nodes have twice the noise's standard deviation.
*The paper's* first simulation has 100 variables, 100 shared edges and 20 private ones in each group. It draws
every weight afresh in each group, so all 140 differ, some by very little.

A pair is a true difference if its weights are not all equal, and counts are totals over the data sets. The
differential model is scored on `differs`, and *called* is what `differences()` lists at a false discovery
rate of 5%. A true difference is *missed and turned* if it is not over 0.9 and its edge is likelier the wrong
way round. The gold standard with `learn_sharing` and the paper's method are scored on their `differential`
probability, which aims only at edges that some group lacks. They get the first few data sets, and the
differential model has a row for those too. All have their defaults, on data that are not standardised.

DCI (Wang, Squires, Belyaeva and Uhler, "Direct Estimation of Differences in Causal Graphs") gives calls
alone, for two groups. It runs with its default levels (0.01 and 0.1) and with stricter ones (0.001 and 0.01).
It comes from `pip install graphical_model_learning`, best in an environment of its own, since that may change
SciPy's version.
"""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

import mususie_ppl as ms
from mususie_ppl.data.directions import either_way
from validation.benchmarks.changed_networks import Groups, changed, drawn, published_network, random_network
from validation.benchmarks.measuring import Tables

STATED_RATE = 0.05
_TWO, _FIVE = (300, 300), (300,) * 5
_OTHERS = ("learn_sharing", "the paper's method")
# The kind of groups, their rows, and the data sets for each method, which are the first seeds from 1 on.
SETTINGS: list[tuple[str, tuple[int, ...], dict[str, int]]] = [
    ("changed", _TWO, {"differential": 20, "DCI": 20, "DCI, stricter": 20} | dict.fromkeys(_OTHERS, 2)),
    ("E. coli", _TWO, {"differential": 8}),
    ("identical", _TWO, {"differential": 20}),
    ("noisier", _TWO, {"differential": 20}),
    ("changed", (83, 168), {"differential": 6, "DCI": 6, "DCI, stricter": 6} | dict.fromkeys(_OTHERS, 2)),
    ("changed", _FIVE, {"differential": 4} | dict.fromkeys(_OTHERS, 1)),
    ("the paper's", _TWO, {"differential": 1} | dict.fromkeys(_OTHERS, 1)),
]
Counts = dict[str, float]


def simulate(groups: str, heights: tuple[int, ...], seed: int, ecoli: Path | None = None) -> Groups:
    """Return one data set of a setting."""
    rng = np.random.default_rng([seed, 2])
    if groups == "the paper's":
        truth = ms.simulate_dags(seed=seed)
        return Groups(list(truth.X), truth.weights)
    weights, noise = published_network(ecoli) if ecoli and groups == "E. coli" else random_network(rng)
    same = groups in ("identical", "noisier")
    each = np.array([weights] * len(heights)) if same else changed(weights, len(heights), rng)
    X = [drawn(own, noise, height, rng) for own, height in zip(each, heights, strict=True)]
    if groups == "noisier":
        louder = np.where(rng.permutation(len(noise)) < len(noise) / 3, 4 * noise, noise)
        X[1] = drawn(weights, louder, heights[1], rng) + rng.normal(0, 2, len(noise))
    return Groups(X, each)


def _counted(data: Groups, calls: dict[str, np.ndarray]) -> Counts:
    """Count the true and the false among each kind of call, each (p, p) and symmetric."""
    weights = data.weights + data.weights.swapaxes(1, 2)
    differs = np.triu(np.ptp(weights, axis=0) > 0)
    figures = {"differences": differs.sum()}
    for name, called in calls.items():
        figures |= {f"true {name}": called[differs].sum(), f"false {name}": np.triu(called & ~differs).sum()}
    return figures


def _levels(probability: np.ndarray) -> dict[str, np.ndarray]:
    return {f"over {level}": probability > level for level in (0.9, 0.5)}


def differential(data: Groups, seed: int) -> Counts:
    """Score the differential model, and with more than two groups the ones that it says stand apart."""
    tasks = ms.Tasks(data.X, standardize=False)
    result = ms.sample_dags(tasks, model="differential", seed=seed, cores=1, progress=False)
    assert result.differs_probability is not None
    differs, table = either_way(result.differs_probability), result.differences()
    listed, called = table[table["fdr"] <= STATED_RATE], np.zeros(differs.shape, bool)
    i, j = (np.array(list(map(tasks.variables.index, listed[end])), int) for end in ("parent", "child"))
    called[i, j] = called[j, i] = True
    figures = _counted(data, _levels(differs) | {"called": called})
    directed, changes = result.in_any_task(), np.ptp(data.weights, axis=0) > 0
    figures["missed and turned"] = (changes & (differs <= 0.9) & (directed < directed.T)).sum()
    if len(data.X) > 2:
        weights = data.weights[:, i, j] + data.weights[:, j, i]
        odd = [", ".join(np.array(tasks.names)[own != np.median(own)]) for own in weights.T]
        figures["right group apart"] = sum(a == b != "" for a, b in zip(odd, listed["apart"], strict=True))
    return figures | {
        "certified": result.certified,
        "sets with a false over 0.9": figures["false over 0.9"] > 0,
    }


def by_presence(data: Groups, seed: int, model: str) -> Counts:
    """Score a model that says only which groups have an edge."""
    prior = ms.Prior(learn_sharing=True) if model == "mussvs" else None
    tasks = ms.Tasks(data.X, standardize=False)
    result = ms.sample_dags(tasks, prior, model=model, seed=seed, cores=1, progress=False)
    return _counted(data, _levels(either_way(result.differential_probability))) | {
        "certified": result.certified
    }


def dci(data: Groups, seed: int, levels: tuple[float, float]) -> Counts:
    """Score DCI's skeleton. Its last step, which is slow, only gives those pairs their directions."""
    from graphical_model_learning import dci_skeleton, dci_undirected_graph

    pairs, nodes = dci_undirected_graph(*data.X, difference_ug_method="constraint", alpha=levels[0])
    called = np.zeros(data.weights.shape[1:], bool)
    for i, j in dci_skeleton(*data.X, pairs, nodes, alpha=levels[1], max_set_size=3):
        called[i, j] = called[j, i] = True
    return _counted(data, {"called": called})


METHODS: dict[str, Callable[[Groups, int], Counts]] = {
    "differential": differential,
    "DCI": partial(dci, levels=(0.01, 0.1)),
    "DCI, stricter": partial(dci, levels=(0.001, 0.01)),
    "learn_sharing": partial(by_presence, model="mussvs"),
    "the paper's method": partial(by_presence, model="mususie"),
}


def _total(method: str, runs: list[Counts]) -> dict[str, str]:
    sums = {figure: str(int(sum(own[figure] for own in runs))) for figure in runs[0]}
    return {"method": method, "data sets": str(len(runs))} | sums


def run(options: Namespace) -> Tables:
    import_module("graphical_model_learning")  # If it is missing, fail before the long runs.
    for groups, rows, sets in SETTINGS:
        if groups == "E. coli" and options.ecoli is None:
            continue
        runs = {
            name: [METHODS[name](simulate(groups, rows, s, options.ecoli), s) for s in range(1, count + 1)]
            for name, count in sets.items()
        }
        totals = []
        for count in sorted(set(sets.values()), reverse=True):
            shown = [name for name in sets if name == "differential" or sets[name] == count]
            totals += [_total(name, runs[name][:count]) for name in shown]
        yield f"{groups[0].upper()}{groups[1:]} groups, n = {rows}", pd.DataFrame(totals).fillna("")
