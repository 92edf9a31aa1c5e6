"""`race`: every engine's error against its CPU time, on your own data."""

import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mususie_ppl.bench.engines import named_engines
from mususie_ppl.data.tasks import Tasks, checked_tasks
from mususie_ppl.diagnostics.comparing import compare
from mususie_ppl.diagnostics.contestants import Method, run_method
from mususie_ppl.errors import FitWarning, InputError
from mususie_ppl.kernels.clock import clock
from mususie_ppl.options import chosen_seed
from mususie_ppl.prior import Prior, checked_prior
from mususie_ppl.reference.mussvs.sampling import sample
from mususie_ppl.reference.mussvs.short import short_chain
from mususie_ppl.results.base import Result
from mususie_ppl.variational.ep import system_sizes

MCMC = "mcmc"
_APPROXIMATIONS = ("ibss_published", "ibss", "ep", "mean_field")
_SWEEPS = (4, 16, 64, 256, 1024, 4096)
# An engine that is quicker than this runs again, since its first run also loaded its kernels.
_WORTH_REPEATING = 2.0
# K × min(n, p)² × p, past which one of expectation propagation's many iterations takes several seconds.
_EP_WORK = 1e11


@dataclass(kw_only=True, repr=False, eq=False)
class Race(Result):
    """Engines' errors and times on one data set.

    Attributes
    ----------
    table
        A row per run: the `engine`, its CPU `seconds` on one thread, and its `max_error`, `mean_error` and
        `calls_changed` against a long run of `sample`. "mcmc" is one bare chain of `sweeps` sweeps.
    reference_error, certified
        That long run's largest Monte Carlo error, and whether it is certified.
    """

    table: pd.DataFrame
    reference_error: float
    certified: bool

    def summary(self) -> pd.DataFrame:
        """Return `table`."""
        return self.table.copy()

    def highlights(self, rows: int = 20) -> pd.DataFrame:
        """Return the runs, the quickest first."""
        return self.table.sort_values("seconds").head(rows)

    def headline(self) -> str:
        """Name the quickest run that is close."""
        if not self.certified:
            return "Race against a reference that is not certified, so the errors are not to be trusted."
        close = self.table[self.table["max_error"] <= 0.1].nsmallest(1, "seconds")
        winner = "".join(f"{row.engine}, in {row.seconds:.2g} s" for row in close.itertuples()) or "none"
        return (
            f"Race: the quickest engine with every PIP within 0.1 is {winner}. "
            f"The reference's error is at most {self.reference_error:.3f}."
        )


def _timed(engine: Method, data: Tasks, prior: Prior, seed: int) -> tuple[Any, float]:
    for _ in range(2):
        began, running = time.process_time(), clock()
        answer = run_method(engine, data, prior, seed)
        # The second clock leaves out compilation, and the first leaves out waiting for a core.
        seconds = min(time.process_time() - began, clock() - running)
        if seconds > _WORTH_REPEATING:
            break
    return answer, seconds


def race(
    data: Tasks,
    prior: Prior | None = None,
    seed: int | None = None,
    *,
    engines: Mapping[str, Any] | Sequence[Any] = (),
    cores: int | None = None,
    progress: bool = True,
) -> Race:
    """Time each approximation, and a bare chain at growing lengths, against a certified `sample`.

    `engines` adds functions (data, prior, seed) of your own, as in `benchmark`. `cores` is for the reference.
    Where expectation propagation would take many minutes, it runs only if `engines` names "ep".
    """
    began, data, prior, seed = clock(), checked_tasks(data), checked_prior(prior), chosen_seed(seed)
    added = named_engines(engines) if engines else {}
    work = sum(size**2 for size in system_sizes(data)) * len(data.variables)
    entrants, notes = named_engines(_APPROXIMATIONS) | added, []
    if work > _EP_WORK and "ep" not in added:
        del entrants["ep"]
        notes.append(
            "ep would take many minutes at this size, so it was left out; to run it, add it by name."
        )
    runs = [(name, np.nan, engine) for name, engine in entrants.items()]
    runs += [(MCMC, sweeps, partial(short_chain, sweeps=sweeps)) for sweeps in _SWEEPS]
    finished = []
    with threadpool_limits(1), warnings.catch_warnings():
        # The reference warns of the data, and the table has the rest.
        warnings.simplefilter("ignore", FitWarning)
        for name, sweeps, engine in runs:
            try:
                finished.append((name, sweeps, *_timed(engine, data, prior, seed)))
            except InputError as error:
                notes.append(f"{name} did not finish: {error}")
    hints = [answer for name, _, answer, _ in finished if name != MCMC]
    gold = sample(
        data, prior, cores=cores, seed=seed, precision=0.004, driver="threads", progress=progress, hints=hints
    )
    rows = []
    for name, sweeps, answer, seconds in finished:
        scores = compare(answer, gold).scores
        figures = {key: scores[key] for key in ("max_error", "mean_error", "calls_changed")}
        rows.append({"engine": name, "seconds": seconds} | figures | {"sweeps": sweeps})
        notes += [f"{name} did not converge."] * (getattr(answer, "converged", None) is False)
    return Race(
        table=pd.DataFrame(rows),
        reference_error=float(gold.pip_mcse.max()),
        certified=gold.certified,
        prior=prior,
        seed=seed,
        notes=gold.notes + notes,
        inputs=gold.inputs,
        seconds=clock() - began,
    )
