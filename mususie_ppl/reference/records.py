"""Draws as the kernels write them, and their form in a result."""

from typing import NamedTuple, Protocol

import numpy as np

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.mcmc.run import Chain
from mususie_ppl.results.draws import Draws

# The values of a PyMC model's variables: "gamma" (K, p), and whatever else is learned. A draw of muSuSiE
# also has "effects" (L, K): the variable that each effect gives each task, or −1.
Point = dict[str, np.ndarray]


@by_pointer
class Records(NamedTuple):
    """D draws of one chain with S effects, on the scale of the fit."""

    variable: np.ndarray  # (D, S): a column position, or −1
    coef: np.ndarray  # (D, S, K): zero where it does not act
    noise: np.ndarray  # (D, K)
    slab: np.ndarray  # (D,)
    shares: np.ndarray  # (D, K)
    log_density: np.ndarray  # (D,)

    def indicators(self, draw: int, count: int) -> np.ndarray:
        """Return one draw's indicators (K, p), for p = `count`."""
        return indicators(self.variable[draw], self.coef[draw], count)


def indicators(variable: np.ndarray, member: np.ndarray, count: int) -> np.ndarray:
    """Return (K, p) indicators, for effects that hold `variable` (S,) where `member` (S, K) is not zero."""
    gamma = np.zeros((member.shape[1], count), np.int8)
    effect, task = np.nonzero(member)
    gamma[task, variable[effect]] = 1
    return gamma


def new_records(draws: int, effects: int, tasks: int) -> Records:
    """Allocate empty draws."""
    noise, shares = np.zeros((2, draws, tasks))
    slab, log_density = np.zeros((2, draws))
    variable = np.full((draws, effects), -1, np.int32)
    return Records(variable, np.zeros((draws, effects, tasks)), noise, slab, shares, log_density)


class RecordedChain(Chain, Protocol):
    """A chain over indicators, whose draws can be read back."""

    records: Records

    def point(self, draw: int) -> Point:
        """Return a recorded draw as the PyMC model's variables."""

    def log_density(self, point: Point) -> float:
        """Return the density that `records` would hold for a point. The chain does not move."""


def _merged(variable: np.ndarray, coef: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each draw's variables its first effects, one each. Coefficients on one variable add up."""
    draw, effect = np.nonzero(variable >= 0)
    order = np.lexsort((variable[draw, effect], draw))
    draw, effect = draw[order], effect[order]
    held = variable[draw, effect]
    firsts = np.flatnonzero(np.diff(draw, prepend=-1) | np.diff(held, prepend=-1))
    sums = np.add.reduceat(coef[draw, effect], firsts)
    draw, held = draw[firsts], held[firsts]
    place = np.arange(len(draw)) - np.searchsorted(draw, draw)
    variable = np.full((len(variable), place.max(initial=0) + 1), -1, np.int32)
    coef = np.zeros((*variable.shape, coef.shape[2]))
    variable[draw, place], coef[draw, place] = held, sums
    return variable, coef


def stacked(records: list[Records], skip: int, data: Tasks, slab: bool, shares: bool) -> Draws:
    """Return the chains' draws after the first `skip`, in the user's units and with no unused effects."""
    merged = [_merged(own.variable[skip:], own.coef[skip:]) for own in records]
    effects = max(held.shape[1] for held, _ in merged)
    variable = np.full((len(records), len(records[0].slab) - skip, effects), -1, np.int32)
    coef = np.zeros((*variable.shape, len(data.names)))
    for chain, (held, values) in enumerate(merged):
        variable[chain, :, : held.shape[1]], coef[chain, :, : held.shape[1]] = held, values

    def gathered(name: str) -> np.ndarray:
        return np.array([getattr(own, name)[skip:] for own in records])

    return Draws(
        variable,
        coef / data.scale.T[variable],
        gathered("noise"),
        gathered("slab") if slab else None,
        gathered("log_density"),
        gathered("shares") if shares else None,
    )
