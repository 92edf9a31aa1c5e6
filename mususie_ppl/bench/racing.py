"""`race`: every engine's error against its time, on your own data."""

import copy
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mususie_ppl.bench.catalogue import Problem
from mususie_ppl.bench.stopwatch import timed_answer
from mususie_ppl.data.tasks import Tasks, working_data
from mususie_ppl.diagnostics.comparing import compare
from mususie_ppl.diagnostics.comparison import TOLERANCE
from mususie_ppl.diagnostics.engines import APPROXIMATIONS, named_engines
from mususie_ppl.errors import FitWarning, InputError
from mususie_ppl.kernels.clock import clock
from mususie_ppl.options import chosen_seed
from mususie_ppl.prior import Prior, checked_prior
from mususie_ppl.reference.gibbs.short import short_chain
from mususie_ppl.reference.sampling import sample
from mususie_ppl.report.sections import View
from mususie_ppl.results.base import Result
from mususie_ppl.variational.ep import system_sizes

MCMC = "mcmc"
# The bare chain's lengths. Each has about half the Monte Carlo error of the one before.
_SWEEPS = (4, 16, 64, 256, 1024, 4096)
_SCORES = ("max_error", "mean_error", "calls_changed", "set_mass", "set_size")
# The reference's largest Monte Carlo error: three of them are about a tenth of the tolerance.
_PRECISION = 0.004
# K × min(n, p)² × p, past which one of expectation propagation's many iterations takes several seconds.
_EP_WORK = 1e11
_KEY = (
    "Lower and further left is better, and the dotted line is the tolerance of a verdict. The black line "
    "joins single chains of growing length. An engine's first run also pays a few milliseconds to load it."
)


@dataclass(kw_only=True, repr=False, eq=False)
class Race(Result):
    """Engines' errors and times on one data set.

    Attributes
    ----------
    table
        A row per run: the `engine`, its `seconds` as in `benchmark`, and its `max_error`, `mean_error`,
        `calls_changed`, `set_mass` and `set_size` against a long run of `sample`.
        "mcmc" is one bare chain of `sweeps` sweeps.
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
        sweeps = self.table["sweeps"].map("{:.0f}".format, na_action="ignore").fillna("")
        return self.table.assign(sweeps=sweeps).sort_values("seconds").head(rows)

    def views(self) -> Iterator[View]:
        """Yield each engine's error against its time."""
        from mususie_ppl.report.scoreboards import plot_race

        draw = partial(plot_race, self.table, self.reference_error, MCMC)
        yield View("race", "Error against time", draw, _KEY)

    def headline(self) -> str:
        """Name the quickest run that is close."""
        if not self.certified:
            return "Race against a reference that is not certified, so the errors are not to be trusted."
        close = self.table[self.table["max_error"] <= TOLERANCE]
        winner = "none"
        if len(close):
            quickest = close.loc[close["seconds"].idxmin()]
            winner = f"{quickest['engine']}, in {quickest['seconds']:.2g} s"
        return (
            f"Race: the quickest engine with every PIP within {TOLERANCE:g} is {winner}. "
            f"The reference's error is at most {self.reference_error:.3f}."
        )


def race(
    data: Tasks | Problem,
    prior: Prior | None = None,
    seed: int | None = None,
    *,
    engines: Mapping[str, Any] | Sequence[Any] = (),
    cores: int | None = None,
    progress: bool = True,
) -> Race:
    """Time each approximation, and a bare chain at growing lengths, against a certified `sample`.

    `engines` adds functions (data, prior, seed) of your own, as in `benchmark`. `cores` is for the reference.
    Where expectation propagation would take many minutes, it runs only if `engines` names "ep". A `Problem`
    brings its own prior and reference.
    """
    problem = None
    if isinstance(data, Problem):
        if prior is not None:
            raise InputError(
                "A problem carries its prior; leave prior out, or use dataclasses.replace on it."
            )
        problem, prior, data = data, data.prior, data.data
    began, data, prior, seed = clock(), working_data(data, prior), checked_prior(prior), chosen_seed(seed)
    added = named_engines(engines) if engines else {}
    work = sum(size**2 for size in system_sizes(data)) * len(data.variables)
    competing, notes = APPROXIMATIONS | added, []
    if work > _EP_WORK and "ep" not in added:
        del competing["ep"]
        notes.append(
            "ep would take many minutes at this size, so it was left out; to run it, add it by name."
        )
    runs = [(name, np.nan, engine) for name, engine in competing.items()]
    runs += [(MCMC, sweeps, partial(short_chain, sweeps=sweeps)) for sweeps in _SWEEPS]
    finished = []
    with threadpool_limits(1), warnings.catch_warnings():
        # The reference warns of the data, and the table has the rest.
        warnings.simplefilter("ignore", FitWarning)
        for name, sweeps, engine in runs:
            try:
                # Each runs once and on its own copy, so that none gains from what an earlier run cached.
                finished.append((name, sweeps, *timed_answer(engine, copy.copy(data), prior, seed)))
            except Exception as error:
                notes.append(f"{name} did not finish. {type(error).__name__}: {error}")
    hints = [answer for name, _, answer, _ in finished if name != MCMC]
    if problem:
        gold = problem.reference
    else:
        run = partial(sample, cores=cores, seed=seed, driver="threads", progress=progress)
        gold = run(data, prior, precision=_PRECISION, hints=hints)
    rows = []
    for name, sweeps, answer, seconds in finished:
        scores = compare(answer, gold).scores
        figures = {key: scores.get(key, np.nan) for key in _SCORES}
        rows.append({"engine": name, "seconds": seconds} | figures | {"sweeps": sweeps})
        if not answer.origin().converged:
            notes.append(f"{name} did not converge.")
    return Race(
        table=pd.DataFrame(rows),
        reference_error=0.0 if (mcse := gold.origin().mcse) is None else float(mcse.max()),
        certified=gold.status() != "not certified",
        prior=prior,
        seed=seed,
        notes=gold.notes + notes,
        inputs=gold.inputs,
        applied=gold.applied,
        seconds=clock() - began,
    )
