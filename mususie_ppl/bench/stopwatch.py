"""Time an engine from outside, so that neither its own clock nor work that it puts off can flatter it."""

from typing import Any

import numpy as np
import xarray as xr

from mususie_ppl.bench.runner.job import timed
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.diagnostics.methods import Method, as_posterior
from mususie_ppl.errors import InputError
from mususie_ppl.prior import Prior
from mususie_ppl.results.posterior import Posterior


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
