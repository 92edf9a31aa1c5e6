"""The paper's ovarian cancer data, under the six priors of its Appendix E."""

import hashlib
import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import mususie_ppl as ms
from mususie_ppl.data.metrics import THRESHOLD
from mususie_ppl.errors import InputError
from validation.baselines.published import published_sampler
from validation.paper import quoted
from validation.reporting.plots import by_setting
from validation.reporting.summary import WHOLE_ANSWER
from validation.runner.study import Figures, Method, Plan, Setting, Study, plans
from validation.studies.priors import TwoTaskPrior

Groups = list[NDArray[np.float64]]

PRIORS = {
    1: TwoTaskPrior(1.25, 2),
    2: TwoTaskPrior(1.5, 2.5),
    3: TwoTaskPrior(1.5, 2, halved=True),
    4: TwoTaskPrior(2, 3.5),
    5: TwoTaskPrior(2, 3.5, halved=True),
    6: TwoTaskPrior(2, 2),
}


def read_groups(path: Path | str) -> Groups:
    """The two groups' expression matrices, the smaller group first, as in the paper."""
    try:
        frame = pd.read_csv(path)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the ovarian data from {path}: {error}") from error
    if "group" not in frame or frame["group"].isna().any() or frame["group"].nunique() != 2:
        raise InputError(f"{path} needs a column named group that puts every row in one of two groups.")
    genes = frame.drop(columns="group").apply(pd.to_numeric, errors="coerce")
    if bad := [name for name in genes if not np.isfinite(genes[name]).all()]:
        raise InputError(f"Column {bad[0]} of {path} has a value that is missing or is not a number.")
    return sorted((rows.to_numpy(float) for _, rows in genes.groupby(frame["group"])), key=len)


def same_data(groups: Groups, *, prior: int, seed: int) -> Groups:
    return groups


def paper_prior(groups: Groups, setting: Setting) -> ms.Prior:
    return ms.Prior(probabilities=PRIORS[setting["prior"]].probabilities(groups[0].shape[1]))


def default(groups: Groups, setting: Setting, seed: int, model: str) -> Figures:
    tasks, prior = ms.Tasks(groups, standardize=False, adjust=False), paper_prior(groups, setting)
    return figures(ms.sample_dags(tasks, prior, model=model, cores=1, seed=seed, progress=False))


def published(groups: Groups, setting: Setting, seed: int) -> Figures:
    return figures(published_sampler(groups, paper_prior(groups, setting), seed))


def figures(result: ms.DagSample) -> Figures:
    counts = result.counts()
    i, j = np.triu_indices(len(result.variables), 1)
    pairs = {"probability": result.undirected_probability, "mcse": result.undirected_mcse}
    answer = {name: np.asarray(values)[:, i, j].round(6).tolist() for name, values in pairs.items()}
    return {
        "edges_1": counts["edges"][0],
        "edges_2": counts["edges"][1],
        "shared_edges": counts["shared"],
        "total_edges": counts["total"],
        "ratio": counts["ratio"],
        "certified": result.certified,
        WHOLE_ANSWER: json.dumps(answer),
    }


def distance(answer: str, reference: str) -> dict[str, float]:
    """Between two runs' undirected edge probabilities. Sums are over pairs, and means over groups."""
    ours, gold = ({name: np.array(v) for name, v in json.loads(text).items()} for text in (answer, reference))
    flipped = (ours["probability"] >= THRESHOLD) != (gold["probability"] >= THRESHOLD)
    return {
        "n_wrong": flipped.sum(axis=1).mean(),
        "f_norm": ((ours["probability"] - gold["probability"]) ** 2).sum(axis=1).mean(),
        "gold_f_norm": (gold["mcse"] ** 2).sum(axis=1).mean(),
        "gold_largest_error": gold["mcse"].max(),
    }


def against_gold(replicates: pd.DataFrame) -> pd.DataFrame:
    """Each other method's mean distance from the gold standard's run of the same prior and replicate."""
    runs = replicates.reindex(columns=["prior", "method", "replicate", "certified", WHOLE_ANSWER]).dropna()
    gold = runs["method"] == "gold"
    pairs = runs[~gold].merge(runs[gold], on=["prior", "replicate"], suffixes=("", "_gold"))
    rows = [
        {name: pair[name] for name in ("prior", "method", "certified", "certified_gold")}
        | distance(pair[WHOLE_ANSWER], pair[f"{WHOLE_ANSWER}_gold"])
        for pair in pairs.to_dict("records")
    ]
    table = pd.DataFrame(rows)
    return table.groupby(["prior", "method"], sort=False, as_index=False).mean() if rows else table


def comparisons(replicates: pd.DataFrame, summary: pd.DataFrame) -> dict[str, tuple[str, pd.DataFrame]]:
    table = pd.DataFrame({"prior": list(PRIORS), "probabilities": [str(prior) for prior in PRIORS.values()]})
    return {
        "priors": ("The probability of an effect in one given group, and in both.", table),
        "against_gold": (
            "The true graphs are unknown, so the gold standard stands in for them. `n_wrong` counts calls at "
            "0.5 that differ from its own, and `f_norm` is the squared distance from its edge probabilities. "
            "Both ignore directions and are averaged over the groups. `gold_f_norm` is what the gold "
            "standard's own Monte Carlo errors add to it. The other method's are part of its distance.",
            against_gold(replicates),
        ),
    }


def build(path: Path | str) -> Study:
    """The study on the CSV file at ``path``, which has a ``group`` column and one column for each gene."""
    groups = read_groups(path)
    return Study(
        name="ovarian",
        description=(
            "Edges found in two groups of patients, from data that are centred and not standardised. Group 1 "
            "is the smaller. Replicates differ only in the sampler's seed. Each figure of the paper's is "
            "from one run: for prior 3, its Section 6 has another, with 36, 94 and 35 edges."
        ),
        settings=[{"prior": number} for number in PRIORS],
        simulate=partial(same_data, groups),
        inputs=" ".join(hashlib.sha256(group.tobytes()).hexdigest() for group in groups),
        methods=[
            Method(
                "default",
                default,
                plans(0, 1, 5),
                '`sample_dags(model="mususie")`.',
                options={"model": "mususie"},
                quoted_as="muSuSiE-DAG",
            ),
            Method(
                "published",
                published,
                plans(Plan(1, {"prior": 3}), 1, 5),
                "The paper's sampler: one chain of 100,000 adjacent swaps, from GES on the pooled data.",
                quoted_as="muSuSiE-DAG",
            ),
            Method(
                "gold",
                default,
                plans(0, 1, 5),
                'The gold standard, `sample_dags(model="mussvs")`, under the same priors.',
                options={"model": "mussvs"},
            ),
        ],
        quoted=quoted("real_data"),
        plot=lambda summary: by_setting(summary, ["edges_1", "edges_2", "shared_edges"]),
        extra_tables=comparisons,
    )
