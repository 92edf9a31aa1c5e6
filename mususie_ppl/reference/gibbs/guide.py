"""What searches have learned of a posterior, and how chains are told of it."""

from collections.abc import Sequence

import numpy as np

from mususie_ppl.certification.evidence import SearchReport
from mususie_ppl.certification.search import Search
from mususie_ppl.data.entries import tabulated
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.reference.gibbs.chain import GibbsChain, sweep_cost
from mususie_ppl.reference.gibbs.mode_search import ModeSearch
from mususie_ppl.reference.gibbs.target import new_target
from mususie_ppl.reference.gibbs.working_set import new_working_set
from mususie_ppl.reference.hyperprior import Hyperprior
from mususie_ppl.reference.records import Point
from mususie_ppl.resolved import Resolved

# Up to this many entries, the Gram matrices cost less than the columns that chains and searches ask for.
_GRAM_ENTRIES = 32 * 10**6
# The chains that searches follow after a round, and the odd batches that they start from if it is trapped.
FOLLOWED = 8
# Demand is first measured in so many sweeps, from so many modes. A variable of any mode has at least this.
_SURVEY_SWEEPS, _SURVEYED_MODES, _IN_A_MODE = 24, 4, 0.02
# A chain starts in a mode only if that is within this many nats of the best.
_STARTING_WINDOW = 25.0
# Without the Gram matrices, a sweep over all variables computes about two new columns. This is their cost
# for each row, in units of L × K × p.
_COLUMN_WORK = 0.3
# In units of L × K × p, and then in sweeps. Even a run with no budget gets a short search.
_BUDGET, _BUDGET_RANGE, _LEAST_SEARCH = 6 * 10**9, (10_000, 500_000), 10_000


class Guide:
    """What searches have learned of a posterior, and the chains that use it."""

    def __init__(
        self,
        data: Tasks,
        prior: Resolved,
        hyperprior: Hyperprior | None,
        rng: np.random.Generator,
        hints: Sequence[np.ndarray] = (),
        budget: int | None = None,
    ) -> None:
        design = data.gram_design if data.scale.size * len(data.variables) <= _GRAM_ENTRIES else data.design
        self.prior, self.target = prior, new_target(design, prior, hyperprior)
        usual = int(np.clip(_BUDGET // sweep_cost(prior, design), *_BUDGET_RANGE))
        self.budget = usual if budget is None else budget  # The sweeps that a chain may spend.
        self.searches = ModeSearch(data, self.target, prior, rng)
        self.searches.search(hints)
        self._finish_search()
        chain, starts = self.searches.chain, self.distant_modes(_SURVEYED_MODES)
        chain.take_demand()  # That of the searches is mostly for what their hot starts ran into.
        for start in starts:
            chain.load(start)
            chain.run(_SURVEY_SWEEPS // len(starts))
        demand, sweeps = chain.take_demand()
        self.demand = demand / sweeps  # The effects that take each variable in a sweep.
        for mode in self.searches.modes.ranked():  # A jump may lead to any of them.
            self.demand = np.maximum(self.demand, _IN_A_MODE * mode.point["gamma"].any(axis=0))

    def _finish_search(self) -> Search:
        """The search for modes may spend as much as a chain: half on the data, and half on needles."""
        return self.searches.finish(max(_LEAST_SEARCH, self.budget) // 2)

    def distant_modes(self, count: int) -> list[Point]:
        """Return up to `count` good modes, the best first and each far from those before."""
        return [mode.point for mode in self.searches.modes.spread(count, _STARTING_WINDOW)]

    def prepare(self, sweeps: int) -> None:
        """Work out the jumps, the working sets and the table of products, for about so many sweeps in all."""
        design, self._links = self.target.products.design, self.searches.modes.links()
        columns = _COLUMN_WORK * design.column_cost() * design.xtx.size / sweep_cost(self.prior, design)
        self._lists = new_working_set(self.demand, self.prior.totals > 0, design.variables * (1 + columns))
        products = tabulated(self.target.products, np.argsort(-self.demand, kind="stable"), sweeps)
        self.target = self.target._replace(products=products)

    def equip(self, chain: GibbsChain) -> GibbsChain:
        """Give a chain those, and return it."""
        chain.connect(self._links)
        chain.shorten(self._lists, self.target.products.table, self.target.products.place)
        return chain

    def search_report(self, chains: Sequence[GibbsChain], skip: int) -> SearchReport:
        """Follow up where some chains have got to, and hold their records after `skip` against the modes."""
        self.searches.follow([chain.here() for chain in chains[:FOLLOWED]])
        search = self._finish_search()
        return self.searches.modes.search_report(chains, skip)._replace(search=search, revisits=True)

    def learn(self, chains: Sequence[GibbsChain], pip: np.ndarray) -> None:
        """Bring the demand in line with what chains have just seen."""
        demands, sweeps = zip(*(chain.take_demand() for chain in chains), strict=True)
        if sum(sweeps):
            self.demand = (self.demand + sum(demands) / sum(sweeps)) / 2
        self.demand = np.maximum(self.demand, pip.max(axis=0))
