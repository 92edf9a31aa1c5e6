"""muSuSiE under the six priors of the paper's Appendix C.3. They are methods, so they see the same data."""

import pandas as pd
from numpy.typing import ArrayLike

import mususie_ppl as ms
from mususie_ppl.data.simulate import SimulatedRegression, simulate_regression
from validation.paper import quoted
from validation.reporting.summary import paired_differences
from validation.runner.study import Method, Setting, Study, plans
from validation.studies.priors import TwoTaskPrior
from validation.studies.selection import max_effects, score

PRIORS = {
    "prior_1": TwoTaskPrior(1.1, 1.25, halved=True),
    "prior_2": TwoTaskPrior(1.1, 1.5, halved=True),
    "prior_3": TwoTaskPrior(1.25, 1.5),
    "prior_4": TwoTaskPrior(1.25, 1.75),
    "prior_5": TwoTaskPrior(1.25, 2),
    "prior_6": TwoTaskPrior(1.25, 1.5, halved=True),
}


def mususie(data: SimulatedRegression, setting: Setting, seed: int, prior: TwoTaskPrior) -> ArrayLike:
    probabilities = prior.probabilities(setting["variables"])
    model = ms.Prior(probabilities=probabilities, max_effects=max_effects(setting))
    return ms.fit(ms.Tasks(data.X, data.y, adjust=False), model, starts=1, cores=1).pip


def comparisons(replicates: pd.DataFrame, summary: pd.DataFrame) -> dict[str, tuple[str, pd.DataFrame]]:
    pairs = [(name, "prior_1") for name in PRIORS if name != "prior_1"]
    differences = paired_differences(replicates, ["sensitivity", "precision"], pairs)
    return {"paired_differences": ("Each prior minus the first, on the same data sets.", differences)}


STUDY = Study(
    name="stability",
    description=(
        "muSuSiE as published, under six priors. The paper shows them only in a plot, so the one figure "
        "quoted is that of the first, which is the prior of its tables."
    ),
    settings=[{"tasks": 2, "variables": 1000, "rows": 500, "shared": 25, "private": 5, "noise_variance": 1}],
    simulate=simulate_regression,
    score=score,
    methods=[
        Method(
            name,
            mususie,
            plans(10, 100, 500),
            f"Probabilities {prior}.",
            options={"prior": prior},
            quoted_as="muSuSiE" if name == "prior_1" else None,
        )
        for name, prior in PRIORS.items()
    ],
    quoted=quoted("selection"),
    extra_tables=comparisons,
)
