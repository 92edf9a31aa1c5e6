"""What approximations to muSSVS share: sums over subsets from NumPy, and the form of their answer."""

from typing import NamedTuple

import numpy as np

from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.lanes import WIDTH
from mususie_ppl.kernels.subsets import IMPOSSIBLE, Sums, new_sums, size_weights, sum_subsets

# A learned slab variance starts where one variable would explain this share of the response's variance.
FIRST_SLAB = 0.1


class Estimate(NamedTuple):
    """A factorised posterior over (task, variable), on the scale of the fit."""

    pip: np.ndarray  # (K, p)
    mean: np.ndarray  # (K, p): of a coefficient, given that it acts
    variance: np.ndarray  # (K, p): likewise
    by_size: np.ndarray  # (K, p): the probability of acting in exactly 1..K tasks
    slab: float
    noise: np.ndarray  # (K,)
    converged: bool
    elbo_trace: np.ndarray | None = None


@kernel
def _all_sizes(sums: Sums, odds: np.ndarray, block: np.ndarray, out: np.ndarray) -> None:
    for j in range(0, odds.shape[1], WIDTH):
        size_weights(sums, odds, j, block)
        for m in range(len(out)):
            for lane in range(WIDTH):
                out[m, j + lane] = block[m + 1, lane]


class Subsets:
    """Each variable's distribution over the non-empty subsets of tasks, at K² cost."""

    def __init__(self, odds: np.ndarray, possible: np.ndarray) -> None:
        self.odds, self.possible, self.count = lanes.pad(odds), possible, odds.shape[1]
        self.sums = new_sums(*odds.shape)

    def weigh(self, log_bf: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each variable's log weight (p,), and its tasks' probabilities (K, p) given that it acts."""
        self.sums.log_bf[:, : self.count] = np.where(self.possible, log_bf, IMPOSSIBLE)
        sum_subsets(self.sums, self.odds, self.count, True)
        with np.errstate(divide="ignore"):
            return (np.log(self.sums.weight) + self.sums.lift)[: self.count], self._given(self.sums.marginal)

    def sizes(self) -> np.ndarray:
        """After `weigh`, return the probabilities (K, p) of the subset sizes 1..K, given that it acts."""
        out = np.zeros(self.odds.shape)
        _all_sizes(self.sums, self.odds, lanes.zeros(len(out) + 1, WIDTH), out)
        return self._given(out)

    def _given(self, weights: np.ndarray) -> np.ndarray:
        return (weights / np.where(self.sums.weight > 0, self.sums.weight, 1.0))[:, : self.count]
