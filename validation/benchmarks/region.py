"""Reading a region of 5,000 variants in 2,000 people: from a .bed ten times as long, and from its own.

Each figure is from a fresh process that builds `Tasks` with a sample sheet, as the command does. The time is
processor time, without imports, and the least of three. One call in a hundred is missing.
"""

import tempfile
import time
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

from mususie_ppl.cli.inputs import RegressionFiles
from validation.benchmarks.measuring import Tables, in_fresh_process, peak_megabytes

_PEOPLE, _REGION, _FIRST = 2000, 5000, 20_000


def _write(path: Path, packed: np.ndarray, first: int) -> None:
    path.write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
    positions = range(first, first + len(packed))
    path.with_suffix(".bim").write_text("".join(f"1\trs{j}\t0\t{j + 1}\tG\tA\n" for j in positions))
    path.with_suffix(".fam").write_text("".join(f"S{i} S{i} 0 0 1 -9\n" for i in range(_PEOPLE)))


def _read(path: Path) -> tuple[float, float]:
    def read(count: int) -> None:
        region = f"1:{_FIRST + 1}-{_FIRST + count}"
        sheet = path.with_name("sheet.csv")
        source = RegressionFiles([path], response="y", samples=sheet, region=region, adjust=False)
        assert len(source.read().variables) == count

    read(2)
    began = time.process_time()
    read(_REGION)
    return time.process_time() - began, peak_megabytes()


def run(options: Namespace) -> Tables:
    rng, rows = np.random.default_rng(0), []
    codes = rng.choice(np.arange(4, dtype="u1"), (_REGION, _PEOPLE // 4, 4), p=[0.09, 0.01, 0.41, 0.49])
    packed = codes @ np.array([1, 4, 16, 64], "u1")
    with tempfile.TemporaryDirectory() as folder:
        sheet = pd.DataFrame({"IID": [f"S{i}" for i in range(_PEOPLE)], "y": rng.normal(size=_PEOPLE)})
        sheet.to_csv(Path(folder, "sheet.csv"), index=False)
        for copies, first in ((1, _FIRST), (10, 0)):
            _write(path := Path(folder, f"{copies}.bed"), np.tile(packed, (copies, 1)), first)
            seconds, megabytes = np.min([in_fresh_process(_read, path) for _ in range(3)], axis=0)
            rows.append({"variants in the file": copies * _REGION, "seconds": seconds, "peak MB": megabytes})
    table = pd.DataFrame(rows)
    ratios = (table / table.iloc[0])[["seconds", "peak MB"]].add_suffix(", as a ratio")
    yield "A region", pd.concat([table, ratios], axis=1).round(2)
