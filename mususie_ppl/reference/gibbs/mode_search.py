"""Search the posterior for modes, before the chains run and between their rounds."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from mususie_ppl.certification.search import ARRIVALS, Search
from mususie_ppl.data.entries import prefetch
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.units import noise_units, slab_unit
from mususie_ppl.reference.gibbs.chain import SEARCH_MARGIN, GibbsChain
from mususie_ppl.reference.gibbs.groups import best_groups, essential, find_groups
from mususie_ppl.reference.gibbs.needles import Needles, WarmSearch, can_hide, plausible_size
from mususie_ppl.reference.gibbs.target import Target
from mususie_ppl.reference.modes import Mode, Modes
from mususie_ppl.reference.records import Point
from mususie_ppl.reference.starts import distant_indicators
from mususie_ppl.resolved import Resolved

# From a random start, a chain has nearly always found its mode in this many sweeps.
_RESTARTS, _RESTART_SWEEPS = 12, 10
# After the first few, one that lacks no more than this share of the best mode has nowhere else to go.
_FIRST_SWEEPS, _MISSING = 3, 0.15
# Each further search, while the search is not finished, takes this many more.
_PATIENCE = 4
# The peaks of one basin differ by about the first figure, in nats, and the second for each root of an effect.
_MARGIN, _MARGIN_BY_SIZE = 3.0, 2.0
# The groups that are tried on a mode's residual, and in the place of each of its parts.
_PLANTED, _PLANTED_AS_MIMICS = 8, 2
# A mimic must explain about as much as the part did: this share of its squared z, less this for chance.
_MIMIC_SHARE, _MIMIC_SLACK = 0.8, 10.0
# How many modes have their parts barred in turn, and within how many nats of the best they must be.
_BASES, _RIVAL = 12, 8.0
# In nats: a mode that is no further above one that is explored is taken for a variant of it.
_SHADE = 2.0
# Variables this correlated with a barred one would simply stand in for it, so they are barred with it.
_PROXY = 0.7
# For the first starts: the noise variance over var(y), and the slab variance over its unit.
_SCALES = ((1.0, 0.05), (0.02, 100.0), (0.3, 0.3), (0.1, 0.01))
# A planted model starts under a slab that hardly shrinks it, since its effects may be huge and cancel.
_WIDE_SLAB = 1e6
# The same model can have a second mode, in which its signal passes for noise.
_EXTREMES = ((1.0, 1e-6), (0.01, _WIDE_SLAB))


class ModeSearch:
    """Short runs from many starts. `modes` holds the peaks at which they end."""

    def __init__(self, data: Tasks, target: Target, prior: Resolved, rng: np.random.Generator) -> None:
        self.chain = chain = GibbsChain(target, prior, rng, SEARCH_MARGIN)
        design, self.rng = chain.design, rng
        self.modes = Modes(chain, data.variables)
        self.possible = data.informative & (prior.totals > 0)
        self._size = plausible_size(prior)
        self._filled = self._size + 1 if prior.learn_size and self._size < chain.effects else chain.effects
        self._noise, self._slab = noise_units(design, prior.per_task), slab_unit(design)
        self._lengths = np.sqrt(np.where(data.informative, design.xtx[:, : design.variables], np.inf))
        self._groups = find_groups(design, (prior.totals > 0) & (prior.effects > 1), self.rng)
        self._ends: list[Mode] = []  # Where each independent search ended.
        self._sweeps = 0
        self._needles: Needles | None = None
        self._explored: list[Mode] = []
        indicators = distant_indicators(data.design, self.possible, self._filled, len(_SCALES), self.rng)
        self.starts = [self._point(gamma, *scales) for gamma, scales in zip(indicators, _SCALES, strict=True)]

    def _point(self, gamma: np.ndarray, noise: float, slab: float) -> Point:
        """A point with the variances that are learned, in units of the data."""
        return self.chain.at(gamma, noise * self._noise, slab * self._slab)

    def random_start(self) -> Point:
        """Return a full model of random variables, with variances on random scales."""
        gamma, candidates = np.zeros(self.possible.shape, np.int8), np.flatnonzero(self.possible.any(axis=0))
        chosen = self.rng.permutation(candidates)[: self._filled]
        gamma[:, chosen] = self.possible[:, chosen]
        return self._point(gamma, 10 ** self.rng.uniform(-2.5, 0), 10 ** self.rng.uniform(-3, 2))

    def _settle(self, point: Point, chain: GibbsChain, sweeps: int) -> Point:
        for k, row in enumerate(point["gamma"]):
            prefetch(chain.target.products, k, np.flatnonzero(row))
        chain.load(point)
        chain.run(sweeps)
        return chain.here()

    def _descend(self, start: Point, sweeps: int) -> Mode:
        """Return the peak after some sweeps from a start, or sooner if the chain joins the best mode."""
        point = self._settle(start, self.chain, _FIRST_SWEEPS)
        best = max(self._ends, key=lambda end: end.height).point if self._ends else self.starts[0]
        if (best["gamma"] > point["gamma"]).sum() >= _MISSING * best["gamma"].sum():
            point = self._settle(point, self.chain, sweeps - _FIRST_SWEEPS)
        return self.chain.climb(point)

    def search(self, hints: Sequence[np.ndarray] = ()) -> None:
        """Run the first searches. `hints` are models (K, p) that some other method favours."""
        for start in self.starts:
            self._arrive(self._descend(start, _RESTART_SWEEPS), inhabited=True)
        self.restart()
        for gamma in [*hints, self.starts[1]["gamma"]]:
            self.modes.add(self.chain.climb(self._point(gamma * self.possible, 0.3, _WIDE_SLAB)))
        self._plant(self.starts[0], None, _PLANTED)
        self._explore()

    def _arrive(self, mode: Mode, inhabited: bool = False) -> None:
        """Note where an independent search ended."""
        self.modes.add(mode, inhabited=inhabited)
        self._ends.append(mode)

    def restart(self, count: int = _RESTARTS, sweeps: int = _RESTART_SWEEPS) -> None:
        """Run searches from random starts."""
        for _ in range(count):
            self._arrive(self._descend(self.random_start(), sweeps))
        self._sweeps += count * sweeps

    def _margin(self) -> float:
        return _MARGIN + _MARGIN_BY_SIZE * math.sqrt(self.modes.best.point["gamma"].any(axis=0).sum())

    def outcome(self) -> Search:
        """Return what the independent searches have reached."""
        blind_spot = self._needles.blind_spot() if self._needles else None
        return Search([end.height for end in self._ends], self._margin(), blind_spot)

    def _look_deeper(self) -> None:
        """If the rows could hide more effects than are sure, set up the search for those.

        An effect is sure if all the searches that reached the best peak have it, and they are enough.
        """
        if not can_hide(self.chain.design, self._size):
            return
        least = max(end.height for end in self._ends) - self._margin()
        arrived = [end.point["gamma"] for end in self._ends if end.height >= least]
        if len(arrived) < ARRIVALS and self._needles:
            return
        sure = np.min(arrived, axis=0) * np.int8(len(arrived) >= ARRIVALS)
        hidden = self._size - int(sure.any(axis=0).sum())
        if not can_hide(self.chain.design, hidden):
            self._needles = None
        elif not self._needles or hidden != self._needles.real.size:
            self._needles = Needles(WarmSearch(self.chain, sure, hidden), self._margin())

    def finish(self, budget: int) -> Search:
        """Search until the search is finished, or has had `budget` sweeps in all. Needles get as many."""
        self._look_deeper()
        while self._sweeps < budget and (
            self.outcome().shortfall() or (self._needles and self._needles.wants_more())
        ):
            if self._needles:
                before = self._needles.real.sweeps
                self._arrive(self._needles.real.run())
                self._sweeps += self._needles.real.sweeps - before
                self._needles.catch_up(budget)
            else:
                self.restart(1, _PATIENCE * len(self._ends))
            self._explore()
            self._look_deeper()
        return self.outcome()

    def follow(self, points: Sequence[Point]) -> None:
        """Climb from places where the chains have been, and explore anything better than was known.

        If a chain has done better than any search, the chains are the searches that count.
        """
        known, peaks = self.modes.best.height, [self.chain.climb(point) for point in points]
        if max(peak.height for peak in peaks) > known + self._margin():
            self._ends += peaks
        for peak in peaks:
            self.modes.add(peak, inhabited=True)
        self._explore()

    def _next_base(self) -> Mode | None:
        """The best mode, unless it is only a shade above one that is explored; then its furthest rival."""
        modes, done = self.modes.ranked(), {mode.key for mode in self._explored}
        if not modes or len(done) >= _BASES:
            return None
        if modes[0].height > max((mode.height + _SHADE for mode in self._explored), default=-np.inf):
            return modes[0]
        rivals = [mode for mode in self.modes.spread(2, _RIVAL) if mode.key not in done]
        return rivals[-1] if rivals and len(done) < 2 else None

    def _explore(self) -> None:
        """From good modes, add what acts jointly, and see what replaces each part when that is barred."""
        while (base := self._next_base()) is not None:
            self._explored.append(base)
            self._plant(base.point, base, _PLANTED)
            for scales in _EXTREMES if "slab_variance" in base.point else ():
                self.modes.add(self.chain.climb(self._point(base.point["gamma"], *scales)), base)
            for variables in self._parts(base):
                gamma = base.point["gamma"].copy()
                gamma[:, variables] = 0
                without, barred = base.point | {"gamma": gamma}, self.chain.barring(variables)
                replaced = barred.climb(self._settle(without, barred, 1))
                # If nothing took their place, they would only come back.
                if (replaced.point["gamma"] > gamma).any():
                    self.modes.add(self.chain.climb(replaced.point), base)
                if len(self._groups.members):
                    lost = 2 * (self.chain.log_likelihood(base.point) - self.chain.log_likelihood(without))
                    least = _MIMIC_SHARE * lost - _MIMIC_SLACK
                    self._plant(without, base, _PLANTED_AS_MIMICS, least, variables)

    def _parts(self, base: Mode) -> Iterator[np.ndarray]:
        """Yield each variable of a mode, each with its proxies, and all of them together."""
        gamma = base.point["gamma"]
        acting = np.flatnonzero(gamma.any(axis=0))
        for j in acting:
            yield np.array([j])
            k = int(gamma[:, j].argmax())
            products = self.chain.gram_column(k, int(j))
            proxies = np.flatnonzero(np.abs(products) > _PROXY * self._lengths[k] * self._lengths[k, j])
            if len(proxies) > 1:
                yield proxies
        if len(acting) > 1:
            yield acting

    def _plant(
        self, context: Point, origin: Mode | None, count: int, least: float = 0.0, barred: ArrayLike = ()
    ) -> None:
        """Add to a model each of the groups that best explain its residual, and over `least`, and climb."""
        z = self.chain.scores(context) / self._lengths / np.sqrt(self.chain.state.noise)[:, None]
        # A barred variable that seems to explain nothing draws attention to the groups that can replace it.
        ranking = z * ~np.isin(np.arange(z.shape[1]), barred)
        for members in best_groups(self._groups, ranking, count, least):
            members = essential(self.chain.design, members[~np.isin(members, barred)], z, self.chain.effects)
            gamma = context["gamma"].copy()
            others = np.setdiff1d(np.flatnonzero(gamma.any(axis=0)), members)
            gamma[:, self.rng.permutation(others)[self.chain.effects - len(members) :]] = 0
            gamma[:, members] = self.possible[:, members]
            wide = {"slab_variance": np.array(_WIDE_SLAB * self._slab)} if "slab_variance" in context else {}
            self.modes.add(self.chain.climb(context | {"gamma": gamma} | wide), origin)
