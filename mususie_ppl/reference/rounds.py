"""What `sample` and `metropolis` share: their options, the size limit, and the rounds of their chains."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mususie_ppl import limits
from mususie_ppl.certification.evidence import Evidence
from mususie_ppl.certification.selection import (
    VisitedIndicators,
    indicators_moved,
    pip_subject,
    watched_quantities,
)
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.kernels.clock import off_the_clock
from mususie_ppl.kernels.progress import progress_bar
from mususie_ppl.kernels.threads import core_count, stop_flag
from mususie_ppl.mcmc.run import run_chains
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.options import chosen_seed, one_of, whole_number
from mususie_ppl.prior import Prior
from mususie_ppl.reference.hyperprior import Hyperprior
from mususie_ppl.reference.records import RecordedChain, stacked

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


class Options(NamedTuple):
    """How a call runs its chains."""

    chains: int
    seed: int
    cores: int
    progress: bool
    by_pymc: bool  # Whether PyMC checks the density, and ArviZ gives R-hat and ESS.


def checked_options(chains: Any, seed: Any, cores: Any, progress: bool, driver: Any) -> Options:
    """Return the options as the user gave them, with the defaults filled in."""
    by_pymc = one_of("driver", driver, ("pymc", "threads")) == "pymc"
    return Options(whole_number("chains", chains), chosen_seed(seed), core_count(cores), progress, by_pymc)


def require_storable(data: Tasks, chains: int, draws: int, effects: int) -> None:
    """Refuse a run whose draws would not fit in memory. A draw costs about 100 numbers besides its own."""
    tasks = len(data.names)
    entries = chains * (draws * (effects * (tasks + 1) + 100) + 20 * data.scale.size)
    limits.require_within("stored numbers", entries, limits.DRAW_ENTRIES, "keep fewer draws or chains")


class IndicatorSampler:
    """Runs chains over indicators. `draws` holds their latest round, and `batches` its PIPs by batch."""

    def __init__(self, specification: Specification, options: Options, learn_sharing: bool = False) -> None:
        self.specification, self.options, self._learn_sharing = specification, options, learn_sharing
        self.data, self.subject = specification.data, pip_subject(specification.data)
        # The extra word keeps these streams apart from those of a simulation that was given the same seed.
        self.rng, *self.generators = np.random.default_rng([options.seed, 2]).spawn(options.chains + 1)

    def run_round(self, chains: Sequence[RecordedChain], plan: Plan, label: str) -> Evidence:
        """Run one round from where the chains are, and return what its draws say for themselves."""
        with progress_bar(label, len(chains) * plan.steps, self.options.progress) as tick:
            self.batches = run_chains(chains, plan, tick, self.options.cores, stop_flag())
        records, has_slab = [chain.records for chain in chains], self.specification.model == "mussvs"
        self.draws = draws = stacked(records, plan.tune, self.data, has_slab, self._learn_sharing)
        member = draws.coef != 0
        return Evidence(
            batches=self.batches,
            log_density=draws.log_density,
            quantities=watched_quantities(draws, self.data.names),
            moved=indicators_moved(draws.variable, member),
            indicators=VisitedIndicators(draws.variable, member, self.data),
            densities=self._densities(chains, plan) if self.options.by_pymc else None,
        )

    def _densities(self, chains: Sequence[RecordedChain], plan: Plan) -> np.ndarray:
        """Return the PyMC model's log density at some draws, and the kernel's."""
        with off_the_clock():
            from mususie_ppl.reference.pymc.checking import model_densities
        checked = plan.tune + np.unique(np.linspace(0, plan.draws - 1, _CHECKED_DRAWS).astype(int))
        points = [chain.point(draw) for chain in chains for draw in checked]
        levels = np.concatenate([chain.records.log_density[checked] for chain in chains])
        return np.array([model_densities(*self.specification, points), levels])
