"""Time an engine from outside, so that neither its own clock nor its other processes can flatter it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import psutil
import xarray as xr

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.diagnostics.methods import Method, as_posterior
from mususie_ppl.errors import InputError
from mususie_ppl.kernels.clock import clock, cpu_clock
from mususie_ppl.prior import Prior
from mususie_ppl.results.posterior import Posterior


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """Return what a call returns, and the larger of its elapsed time and its CPU time.

    The CPU time includes child processes, so several cores buy nothing. The elapsed time covers work that
    no CPU clock here can see, such as a server's. Neither counts Numba's compiling.
    """
    living = _living_children_seconds()
    cpu, wall = cpu_clock(), clock()
    value = call()
    wall, cpu = clock() - wall, cpu_clock() - cpu
    return value, max(wall, cpu + _living_children_seconds() - living)


def _living_children_seconds() -> float:
    """`cpu_clock` learns of a child's time only when it ends, and a pool's workers outlast the call."""
    seconds = 0.0
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            times = child.cpu_times()
            seconds += times.user + times.system + times.children_user + times.children_system
    return seconds


def timed_answer(engine: Method, data: Tasks, prior: Prior, seed: int) -> tuple[Posterior, float]:
    """Return an engine's answer as a result, and its seconds."""
    # A process's first labelled array imports for half a second, which no engine should pay.
    xr.DataArray(np.zeros(1), {"task": ["any"]})
    prior = prior.spelled_out() if data.has_response else prior
    answer, seconds = timed(lambda: _computed(engine(data, prior, seed)))
    return as_posterior(answer, data), seconds


def _computed(answer: Any) -> Any:
    """Leave none of an engine's work for later, when the clock has stopped."""
    if callable(answer):
        raise InputError("The engine returned a function; return its PIPs or a result.")
    if isinstance(answer, xr.DataArray):
        return answer.compute()
    # An array of Dask or JAX is worked out only when it is read.
    is_lazy = hasattr(answer, "__array_function__") or hasattr(answer, "__array_namespace__")
    return np.asanyarray(answer) if is_lazy else answer
