"""One chain as a Python object: the edge between points and the kernels' state."""

import copy
import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize, special

from mususie_ppl import limits
from mususie_ppl.data.design import Design
from mususie_ppl.data.products import CACHE_ENTRIES, gram_column
from mususie_ppl.errors import InputError
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.mcmc.tempering import replicate
from mususie_ppl.reference.gibbs import sweeps
from mususie_ppl.reference.gibbs.continuous import new_coefficients
from mususie_ppl.reference.gibbs.jumps import new_jumps, propose
from mususie_ppl.reference.gibbs.state import State, log_densities, new_state
from mususie_ppl.reference.gibbs.target import Target
from mususie_ppl.reference.gibbs.weighing import new_sweeper
from mususie_ppl.reference.gibbs.working_set import WorkingSet, no_working_set
from mususie_ppl.reference.modes import Link, Mode
from mususie_ppl.reference.records import Point, Records, indicators, new_records
from mususie_ppl.resolved import Resolved

# A climb nearly always ends in three or four sweeps. A short run shows a mode's usual density.
_CLIMB_SWEEPS, _LINGER_SWEEPS = 8, 40
# In nats. Rivals this far behind an effect's variable are lost in the rounding of a double, so a chain that
# skips them is still exact. A search's states are never counted, so it can skip more.
EXACT_MARGIN, SEARCH_MARGIN = 37.0, 7.0
# Where muSuSiE's effects must all act, those with nothing to explain go anywhere. A climb leaves them empty.
_CLIMBING_REST = 0.5
# A jump assigns muSuSiE's variables at random, so its odds are averaged over this many tries.
_ASSIGNMENTS = 12
_LIKELIHOOD, _JOINT, _HEIGHT = range(3)


def require_small_enough(effects: int, tasks: int, variables: int, chains: int = 1) -> None:
    """Refuse a problem that so many chains, and two more for the search, could not hold or sweep."""
    limits.require_within("effects", effects, limits.SAMPLED_EFFECTS, "lower max_effects")
    each = tasks * variables * (3 * effects + 40) + min(tasks * variables**2, CACHE_ENTRIES)
    remedy = "lower max_effects or chains, or split the variables"
    limits.require_within("numbers in memory", (chains + 2) * each, limits.NUMBERS, remedy)


