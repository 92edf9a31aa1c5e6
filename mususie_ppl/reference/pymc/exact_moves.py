"""Moves for a model that stands as it was built: its compiled chain, and then what that integrates out."""

from typing import Any

import numpy as np

from mususie_ppl.errors import InputError
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.reference.modes import Mode
from mususie_ppl.reference.pymc.collapsed import Collapsed
from mususie_ppl.reference.pymc.library import ancestors
from mususie_ppl.reference.pymc.mode_jumps import ModeJumps
from mususie_ppl.reference.pymc.recipes import Compiled
from mususie_ppl.reference.records import Point
from mususie_ppl.results.arviz_adapter import PREDICTOR

# The chain's density is held against the model's once in so many draws.
_RECHECK_EVERY = 50


class ExactMoves:
    """The moves of the variables that a compiled chain knows. Building them searches for modes."""

    def __init__(self, model: Any, chain: Compiled, start: Point, sweeps: int) -> None:
        # PyMC builds a step before it seeds the chains, so the searches have a seed of their own.
        self._searched = searched = chain.searcher(np.random.default_rng(0), sweeps)
        self.modes, self.search, self._start = searched.modes, searched.search, start
        self._sweeps, self._count = sweeps, len(model.coords[PREDICTOR])
        self._model = Collapsed(model, chain.parts, chain.complete, jacobian=True)
        self._jumps, key = None, self._model.key
        if searched.jumps_by_model:
            read = set(ancestors(model.replace_rvs_by_values(list(chain.parts.given))))
            shifted = [value.name for value in model.continuous_value_vars if value in read]
            self._jumps = ModeJumps(self._model, start, key, shifted, [m.point["gamma"] for m in self.modes])
            self.modes = [Mode({"gamma": mode.point[key]}, mode.height) for mode in self._jumps.modes]

    def begin(self, rng: np.random.Generator) -> None:
        """Begin a chain."""
        self.rng, self._draws = rng, 0
        self.chain: Any = self._searched.new_chain(rng)

    def _own(self, point: Point) -> Point:
        """Return a point in the chain's terms. The chain gets the model's current odds."""
        own, given = self._model.own(point)
        if given:
            own["slab_variance"], own["noise_variance"], odds = given
            self.chain.set_weights(odds)
        return own

    def draw(self, point: Point, tuning: bool) -> tuple[Point, dict[str, Any]]:
        """Return the next draw, and its statistics. A chain at the model's own start moves to a mode."""
        key, jumps = self._model.key, self._jumps
        fresh = bool(self.modes) and not self._draws and np.array_equal(point[key], self._start[key])
        first = int(self.rng.integers(len(self.modes))) if fresh else 0
        if jumps and fresh:
            point = point | {name: jumps.modes[first].point[name] for name in (key, *jumps.shifted)}
        point = jumps.attempt(point, self.rng) if jumps else point
        own = self.modes[first].point if fresh and not jumps else self._own(point)
        self.chain.load(own)
        self.chain.begin(Plan(0, self._sweeps, 1))
        self.chain.advance(self._sweeps)
        after = self._model.placed(point, self.chain.point(self._sweeps - 1))
        if self._draws % _RECHECK_EVERY == 0:
            self._require_match(after | {key: point[key]}, after)
        self._draws += 1
        records, count = self.chain.records, self._count
        passed = [records.indicators(sweep, count) for sweep in range(self._sweeps)]
        statistics = {"passed": passed, "kernel_lp": records.log_density[-1]}
        return self._model.completed(after, self.rng)[0], statistics

    def _require_match(self, *points: Point) -> None:
        before, after = (np.array([self._model(p), self.chain.log_density(self._own(p))]) for p in points)
        theirs, ours = after - before
        if not np.isclose(theirs, ours, rtol=1e-7, atol=1e-5 + 1e-10 * np.abs(before).max()):
            raise InputError(
                f"The model's density does not match this step's: a change of {self._model.key} moves the "
                f"model's log density by {theirs:.6g} and the step's by {ours:.6g}. Build the step after the "
                "model and its data are final."
            )
