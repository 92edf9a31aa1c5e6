"""Moves for any model that has indicators: a surrogate proposes, and the model's density accepts or rejects.

A sweep is several long walks of the indicators under the surrogate, one blind step that owes nothing to its
opinion, a jump if there are several peaks, fresh coefficients, a stretch of each scale, and a Hamiltonian
trajectory. Each leaves the model's posterior as it is, however poor the surrogate, which decides only how
fast the chain mixes.
"""

import itertools
import math
from typing import Any

import numpy as np

from mususie_ppl import limits
from mususie_ppl.certification.search import Search
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.errors import InputError
from mususie_ppl.reference.modes import Mode
from mususie_ppl.reference.pymc.continuous import Hamiltonian, Peak, factored, settle
from mususie_ppl.reference.pymc.density import Density, State
from mususie_ppl.reference.pymc.evaluation import function_of
from mususie_ppl.reference.pymc.recipes import Recipe, search_effects
from mususie_ppl.reference.pymc.scales import find_scales
from mususie_ppl.reference.pymc.surrogate import Surrogate
from mususie_ppl.reference.pymc.walk import log_weight, walk
from mususie_ppl.reference.records import Point

# The rounds of searching, fitting and tuning, and the sweeps in each.
_ROUNDS, _PILOT_SWEEPS = 3, 30
# In nats: how far below the best a peak is kept, and how far a surrogate may misjudge one that it serves.
_WINDOW, _MISJUDGED = 12.0, 5.0
_MOST_PEAKS, _MOST_SURROGATES = 8, 3
# A walk has up to this many steps for each indicator, or as many as leave it this chance to be accepted.
_LONGEST_WALK, _ACCEPTANCE = 9, 0.45
_PILOT_RATE, _TUNING_RATE = 0.2, 0.05
# The walks in a sweep. The warm-up sweeps at each of its first draws, and then at one in so many.
_WALKS, _WARM_UP, _LIGHT = 5, 60, 25
# The neck of a funnel begins where its width has shrunk by this many nats from the peak's.
_NECK = 0.5
# A new peak is sought from a fit under a slab this much wider, since its effects may be huge and cancel.
_WIDENING = 1e3