def sweep_cost(prior: Resolved, design: Design) -> int:
    """Return about L × K × p. Under a learned size most effects are empty, and share one weighing."""
    return (prior.effects // 3 + 1 if prior.learn_size else prior.effects) * design.xtx.size


class GibbsChain:
    """A chain, whose step is a sweep over the effects and the learned variances of each replica."""

    def __init__(
        self, target: Target, prior: Resolved, rng: np.random.Generator, margin: float = EXACT_MARGIN
    ) -> None:
        self.design, self.prior, self.rng, self.effects = target.products.design, prior, rng, prior.effects
        (self.tasks, width), self.count = self.design.xtx.shape, self.design.variables
        require_small_enough(self.effects, self.tasks, width)
        self.target, self.sweep_cost = target.with_own_scratch(), sweep_cost(prior, self.design)
        self.moves = sweeps.Moves(
            new_jumps([], self.effects, self.tasks),
            no_working_set(),
            new_sweeper(self.effects, self.tasks, width, margin),
            new_coefficients(self.effects, self.tasks, len(target.prior.chances)),
            new_state(self.effects, self.tasks),
        )
        self.replicas = replicate(new_state(self.effects, self.tasks))
        self._untempered = self.replicas.coldest
        self._inclusion, self._counted = np.zeros((self.tasks, self.count)), 0
        self.begin(Plan(0, 0, 1))

    @property
    def state(self) -> State:
        """A view of where the chain is."""
        return self._untempered if len(self.replicas.betas) == 1 else self.replicas.coldest

    @property
    def step_cost(self) -> int:
        """The most work in one sweep of every replica."""
        return self.sweep_cost * len(self.replicas.scores)

    def _fill(self, state: State, point: Point) -> bool:
        """Set a state to a point, and what that lacks from the prior. Return whether the cap allows it."""
        state.slab[:] = point.get("slab_variance", self.prior.slab if self.prior.is_mussvs else 1.0)
        state.noise[:] = point.get("noise_variance", self.prior.noise_variance)
        state.shares[:] = self.prior.size_shares
        if "size_shares" in point:
            state.shares[state.shares > 0] = point["size_shares"]
        if "effects" in point:
            state.effects[:], state.member[:] = point["effects"].max(axis=1), point["effects"] >= 0
            return True
        active = np.flatnonzero(point["gamma"].any(axis=0))
        if len(active) > self.effects:
            return False
        member = point["gamma"][:, active].T
        if self.prior.is_mussvs:  # Given the indicators, every assignment is equally likely.
            places = self.rng.permutation(self.effects)
        else:
            fits = self.effect_fits(active, member, state.noise)
            _, places = optimize.linear_sum_assignment(fits, maximize=True)
        state.effects[:], state.member[:] = -1, 0
        state.effects[places[: len(active)]], state.member[places[: len(active)]] = active, member
        return True

    def effect_fits(self, active: np.ndarray, member: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return (variable, effect): about the log Bayes factor if that effect of muSuSiE held it."""
        scale, fits = self.target.prior.scale, np.zeros((len(active), self.effects))
        for k in np.flatnonzero(member.any(axis=0)).tolist():
            own = active[member[:, k] > 0]
            precision = self.design.entries(k, own, own) / noise[k] + np.eye(len(own)) / scale.max()
            covariance = np.linalg.pinv(precision, hermitian=True)
            # Under the widest slab. Taking that out again leaves each coefficient's likelihood.
            score = covariance @ self.design.xty[k, own] / noise[k] / np.diag(covariance)
            growth = 1 + np.outer(np.maximum(1 / np.diag(covariance) - 1 / scale.max(), 0.0), scale)
            fits[member[:, k] > 0] += 0.5 * (np.outer(score**2, scale) / growth - np.log(growth))
        return fits

    def gram_column(self, k: int, j: int) -> np.ndarray:
        """Return a view of X'x_j in task k, which holds until the chain next moves."""
        columns = self.target.products.columns
        return columns.values[gram_column(self.design, columns, int(k), int(j)), : self.count]

    def load(self, point: Point) -> None:
        """Move to a point."""
        if not self._fill(self.state, point):
            size = point["gamma"].any(axis=0).sum()
            raise InputError(f"The state has {size} active variables; start with at most {self.effects}.")

    def temper(self, powers: np.ndarray) -> None:
        """Run a replica at each power from now on, all starting where the chain is."""
        self.replicas = replicate(self.state, powers)
        self._untempered = self.replicas.coldest

    def connect(self, links: Sequence[Link]) -> None:
        """From now on, jump along these links."""
        self.moves = self.moves._replace(jumps=new_jumps(links, self.effects, self.tasks))

    def set_weights(self, weights: np.ndarray) -> None:
        """From now on, weigh effects by these (K, p), by the size of their subsets."""
        self.target = self.target.with_prior(weights=np.array(weights, float, order="C"))

    def shorten(self, lists: WorkingSet, table: np.ndarray, place: np.ndarray) -> None:
        """From now on, draw these working sets, and look the likeliest variables' products up in a table."""
        self.moves = self.moves._replace(lists=lists)
        self.target = self.target.with_products(table=table, place=place)

    def begin(self, plan: Plan) -> None:
        """Start new records, which hold the warm-up too."""
        self.records = new_records(plan.tune + plan.draws, self.effects, self.tasks)
        self._thin, self._done = plan.thin, 0

    def _sample(self, stretch: sweeps.Stretch) -> None:
        sweeps.run_sweeps(self.target, self.moves, self.replicas, stretch, self.rng, False)

    def _climb(self, target: Target, most: int) -> None:
        stretch = sweeps.Stretch(0, most, 1, self.records, self._inclusion)
        sweeps.run_sweeps(target, self.moves, self.replicas, stretch, self.rng, True)

    def advance(self, steps: int) -> None:
        """Run some sweeps."""
        first, stop = self._done, self._done + steps
        self._sample(sweeps.Stretch(first, stop, self._thin, self.records, self._inclusion))
        self._done, self._counted = stop, self._counted + steps

    def run(self, count: int, record_all: bool = False) -> Records:
        """Run some sweeps outside a round, and return the record of the last, or of all."""
        self.begin(Plan(0, count, 1) if record_all else Plan(0, 1, count))
        self.advance(count)
        return self.records

    def take_inclusion(self) -> np.ndarray:
        """Return the mean of the sweeps' estimates of the PIPs since the last call."""
        mean = self._inclusion / max(self._counted, 1)
        self._inclusion[:], self._counted = 0.0, 0
        return mean

    def take_demand(self) -> tuple[np.ndarray, int]:
        """Return each variable's effects, summed over whole sweeps since the last call, and their number."""
        demand = self.moves.sweeper.demand
        taken = demand[: self.count].copy(), int(demand[-1])
        demand[:] = 0.0
        return taken

    def _as_point(self, gamma: np.ndarray, slab: float, noise: np.ndarray, shares: np.ndarray) -> Point:
        point = {"gamma": gamma}
        if len(self.target.slab_prior):
            point["slab_variance"] = np.array(slab)
        if len(self.target.noise_prior):
            point["noise_variance"] = np.array(noise if self.prior.per_task else noise[0])
        if self.target.prior.learn_sharing:
            point["size_shares"] = shares[self.prior.size_shares > 0]
        return point

    def point(self, draw: int) -> Point:
        """Return a recorded draw."""
        records = self.records
        gamma = records.indicators(draw, self.count)
        point = self._as_point(gamma, records.slab[draw], records.noise[draw], records.shares[draw])
        if not self.prior.is_mussvs:
            point["effects"] = np.where(records.coef[draw] != 0, records.variable[draw, :, None], -1)
        return point

    def here(self) -> Point:
        """Return where the chain is, without saying which effect holds what."""
        state = self.state
        gamma = indicators(state.effects, state.member, self.count)
        return self._as_point(gamma, state.slab[0], state.noise, state.shares)

    def log_density(self, point: Point) -> float:
        """Return the log of the joint density of the data and a point."""
        fits = self._fill(self.moves.draft, point)
        return float(log_densities(self.target, self.moves.draft, 1.0)[_JOINT]) if fits else -math.inf

    def log_likelihood(self, point: Point) -> float:
        """Return the likelihood's part of that."""
        self._fill(self.moves.draft, point)
        return float(log_densities(self.target, self.moves.draft, 1.0)[_LIKELIHOOD])

    def climb(self, point: Point) -> Mode:
        """Move to a peak near a point. Learned shares go to their prior mean, so that heights compare."""
        self.load({name: value for name, value in point.items() if name != "size_shares"})
        target = self.target
        if not self.prior.is_mussvs and self.prior.rest < _CLIMBING_REST:
            vacancy, idle = np.full(self.effects, _CLIMBING_REST), np.arange(self.effects, -1, -1)
            target = target.with_prior(vacancy=vacancy, log_size_weights=idle * math.log(_CLIMBING_REST))
        self._climb(target, _CLIMB_SWEEPS)
        return Mode(self.here(), log_densities(target, self.state, 1.0)[_HEIGHT])

    def linger(self, point: Point) -> float:
        """Return the typical log density of a short run from a point."""
        self.load(point)
        return float(np.median(self.run(_LINGER_SWEEPS, record_all=True).log_density[_LINGER_SWEEPS // 2 :]))

    def log_odds(self, point: Point, link: Link) -> float:
        """Return the log of the ratio by which a jump from a point would be accepted, or NaN for no jump."""
        self.load(point)
        target, state, jumps = self.target, self.state, new_jumps([link], self.effects, self.tasks)
        here, ratios = log_densities(target, state, 1.0)[_HEIGHT], []
        for _ in range(1 if self.prior.is_mussvs else _ASSIGNMENTS):
            log_back = propose(target, jumps, 0, -1, state, self.moves.draft, self.rng)
            there = log_densities(target, self.moves.draft, 1.0)[_HEIGHT] if log_back > -math.inf else 0.0
            ratios.append(there - here + log_back)
        return ratios[0] if len(ratios) == 1 else float(special.logsumexp(ratios) - math.log(len(ratios)))

    def on(self, target: Target) -> "GibbsChain":
        """Return a view of this chain that has another posterior of the same shape."""
        view = copy.copy(self)
        view.target, view.design = target, target.products.design
        return view

    def barring(self, variables: np.ndarray) -> "GibbsChain":
        """Return a view of this chain in which some variables cannot act."""
        weights, totals = self.target.prior.weights.copy(), self.target.prior.totals.copy()
        weights[:, variables] = totals[:, variables] = 0.0
        return self.on(self.target.with_prior(weights=weights, totals=totals))

    def at(self, gamma: np.ndarray, noise: np.ndarray, slab: float) -> Point:
        """Return the point with these indicators, and with these variances where they are learned."""
        noise = noise if self.prior.per_task else np.full(self.tasks, noise.mean())
        return self._as_point(gamma, slab, noise, self.prior.size_shares)

    def scores(self, point: Point) -> np.ndarray:
        """Return (K, p): each variable's product with the residual of a point's model."""
        self.load(point)
        self._climb(self.target, 0)
        return self.moves.sweeper.fits.xpy[:, : self.count].copy()
