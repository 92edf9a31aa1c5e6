"""Run susieR, which must be installed for R (on Debian, r-cran-susier and libopenblas0-pthread)."""

import os
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np


class SusieFits(NamedTuple):
    seconds: float
    pip: np.ndarray
    sets: list[set[frozenset[str]]]


def susier(X: list[np.ndarray], y: list[np.ndarray], effects: int, tolerance: float = 1e-3) -> SusieFits:
    """Fit each task alone, on one thread. The default tolerance is susieR's own."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, str(k + 1)) for k in range(len(X))]
        for path, x, response in zip(paths, X, y, strict=True):
            np.column_stack([x, response]).T.tofile(path)
        arguments = [Path(__file__).with_suffix(".R"), folder, len(X), *X[0].shape, effects, tolerance]
        threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        printed = subprocess.run(
            ["Rscript", *map(str, arguments)], env=os.environ | threads, stdout=subprocess.PIPE, check=True
        )
        pip = np.array([np.fromfile(path.with_suffix(".pip")) for path in paths])
        sets = [
            {frozenset(line.split()) for line in path.with_suffix(".sets").read_text().splitlines()}
            for path in paths
        ]
    return SusieFits(float(printed.stdout), pip, sets)
