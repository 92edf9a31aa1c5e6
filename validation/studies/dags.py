"""Differential DAGs in the six settings of the paper's Section 5 and Appendix D."""

from math import comb

import pandas as pd
from numpy.typing import ArrayLike

import mususie_ppl as ms
from mususie_ppl.data.metrics import dag_metrics
from mususie_ppl.data.simulate import SimulatedDags, simulate_dags
from validation.baselines.published import published_sampler
from validation.paper import quoted
from validation.reporting.plots import by_setting
from validation.reporting.summary import paired_differences
from validation.runner.study import Figures, Method, Plan, Setting, Study, plans
from validation.studies import dag_baselines

SETTINGS = [
    {"tasks": tasks, "variables": 100, "rows": rows, "shared": shared, "private": private}
    for tasks, rows in ((2, 300), (5, 240))
    for shared, private in ((100, 20), (100, 50), (50, 50))
]
FIRST_SETTING = {"tasks": 2, "shared": 100, "private": 20}
QUOTED = quoted("dags")
# For each number of tasks, the prior behind the paper's summary tables: p^-exponent / divisor by subset size.
PRIORS = {
    2: [(2, 2), (2.25, 1)],
    5: [(exponent, comb(5, size)) for size, exponent in enumerate((1.75, 2, 2.25, 2.5, 3), 1)],
}


def paper_prior(setting: Setting) -> ms.Prior:
    p = setting["variables"]
    return ms.Prior(probabilities=[p**-exponent / divisor for exponent, divisor in PRIORS[setting["tasks"]]])


def score(edge_probability: ArrayLike, data: SimulatedDags) -> Figures:
    return dag_metrics(edge_probability, data.weights)


def default(data: SimulatedDags, setting: Setting, seed: int, model: str) -> Figures:
    tasks = ms.Tasks(data.X, standardize=False, adjust=False)
    result = ms.sample_dags(tasks, paper_prior(setting), model=model, cores=1, seed=seed, progress=False)
    return {**score(result.edge_probability, data), "certified": result.certified}


def published(data: SimulatedDags, setting: Setting, seed: int) -> ArrayLike:
    return published_sampler(data.X, paper_prior(setting), seed).edge_probability


def true_order(data: SimulatedDags, setting: Setting, seed: int) -> ArrayLike:
    tasks = ms.Tasks(data.X, standardize=False, adjust=False)
    return ms.fit_dags(tasks, paper_prior(setting), order=data.order.tolist()).edge_probability


def comparisons(replicates: pd.DataFrame, summary: pd.DataFrame) -> dict[str, tuple[str, pd.DataFrame]]:
    settings = ["tasks", "shared", "private"]
    ours = summary[summary["metric"] == "n_wrong"].pivot_table("mean", settings, "method", sort=False)
    paper = QUOTED.pivot_table("n_wrong", settings, "method", sort=False).add_suffix(" (quoted)")
    pairs = [("default", other) for other in replicates["method"].unique() if other != "default"]
    return {
        "wrong_edges": (
            "Mean `n_wrong` of every method run here, then of every method in the paper's summary tables.",
            paper.join(ours)[[*ours, *paper]].reset_index(),
        ),
        "paired_differences": (
            "The default minus each other method, on the same data sets. Below 0, the default errs less.",
            paired_differences(replicates, ["n_wrong", "f_norm"], pairs),
        ),
    }


STUDY = Study(
    name="dags",
    description=(
        "Related DAGs on 100 variables, scored with directions ignored and averaged over tasks. `n_wrong` "
        "counts missed and false edges, `tp` and `fp` are rates, and `f_norm` is the squared error of the "
        "edge probabilities."
    ),
    settings=SETTINGS,
    simulate=simulate_dags,
    score=score,
    methods=[
        Method(
            "default",
            default,
            plans(Plan(1, FIRST_SETTING), 10, 50),
            "`sample_dags(model=\"mususie\")`, under the paper's prior, beside the paper's muSuSiE-DAG.",
            options={"model": "mususie"},
            quoted_as="muSuSiE-DAG",
        ),
        Method(
            "gold",
            default,
            plans(Plan(1, FIRST_SETTING), 10, 50),
            'The gold standard, `sample_dags(model="mussvs")`, under the same prior. It is not in the paper.',
            options={"model": "mussvs"},
        ),
        Method(
            "published",
            published,
            plans(Plan(1, FIRST_SETTING), 10, 50),
            "The paper's sampler: one chain of 100,000 adjacent swaps, from GES on the pooled data.",
            quoted_as="muSuSiE-DAG",
        ),
        Method("true_order", true_order, plans(10, 10, 50), "`fit_dags`, given the true order."),
        *dag_baselines.METHODS,
    ],
    quoted=QUOTED,
    plot=lambda summary: by_setting(summary, ["n_wrong", "f_norm", "tp", "fp"]),
    extra_tables=comparisons,
)
