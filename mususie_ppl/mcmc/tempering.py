"""Ladders of heats for parallel tempering. A heat multiplies the log likelihood, so 1 is the posterior."""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.kernels.compilation import kernel

# Neighbours this far apart accept about a third of their swaps.
_SPACING = 1.35
# Rungs are also spaced a little in log heat, so that a stretch where the level is flat gets some.
_FLAT_SLOPE = 0.05


class Ladder(NamedTuple):
    """R heats. Replicas keep their states, and swap their heats."""

    heats: np.ndarray  # (R,): falling from 1
    holder: np.ndarray  # (R,): the replica that has each heat


def new_ladder(heats: np.ndarray) -> Ladder:
    """Give replica i heat i."""
    return Ladder(heats, np.arange(len(heats)))


def measured_heats(stages: np.ndarray, levels: np.ndarray, most: int, least: int = 1) -> np.ndarray:
    """Return falling heats from 1, given the mean log likelihood `levels` at some rising heats `stages`.

    The variance of the log likelihood is the slope of its mean, so √(Δheat × Δlevel) measures how hard it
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
def swap_heats(
    heats: np.ndarray, holder: np.ndarray, scores: np.ndarray, parity: int, rng: np.random.Generator
) -> None:
    """Offer every other pair of neighbouring heats a swap of the replicas that hold them.

    A replica's log likelihood is the sum of its row of `scores`. Alternating even and odd pairs carries a
    replica along the ladder faster than random pairs do.
    """
    for i in range(parity, len(heats) - 1, 2):
        gain = (heats[i] - heats[i + 1]) * (scores[holder[i + 1]].sum() - scores[holder[i]].sum())
        if gain > -rng.standard_exponential():
            holder[i], holder[i + 1] = holder[i + 1], holder[i]
