"""The search for a sparse model that few rows hide, and a test of that search on planted answers.

With few rows, some variables can explain nearly all of y while no handful of them stands out from chance.
Every ordinary search then ends in the same poor mode, so counting arrivals says nothing. A chain that is held
just warm enough to keep changing does find such a model, after a time that grows steeply with its size. How
long is enough is measured: needles as large as the prior makes plausible are planted in the same X, and
searched for in the same way.
"""

import math
from dataclasses import replace

import numpy as np

from mususie_ppl.data.design import Design
from mususie_ppl.data.units import noise_units, slab_unit
from mususie_ppl.reference.gibbs.chain import SEARCH_MARGIN, GibbsChain
from mususie_ppl.reference.gibbs.target import new_target
from mususie_ppl.reference.modes import Mode
from mususie_ppl.resolved import Resolved

# A number of effects is plausible if the prior gives it this probability.
_PLAUSIBLE = 0.009
# With this many times k log(p / k) rows, any search finds k effects at once.
_AMPLE_ROWS = 3.0
# The real search must go on for as long as it takes to find this many needles.
_NEEDLES = 8
# One more effect makes a needle several times as hard, unless it was found at once. So where they took more
# sweeps than this, the real search goes on for longer in proportion, up to the second figure.
_AT_ONCE, _MOST_BEYOND = 400, 10
# A needle leaves this share of what the sure variables do not explain.
_LEFT = 1e-3
# A search is so many stretches of sweeps. Each ends in a climb and in a change of the held noise variance.
_STRETCHES, _SWEEPS = 8, 25
# The noise is steered so that an effect which is not frozen changes in this share of the sweeps. Colder
# chains stay where they are, and warmer ones leave a needle that they have half found.
_CHURN = 0.6
# The held slab variance over the noise variance, for variables of variance 1; and the odds of an effect.
_SLAB_RATIO, _FILLING = 1.5, 30.0
_SPARE_EFFECTS = 2


def plausible_size(prior: Resolved) -> int:
    """Return the most effects that the prior makes plausible."""
    chances = prior.size_chances()
    return int(np.flatnonzero(chances >= min(_PLAUSIBLE, chances.max()))[-1])


def can_hide(design: Design, size: int) -> bool:
    """Whether the rows are so few that a model of that size could be hard to find."""
    return size > 1 and design.rows.mean() < _AMPLE_ROWS * size * math.log(max(design.variables / size, 1.0))


def _less(design: Design, coef: np.ndarray, kept: np.ndarray) -> Design:
    """Return the design whose response is `kept` (K,) times this one's, less X times `coef` (K, p)."""
    xty, yty, count = design.xty * kept[:, None], design.yty * kept**2, design.variables
    for k, own in enumerate(coef):
        product = design.product(k, own)
        yty[k] = max(yty[k] + own @ (product - 2 * xty[k, :count]), _LEFT**3 * design.yty[k])
        xty[k, :count] -= product
    return design._replace(xty=xty, yty=yty)


