"""The differential model on the ovarian data, with the real group labels and with five shuffles of them.

The data are those of Tothill et al. (2008), pre-processed by Wang et al. (2020): 76 genes in 83 patients of
the stromal subtype and 168 others. A shuffle leaves no real difference. Every run has the defaults of
`mususie dags --model differential`, and seed 1.
"""

from argparse import Namespace

import numpy as np
import pandas as pd

import mususie_ppl as ms
from validation.benchmarks.measuring import Tables

SHUFFLES, SHOWN = 5, 6


def _row(labels: str, result: ms.DagSample) -> dict[str, object]:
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


def run(options: Namespace) -> Tables:
    frame, rows = pd.read_csv(options.ovarian), []
    for shuffle in range(SHUFFLES + 1):
        labels = np.random.default_rng(shuffle).permutation(frame["group"]) if shuffle else frame["group"]
        data = ms.Tasks.from_frame(frame.assign(group=labels), "group", standardize=False)
        result = ms.sample_dags(data, model="differential", seed=1, cores=1, progress=False)
        rows.append(_row(f"shuffle {shuffle}" if shuffle else "real", result))
        if not shuffle:
            yield "The likeliest differences, with the real labels", result.differences().head(SHOWN)
    yield "Beside the shuffles", pd.DataFrame(rows)
