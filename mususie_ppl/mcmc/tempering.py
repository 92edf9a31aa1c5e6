"""Parallel tempering. An inverse temperature `beta` multiplies the log likelihood, so 1 is the posterior."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.pointers import by_pointer

# Neighbours this far apart accept about a third of their swaps.
_SPACING = 1.35
# Rungs are also spaced a little in log beta, so that a stretch where the level is flat gets some.
_FLAT_SLOPE = 0.05


@by_pointer
class Replicas(NamedTuple):
    """R copies of any sampler's state. They keep their states, and swap their inverse temperatures."""

    betas: np.ndarray  # (R,): falling from 1
    holder: np.ndarray  # (R,): the replica that has each
    states: Any  # An array, or nested named tuples of arrays, with an axis of R in front.
    scores: np.ndarray  # (R,): by replica, what its beta multiplies

    @property
    def coldest(self) -> Any:
        """A view of the state that has the first beta, which is where the chain is."""
        return each_array(lambda part: part[self.holder[0]], self.states)


def each_array(function: Callable[[np.ndarray], np.ndarray], state: Any) -> Any:
    """Apply a function to every array of a state."""
    if isinstance(state, np.ndarray):
        return function(state)
    return type(state)(*(each_array(function, part) for part in state))


def move_to(state: Any, other: Any) -> None:
    """Overwrite a state with another."""
    if isinstance(state, np.ndarray):
        state[...] = other
    else:
        for own, theirs in zip(state, other, strict=True):
            move_to(own, theirs)


def replicate(state: Any, betas: Any = (1.0,)) -> Replicas:
    """Start a copy of one state at each inverse temperature."""
    states = each_array(lambda part: np.repeat(part[None], len(betas), axis=0), state)
    return Replicas(np.array(betas, float), np.arange(len(betas)), states, np.zeros(len(betas)))


def spaced_betas(stages: np.ndarray, levels: np.ndarray, most: int, least: int = 1) -> np.ndarray:
    """Return betas falling from 1, given the mean log likelihood `levels` at some rising betas `stages`.

    The variance of the log likelihood is the slope of its mean, so √(Δbeta × Δlevel) measures how hard it
    is to swap across a step. Rungs are evenly spaced in that measure, down to the hottest stage if `most`
    of them reach so far.
    """
    rises = np.diff(np.minimum.accumulate(levels[::-1])[::-1])
    lengths = np.sqrt(np.diff(stages) * rises) + _FLAT_SLOPE * np.diff(np.log(stages))
    distance = np.append(0.0, np.cumsum(lengths[::-1]))
    rungs = max(min(most, 1 + math.ceil(distance[-1] / _SPACING)), least)
    places = np.linspace(0.0, min(distance[-1], _SPACING * (rungs - 1)), rungs)
    return np.exp(np.interp(places, distance, np.log(stages[::-1])))


@kernel
def swap_replicas(replicas: Replicas, parity: int, rng: np.random.Generator) -> None:
    """Offer every other pair of neighbouring betas a swap of the replicas that hold them.

    Alternating even and odd pairs carries a replica along the ladder faster than random pairs do.
    """
    betas, holder, scores = replicas.betas, replicas.holder, replicas.scores
    for i in range(parity, len(betas) - 1, 2):
        gain = (betas[i] - betas[i + 1]) * (scores[holder[i + 1]] - scores[holder[i]])
        if gain > -rng.standard_exponential():
            holder[i], holder[i + 1] = holder[i + 1], holder[i]
