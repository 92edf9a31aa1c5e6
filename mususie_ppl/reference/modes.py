"""The modes that searches have found, the differences between them, and how draws measure up to them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from mususie_ppl.certification.evidence import ModeCheck, SearchReport
from mususie_ppl.reference.records import Point, RecordedChain

# Bounds on the work of ranking modes, and on the jumps that share a sweep's few attempts.
_MOST_MODES, _MOST_LINKS = 64, 48
# The best few modes get a link between each pair. The rest are linked to the best alone.
_MUTUALLY_LINKED = 6
# The links whose unvisited side is weighed, and the draws from which each is.
_WEIGHED_LINKS, _WEIGHED_DRAWS = 16, 5
# A side with this share of the draws is watched by R-hat, and needs no weighing.
_VISITED = 0.02
_SHIFTED = ("slab_variance", "noise_variance")


@dataclass(frozen=True, eq=False)
class Mode:
    """A peak of the posterior."""

    point: Point
    height: float  # The log density there, over the logs of any learned variances.

    @cached_property
    def key(self) -> bytes:
        """The same for two modes with the same indicators and a slab variance on the same scale."""
        scale = round(math.log(self.point.get("slab_variance", 1.0)) / 2)
        return np.append(np.flatnonzero(self.point["gamma"] != 0), scale).tobytes()


class Link(NamedTuple):
    """The difference between two modes."""

    variables: np.ndarray  # (N,)
    sides: np.ndarray  # (2, N, K): each mode's indicators on those variables
    shifts: dict[str, np.ndarray]  # The log variances of side 1, less those of side 0.
    ends: tuple[bytes, bytes]
    height: float  # Of the lower mode.


class Explorer(Protocol):
    """A chain that is free to go anywhere, since its states are never counted."""

    def linger(self, point: Point) -> float:
        """Return the typical log density, as draws record it, of a short run from a point."""

    def log_odds(self, point: Point, link: Link) -> float:
        """Return the log odds of a link's other side, from a point on one side; NaN if it cannot tell."""


def link_between(first: Mode, second: Mode) -> Link:
    variables = np.flatnonzero((first.point["gamma"] != second.point["gamma"]).any(axis=0))
    sides = [mode.point["gamma"][:, variables].T for mode in (first, second)]
    if sides[0].tobytes() > sides[1].tobytes():  # One orientation, so that repeats are recognised.
        first, second, sides = second, first, sides[::-1]
    shifts = {
        name: np.log(second.point[name] / first.point[name]) for name in _SHIFTED if name in first.point
    }
    return Link(variables, np.array(sides), shifts, (first.key, second.key), min(first.height, second.height))


