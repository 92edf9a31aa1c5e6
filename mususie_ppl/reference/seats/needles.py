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
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.prior import Resolved
from mususie_ppl.reference.modes import Mode
from mususie_ppl.reference.mussvs.target import mussvs_target
from mususie_ppl.reference.seats.chain import SCOUT_MARGIN, SeatChain

# A number of effects is plausible if the prior gives it this probability.
_PLAUSIBLE = 0.01
# With this many times k log(p / k) rows, any search finds k effects at once.
_AMPLE_ROWS = 3.0
# The real search must go on for as long as it takes to find this many needles.
_NEEDLES = 8
# A needle leaves this share of what the sure variables do not explain.
_LEFT = 1e-3
# A variable is sure if the model would lose this many nats without it.
_SURE = 10.0
# A search is so many stretches of sweeps. Each ends in a climb and in a change of the held noise variance.
_STRETCHES, _SWEEPS = 8, 25
# The noise is steered so that a seat which is not frozen changes in this share of the sweeps. Colder chains
# stay where they are, and warmer ones leave a needle that they have half found.
_CHURN = 0.6
# The held slab variance over the noise variance, for variables of variance 1; and the odds of filling a seat.
_SLAB_RATIO, _FILLING = 1.5, 30.0
_SPARE_SEATS = 2


def plausible_size(prior: Resolved) -> int:
    """Return the most effects that the prior makes plausible."""
    chances = prior.size_chances()
    return int(np.flatnonzero(chances >= min(_PLAUSIBLE, chances.max()))[-1])


def can_hide(design: Design, size: int) -> bool:
    """Whether the rows are so few that a model of that size could be hard to find."""
    return size > 1 and design.rows.mean() < _AMPLE_ROWS * size * math.log(max(design.variables / size, 1.0))


class WarmSearch:
    """Independent searches of one response, each by a warm chain from the empty model. `scout` climbs."""

    def __init__(self, scout: SeatChain, size: int) -> None:
        design, prior = scout.design, scout.prior
        factor = _FILLING / (1 + _FILLING) / prior.totals.sum()
        self.scout, self.noise = scout, 0.2 * noise_units(design, prior.per_task)
        self._ratio = _SLAB_RATIO * slab_unit(design) / noise_units(design, False)[0]
        warm = replace(
            prior, probabilities=factor * prior.probabilities, totals=factor * prior.totals, slab=1.0,
            effects=min(size + _SPARE_SEATS, prior.effects), noise_variance=self.noise, learn_sharing=False,
        )  # fmt: skip
        self.chain, self.sweeps = SeatChain(mussvs_target(design, warm), warm, scout.rng, SCOUT_MARGIN), 0

    def run(self, enough: float = math.inf) -> Mode:
        """Return the highest peak of one search, which ends early at one as high as `enough`."""
        chain, peaks = self.chain, list[Mode]()
        chain.load({"gamma": np.zeros((chain.tasks, chain.count), np.int8)})
        while len(peaks) < _STRETCHES and not (peaks and peaks[-1].height >= enough):
            held = {"noise_variance": self.noise, "slab_variance": self._ratio * self.noise.mean()}
            chain.state.noise[:], chain.state.slab[:] = held.values()
            chain.begin(Plan(0, _SWEEPS, 1))
            chain.advance(_SWEEPS)
            changes = (np.diff(chain.records.variable, axis=0) != 0).mean(axis=0)
            self.noise = self.noise * math.exp(_CHURN - changes.sum() / max(np.count_nonzero(changes), 1))
            self.sweeps += _SWEEPS
            peaks.append(self.scout.climb(self.scout.at(chain.here()["gamma"], *held.values())))
        return max(peaks, key=lambda peak: peak.height)


def sure_variables(scout: SeatChain, mode: Mode) -> np.ndarray:
    """Return a mode's indicators (K, p), but for the variables that it could do without."""
    gamma, level = mode.point["gamma"].copy(), scout.log_density(mode.point)
    for j in np.flatnonzero(gamma.any(axis=0)):
        without = mode.point["gamma"].copy()
        without[:, j] = 0
        gamma[:, j] *= level - scout.log_density(mode.point | {"gamma": without}) > _SURE
    return gamma


class Needles:
    """One planted response after another: the fit of the `sure` variables, and more effects up to `size`."""

    def __init__(self, scout: SeatChain, sure: np.ndarray, size: int, margin: float) -> None:
        self.scout, self.sure, self.size, self.margin = scout, sure, size, margin
        self.hidden = size - int(sure.any(axis=0).sum())
        self.found = 0 if can_hide(scout.design, self.hidden) else _NEEDLES
        self.sweeps = 0
        self._current: tuple[WarmSearch, float] | None = None

    def _planted(self) -> tuple[WarmSearch, float]:
        """Return the search for a new needle, and the height that it must reach."""
        design, prior, rng = self.scout.design, self.scout.prior, self.scout.rng
        (tasks, count), gamma = self.sure.shape, self.sure.copy()
        free = np.flatnonzero((prior.totals > 0) & ~gamma.any(axis=0))
        for j in rng.permutation(free)[: self.hidden]:
            gamma[rng.permutation(tasks)[: 1 + rng.choice(tasks, p=prior.size_shares)], j] = 1
        gamma *= design.xtx[:, :count] > 0
        xty, yty, noise = design.xty.copy(), design.yty.copy(), np.zeros(tasks)
        for k in range(tasks):
            old, new = np.flatnonzero(self.sure[k]), np.flatnonzero(gamma[k] > self.sure[k])
            fit, needle = np.zeros((2, count))
            fit[old] = np.linalg.lstsq(design.entries(k, old, old), xty[k, old])[0]
            needle[new] = rng.choice([-1, 1], len(new)) / np.sqrt(design.xtx[k, new])
            residual = max(yty[k] - fit @ xty[k, :count], _LEFT**3 * yty[k])
            noise[k] = (
                _LEFT * residual / design.rows[k] if prior.noise_variance is None else prior.noise_variance[k]
            )
            kept = min(noise[k] * design.rows[k] / residual, 1.0) ** 0.5
            # The planted response is `kept` times the real one, plus X times `coef`.
            coef = (1 - kept) * fit + needle * ((1 - kept**2) * residual / max(len(new), 1)) ** 0.5
            product = design.product(k, coef)
            yty[k] = kept**2 * yty[k] + coef @ (2 * kept * xty[k, :count] + product)
            xty[k, :count] = kept * xty[k, :count] + product
        scout = self.scout.seeing(design._replace(xty=xty, yty=yty))
        peak = scout.climb(scout.at(gamma, noise, slab_unit(design)))
        return WarmSearch(scout, self.size), peak.height - self.margin

    def search(self) -> None:
        """Run one more search for the current needle."""
        search, height = self._current = self._current or self._planted()
        self.sweeps -= search.sweeps
        if search.run(height).height >= height:
            self.found, self._current = self.found + 1, None
        self.sweeps += search.sweeps

    def could_finish(self, budget: int) -> bool:
        """Whether some are left to find, and at twice the pace so far they would be within a budget."""
        return self.found < _NEEDLES and self.sweeps * _NEEDLES < 2 * budget * (self.found + 1)

    def blind_spot(self) -> str | None:
        """Say what the search could not find, if anything."""
        if self.found >= _NEEDLES:
            return None
        return (
            f"with so few rows, a model of {self.size} effects could hide from it, since it found only "
            f"{self.found} of the {_NEEDLES} that it must when they are planted; "
            "lower max_effects if you expect fewer, or use fewer variables"
        )
