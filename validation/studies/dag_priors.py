"""muSuSiE-DAG under the four priors of the paper's Table D.7, on the data sets of `dags`."""

from dataclasses import replace
from math import comb
from typing import NamedTuple

import pandas as pd
from numpy.typing import ArrayLike

import mususie_ppl as ms
from mususie_ppl.data.simulate import SimulatedDags
from validation.baselines.published import published_sampler
from validation.paper import quoted
from validation.reporting.summary import paired_differences
from validation.runner.study import Method, Plan, Setting, plans
from validation.studies import dags


class SubsetPrior(NamedTuple):
    """An edge is in a given k tasks with probability p^-exponents[k - 1], or that over C(K, k) if split."""

    exponents: tuple[float, ...]
    split: bool

    def probabilities(self, variables: int) -> list[float]:
        tasks = len(self.exponents)
        return [
            variables**-exponent / (comb(tasks, size) if self.split else 1)
            for size, exponent in enumerate(self.exponents, 1)
        ]


# Tables D.1 and D.2, by the prior's number and then by the number of tasks.
PRIORS = {
    1: {2: SubsetPrior((1.25, 1.5), True), 5: SubsetPrior((1.5, 1.75, 2, 2.25, 2.5), True)},
    2: {2: SubsetPrior((1.5, 2), True), 5: SubsetPrior((1.75, 2, 2.25, 2.5, 3), False)},
    3: {2: SubsetPrior((2, 2.25), False), 5: SubsetPrior((1.75, 2, 2.25, 2.5, 3), True)},
    4: {2: SubsetPrior((2, 2.25), True), 5: SubsetPrior((2, 2.25, 2.5, 2.75, 3), False)},
}


def published(data: SimulatedDags, setting: Setting, seed: int, priors: dict[int, SubsetPrior]) -> ArrayLike:
    prior = ms.Prior(probabilities=priors[setting["tasks"]].probabilities(setting["variables"]))
    return published_sampler(data.X, prior, seed).edge_probability


def comparisons(replicates: pd.DataFrame, summary: pd.DataFrame) -> dict[str, tuple[str, pd.DataFrame]]:
    pairs = [(f"prior_{number}", "prior_4") for number in PRIORS if number != 4]
    differences = paired_differences(replicates, ["n_wrong"], pairs)
    return {"paired_differences": ("Each prior minus the fourth, on the same data sets.", differences)}


STUDY = replace(
    dags.STUDY,
    name="dag_priors",
    description=(
        "The paper's sampler, one chain of 100,000 adjacent swaps, under four priors. The data sets and the "
        "scores are those of the `dags` study, which uses prior 4 with two tasks and prior 3 with five."
    ),
    methods=[
        Method(
            f"prior_{number}",
            published,
            plans(Plan(int(number == 1), {"tasks": 2, "shared": 50}), 10, 50),
            f"Prior {number} of the paper's Tables D.1 and D.2.",
            options={"priors": priors},
            quoted_as=f"prior {number}",
        )
        for number, priors in PRIORS.items()
    ],
    quoted=quoted("dag_priors"),
    extra_tables=comparisons,
)