class CorrectedMoves:
    """The moves of the indicators and of all continuous variables. Building them searches for modes."""

    def __init__(self, model: Any, gamma: Any, recipe: Recipe, start: Point, sweeps: int) -> None:
        size = sum(start[value.name].size for value in model.continuous_value_vars)
        remedy = "keep fewer variables, or leave the model as mussvs_indicators builds it"
        limits.require_within(
            "continuous values", max(size, recipe.data.scale.size), limits.CHANGED_MODEL, remedy
        )
        self.density, self.sweeps = Density(model, gamma, start), sweeps
        if self.density.start.level == -math.inf:
            raise InputError("The model's density is zero where it starts; give pm.sample initvals.")
        self._prior = function_of(model, gamma.owner.op.dist_params(gamma.owner))
        self._tuned = 0.5, float(self.density.cells)
        self._surrogates: list[Surrogate] = []
        self._passed: list[np.ndarray] = []  # The indicators after each move of the current draw.
        self.search: Search | None = None
        with np.errstate(all="ignore"):
            self._peaks = [settle(self.density, self.density.start, is_fitted=False)]
            self._scales = find_scales(self.density, self._peaks[0].state)
            self._explore(recipe)
        self.modes = [Mode({"gamma": peak.state.gamma}, peak.height) for peak in self._peaks]

    def _explore(self, recipe: Recipe) -> None:
        """Search the best peak's surrogate, and run the chain from there, until no better peak turns up."""
        rng = np.random.default_rng(0)
        for _ in range(_ROUNDS):
            self._fit()
            best, found = self._peaks[0], self._searched(recipe, rng)
            for state in [*found, self._pilot(rng)]:
                known = any(np.array_equal(state.gamma, peak.state.gamma) for peak in self._peaks)
                if not known and state.level > -math.inf:
                    self._peaks.append(settle(self.density, state))
            self._peaks.sort(key=lambda peak: -peak.height)
            self._peaks = [p for p in self._peaks[:_MOST_PEAKS] if p.height > self._peaks[0].height - _WINDOW]
            if self._peaks[0].height < best.height + _MISJUDGED:
                break
        else:
            self.search = self.search and self.search._replace(blind_spot="each round found a better mode")
        self._fit()
        self._pilot(rng)

    def _fit(self) -> None:
        """Give the best peak a surrogate, and any other that the surrogates so far misjudge."""

        def misjudged(surrogate: Surrogate, peak: Peak) -> bool:
            here, there = (log_weight(surrogate.marginal, p.state.gamma)[0] for p in (surrogate.peak, peak))
            return not abs(there - here - (peak.height - surrogate.peak.height)) < _MISJUDGED

        earlier, self._surrogates = {id(surrogate.peak): surrogate for surrogate in self._surrogates}, []
        for peak in self._peaks:
            if len(self._surrogates) < _MOST_SURROGATES and all(misjudged(s, peak) for s in self._surrogates):
                prior = self._prior(self.density.point(*peak.state[:2]))
                self._surrogates.append(earlier.get(id(peak)) or Surrogate(self.density, peak, prior))
        # Each gets walks in proportion to its peak's mass, and a few in any case.
        turns = (
            np.exp([surrogate.peak.height - self._peaks[0].height for surrogate in self._surrogates]) + 0.05
        )
        self._turns = turns / turns.sum()
        pairs = itertools.combinations((peak.state.gamma for peak in self._peaks), 2)
        crossings = np.array([a ^ b for a, b in pairs], np.int8).reshape(-1, *self.density.shape)
        for surrogate in self._surrogates:
            surrogate.marginal = surrogate.marginal._replace(crossings=crossings)

    def _searched(self, recipe: Recipe, rng: np.random.Generator) -> list[State]:
        """Search the surrogate as the compiled sampler would. Return its modes, barely shrunk."""
        surrogate, (tasks, count) = self._surrogates[0], self.density.shape
        q, rows = surrogate.marginal, np.array(recipe.data.n) + count
        if not (q.gram.diagonal() > 0).any():
            return []
        blocks = np.einsum("kikj->kij", q.gram.reshape(tasks, count, tasks, count))
        read = blocks.diagonal(0, 1, 2) > 0
        roots = [factored(block, 1) for block in blocks]
        grams = [root @ root.T * np.outer(own, own) for root, own in zip(roots, read, strict=True)]
        scores = q.score.reshape(tasks, count) * read
        explained = [
            np.sum(np.linalg.solve(root, score) ** 2) for root, score in zip(roots, scores, strict=True)
        ]
        working = Tasks.from_sufficient(
            grams, list(scores), list(rows + explained), list(rows), False, adjust=False
        )
        prior = recipe.prior.replace(slab_variance=None, noise_variance=1.0)
        searched = search_effects(
            working, prior.resolve(recipe.data.variables, working.informative), None, rng, 1
        )
        self.search, states = searched.search, []
        for gamma in (mode.point["gamma"].astype(np.int8) for mode in searched.modes):
            entries = np.flatnonzero(self.density.live(gamma) & self.density.linear)
            if wide := surrogate.given(gamma, entries, _WIDENING):
                x = surrogate.centre.copy()
                x[entries] = wide.coloured(np.zeros(len(entries)))
                states.append(self.density(gamma, x))
        return states

    def _pilot(self, rng: np.random.Generator) -> State:
        self.begin(rng)
        state = self._peaks[0].state
        for _ in range(_PILOT_SWEEPS):
            state = self._sweep(state, _PILOT_RATE, is_pilot=True)
        for surrogate in self._surrogates:
            surrogate.follow(surrogate.centre, self._scales, self._odds(surrogate.peak.state))
        self._tuned = self._hamiltonian.step, self._walk
        return state

    def begin(self, rng: np.random.Generator) -> None:
        """Begin a chain."""
        self.rng, self._draws, self._diverged = rng, 0, False
        self._hamiltonian, self._walk = Hamiltonian(self.density, self._tuned[0]), self._tuned[1]
        self.density.seed(rng)

    def draw(self, point: Point, tuning: bool) -> tuple[Point, dict[str, Any]]:
        """Return the next draw, and its statistics. A chain at the model's own start moves to a peak."""
        state, self._diverged, self._passed = self.density.read(point), False, []
        if not self._draws and np.array_equal(state.gamma, self.density.start.gamma):
            state = self.density(*self._peaks[self.rng.integers(len(self._peaks))].state[:2])
        self._draws += 1
        with np.errstate(all="ignore"):
            # The chain starts tuned and at a peak, so most of a long warm-up can be light.
            is_due = self._draws <= _WARM_UP or self._draws % _LIGHT == 0
            for _ in range(is_due if tuning else self.sweeps):
                state = self._sweep(state, _TUNING_RATE * tuning)
        passed = [*self._passed, state.gamma]
        statistics = {"passed": passed, "kernel_lp": state.level, "diverging": self._diverged}
        return point if tuning and not is_due else self.density.completed(state), statistics

    def _sweep(self, state: State, tuning: float, is_pilot: bool = False) -> State:
        """All chains share the surrogates, so only a pilot may change those."""
        rng, surrogates = self.rng, self._surrogates
        odds = self._odds(state)
        for surrogate in surrogates:
            surrogate.follow(state.x, self._scales, odds)
        # A poor surrogate allows only short walks, so it gets more of them.
        walks = round(_WALKS * min(max(3 * self.density.cells / self._walk, 1), 3))
        for surrogate in (surrogates[i] for i in rng.choice(len(surrogates), walks, p=self._turns)):
            rate = tuning * (surrogate is self._nearest(state.gamma))
            steps = math.ceil(self._walk * 10 ** -rng.random())
            state, chance = self._walked(state, surrogate, steps, 1.0, learns=is_pilot and rate > 0)
            self._passed.append(state.gamma)
            longer = self._walk * math.exp(rate * (chance - _ACCEPTANCE))
            self._walk = min(max(longer, 2.0), _LONGEST_WALK * self.density.cells)
        # Without a slab the surrogate knows little, and blind steps do the work.
        for _ in range(1 if self.density.slab else self.density.cells):
            state = self._walked(state, surrogate, 1, 0.0)[0]
        if len(surrogates) > 1:
            here, there = (surrogates[i] for i in rng.permutation(len(surrogates))[:2])
            gamma = state.gamma ^ here.peak.state.gamma ^ there.peak.state.gamma
            there.follow(state.x + there.centre - here.centre, self._scales, odds)
            state = self._tried(state, gamma, here, there, 0.0)[0]
        nearest = self._nearest(state.gamma)
        nearest.follow(state.x, self._scales, odds)
        state = self._tried(state, state.gamma, nearest, nearest, 0.0, afresh=True)[0]
        for scale in self._scales:
            state = scale.move(self.density, state, rng)
        return self._glided(state, tuning)

    def _odds(self, state: State) -> np.ndarray:
        return self._prior(self.density.point(state.gamma, state.x))[0]

    def _glided(self, state: State, tuning: float) -> State:
        """Follow a trajectory. One that fails in a funnel's neck is no fault: the stretches serve there."""
        surrogate = self._nearest(state.gamma)
        narrow = any(s.power * (state.x - surrogate.centre)[s.entry] < -_NECK for s in self._scales)
        root = factored(surrogate.restricted(state.gamma, state.live.nonzero()[0])[0], -1)
        state = self._hamiltonian.move(state, root, self.rng, 0.0 if narrow else tuning)
        self._diverged |= self._hamiltonian.diverged and not narrow
        return state

    def _nearest(self, gamma: np.ndarray) -> Surrogate:
        return min(self._surrogates, key=lambda other: np.count_nonzero(gamma ^ other.peak.state.gamma))

    def _walked(
        self, state: State, surrogate: Surrogate, steps: int, power: float, learns: bool = False
    ) -> tuple[State, float]:
        """Try where a walk ends, and return its chance too. If the surrogate `learns`, correct it."""
        gamma = state.gamma.copy()
        rise = walk(surrogate.marginal, gamma, np.empty_like(gamma), steps, power, self.rng)
        if not (change := gamma - state.gamma).any():
            return state, 1.0
        state, log_odds = self._tried(state, gamma, surrogate, surrogate, rise)
        if learns:
            surrogate.correct(change, log_odds)
        return state, math.exp(min(log_odds, 0.0))

    def _tried(
        self,
        state: State,
        gamma: np.ndarray,
        here: Surrogate,
        there: Surrogate,
        rise: float,
        afresh: bool = False,
    ) -> tuple[State, float]:
        """Accept or reject other indicators, which were favoured by `rise` nats. Return the log odds too.

        The entries that both models have keep their place in the surrogate's posterior, so that its errors
        about them cancel. New ones are drawn from it, or all are if `afresh`. The scales shift from one
        peak's to the other's.
        """
        live, linear = self.density.live(gamma), self.density.linear
        keep = live & state.live & linear & (not afresh)
        kept = keep.nonzero()[0]
        old = here.given(state.gamma, np.concatenate([kept, (state.live & linear & ~keep).nonzero()[0]]))
        new = there.given(gamma, np.concatenate([kept, (live & linear & ~keep).nonzero()[0]]))
        if old is None or new is None:
            return state, -math.inf
        before = old.whitened(state.x)
        after = np.concatenate([before[: len(kept)], self.rng.standard_normal(len(new.entries) - len(kept))])
        x = (state.x + (there.centre - here.centre)) * live
        x[new.entries] = new.coloured(after)
        draft = self.density(gamma, x)
        log_odds = draft.level - state.level - rise + old.log_density(before) - new.log_density(after)
        log_odds = -math.inf if math.isnan(log_odds) else log_odds
        return draft if log_odds > -self.rng.standard_exponential() else state, log_odds
