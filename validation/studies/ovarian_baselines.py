"""PC, GES and joint GES on the paper's ovarian cancer data: the rest of its Tables 3, E.1 and E.2."""

import hashlib
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from validation.baselines import graphs
from validation.baselines.equivalence import Graph
from validation.baselines.ges import Search
from validation.baselines.moments import Matrix
from validation.baselines.stability_selection import directed, edge_frequencies
from validation.baselines.thinning import thin
from validation.paper import quoted
from validation.reporting.plots import by_setting
from validation.runner.study import Figures, Method, Plan, Setting, Study, plans
from validation.studies.dag_baselines import ALPHAS, PENALTIES
from validation.studies.ovarian import Groups, read_groups

SUBSAMPLES = 100
SUBSAMPLE_SHARE = 0.9
CUTOFFS = (0.55, 0.75)
COUNTS = ["edges_1", "edges_2", "shared_edges", "total_edges", "ratio"]
STABLE = {"pc_stability": "PC", "ges_stability": "GES", "joint_ges_stability": "joint GES"}


def same_data(groups: Groups, *, parameter: str, value: float, seed: int) -> Groups:
    return groups


def edge_counts(pair: Iterable[Graph]) -> Figures:
    """The counts of two graphs, with directions ignored. The ratio of two empty graphs counts as 0."""
    first, second = (np.triu(graph | graph.T) for graph in pair)
    shared, total = (first & second).sum(), (first | second).sum()
    return dict(zip(COUNTS, (first.sum(), second.sum(), shared, total, shared / max(total, 1)), strict=True))


def pc(groups: Groups, setting: Setting, seed: int) -> Figures:
    return edge_counts(graphs.pc(x, setting["value"]) for x in groups)


def ges(groups: Groups, setting: Setting, seed: int, centre: bool) -> Figures:
    return edge_counts(graphs.ges([x], setting["value"], centre) for x in groups)


def joint_ges(groups: Groups, setting: Setting, seed: int, centre: bool) -> Figures:
    return edge_counts(graphs.joint_ges(groups, setting["value"], seed, centre))


def pc_at_every_level(tasks: Groups) -> Iterable[Graph]:
    return (graphs.pc(tasks[0], alpha) for alpha in ALPHAS)


def ges_at_every_penalty(tasks: Groups) -> Iterable[Graph]:
    return map(Search(tasks, centre=False).run, PENALTIES)


def separate_stability(
    learn: Callable[[Groups], Iterable[Graph]], groups: Groups, setting: Setting, seed: int
) -> Figures:
    rng = np.random.default_rng(seed)
    frequencies = [edge_frequencies([x], learn, setting["value"], SUBSAMPLES, rng) for x in groups]
    return _at_each_cutoff(np.array(frequencies), lambda stable: stable)


def joint_stability(groups: Groups, setting: Setting, seed: int) -> Figures:
    rng = np.random.default_rng(seed)
    frequencies = edge_frequencies(groups, ges_at_every_penalty, setting["value"], SUBSAMPLES, rng)
    return _at_each_cutoff(frequencies, lambda union: thin(directed(union, rng), groups, seed, centre=False))


def _at_each_cutoff(frequencies: Matrix, to_pair: Callable[[Graph], Graph]) -> Figures:
    return {
        f"{name}_above_{cutoff}": count
        for cutoff in CUTOFFS
        for name, count in edge_counts(to_pair(frequencies > cutoff)).items()
    }


