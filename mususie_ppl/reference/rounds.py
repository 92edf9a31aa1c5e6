"""What `sample` and `metropolis` share: the two drivers, the size limit, and a round's evidence."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mususie_ppl import limits
from mususie_ppl.certification.evidence import Evidence
from mususie_ppl.certification.judge import Assessment
from mususie_ppl.certification.selection import VisitedIndicators, indicators_moved, watched_quantities
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.kernels.clock import off_the_clock
from mususie_ppl.kernels.progress import progress_bar
from mususie_ppl.kernels.threads import stop_flag
from mususie_ppl.mcmc.drivers import ChainRun, run_on_threads
from mususie_ppl.mcmc.run import Run
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.options import one_of
from mususie_ppl.reference.records import RecordedChain
from mususie_ppl.results.draws import Draws


class Driver:
    """How the chains of one call are run. `build` makes their PyMC model from the module of those."""

    def __init__(self, name: str, build: Callable[[Any], Any], cores: int, progress: bool) -> None:
        self.model, self.cores, self.progress = None, cores, progress
        if one_of("driver", name, ("pymc", "threads")) == "pymc":
            with off_the_clock():
                from mususie_ppl.mcmc.pymc_driver import interpreted
                from mususie_ppl.reference import models, steps
            with interpreted():
                self.model, self._drive = build(models), steps.drive

    def final(self, run: Run, assessment: Assessment) -> Assessment:
        """Return the last round's assessment as it is reported: by ArviZ, unless that is not to be loaded."""
        return assessment if self.model is None else run.by_arviz(assessment)

    def run(
        self, chains: Sequence[RecordedChain], plan: Plan, label: str
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Fill the chains' records.

        Return the PIPs by (chain, batch), and under PyMC the model's and the kernel's density at some draws.
        """
        stop, densities = stop_flag(), None
        with progress_bar(label, len(chains) * plan.steps, self.progress) as tick:
            runs = [ChainRun(chain, plan, tick, stop) for chain in chains]
            if self.model is None:
                run_on_threads(runs, self.cores)
            else:
                densities = self._drive(self.model, runs, self.cores)
        return np.array([run.batches[1:] for run in runs]), densities


def require_storable(data: Tasks, chains: int, draws: int, seats: int) -> None:
    """Refuse a run whose draws would not fit in memory. A draw costs about 100 numbers besides its own."""
    tasks = len(data.names)
    entries = chains * (draws * (seats * (tasks + 1) + 100) + 20 * data.scale.size)
    limits.require_within("stored numbers", entries, limits.DRAW_ENTRIES, "keep fewer draws or chains")


def own_evidence(data: Tasks, draws: Draws, batches: np.ndarray, densities: np.ndarray | None) -> Evidence:
    """Return what a round's draws say for themselves."""
    member = draws.coef != 0
    return Evidence(
        batches=batches,
        log_density=draws.log_density,
        quantities=watched_quantities(draws, data.names),
        moved=indicators_moved(draws.variable, member),
        indicators=VisitedIndicators(draws.variable, member, data),
        densities=densities,
    )
