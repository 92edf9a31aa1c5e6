"""Time one call in this checkout and in another, which take turns on the same data."""

import pickle
import subprocess
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from subprocess import PIPE

import numpy as np

import mususie_ppl as ms
from validation.benchmarks.measuring import HERE, mean_and_error, script_under
from validation.benchmarks.provenance import commit
from validation.studies.selection import paper_prior


def _ask(worker: "subprocess.Popen[bytes]", job: bytes) -> float:
    assert worker.stdin
    assert worker.stdout
    worker.stdin.write(b"\n" + job)
    worker.stdin.flush()
    return float(worker.stdout.readline())


def beside(
    other: Path, setting: dict[str, int], rounds: int, engine: str, **options: object
) -> dict[str, object]:
    """Return the mean seconds here and there, over four data sets of a setting, with the paper's prior."""
    stated, seconds = paper_prior(setting), np.zeros((1 + rounds, 2))
    prior = {"probabilities": stated.probabilities, "max_effects": stated.max_effects}
    simulated = (ms.simulate_regression(**setting, seed=seed) for seed in range(4))
    jobs = [pickle.dumps((engine, list(data.X), list(data.y), prior, options)) for data in simulated]
    with ExitStack() as stack:
        workers = [
            stack.enter_context(subprocess.Popen(command, env=env, stdin=PIPE, stdout=PIPE))
            for command, env in (script_under(checkout, "timed_calls.py") for checkout in (HERE, other))
        ]
        for turn, job in product(range(len(seconds)), jobs):
            for side in (turn % 2, 1 - turn % 2):
                seconds[turn, side] += _ask(workers[side], job) / len(jobs)
    ours, theirs = seconds[1:].T  # The first round compiles.
    times = {"here (s)": ours.mean(), f"at {commit(other)} (s)": theirs.mean()}
    return {**setting, **times, "here / there": mean_and_error(ours / theirs)}
