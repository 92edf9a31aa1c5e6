"""The gold standard for DAGs on the protein data of Sachs et al. (2005), against their consensus graph.

The data are taken as logarithms, with a noise variance per task. An edge is called if it has probability 0.5
in some task, and directions are ignored except in the column that names them. Shuffling each column within
its condition leaves no real edge. Every run has the defaults of `sample_dags(model="mussvs")`.
"""

from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd

import mususie_ppl as ms
from validation.benchmarks.measuring import Tables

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
_gold = partial(ms.sample_dags, model="mussvs", progress=False)


def run(options: Namespace) -> Tables:
    path = options.sachs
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
