"""Clocks and memory gauges."""

import multiprocessing
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

HERE = Path(__file__).parents[2]  # This checkout.
# Where long benchmarks keep their finished jobs, so that they can resume.
RUNS = Path(__file__).parents[1] / "runs" / "benchmarks"
Tables = Iterator[tuple[str, pd.DataFrame]]


def median_seconds(function: Callable[[], Any], repeats: int = 3) -> float:
    """The median wall time of some calls."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a process of its own, so that the peak memory is that call's."""
    context = multiprocessing.get_context("forkserver")  # A spawned child would inherit this one's peak.
    with ProcessPoolExecutor(1, context, warnings.simplefilter, ("ignore",)) as pool:
        return pool.submit(function, *arguments).result()


def script_under(checkout: Path, name: str) -> tuple[list[str], dict[str, str]]:
    """The command and the environment that run a script of this folder with a checkout's package."""
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "OMP_NUM_THREADS": "1"}
    return [sys.executable, "-P", str(Path(__file__).with_name(name))], environment


def mean_and_error(values: Any) -> str:
    """A mean with its standard error."""
    return f"{np.mean(values):.3f} ± {np.std(values, ddof=1) / np.sqrt(len(values)):.3f}"
