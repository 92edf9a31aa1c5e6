"""Commands from an empty cache of compiled code, in wall seconds on all cores. `fit` has the demo's data.

With `--beside`, the demo of another checkout is timed in the same run, with the same libraries.
"""

import os
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from pathlib import Path

import pandas as pd

from mususie_ppl.data.examples import DIABETES_PATH
from validation.benchmarks.measuring import Tables


def _cold_and_warm(checkout: Path, command: list[str]) -> dict[str, float]:
    seconds = {}
    with tempfile.TemporaryDirectory() as cache:
        empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        environment = os.environ | empty | {"PYTHONPATH": str(checkout.resolve())}
        for name in ("cold (s)", "warm (s)"):
            began, arguments = time.perf_counter(), [sys.executable, "-m", "mususie_ppl", *command]
            subprocess.run(arguments, cwd=cache, env=environment, capture_output=True, check=True)
            seconds[name] = time.perf_counter() - began
    return seconds


def run(options: Namespace) -> Tables:
    here = Path(__file__).parents[2]
    fit = ["fit", str(DIABETES_PATH), "--task", "sex", "--response", "progression"]
    cases = {f"mususie {words[0]}": (here, words) for words in (["demo"], fit, ["compile"])}
    if options.beside:
        cases["mususie demo, in the other checkout"] = (options.beside, ["demo"])
    yield "Seconds", pd.DataFrame([{"command": name} | _cold_and_warm(*case) for name, case in cases.items()])