class Modes:
    """The distinct modes found so far."""

    def __init__(self, explorer: Explorer, names: Sequence[str]) -> None:
        self.explorer, self.names, self.searches = explorer, names, 0
        self.weigher = explorer  # What gives the odds of a link.
        self._modes: dict[bytes, Mode] = {}
        self._local: list[Link] = []
        self._inhabited: dict[bytes, Mode] = {}
        self._levels: dict[bytes, float] = {}

    def add(self, mode: Mode, origin: Mode | None = None, inhabited: bool = False) -> None:
        """Note a search's mode, which it may have reached by changing part of `origin`.

        A mode that a chain may be in is `inhabited`: it gets a jump to the best mode however low it is.
        """
        self.searches += 1
        if not math.isfinite(mode.height):
            return
        if mode.key not in self._modes or mode.height > self._modes[mode.key].height:
            self._modes[mode.key] = mode
        if origin is not None and origin.key != mode.key:
            self._local.append(link_between(origin, mode))
        if inhabited:
            self._inhabited = dict([(mode.key, mode), *self._inhabited.items()][: _MOST_LINKS // 3])
        if len(self._modes) > _MOST_MODES:
            del self._modes[self.ranked()[-1].key]

    def ranked(self) -> list[Mode]:
        """Return the modes, the highest first."""
        return sorted(self._modes.values(), key=lambda mode: -mode.height)

    @property
    def best(self) -> Mode:
        """The highest mode."""
        return self.ranked()[0]

    def links(self) -> list[Link]:
        """Return the differences worth a jump, those between high modes first."""
        modes = self.ranked()
        pairs = [*itertools.combinations(modes[:_MUTUALLY_LINKED], 2), *((modes[0], m) for m in modes[1:])]
        ways_out = [link_between(modes[0], m) for m in self._inhabited.values() if m.key != modes[0].key]
        others = [*self._local, *itertools.starmap(link_between, pairs)]
        # A small difference fits more states than a large one, so it is worth a nat a variable.
        others.sort(key=lambda link: len(link.variables) - link.height)
        distinct: dict[tuple[bytes, bytes, int], Link] = {}
        for link in ways_out + others:
            step = round(float(link.shifts.get("slab_variance", 0.0)) / 3)
            if len(link.variables) or step:
                distinct.setdefault((link.variables.tobytes(), link.sides.tobytes(), step), link)
        return sorted(list(distinct.values())[:_MOST_LINKS], key=lambda link: -link.height)

    def spread(self, count: int, window: float) -> list[Mode]:
        """Return up to `count` modes within `window` nats: the best, then each farthest from those."""
        modes = self.ranked()
        chosen, rest = modes[:1], [mode for mode in modes[1:] if mode.height > modes[0].height - window]
        while rest and len(chosen) < count:
            apart = [min((m.point["gamma"] != c.point["gamma"]).sum() for c in chosen) for m in rest]
            chosen.append(rest.pop(int(np.argmax(apart))))
        return chosen

    def search_report(self, chains: Sequence[RecordedChain], skip: int) -> SearchReport:
        """Hold the chains' records, after the first `skip`, against the modes."""
        checks, weighed = [], set[bytes]()
        for link in self.links()[:_WEIGHED_LINKS]:
            if check := self._weigh(link, chains, skip):
                checks.append(check)
                weighed.update(link.ends)
        top = max(chain.records.log_density[skip:].max() for chain in chains)
        for mode in self.ranked()[:3]:
            if mode.key not in weighed and chains[0].log_density(mode.point) > top + 1e-6:
                if mode.key not in self._levels:
                    self._levels[mode.key] = self.explorer.linger(mode.point)
                acting = np.flatnonzero(mode.point["gamma"].any(axis=0))
                checks.append(ModeCheck(f"with {self._listed(acting)}", lead=self._levels[mode.key] - top))
        return SearchReport(self.searches, checks)

    def _listed(self, variables: np.ndarray) -> str:
        listed = ", ".join(self.names[j] for j in variables[:6]) or "nothing"
        return f"{listed} and others" if len(variables) > 6 else listed

    def _weigh(self, link: Link, chains: Sequence[RecordedChain], skip: int) -> ModeCheck | None:
        """Estimate the mass of a link's rarer side, from its density ratio at draws on the commoner side."""
        found = np.array([_on_sides(link, chain, skip) for chain in chains])  # (chain, side, draw)
        shares = found.mean(axis=(0, 2))
        near, far = (0, 1) if shares[0] >= shares[1] else (1, 0)
        if not shares[near] or not len(link.variables):
            return None
        missing, present = (
            self._listed(link.variables[link.sides[side].any(axis=1)]) for side in (far, near)
        )
        at = np.argwhere(found[:, near])
        picked = at[np.linspace(0, len(at) - 1, _WEIGHED_DRAWS * (shares[far] < _VISITED)).astype(int)]
        gains = [self.weigher.log_odds(chains[chain].point(skip + draw), link) for chain, draw in picked]
        gains = [gain for gain in gains if not math.isnan(gain)]
        if len(picked) and not gains:
            return None
        mass = shares[near] * math.exp(min(np.median(gains), 50.0)) if gains else 0.0
        missed = max(mass / (1 + mass) - shares[far], 0.0)
        return ModeCheck(f"with {missing} in place of {present}", missed=missed)


def _on_sides(link: Link, chain: RecordedChain, skip: int) -> np.ndarray:
    """Return (side, draw): whether each draw equals each side on the link's variables."""
    variable, coef = chain.records.variable[skip:], chain.records.coef[skip:]
    draw, effect = np.nonzero(np.isin(variable, link.variables))
    member = np.zeros((len(variable), *link.sides.shape[1:]), np.bool_)
    entry, task = np.nonzero(coef[draw, effect])
    member[draw[entry], np.searchsorted(link.variables, variable[draw, effect])[entry], task] = True
    return (member == link.sides[:, None]).all(axis=(2, 3))
