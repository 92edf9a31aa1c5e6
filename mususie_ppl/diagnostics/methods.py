"""Whatever a user offers as an answer or as a method, made into a `Posterior`."""

import copy
from collections.abc import Callable
from typing import Any

from mususie_ppl.certification.traces import indicator_draws, trace_group
from mususie_ppl.data.labels import Labels
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.errors import InputError
from mususie_ppl.kernels.clock import clock
from mususie_ppl.prior import Prior
from mususie_ppl.results.approximation import Approximation
from mususie_ppl.results.base import Result
from mususie_ppl.results.posterior import EDGES, SELECTION, Posterior

# It may return a result, or probabilities in any form that `Approximation` takes, or a trace.
Method = Callable[[Tasks, Prior, int], Any]


def _probabilities(value: object) -> object:
    """Return what is not a result as it is, but a trace as the means of its indicators."""
    if isinstance(value, Result):
        raise InputError(
            f"Cannot compare a {type(value).__name__}; give a result with PIPs or edge probabilities."
        )
    if trace_group(value, "posterior") is None:
        return value
    return indicator_draws(value, "gamma").mean(("chain", "draw"))


def labelled_like(value: object, reference: Posterior) -> Posterior:
    """Return `value` as a result, reading bare probabilities under the labels of `reference`."""
    if isinstance(value, Posterior):
        return value
    labels = Labels(reference.tasks, reference.variables)
    dims = EDGES if reference.is_about_edges else SELECTION
    return Approximation.unattached(labels, dims, _probabilities(value))


def method_name(method: object) -> str:
    """Return what to call a function."""
    return str(getattr(method, "__name__", "your function"))


def as_posterior(value: object, data: Tasks, name: str = "your answer") -> Posterior:
    """Return `value` as a result, reading bare probabilities as an answer about `data`."""
    return value if isinstance(value, Posterior) else Approximation(data, _probabilities(value), name=name)


def run_method(method: Method | object, data: Tasks, prior: Prior, seed: int) -> Posterior:
    """Call a function (data, prior, seed), timing it from outside. A ready answer passes too."""
    if not callable(method):
        return as_posterior(method, data)
    began = clock()
    value = method(data, prior.spelled_out(), seed)
    seconds = clock() - began
    # A copy, since the function may hand back a result that the user keeps.
    result = copy.copy(as_posterior(value, data, method_name(method)))
    result.seconds = seconds
    return result