class WarmSearch:
    """Independent searches for up to `size` effects besides the `sure` ones, each followed by climbs."""

    def __init__(self, searcher: GibbsChain, sure: np.ndarray, size: int) -> None:
        prior, whole, fit = searcher.prior, searcher.design, np.zeros(sure.shape)
        for k, own in enumerate(map(np.flatnonzero, sure)):
            fit[k, own] = np.linalg.lstsq(whole.entries(k, own, own), whole.xty[k, own])[0]
        self.residual = design = _less(whole, fit, np.ones(len(sure)))
        self.searcher, self.sure, self.size, self.sweeps = searcher, sure, size, 0
        self.noise = 0.2 * noise_units(design, prior.per_task)
        self._ratio = _SLAB_RATIO * slab_unit(design) / noise_units(design, False)[0]
        effects = min(size + _SPARE_EFFECTS, prior.effects - sure.any(axis=0).sum())
        warm = replace(prior.with_odds(_FILLING), is_mussvs=True, effects=effects)
        warm = replace(warm, slab=1.0, noise_variance=self.noise, learn_sharing=False, learn_size=False)
        self.chain = GibbsChain(new_target(design, warm), warm, searcher.rng, SEARCH_MARGIN)

    def run(self, enough: float = math.inf) -> Mode:
        """Return the highest peak of one search, which ends early at one as high as `enough`."""
        chain, searcher, peaks = self.chain, self.searcher, list[Mode]()
        chain.load({"gamma": 0 * self.sure})
        while len(peaks) < _STRETCHES and not (peaks and peaks[-1].height >= enough):
            chain.state.noise[:], chain.state.slab[:] = self.noise, self._ratio * self.noise.mean()
            held = chain.run(_SWEEPS, record_all=True).variable
            gamma = chain.here()["gamma"] | self.sure
            peaks.append(searcher.climb(searcher.at(gamma, self.noise, slab_unit(searcher.design))))
            changes = (np.diff(held, axis=0) != 0).mean(axis=0)
            self.noise = self.noise * math.exp(_CHURN - changes.sum() / max(np.count_nonzero(changes), 1))
            self.sweeps += _SWEEPS
        return max(peaks, key=lambda peak: peak.height)


class Needles:
    """One planted response after another, each in the place of what a real search has to explain."""

    def __init__(self, real: WarmSearch, margin: float) -> None:
        self.real, self.margin, self.found, self.sweeps = real, margin, 0, 0
        self._current: tuple[WarmSearch, float] | None = None

    def _planted(self) -> tuple[WarmSearch, float]:
        """Return the search for a new needle, and the height that it must reach."""
        design, chain = self.real.residual, self.real.searcher
        prior, rng = chain.prior, chain.rng
        gamma, squares = 0 * self.real.sure, design.xtx[:, : design.variables]
        for j in rng.permutation(np.flatnonzero(prior.totals))[: self.real.size]:
            gamma[rng.permutation(len(gamma))[: 1 + rng.choice(len(gamma), p=prior.size_shares)], j] = 1
        gamma *= squares > 0
        noise = _LEFT * design.yty / design.rows if prior.noise_variance is None else prior.noise_variance
        left = np.minimum(noise * design.rows / design.yty, 1.0)
        each = (1 - left) * design.yty / np.maximum(gamma.sum(axis=1), 1)
        sizes = np.sqrt(each[:, None] / np.where(gamma, squares, 1.0))
        planted = _less(design, gamma * rng.choice([-1, 1], gamma.shape) * sizes, np.sqrt(left))
        searcher = chain.on(chain.target.with_products(design=planted))
        peak = searcher.climb(searcher.at(gamma, noise, slab_unit(design)))
        return WarmSearch(searcher, 0 * gamma, self.real.size), peak.height - self.margin

    def catch_up(self, budget: int) -> None:
        """Search for as long as the real search has, unless even twice the pace would overrun the budget."""
        most = 2 * budget / _NEEDLES  # For each needle.
        while self.found < _NEEDLES and self.sweeps < min(self.real.sweeps, most * (self.found + 1)):
            search, height = self._current = self._current or self._planted()
            before = search.sweeps
            if search.run(height).height >= height:
                self.found, self._current = self.found + 1, None
            self.sweeps += search.sweeps - before

    def wants_more(self) -> bool:
        """Whether the real search should go on, in case what hides is a little larger than the needles."""
        return self.real.sweeps < self.sweeps * min(self.sweeps / _AT_ONCE, _MOST_BEYOND)

    def blind_spot(self) -> str | None:
        """Say what the search could not find, if anything."""
        if self.found >= _NEEDLES:
            return None
        size = self.real.size + self.real.sure.any(axis=0).sum()
        return (
            f"with so few rows a model of {size} effects could hide, since it found {self.found} planted "
            f"ones and needs {_NEEDLES}; lower max_effects if you expect fewer, or use fewer variables"
        )