def stability_table(replicates: pd.DataFrame, summary: pd.DataFrame) -> dict[str, tuple[str, pd.DataFrame]]:
    means = summary.set_index(["method", "metric"])["mean"].to_dict()
    paper = quoted("real_data_stability").groupby(["method", "cutoff2"])
    rows = []
    for method, quoted_as in STABLE.items():
        for cutoff in (cutoff for cutoff in CUTOFFS if (method, f"ratio_above_{cutoff}") in means):
            row = {"method": method, "cutoff2": cutoff}
            for name in COUNTS:
                row[name] = means[method, f"{name}_above_{cutoff}"]
                theirs = paper.get_group((quoted_as, cutoff))[name]
                row[f"{name}, paper (quoted)"] = ", ".join(map(str, theirs))
            rows.append(row)
    caption = (
        "Our means, beside the paper's four runs at cutoff1 = 0.6, 0.7, 0.8 and 0.9. That cutoff does not "
        "enter the selection frequencies, so the four differ only in their random numbers."
    )
    return {"stability_selection": (caption, pd.DataFrame(rows))}


def _plans(parameter: str, small: int, standard: int, paper: int) -> dict[str, Plan]:
    return plans(*(Plan(replicates, {"parameter": parameter}) for replicates in (small, standard, paper)))


METHODS = [
    Method("pc", pc, _plans("alpha", 1, 1, 1), "PC on each group alone.", quoted_as="PC"),
    Method(
        "ges",
        ges,
        _plans("lambda", 1, 1, 1),
        "GES on each group alone, with no intercept, which is how the paper's counts were made.",
        options={"centre": False},
        quoted_as="GES",
    ),
    Method(
        "joint_ges",
        joint_ges,
        _plans("lambda", 1, 10, 10),
        "Joint GES with no intercept, as in the paper. Replicates differ in the LASSO's folds.",
        options={"centre": False},
        quoted_as="joint GES",
        requires=("sklearn",),
    ),
    Method(
        "ges_centred",
        ges,
        _plans("lambda", 1, 1, 1),
        "GES on centred data, which is what muSuSiE-DAG is given. It is not in the paper.",
        options={"centre": True},
    ),
    Method(
        "joint_ges_centred",
        joint_ges,
        _plans("lambda", 1, 10, 10),
        "Joint GES on centred data. It is not in the paper.",
        options={"centre": True},
        requires=("sklearn",),
    ),
    Method(
        "pc_stability",
        partial(separate_stability, pc_at_every_level),
        _plans("subsample", 0, 1, 4),
        f"The edges that PC finds, at any α, in more than a given share of {SUBSAMPLES} subsamples.",
    ),
    Method(
        "ges_stability",
        partial(separate_stability, ges_at_every_penalty),
        _plans("subsample", 0, 1, 4),
        f"The edges that `ges` finds, at any λ, in more than a given share of {SUBSAMPLES} subsamples.",
    ),
    Method(
        "joint_ges_stability",
        joint_stability,
        _plans("subsample", 0, 1, 4),
        "Stability selection of the first step of `joint_ges`, then its LASSO on all the rows. Stable edges "
        "that fit no DAG are directed at random, as in the paper's scripts, so the counts vary between runs.",
        requires=("sklearn",),
    ),
]


def build(path: Path | str) -> Study:
    """The study on the CSV file at ``path``, which has a ``group`` column and one column for each gene."""
    groups = read_groups(path)
    values = {"alpha": ALPHAS, "lambda": PENALTIES, "subsample": (SUBSAMPLE_SHARE,)}
    return Study(
        name="ovarian_baselines",
        description=(
            "Edges found in two groups of patients, with directions ignored. Group 1 is the smaller. `alpha` "
            "is PC's level, an edge costs GES `lambda` × log p, and `subsample` is the share of rows that "
            "stability selection draws. Without an intercept the genes' means pass for dependence, so "
            "compare muSuSiE-DAG with the centred methods."
        ),
        settings=[{"parameter": name, "value": float(value)} for name in values for value in values[name]],
        simulate=partial(same_data, groups),
        inputs=" ".join(hashlib.sha256(group.tobytes()).hexdigest() for group in groups),
        methods=METHODS,
        quoted=quoted("real_data_baselines"),
        plot=lambda summary: by_setting(summary, COUNTS[:3]),
        extra_tables=stability_table,
    )
