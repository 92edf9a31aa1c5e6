"""A prior as the engines read it: arrays for one data set, and the sums over models that they imply."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from mususie_ppl.errors import InputError
from mususie_ppl.kernels.sharing import Sharing, new_sharing, subset_chances

ROUNDING = 1e-12
# A learned size is negative binomial: with s effects, the odds of one more on any variable are the first
# figure times s plus the second, so three are expected. But no variable's odds rise above those of using this
# share of p effects: among few variables, noise keeps low PIPs.
_NEXT_EFFECT, _SIZE_SHAPE, DENSEST = 0.5, 3, 0.1
ONE_SLAB = (
    "slab_variance has an entry per effect, which only muSuSiE for selection can use: fit, or "
    'sample and exact with model="mususie". Otherwise give one number, or None to learn it.'
)


@dataclass(frozen=True)
class Resolved:
    """A prior as arrays, for one data set."""

    is_mussvs: bool  # If not, it is laid out for muSuSiE or for graphs.
    probabilities: np.ndarray  # (K, p): by subset size and variable
    totals: np.ndarray  # (p,): summed over a variable's subsets
    effects: int  # Those that are not idle, and at least one.
    slab: float | np.ndarray | None  # τ: of all effects, of each that is not idle, or None to learn it
    noise_variance: np.ndarray | None  # (K,)
    per_task: bool
    size_shares: np.ndarray  # (K,): how effects divide over the subset sizes 1..K
    learn_sharing: bool
    learn_size: bool
    guess_weight: float  # The number of effects that `size_shares` is worth, if the shares are learned.
    seen: np.ndarray  # (p,): the tasks in which each variable varies
    weights: np.ndarray  # (p,): with mean 1

    @property
    def slab_variance(self) -> float | None:
        """τ, for a model that has only one."""
        if isinstance(self.slab, np.ndarray):
            raise InputError(ONE_SLAB)
        return self.slab

    def effect_variances(self) -> np.ndarray | None:
        """Return τ of each of the `effects`, or None if they are to be learned."""
        return np.full(self.effects, self.slab) if isinstance(self.slab, float) else self.slab

    @property
    def cap(self) -> int | None:
        """L as a limit; or None if the effects have their own variances or must all act, and so fill it."""
        return None if isinstance(self.slab, np.ndarray) or not self.rest else self.effects

    def sharing(self, seen: np.ndarray | None = None) -> Sharing:
        """Return the prior on the size shares, for variables seen in these numbers of tasks."""
        concentration = self.guess_weight * self.size_shares * self.learn_sharing
        return new_sharing(concentration, self.seen if seen is None else seen)

    def with_shares(self, shares: np.ndarray) -> "Resolved":
        """Return this prior with each variable's total divided over subset sizes in other shares."""
        sharing = self.sharing()
        chances = np.zeros((len(sharing.overlap), len(shares)))
        subset_chances(sharing, shares, chances)
        return replace(self, probabilities=chances[sharing.kind[self.seen]].T * self.totals)

    def _learned_odds(self, used: Any) -> Any:
        """The odds of one more effect, on any variable, once so many are `used`."""
        unused = np.maximum(len(self.totals) - used, 1)
        return np.minimum((used + _SIZE_SHAPE) * _NEXT_EFFECT, unused * DENSEST / (1 - DENSEST))

    def with_odds(self, odds: float) -> "Resolved":
        """Return this prior with such odds that an effect is used at all."""
        factor = odds / (1 + odds) / self.totals.sum()
        return replace(self, probabilities=factor * self.probabilities, totals=factor * self.totals)

    def with_room(self, used: int, effects: int) -> "Resolved":
        """Return muSuSiE's prior, in which the effects besides the `used` ones share the odds of one more."""
        odds = self._learned_odds(used) / max(effects - used, 1)
        return replace(self.with_odds(odds) if self.learn_size else self, effects=effects)

    @property
    def rest(self) -> float:
        """The probability of no effect."""
        rest = 1.0 - float(self.totals.sum())
        return rest if rest > 10 * ROUNDING else 0.0

    def odds(self) -> np.ndarray:
        """Return muSSVS's odds, (K, p)."""
        if not self.rest:
            raise InputError(
                "The prior leaves no mass for 'no effect', so muSSVS's odds are infinite; "
                "lower the probabilities, or give odds or omega."
            )
        return self.probabilities / self.rest

    def log_odds(self) -> np.ndarray:
        """Return (K + 1, p): the log odds by subset size, with zeros for the empty subset."""
        with np.errstate(divide="ignore"):
            return np.vstack([np.zeros(len(self.totals)), np.log(self.odds())])

    def log_arrangements(self) -> np.ndarray:
        """Return log L! / (L − s)! for s = 0..L: the ways to assign s variables in L effects."""
        return np.append(0.0, np.cumsum(np.log(np.arange(self.effects, 0, -1))))

    def log_size_weights(self) -> np.ndarray:
        """Return the log of muSSVS's prior weight of a model of s = 0..L variables, besides their odds.

        With a fixed size that is `log_arrangements`. A learned one is negative binomial.
        """
        if not self.learn_size:
            return self.log_arrangements()
        steps = self._learned_odds(np.arange(self.effects)) * self.rest / self.totals.sum()
        return np.append(0.0, np.cumsum(np.log(steps)))

    def size_chances(self) -> np.ndarray:
        """Return the probability that 0..L effects act, before repeats of a variable are ruled out."""
        sizes = np.arange(self.effects + 1)
        log_weights = self.log_size_weights() - special.gammaln(sizes + 1)
        log_weights += special.xlogy(sizes, self.totals.sum()) + special.xlogy(sizes[::-1], self.rest)
        return special.softmax(log_weights)

    def log_normalizer(self) -> float:
        """Return the log of muSSVS's prior weight summed over all models."""
        self.odds()  # It refuses a prior whose odds are infinite.
        largest = self.totals.max()
        # running[j] sums, over the sets of s variables among the first j + 1, the product of their odds.
        running, log_scale, terms = np.ones(len(self.totals)), 0.0, [0.0]
        for size in range(min(self.effects, int(np.count_nonzero(self.totals)))):
            running = np.cumsum(self.totals / largest * np.append(float(size == 0), running[:-1]))
            log_scale += math.log(running[-1] * largest / self.rest)
            running /= running[-1]
            terms.append(log_scale)
        return float(np.logaddexp.reduce(terms + self.log_size_weights()[: len(terms)]))
