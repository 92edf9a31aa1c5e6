"""The sizes of a run's rounds."""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.certification.mixing import BATCHES, batch_cuts

# An extended round has between `BATCHES` and this many batches. Past it, neighbours are merged.
_MOST_BATCHES = 2 * BATCHES


class Plan(NamedTuple):
    """The size of one round, per chain.

    A round that extends the last keeps its draws, as `kept` batches. The chains go on from where they were,
    and every round leaves the posterior invariant, so the two are one longer run.
    """

    tune: int
    draws: int
    thin: int  # Steps per draw.
    batches: int = BATCHES
    kept: int = 0  # Each is as long as one of this round's own.

    @property
    def steps(self) -> int:
        """To be run."""
        return (self.tune + self.draws) * self.thin

    @property
    def all_draws(self) -> int:
        """To be judged: this round's and those that it keeps."""
        return self.draws * (self.batches + self.kept) // self.batches

    @property
    def cuts(self) -> np.ndarray:
        """The draws at which this round's batches begin, and the end."""
        return self.tune + batch_cuts(self.draws, self.batches)

    def joined_batches(self, earlier: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Return the means (chain, batch, …) of both rounds, with the earlier merged to this one's length."""
        merged = earlier.reshape(len(earlier), self.kept, -1, *earlier.shape[2:]).mean(axis=2)
        return np.concatenate([merged, own], axis=1)

    def joined_draws(self, earlier: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Return the draws (chain, draw, …) of both rounds, with the earlier thinned as this one's are."""
        stride = earlier.shape[1] // (self.all_draws - self.draws)
        return np.concatenate([earlier[:, stride - 1 :: stride], own], axis=1)


def sized(steps: float, most_draws: int, warm_up: float = 0.05) -> Plan:
    """Return a round of at most `steps` steps: more draws first, then more steps a draw."""
    kept = max(int(steps / (1 + warm_up)), 1)
    thin = max(kept // most_draws, 1)
    draws = min(kept // thin, most_draws)
    if BATCHES < draws < most_draws:  # Only a round of equal batches can be extended.
        draws -= draws % BATCHES
    return Plan(int(warm_up * draws), draws, thin)


def longer(plan: Plan, growth: float, most_draws: int, room: int) -> Plan | None:
    """Return a fresh round about `growth` times as long, or None if `room` steps cannot pay for a longer."""
    kept = plan.all_draws * plan.thin * growth
    # The extra pays for the warm-up.
    wanted = 1.06 * (kept if kept <= most_draws else most_draws * math.ceil(kept / most_draws))
    # What a round would leave of the budget is wasted unless it pays for a longer one still.
    following = sized(room if room < 2 * wanted else wanted, most_draws)
    return following if following.draws * following.thin > plan.all_draws * plan.thin else None


def extension(plan: Plan, growth: float, most_draws: int, room: int) -> Plan | None:
    """Return a round that makes the last up to `growth` times as long, or None if there can be none."""
    if plan.draws % plan.batches:
        return None
    kept, each, thin = plan.batches + plan.kept, plan.draws // plan.batches, plan.thin
    wanted = min(growth * kept, kept + room / (each * thin))
    while wanted > _MOST_BATCHES and kept % 2 == 0:
        kept, wanted = kept // 2, wanted / 2
        each, thin = (2 * each, thin) if 2 * each * BATCHES <= most_draws else (each, 2 * thin)
    # An even total can be merged next time.
    total = min(2 * math.ceil(wanted / 2), _MOST_BATCHES, kept + room // (each * thin))
    added = total - kept
    return Plan(0, added * each, thin, added, kept) if added > 0 and total >= BATCHES else None
