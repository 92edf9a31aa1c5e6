"""Jumps between modes that are judged by a PyMC model's own density.

In a user's model a mode may need other variances or odds as well as other indicators, and only the model
knows how those follow from its variables. So each mode gets the values at which the model's density peaks,
and a jump shifts the variables by the difference. They are on PyMC's unconstrained scale, where a shift has
no Jacobian.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize

from mususie_ppl.reference.modes import Mode
from mususie_ppl.reference.pymc.recipes import MODES, WINDOW
from mususie_ppl.reference.records import Point

# The modes whose peaks are sought.
_TRIED = 8
# A peak need only be rough. Numerical gradients are too dear past a few dozen dimensions.
_ITERATIONS, _TOLERANCE, _MOST_DIMENSIONS = 20, 1e-5, 30
_ATTEMPTS = 6


class ModeJumps:
    """The best few of some models (K, p), as values of the variable `key`, and the jumps between them."""

    def __init__(
        self,
        density: Callable[[Point], float],
        start: Point,
        key: str,
        shifted: Sequence[str],
        models: Sequence[np.ndarray],
    ) -> None:
        self.density, self.key = density, key
        self.shifted = shifted if sum(start[name].size for name in shifted) <= _MOST_DIMENSIONS else ()
        distinct = list({gamma.tobytes(): gamma for gamma in models}.values())[:_TRIED]
        peaks = [self._peak(start | {key: gamma.astype(start[key].dtype)}) for gamma in distinct]
        peaks = sorted(peaks, key=lambda peak: -peak.height)[:MODES]
        self.modes = [peak for peak in peaks if peak.height > peaks[0].height - WINDOW]

    def _height(self, point: Point) -> float:
        height = self.density(point)
        return height if math.isfinite(height) else -math.inf

    def _peak(self, point: Point) -> Mode:
        """Return the greatest density over the shifted variables."""
        cuts, height = np.cumsum([point[name].size for name in self.shifted]), self._height(point)
        if not self.shifted or height == -math.inf:
            return Mode(point, height)

        def placed(values: np.ndarray) -> Point:
            parts = zip(self.shifted, np.split(values, cuts[:-1]), strict=True)
            return point | {
                name: part.reshape(point[name].shape).astype(point[name].dtype) for name, part in parts
            }

        found = optimize.minimize(
            lambda values: min(height - self._height(placed(values)), 1 / _TOLERANCE),
            np.concatenate([point[name].ravel() for name in self.shifted]),
            method="L-BFGS-B",
            options={"maxiter": _ITERATIONS, "ftol": _TOLERANCE, "eps": _TOLERANCE},
        )
        return Mode(placed(found.x), height - found.fun)

    def attempt(self, point: Point, rng: np.random.Generator) -> Point:
        """Return the point after a few Metropolis jumps, each from a random mode to another."""
        for _ in range(_ATTEMPTS * bool(self.modes)):
            here, there = (self.modes[i].point for i in rng.integers(len(self.modes), size=2))
            differ = here[self.key] != there[self.key]
            if differ.any() and np.array_equal(point[self.key][differ], here[self.key][differ]):
                draft = point | {
                    name: np.asarray(point[name] + there[name] - here[name]) for name in self.shifted
                }
                draft[self.key] = np.where(differ, there[self.key], point[self.key])
                if self._height(draft) - self._height(point) > -rng.standard_exponential():
                    point = draft
        return point
