"""What `sample` and `metropolis` share: the two drivers, the size limit, and a round's evidence."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mususie_ppl import limits
from mususie_ppl.certification.evidence import Evidence
from mususie_ppl.certification.judge import Assessment, restated_by_arviz
from mususie_ppl.certification.selection import VisitedIndicators, indicators_moved, watched_quantities
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.kernels.clock import off_the_clock
from mususie_ppl.kernels.progress import progress_bar
from mususie_ppl.kernels.threads import stop_flag
from mususie_ppl.mcmc.run import Run, run_chains
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.options import one_of
from mususie_ppl.prior import Prior
from mususie_ppl.reference.mussvs.hyperprior import Hyperprior
from mususie_ppl.reference.records import RecordedChain
from mususie_ppl.results.draws import Draws

# In each chain, the draws at which the kernel's density is held against the PyMC model's.
_CHECKED_DRAWS = 3


class Specification(NamedTuple):
    """The arguments of `pymc_model` for the posterior that a run samples."""

    data: Tasks
    prior: Prior
    model: str
    hyperprior: Hyperprior | None = None
    g: float | None = None

    def build(self) -> Any:
        """Return the `pm.Model`."""
        from mususie_ppl.reference.models import pymc_model

        return pymc_model(self.data, self.prior, self.model, hyperprior=self.hyperprior, g=self.g)


class Driver:
    """Runs the chains of one call on threads. The driver "pymc" also has PyMC and ArviZ check them."""

    def __init__(self, name: str, specification: Specification, cores: int, progress: bool) -> None:
        self.cores, self.progress = cores, progress
        self.specification = specification if one_of("driver", name, ("pymc", "threads")) == "pymc" else None

    def final(self, run: Run) -> Assessment:
        """Return the last round's assessment as it is reported: by ArviZ, unless that is not to be loaded."""
        return restated_by_arviz(run.assessment, run.evidence) if self.specification else run.assessment

    def run(
        self, chains: Sequence[RecordedChain], plan: Plan, label: str
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Fill the chains' records.

        Return the PIPs by (chain, batch), and under PyMC the model's and the kernel's density at some draws.
        """
        densities = None
        with progress_bar(label, len(chains) * plan.steps, self.progress) as tick:
            batches = run_chains(chains, plan, tick, self.cores, stop_flag())
        if self.specification is not None:
            with off_the_clock():
                from mususie_ppl.reference.pymc.checking import model_densities
            checked = plan.tune + np.unique(np.linspace(0, plan.draws - 1, _CHECKED_DRAWS).astype(int))
            points = [chain.point(draw) for chain in chains for draw in checked]
            levels = np.concatenate([chain.records.log_density[checked] for chain in chains])
            densities = np.array([model_densities(*self.specification, points), levels])
        return batches, densities


def require_storable(data: Tasks, chains: int, draws: int, effects: int) -> None:
    """Refuse a run whose draws would not fit in memory. A draw costs about 100 numbers besides its own."""
    tasks = len(data.names)
    entries = chains * (draws * (effects * (tasks + 1) + 100) + 20 * data.scale.size)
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
