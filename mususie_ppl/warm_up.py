"""Compile the engines ahead, side by side, by running each on a tiny problem in a process of its own."""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed, wait
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

import mususie_ppl as ms
from mususie_ppl.kernels import cold_start
from mususie_ppl.kernels.threads import core_count

_BRIEF: dict[str, Any] = {"chains": 2, "cores": 1, "seed": 0, "progress": False}
_SWEEPS = "mususie_ppl.reference.gibbs.sweeps"
# With this many variables, the products of the columns are not stored.
_WIDE = 3000


def _regressions(variables: int = 8) -> Any:
    """The response needs two variables together, so the searches find two modes and join them."""
    X = np.random.default_rng(0).normal(size=(2, 60, variables + 1))
    y = X[..., 1] + X[..., -1]
    X[..., 1] = X[..., 0] + 0.03 * X[..., 1]
    return ms.Tasks(list(X[..., :-1]), list(y))


def _with_a_proxy() -> Any:
    """One clear effect, and a variable like it, so that the fit re-seeds the effect."""
    X = np.random.default_rng(0).normal(size=(2, 60, 4))
    X[..., 1] += X[..., 0]
    return ms.Tasks(list(X[..., :-1]), list(2 * X[..., 0] + X[..., -1]))


def _networks() -> Any:
    return ms.Tasks(ms.simulate_dags(rows=60, variables=4, shared=2, private=1, seed=0).X)


def _fit() -> None:
    data = _with_a_proxy()
    fit = ms.fit(data, ms.Prior(max_effects=2), cores=1)
    ms.fit(data, ms.Prior(learn_sharing=True), init=fit, cores=1).summary()
    fit.to_trace(seed=0)
    ms.check(_networks())
    ms.exact(data, fit.fitted_prior, "mususie").summary()


def _sample() -> None:
    for data in (_with_a_proxy(), _regressions(), _regressions(_WIDE)):
        ms.sample(data, draws=20, tune=0, max_sweeps=0, driver="threads", **_BRIEF)


def _sample_cases() -> None:
    from mususie_ppl.reference.gibbs.corrected import CorrectedChain, TrueModel, with_unit_noise
    from mususie_ppl.reference.gibbs.target import new_target

    rng = np.random.default_rng(0)
    X = rng.binomial(2, [0.3, 0.01], (300, 2))
    data, empty = ms.Tasks([X], [rng.random(300) < 0.1]), np.zeros((1, 2), np.int8)
    prior = with_unit_noise(ms.Prior(slab_variance=1.0).resolve(data.variables, data.informative))
    chain = CorrectedChain(new_target(data.design, prior), prior, rng, TrueModel(data, empty, 1.0))
    chain.run(1)
    chain.log_true_mass(chain.state)


def _sweeps() -> None:
    """The one kernel that takes most of `sample`'s time to compile."""
    from mususie_ppl.reference.gibbs.short import short_chain

    short_chain(_regressions(), ms.Prior(), seed=0, sweeps=1)


def _changed_models() -> None:
    """The kernels of the PyMC step, which need no PyMC."""
    from mususie_ppl.reference.pymc.walk import log_weight, new_marginal, walk

    gamma = np.ones((2, 2), np.int8)
    marginal = new_marginal(gamma, np.zeros(3))
    walk(marginal, gamma, gamma.copy(), 1, 1.0, np.random.default_rng(0))
    log_weight(marginal, gamma)


def _other_selection() -> None:
    data = _regressions()
    for method in ("ep", "mean_field"):
        ms.approximate(data, method=method).summary()
    ms.metropolis(data, iterations=1000, draws=20, driver="threads", **_BRIEF)


def _order_sampler() -> None:
    data = _networks()
    for moves in ("relocate", "adjacent"):
        ms.sample_dags(data, moves=moves, draws=20, tune=0, max_sweeps=0, **_BRIEF)
    ms.fit_dags(data)
    ms.exact_dags(data, cores=1)


def _graph_sampler() -> None:
    data, fixed = _networks(), ms.Prior(slab_variance=1.0, noise_variance=1.0)
    for model in ("mussvs", "differential"):
        ms.sample_dags(data, model=model, draws=20, tune=0, max_sweeps=0, **_BRIEF)
        ms.exact_dags(data, fixed, model=model, cores=1)
    # One edge needs a far wider slab in one task, so the chains jump between two modes of its variance.
    paths, units = np.linalg.inv(np.eye(3) - np.triu(np.ones((3, 3)), 1)), np.array([1, 1000, 1])
    unlike = ms.Tasks.from_covariance([own.T @ own for own in (paths, paths * units)], 66, standardize=False)
    ms.sample_dags(unlike, model="mussvs", tiers=[["x2"], ["x3"]], draws=100, tune=0, max_sweeps=0, **_BRIEF)
    with_gaps = ms.Tasks([np.where(x > 1.5, np.nan, x) for x in data.X])
    ms.sample_dags(with_gaps, draws=20, tune=0, max_sweeps=0, **_BRIEF)


# The slowest come first, so that the processes end together.
ENGINES: dict[str, Callable[[], None]] = {
    "the gold standards for graphs": _graph_sampler,
    "sample": _sample,
    "muSuSiE-DAG": _order_sampler,
    "sample, for cases and counts": _sample_cases,
    "fit": _fit,
    "approximate and metropolis": _other_selection,
    "the PyMC step": _changed_models,
}


def _in_a_process(name: str) -> tuple[str, float]:
    began = time.perf_counter()
    settings = {cold_start.ANNOUNCED: "1", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, "-P", "-m", __name__, name]
    ended = subprocess.run(
        command, env=os.environ | settings, capture_output=True, text=True, errors="replace"
    )
    if ended.returncode:
        reason = ended.stderr.strip().rpartition("\n")[2] or f"exit status {ended.returncode}"
        raise ChildProcessError(f"Compiling {name} failed ({reason})")
    return name, time.perf_counter() - began


def compile_engines(names: Sequence[str], cores: int | None = None) -> Iterator[tuple[str, float]]:
    """Fill the cache for some of `ENGINES`. Yield each name with its seconds, as it is done."""
    pool = ThreadPoolExecutor(core_count(cores))
    try:
        for job in as_completed([pool.submit(_in_a_process, name) for name in names]):
            yield job.result()
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def sampler_alongside(cores: int | None) -> Iterator[None]:
    """For a block that fits and then samples: if the fit must be compiled, compile the sampler meanwhile."""
    helper: Future[tuple[str, float]] | None = None

    def on_miss(module: str) -> None:
        nonlocal helper
        if not module.startswith("mususie_ppl.reference."):
            helper = helper or pool.submit(_in_a_process, _SWEEPS)
        elif helper and module == _SWEEPS:
            wait([helper])  # If the helper failed, this process compiles the sampler itself.

    with (
        ThreadPoolExecutor(1) as pool,
        cold_start.if_cold(on_miss) if core_count(cores) > 1 else nullcontext(),
    ):
        yield


if __name__ == "__main__":
    warnings.simplefilter("ignore", ms.FitWarning)  # Runs this short are never certified.
    (ENGINES | {_SWEEPS: _sweeps})[sys.argv[1]]()
