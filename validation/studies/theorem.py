"""The paper's Theorem 1 at practical sizes: the posterior finds the true model, and sharing helps it to."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import mususie_ppl as ms
from mususie_ppl.data.simulate import SimulatedRegression, simulate_regression
from validation.reporting.plots import curves
from validation.runner.study import Figures, Method, Plan, Setting, Study, plans

METRICS = ["true_model_probability", "active_pip"]
PRIOR_DESCRIPTION = (
    "Noise and slab variances are known and equal to 1, and ω = 1.5 + m / 2 for a subset of m tasks, so the "
    "cost per task falls as a variable is shared more widely. The theorem itself asks for a larger ω. "
    "`active_pip` is the mean PIP of the true effects."
)


def simulate_signal(*, signal: float, active_tasks: int | None = None, **design: Any) -> SimulatedRegression:
    """Regressions whose true coefficients are all ±``signal``, in the first ``active_tasks`` tasks only."""
    data = simulate_regression(**design)
    coef = signal * np.sign(data.coef)
    if active_tasks is not None:
        coef[active_tasks:] = 0
    y = [y + x @ change for x, y, change in zip(data.X, data.y, coef - data.coef, strict=True)]
    return replace(data, y=y, coef=coef)


def theorem_prior(setting: Setting) -> ms.Prior:
    """Room for one variable more than are active, so that the cap does not give the answer away."""
    tasks = setting["tasks"]
    return ms.Prior(
        omega=[1.5 + size / 2 for size in range(1, tasks + 1)],
        max_effects=setting["shared"] + tasks * setting["private"] + 1,
        slab_variance=1.0,
        noise_variance=1.0,
    )


def belief_in_truth(posterior: Any, data: SimulatedRegression) -> Figures:
    active = data.coef != 0
    return {
        "true_model_probability": posterior.model_probability(active),
        "active_pip": np.asarray(posterior.pip)[active].mean(),
    }


def exact(data: SimulatedRegression, setting: Setting, seed: int) -> Figures:
    return belief_in_truth(ms.exact(ms.Tasks(data.X, data.y, adjust=False), theorem_prior(setting)), data)


def gold_standard(data: SimulatedRegression, setting: Setting, seed: int) -> Figures:
    tasks, prior = ms.Tasks(data.X, data.y, adjust=False), theorem_prior(setting)
    gold = ms.sample(
        tasks,
        prior,
        chains=2,
        draws=500,
        tune=200,
        max_sweeps=0,
        cores=1,
        seed=seed,
        progress=False,
        driver="threads",
    )
    return {**belief_in_truth(gold, data), "certified": gold.certified}


def detection_thresholds(
    replicates: pd.DataFrame, summary: pd.DataFrame
) -> dict[str, tuple[str, pd.DataFrame]]:
    rows = []
    for (method, tasks), curve in summary[summary["metric"] == "active_pip"].groupby(
        ["method", "active_tasks"]
    ):
        pip = np.maximum.accumulate(curve["mean"].to_numpy())
        signal = np.interp(0.5, pip, curve["signal"], left=np.nan, right=np.nan)
        rows.append({"active_tasks": tasks, "method": method, "signal": signal})
    caption = "The signal at which the mean PIP of the true effects reaches 0.5, by linear interpolation."
    return {"thresholds": (caption, pd.DataFrame(rows))}


FEW, MANY = {"variables": 12}, {"variables": 300}

CONSISTENCY = Study(
    name="consistency",
    description=(
        "The posterior probability of the true model under muSSVS, as the rows grow. One variable acts in "
        f"both tasks and one in each alone, all with coefficients ±0.4. {PRIOR_DESCRIPTION}"
    ),
    settings=[
        {"tasks": 2, **width, "rows": rows, "shared": 1, "private": 1, "signal": 0.4}
        for width, rows in product((FEW, MANY), (25, 50, 100, 200, 400, 800))
    ],
    simulate=simulate_signal,
    methods=[
        Method("exact", exact, plans(Plan(10, FEW), Plan(50, FEW), Plan(500, FEW)), "Enumeration."),
        Method(
            "gold",
            gold_standard,
            plans(Plan(2, MANY), Plan(5, MANY), Plan(100, MANY)),
            "The share of draws at the true model, in 2 chains of 500 draws.",
        ),
    ],
    plot=lambda summary: curves(summary, METRICS, x="rows", line="variables", log_x=True),
)

SHARING = Study(
    name="sharing",
    description=(
        "How strong a signal must be when more tasks share it. One variable acts in `active_tasks` of five "
        f"tasks, with coefficients ±`signal`. {PRIOR_DESCRIPTION}"
    ),
    settings=[
        {"tasks": 5, **FEW, "rows": 100, "shared": 1, "private": 0, "active_tasks": active, "signal": signal}
        for active, signal in product((1, 2, 3, 5), (0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6))
    ],
    simulate=simulate_signal,
    methods=[Method("exact", exact, plans(5, 40, 500), "Enumeration.")],
    plot=lambda summary: curves(summary, METRICS, x="signal", line="active_tasks"),
    extra_tables=detection_thresholds,
)
