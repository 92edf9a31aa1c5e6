"""A map of how far each approximation is from the gold standard, and of what MCMC gives in the same time."""

from itertools import product

import numpy as np
import pandas as pd

import mususie_ppl as ms
from mususie_ppl.data.simulate import SimulatedRegression, simulate_regression
from mususie_ppl.diagnostics import engines
from validation.reporting.plots import heat_maps
from validation.runner.study import Figures, Method, Plan, Setting, Study, plans
from validation.studies.selection import max_effects

FACTORS = ["tasks", "shared", "effect_sd", "correlation"]
SETTINGS = [
    {"variables": 200, "rows": 100, "private": 1, **dict(zip(FACTORS, levels, strict=True))}
    for levels in product((2, 5), (3, 15), (0.25, 0.6), (0.0, 0.7, 0.95))
]
# By the prefix of their figures.
ENGINES = {
    "": engines.ibss,
    "mean_field_": engines.mean_field,
    "ep_": engines.ep,
    "mcmc_": engines.mcmc_equal_time,
}
PANELS = [(f"{prefix}max_error", "mean") for prefix in ENGINES]


def against_gold(data: SimulatedRegression, setting: Setting, seed: int) -> Figures:
    tasks, prior = (
        ms.Tasks(data.X, data.y, adjust=False),
        ms.Prior(max_effects=max_effects(setting), learn_size=False, learn_sharing=False),
    )
    answers = {prefix: engine(tasks, prior, seed) for prefix, engine in ENGINES.items()}
    gold = ms.sample(
        tasks,
        prior,
        cores=1,
        seed=seed,
        precision=0.01,
        driver="threads",
        progress=False,
        hints=list(answers.values()),
    )
    figures: dict[str, float | str] = {
        "certified": gold.certified,
        "max_mcse": float(gold.pip_mcse.max()),
        "gold_calls": float((gold.pip >= 0.5).sum()),
        "gold_seconds": gold.seconds,
        "ep_converged": answers["ep_"].converged,
    }
    for prefix, answer in answers.items():
        comparison = ms.compare(answer, gold)
        figures |= {prefix + name: comparison.scores[name] for name in ("max_error", "calls_changed")}
        figures |= {
            f"{prefix}agrees": comparison.verdict == "agrees",
            f"{prefix}engine_seconds": answer.seconds,
        }
    return figures | {"mcmc_closer": float(figures["mcmc_max_error"]) < float(figures["max_error"])}


def by_factor(replicates: pd.DataFrame, summary: pd.DataFrame) -> dict[str, tuple[str, pd.DataFrame]]:
    if "certified" not in replicates:
        return {}
    certified = replicates[replicates["certified"] == 1]
    groups = [("all", np.nan, certified)] + [
        (f, level, runs) for f in FACTORS for level, runs in certified.groupby(f)
    ]
    rows = [
        {"factor": factor, "level": level, "engine": engine.__name__, "certified runs": len(runs)}
        | {"mean max_error": runs[f"{prefix}max_error"].mean(), "se": runs[f"{prefix}max_error"].sem()}
        | {
            "share that agrees": runs[f"{prefix}agrees"].mean(),
            "mean calls_changed": runs[f"{prefix}calls_changed"].mean(),
        }
        | {"median seconds": runs[f"{prefix}engine_seconds"].median()}
        for factor, level, runs in groups
        for prefix, engine in ENGINES.items()
    ]
    overall = {
        "runs": len(replicates),
        "certified": len(certified),
        "MCMC closer than IBSS": int(certified["mcmc_closer"].sum()),
        "EP converged": int(certified["ep_converged"].sum()),
        "median seconds to certify": certified["gold_seconds"].median(),
    }
    return {
        "overall": ("Counts over the whole map.", pd.DataFrame([overall])),
        "by_factor": ("Each factor's levels, pooled over the other factors.", pd.DataFrame(rows)),
    }


STUDY = Study(
    name="trust",
    description=(
        "Approximations against `sample(precision=0.01)`, under the default prior "
        "with both variances learned. "
        "`max_error` is the largest difference in a PIP, "
        "and `calls_changed` counts the (task, variable) pairs on "
        "different sides of 0.5. With no prefix they are those of `fit`; "
        "`ep_` and `mean_field_` are those of "
        "`approximate`, and `mcmc_` is one bare chain given the CPU time that `fit` took."
    ),
    settings=SETTINGS,
    simulate=simulate_regression,
    methods=[
        Method(
            "default",
            against_gold,
            plans(Plan(1, {"tasks": 2}), 30, 100),
            "Every engine, against one gold standard.",
        )
    ],
    plot=lambda summary: heat_maps(summary, PANELS, rows=FACTORS[:-1], column="correlation"),
    extra_tables=by_factor,
)
