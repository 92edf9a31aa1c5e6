"""Variable selection in the 32 settings of the paper's Section 3 and Appendix C."""

from itertools import product
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import mususie_ppl as ms
from mususie_ppl.data.metrics import selection_metrics
from mususie_ppl.data.simulate import SimulatedRegression, simulate_regression
from mususie_ppl.diagnostics import engines
from validation.baselines.lasso import lasso_support
from validation.paper import quoted
from validation.reporting.plots import by_setting
from validation.reporting.summary import paired_differences
from validation.runner.study import Figures, Method, Plan, Setting, Study, plans

SETTINGS = [
    {"tasks": k, "variables": p, "rows": n, "shared": shared, "private": private, "noise_variance": noise}
    for k, (p, n), noise, shared, private in product(
        (2, 5), ((600, 100), (1000, 500)), (1, 4), (10, 25), (2, 5)
    )
]
SMALL = Plan(1, {"rows": 100, "noise_variance": 1})


def max_effects(setting: Setting) -> int:
    """The number of active variables, and one to spare for each task."""
    return setting["shared"] + setting["tasks"] * (setting["private"] + 1)


def paper_prior(setting: Setting) -> ms.Prior:
    """The paper's values of p^(−ω), as probabilities, which is how its tables used them."""
    p, tasks = setting["variables"], setting["tasks"]
    if tasks == 2:
        probabilities = [p**-1.1 / 2, p**-1.25]
    else:
        probabilities = [p ** -(1.25 + 0.15 * size) for size in range(1, tasks + 1)]
    return ms.Prior(probabilities=probabilities, max_effects=max_effects(setting))


def score(pip: ArrayLike, data: SimulatedRegression) -> Figures:
    return selection_metrics(pip, data.coef)


def mususie(
    data: SimulatedRegression, setting: Setting, seed: int, starts: int | Literal["auto"]
) -> ArrayLike:
    return ms.fit(ms.Tasks(data.X, data.y, adjust=False), paper_prior(setting), starts=starts, cores=1).pip


def separate_susie(data: SimulatedRegression, setting: Setting, seed: int) -> Figures:
    effects = setting["shared"] + setting["private"] + 1
    prior = ms.Prior(probabilities=[1 / setting["variables"]], max_effects=effects)
    pip, in_a_set = [], []
    for x, y in zip(data.X, data.y, strict=True):
        task = ms.Tasks([x], [y], adjust=False)
        fit = ms.fit(task, prior, starts=1, cores=1)
        members = {name for credible_set in fit.credible_sets for name in credible_set.variables}
        in_a_set.append([name in members for name in task.variables])
        pip.append(fit.pip)
    by_pip = {f"{name}_by_pip": value for name, value in score(np.vstack(pip), data).items()}
    return {**score(in_a_set, data), **by_pip}


def joint_metropolis(data: SimulatedRegression, setting: Setting, seed: int) -> ArrayLike:
    omega = [2 + 0.25 * extra for extra in range(setting["tasks"])]
    tasks = ms.Tasks(data.X, data.y, adjust=False)
    return ms.metropolis(
        tasks, omega=omega, joint=True, chains=1, cores=1, seed=seed, progress=False, driver="threads"
    ).pip


def separate_metropolis(data: SimulatedRegression, setting: Setting, seed: int) -> ArrayLike:
    tasks = ms.Tasks(data.X, data.y, adjust=False)
    return ms.metropolis(
        tasks, joint=False, chains=1, cores=1, seed=seed, progress=False, driver="threads"
    ).pip


def gold_standard(data: SimulatedRegression, setting: Setting, seed: int) -> Figures:
    tasks, prior = ms.Tasks(data.X, data.y, adjust=False), paper_prior(setting)
    gold = ms.sample(tasks, prior, cores=1, seed=seed, precision=0.02, driver="threads", progress=False)
    return {**score(gold.pip, data), "certified": gold.certified}


def ep(data: SimulatedRegression, setting: Setting, seed: int) -> Figures:
    result = ms.approximate(ms.Tasks(data.X, data.y, adjust=False), paper_prior(setting), "ep")
    return {**score(result.pip, data), "converged": bool(result.converged)}


def mcmc_equal_time(data: SimulatedRegression, setting: Setting, seed: int) -> Figures:
    result = engines.mcmc_equal_time(ms.Tasks(data.X, data.y, adjust=False), paper_prior(setting), seed)
    return {**score(result.pip, data), "chain_seconds": result.seconds}


def lasso(data: SimulatedRegression, setting: Setting, seed: int) -> ArrayLike:
    return np.array([lasso_support(x, y, seed) for x, y in zip(data.X, data.y, strict=True)])


def comparisons(replicates: pd.DataFrame, summary: pd.DataFrame) -> dict[str, tuple[str, pd.DataFrame]]:
    pairs = [("default", "published"), ("gold", "default"), ("ep", "gold"), ("mcmc_equal_time", "default")]
    differences = paired_differences(replicates, ["sensitivity", "precision"], pairs)
    return {"paired_differences": ("One method minus another, on the same data sets.", differences)}


STUDY = Study(
    name="selection",
    description=(
        "Multi-task variable selection in the paper's 32 settings. A variable is selected when its PIP is at "
        "least 0.5. Sensitivity and precision are means over tasks, and an empty selection has precision 0."
    ),
    settings=SETTINGS,
    simulate=simulate_regression,
    score=score,
    methods=[
        Method(
            "published",
            mususie,
            plans(3, 100, 500),
            "muSuSiE as published: one start from zero, under the paper's prior.",
            options={"starts": 1},
            quoted_as="muSuSiE",
        ),
        Method(
            "default",
            mususie,
            plans(2, 100, 500),
            "muSuSiE with the default search over starts, under the same prior, beside the paper's muSuSiE.",
            options={"starts": "auto"},
            quoted_as="muSuSiE",
        ),
        Method(
            "susie",
            separate_susie,
            plans(2, 20, 500),
            "SuSiE on each task alone, with one effect more than the task has. It selects the members of its "
            "credible sets, the rule that matches the paper's figures; `_by_pip` uses the PIPs instead.",
            quoted_as="SuSiE",
        ),
        Method(
            "joint_metropolis",
            joint_metropolis,
            plans(1, 20, 500),
            "The joint sampler of Appendix C.4: one chain of 50,000 steps.",
            quoted_as="joint MCMC",
        ),
        Method(
            "separate_metropolis",
            separate_metropolis,
            plans(1, 20, 500),
            "The single-task sampler of Appendix C.4: one chain of 50,000 steps for each task.",
            quoted_as="separate MCMC",
        ),
        Method(
            "gold",
            gold_standard,
            plans(SMALL, 10, 500),
            "muSSVS under the same prior, by `sample(precision=0.02)`. The paper has no figures for it.",
        ),
        Method("ep", ep, plans(SMALL, 10, 500), "Expectation propagation for muSSVS, under the same prior."),
        Method(
            "mcmc_equal_time",
            mcmc_equal_time,
            plans(SMALL, 10, 500),
            "One bare muSSVS chain, given the CPU time that `default` takes on the same data.",
        ),
        Method(
            "lasso",
            lasso,
            plans(Plan(1, {"rows": 100}), 10, 500),
            "The LASSO on each task alone, at the penalty of least ten-fold cross-validated error.",
            quoted_as="LASSO",
            requires=("sklearn",),
        ),
    ],
    quoted=quoted("selection"),
    plot=lambda summary: by_setting(summary, ["sensitivity", "precision"]),
    extra_tables=comparisons,
)
