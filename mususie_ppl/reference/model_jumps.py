"""Jumps between modes that are judged by a PyMC model's own density.

In a user's model a mode may need other variances or odds as well as other indicators, and only the model
knows how those follow from its variables. So each mode gets the values at which the model's density peaks,
and a jump shifts the variables by the difference. They are on PyMC's unconstrained scale, where a shift has
no Jacobian.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize

from mususie_ppl.reference.modes import Mode, link_between
from mususie_ppl.reference.records import Point

# The modes whose peaks are sought, those that are then kept, and how far below the best they may lie in nats.
_TRIED, _KEPT, _WINDOW = 8, 5, 25.0
# A peak need only be rough. Numerical gradients are too dear past a few dozen dimensions.
_ITERATIONS, _TOLERANCE, _MOST_DIMENSIONS = 20, 1e-5, 30
_ATTEMPTS = 3


class ModelJumps:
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
        peaks = sorted((peak for peak in peaks if peak[0] > -math.inf), key=lambda peak: -peak[0])[:_KEPT]
        self.starts = [point for height, point in peaks if height > peaks[0][0] - _WINDOW]
        self._links = []
        for ends in itertools.combinations(self.starts, 2):
            link = link_between(*(Mode({"gamma": end[key]}, 0.0) for end in ends))
            near, far = ends if link.side(ends[0][key]) == 0 else ends[::-1]
            self._links.append((link, {name: far[name] - near[name] for name in self.shifted}))

    def _height(self, point: Point) -> float:
        height = float(self.density(point))
        return height if math.isfinite(height) else -math.inf

    def _peak(self, point: Point) -> tuple[float, Point]:
        """Return the greatest density over the shifted variables, and its point."""
        cuts, height = np.cumsum([point[name].size for name in self.shifted]), self._height(point)
        if not self.shifted or height == -math.inf:
            return height, point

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
        return height - found.fun, placed(found.x)

    def attempt(self, point: Point, rng: np.random.Generator) -> Point:
        """Return the point after a few Metropolis jumps along links chosen at random."""
        for _ in range(min(len(self._links), _ATTEMPTS)):
            link, shifts = self._links[rng.integers(len(self._links))]
            side = link.side(point[self.key])
            if side is None or rng.random() < 0.2:  # Skipping some keeps equal modes from swapping in step.
                continue
            moved = {name: np.asarray(point[name] + (1 - 2 * side) * shift) for name, shift in shifts.items()}
            draft = point | moved | {self.key: link.crossed(point[self.key], 1 - side)}
            if self._height(draft) - self._height(point) > -rng.standard_exponential():
                point = draft
        return point
