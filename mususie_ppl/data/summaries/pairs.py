"""Each variant beside its closest neighbours, which shows whether its z-score has an error of its own.

A panel's chance correlations make all the other variants together seem to predict one, and with more variants
than people, exactly. Every z-score then seems to be off, and a strong one most of all. A single correlation
has no such bias.
"""

from typing import NamedTuple

import numpy as np

# No LD is taken to be rougher than that of a panel of this size.
LEAST_PANEL = 100
# A variant has this many neighbours, since the closest few may be off with it.
_NEIGHBOURS = 8
# The pairs must show an error by so many standard deviations. They measure it roughly, so it may then be this
# many times what they show.
_SHOWS, _ROOM = 4.0, 5.0
# Added to each pair's variance in its weight, so that a few twins do not decide alone.
_EVENING = 0.05
_ROWS_AT_ONCE, _TINY = 256, 1e-9


class Pairs(NamedTuple):
    """Each variant's neighbours (neighbour, p), the closest first, and its correlations with them."""

    others: np.ndarray
    r: np.ndarray

    @classmethod
    def of(cls, ld: np.ndarray) -> "Pairs":
        """Find them."""
        variants, ranks = np.arange(len(ld)), np.arange(np.clip(len(ld) - 1, 1, _NEIGHBOURS))
        others = np.zeros((len(ranks), len(ld)), int)
        for block in np.split(variants, range(_ROWS_AT_ONCE, len(ld), _ROWS_AT_ONCE)):
            distances = 2 * (variants == block[:, None]) - np.abs(ld[block])
            others[:, block] = np.argpartition(distances, [0, ranks[-1]], axis=1)[:, ranks].T
        return cls(others, ld[variants, others])

    def contradicted(self, z: np.ndarray, variances: np.ndarray, inflation: float) -> np.ndarray:
        """Return (2, p): whether each z-score is clearly too small, and too large, for some neighbour's."""
        spare = 1 - self.r**2
        noise = inflation * (spare + variances[self.others] + variances)

        def falls_short(value: np.ndarray, cause: np.ndarray) -> np.ndarray:
            given = self.r * cause
            # Where the correlation is slight, a value that is far off has some other cause.
            shortfall = np.clip((given - value) * np.sign(given), 0.0, 2 * np.abs(given))
            return shortfall**2 > 2 * np.log(len(z)) * (noise + (cause * spare) ** 2 / LEAST_PANEL)

        return np.any([falls_short(z, z[self.others]), falls_short(z[self.others], z)], axis=1)

    def largest_errors(
        self, residual: np.ndarray, shapes: np.ndarray, stated: np.ndarray, inflations: tuple[float, float]
    ) -> np.ndarray:
        """Return the most of each of some `shapes` of variance that the closest pairs leave room for."""
        closest, r = self.others[0], self.r[0]
        inflation = np.clip(np.mean(residual**2), *inflations)
        usual = inflation * np.maximum(1 - r**2, 0.0) + stated[closest] + r**2 * stated
        excess, added = (residual[closest] - r * residual) ** 2 - usual, shapes[:, closest] + r**2 * shapes
        weights = added / (usual + _EVENING) ** 2
        clear = weights @ excess - _SHOWS * np.sqrt(2 * weights**2 @ usual**2)
        return _ROOM * np.maximum(clear, 0.0) / ((weights * added).sum(axis=1) + _TINY) + _TINY
