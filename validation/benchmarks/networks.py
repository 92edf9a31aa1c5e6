"""The graph samplers on real data, with every default, on two cores. Each part needs its own data.

*Ovarian* is 76 genes in 83 patients of the stromal subtype and 168 others (Tothill et al., 2008), as
pre-processed by Wang et al. (2020). The differential model gets the real labels, and five shuffles of them,
which leave no real difference. The gold standard's seeds are then held against each other and against the
paper's method, on the data as given, by their undirected edge probabilities.

*Proteins* is the data of Sachs et al. (2005), as logarithms, against their consensus graph. They get the gold
standard, with a noise variance per task. An edge is called if it has probability 0.5 in some task, and
directions are ignored except in the column that names them. Shuffling each column within its condition leaves
no real edge.
"""

from argparse import Namespace
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import mususie_ppl as ms
from validation.benchmarks.measuring import Tables
from validation.studies.ovarian import read_groups

SHUFFLES, SHOWN = 5, 6
# By a word in a condition's name, the protein that it is usually taken to set.
TARGETS = {
    "aktinhib": "akt",
    "g0076": "pkc",
    "pma": "pkc",
    "psitect": "pip2",
    "u0126": "mek",
    "ly": "pip3",
    "b2camp": "pka",
}
_gold = partial(ms.sample_dags, model="mussvs", cores=2, progress=False)


def _differences_row(labels: str, result: ms.DagSample) -> dict[str, object]:
    table = result.differences()
    return {
        "labels": labels,
        "certified": result.certified,
        "share with one weight": result.equal_share,
        "likeliest pair": f"{table['parent'][0]} — {table['child'][0]}",
        "the three largest": ", ".join(f"{differs:.2f}" for differs in table["differs"][:3]),
        "over 0.5": int((table["differs"] > 0.5).sum()),
        "expected number": table["differs"].sum(),
    }


def _shuffles(path: Path) -> Tables:
    frame, rows = pd.read_csv(path), []
    for shuffle in range(SHUFFLES + 1):
        labels = np.random.default_rng(shuffle).permutation(frame["group"]) if shuffle else frame["group"]
        data = ms.Tasks.from_frame(frame.assign(group=labels), "group", standardize=False)
        result = ms.sample_dags(data, seed=1, cores=2, progress=False)
        rows.append(_differences_row(f"shuffle {shuffle}" if shuffle else "real", result))
        if not shuffle:
            yield "The likeliest differences, with the real labels", result.differences().head(SHOWN)
    yield "Beside the shuffles", pd.DataFrame(rows)


def _edges_row(result: ms.DagSample) -> dict[str, object]:
    counts = result.counts()
    return {
        "model": result.model_name,
        "seed": result.seed,
        "smaller / larger / shared": "/".join(map(str, [*counts["edges"], counts["shared"]])),
        "differential over 0.5": len(result.differential_edges(0.5)),
        "certified": result.certified,
        "largest error": float(np.max(np.asarray(result.undirected_mcse))),
        "seconds": result.seconds,
    }


def _methods(path: Path) -> Tables:
    data = ms.Tasks(read_groups(path), standardize=False, adjust=False)
    validation = ms.validate_dags(data, seed=1, cores=2, progress=False)
    golds = [
        validation.gold,
        *(_gold(data, seed=s) for s in (2, 3)),
    ]
    yield "The runs", pd.DataFrame(map(_edges_row, [*golds, validation.vb]))
    gaps = [
        {"seeds": f"{a.seed} and {b.seed}", "largest difference": ms.compare(a, b).max_error}
        for a, b in combinations(golds, 2)
    ]
    yield "Agreement between the gold standard's seeds", pd.DataFrame(gaps)
    yield (
        "The paper's method against the gold standard",
        pd.DataFrame([{"verdict": validation.verdict} | validation.scores]),
    )
    yield "Where the gap comes from", validation.causes()


def _proteins(path: Path) -> Tables:
    frame = pd.read_csv(path)
    logs = np.log(frame.drop(columns="condition"))
    consensus = set(pd.read_csv(path.with_name("sachs_consensus.csv")).itertuples(index=False, name=None))
    targets = {
        c: [node]
        for c in frame["condition"].unique()
        for word, node in TARGETS.items()
        if word in c.split("+")
    }
    rng = np.random.default_rng(1)
    shuffled = logs.groupby(frame["condition"]).transform(lambda column: rng.permutation(column.to_numpy()))
    rows = []
    for name, values, known in (
        ("no interventions", logs, None),
        ("interventions", logs, targets),
        ("columns shuffled", shuffled, None),
    ):
        data = ms.Tasks.from_frame(
            values.assign(condition=frame["condition"]), "condition", standardize=False
        )
        result = _gold(data, ms.Prior(noise="per_task"), seed=1, interventions=known)
        edges = set(result.to_networkx().edges)
        right, turned = len(edges & consensus), len({edge[::-1] for edge in edges} & consensus)
        counts = {
            "edges": len(edges),
            f"of the consensus's {len(consensus)}": right + turned,
            "in its direction": right,
        }
        largest = float(result.undirected_probability.max())
        rows.append({"data": name, "certified": result.certified} | counts | {"largest probability": largest})
    yield "The protein data", pd.DataFrame(rows)


def run(options: Namespace) -> Tables:
    for part, path in ((_shuffles, options.ovarian), (_methods, options.ovarian), (_proteins, options.sachs)):
        if path:
            yield from part(path)
