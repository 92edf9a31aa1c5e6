"""The one list of the package's engines, as functions (data, prior, seed) like any user's."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from mususie_ppl.dag.sampling import sample_dags
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.diagnostics.methods import Method, method_name
from mususie_ppl.errors import InputError
from mususie_ppl.kernels.clock import off_the_clock
from mususie_ppl.options import one_of
from mususie_ppl.prior import Prior
from mususie_ppl.reference.gibbs.short import short_chain
from mususie_ppl.results.approximation import Approximation
from mususie_ppl.variational.approximating import approximate
from mususie_ppl.variational.fitting import fit


def ibss_published(data: Tasks, prior: Prior, seed: int) -> Any:
    """muSuSiE from one start, as in the paper."""
    return fit(data, prior, starts=1, cores=1)


def ibss(data: Tasks, prior: Prior, seed: int) -> Any:
    """`fit` with its default search."""
    return fit(data, prior, cores=1)


def ep(data: Tasks, prior: Prior, seed: int) -> Any:
    """Expectation propagation."""
    return approximate(data, prior, "ep")


def mean_field(data: Tasks, prior: Prior, seed: int) -> Any:
    """The mean-field spike and slab."""
    return approximate(data, prior, "mean_field")


def mcmc(data: Tasks, prior: Prior, seed: int) -> Any:
    """One bare chain of 500 sweeps."""
    return short_chain(data, prior, seed, sweeps=500)


def mcmc_equal_time(data: Tasks, prior: Prior, seed: int) -> Any:
    """One bare chain, given the CPU time that `ibss` takes. It depends on the machine's speed at the time."""
    with off_the_clock():  # Finding the allowance is the judge's work, and not the chain's.
        fit(data, prior, starts=1, max_sweeps=1, cores=1)  # Neither is timed until its kernels are loaded.
        short_chain(data, prior, seed, sweeps=1)
        began = time.process_time()
        ibss(data, prior, seed)
        seconds = time.process_time() - began
    pip = short_chain(data, prior, seed, seconds=seconds)
    spent = time.process_time() - began - seconds
    with off_the_clock():  # As is turning any engine's PIPs into a result.
        result = Approximation(data, pip, name="MCMC at equal time")
    result.seconds = spent
    return result


def mususie_dag(data: Tasks, prior: Prior, seed: int) -> Any:
    """The paper's method for graphs."""
    return sample_dags(data, prior, model="mususie", seed=seed, cores=1, progress=False)


APPROXIMATIONS: dict[str, Method] = {e.__name__: e for e in (ibss_published, ibss, ep, mean_field)}
NAMED: dict[str, Method] = APPROXIMATIONS | {e.__name__: e for e in (mcmc, mcmc_equal_time, mususie_dag)}


def named_engines(engines: Mapping[str, Any] | Sequence[Any] | Any) -> dict[str, Method]:
    """Return functions by name, from a dict, a list or one engine. Each is a function or one of `NAMED`."""
    if not isinstance(engines, Mapping):
        listed = [engines] if isinstance(engines, str) or callable(engines) else list(engines)
        engines = {engine if isinstance(engine, str) else method_name(engine): engine for engine in listed}
        if len(engines) < len(listed):
            raise InputError("Two engines have the same name; give a dict of them, by name.")
    if not engines:
        raise InputError("There are no engines; give at least one.")
    return {
        str(name): engine
        if callable(engine)
        else NAMED[one_of(f"Engine {name!r} (or a function)", engine, NAMED)]
        for name, engine in engines.items()
    }
