"""A Gaussian regression that stands in for any model near one of its peaks. It only ever proposes.

All of it is measured on the model's own density. The likelihood and the slab's prior are each taken as
quadratic in the coefficients, and a variable's prior weight is what its indicators add when its coefficients
are zero. So it follows other likelihoods, slabs, potentials and data without knowing of them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mususie_ppl.reference.pymc.continuous import Peak, curvature, factored
from mususie_ppl.reference.pymc.density import Density
from mususie_ppl.reference.pymc.scales import Scale
from mususie_ppl.reference.pymc.walk import log_weight, new_marginal

_PARTNERS = 3
# In nats: the weight of a variable that the model will not do without.
_REQUIRED = 10.0
# And how far it follows a scale.
_FARTHEST = 50.0
# And how far one verdict of the model moves its weights.
_LEARNING = 0.5


class Gaussian(NamedTuple):
    """The surrogate's posterior of some entries of x, given the indicators."""

    entries: np.ndarray
    centre: np.ndarray
    lower: np.ndarray  # The Cholesky factor of the precision.
    mean: np.ndarray  # Less the centre, and whitened.

    def whitened(self, x: np.ndarray) -> np.ndarray:
        """Return standard normal values, each of which hangs only on its own entry and later ones."""
        return (x[self.entries] - self.centre) @ self.lower - self.mean

    def coloured(self, normal: np.ndarray) -> np.ndarray:
        """The inverse of that."""
        return self.centre + _solve(self.lower, normal + self.mean, transposed=True)

    def log_density(self, normal: np.ndarray) -> float:
        """At the entries that have these whitened values."""
        return float(np.log(self.lower.diagonal() / math.sqrt(2 * math.pi)).sum() - normal @ normal / 2)


def _solve(lower: np.ndarray, values: np.ndarray, transposed: bool = False) -> np.ndarray:
    """LAPACK is called directly, since SciPy's checks cost more than these small solves."""
    return lapack.dtrtrs(lower, values, lower=1, trans=int(transposed))[0] if len(values) else values


class Surrogate:
    """The surrogate at a peak. `prior` is the indicators' odds (K, p), possible cells and size weights."""

    def __init__(self, density: Density, peak: Peak, prior: list[np.ndarray]) -> None:
        self.density, self.peak, cells = density, peak, density.cells
        self.centre = np.append(np.zeros(cells), peak.state.x[cells:])
        odds, possible, size_weights = prior
        self._fit_likelihood(possible.ravel().nonzero()[0] if density.slab else np.arange(0))
        self._fit_slab()
        # Intercepts and their like are integrated out with the coefficients.
        shifts = density.linear & (np.arange(len(self.centre)) >= cells)
        root = factored(self.precision[np.ix_(shifts, shifts)], -1)
        loadings = self.precision[:cells, shifts] @ root
        gram = self.precision[:cells, :cells] - loadings @ loadings.T
        tasks, count = density.shape
        self.marginal = new_marginal(possible, size_weights)._replace(
            gram=gram,
            score=self.score[:cells] - loadings @ (self.score[shifts] @ root),
            ridge=self.ridge.copy(),
            pull=self.pull[:cells].copy(),
            reach=1 + density.slab.by_column if density.slab else 0,
            by_size=np.log(np.vstack([np.ones(count), np.maximum(odds, 1e-300)])),
            partners=_partners(gram, tasks),
        )
        self._joined, self._width, self._unit = np.zeros(count), 1.0, 1.0
        self._fit_weights()

    def _fit_likelihood(self, possible: np.ndarray) -> None:
        """With every indicator on and no entry live, the gradient along the slab is the likelihood's."""
        density, (state, spans, _), cells = self.density, self.peak, self.density.cells
        on, dead, rest = np.ones_like(state.gamma), np.zeros_like(state.live), np.arange(cells, len(state.x))
        precision, linear = np.zeros((len(spans), len(spans))), density.linear
        precision[possible] = curvature(lambda x: density.sloped(on, x, dead)[1], state.x, possible, spans)
        precision[rest] = curvature(
            lambda x: density.sloped(state.gamma, x, state.live)[1], state.x, rest, spans
        )
        precision[rest, :cells] = np.where(
            linear[rest, None], precision[:cells, rest].T, precision[rest, :cells]
        )
        precision[:cells, rest] = precision[rest, :cells].T
        used = np.ix_(*[linear & (precision.diagonal() != 0)] * 2)
        root = factored(precision[used], 1)
        precision[used] = root @ root.T
        gradient = np.append(
            density.sloped(on, state.x, dead)[1][:cells], density.sloped(*state[:3])[1][cells:]
        )
        self.precision, self.score = precision, np.nan_to_num(gradient) + precision @ (state.x - self.centre)

    def _fit_slab(self) -> None:
        """Its curvature is taken across the coefficients' usual size, which suits a heavy tail."""
        density, (state, spans, _), (tasks, count) = self.density, self.peak, self.density.shape
        on, acting = np.ones_like(state.gamma), state.x[: density.cells][state.gamma.ravel() > 0]
        span = math.hypot(np.sqrt(np.sum(acting**2) / max(len(acting), 1)), np.median(spans[: density.cells]))

        def slope(task: int, value: float) -> np.ndarray:
            x = self.centre.copy()
            x[task * count : (task + 1) * count] = value
            with_it, without = (density.sloped(on, x, np.full(len(x), live))[1] for live in (True, False))
            return np.nan_to_num(with_it - without)[: density.cells].reshape(tasks, count).T

        ahead, behind = (np.array([slope(k, sign * span) for k in range(tasks)]) for sign in (1, -1))
        values, vectors = np.linalg.eigh(((behind - ahead) / (2 * span)).swapaxes(0, 1))
        self.ridge = vectors * np.maximum(np.abs(values), 1e-6 / span**2)[:, None] @ vectors.swapaxes(1, 2)
        self.pull = np.zeros(len(self.centre))
        self.pull[: density.cells] = ((ahead + behind) / 2).mean(axis=0).T.ravel()

    def _fit_weights(self) -> None:
        """Put each variable in no task, in each alone, and in all. Pick most often those that may act."""
        density, state, q = self.density, self.peak.state, self.marginal
        tasks, count = density.shape
        patterns = np.vstack([np.zeros(tasks), np.eye(tasks), np.ones(tasks)]).astype(np.int8)
        chances = np.zeros(count)
        for j in np.flatnonzero(q.possible.any(axis=0)):
            models, x = np.repeat(state.gamma[None], len(patterns), axis=0), state.x.copy()
            models[:, :, j], x[j : density.cells : count] = patterns * q.possible[:, j], 0.0
            levels = np.array([sum(density.terms(gamma, x, density.live(gamma))[1:]) for gamma in models])
            rise = np.nan_to_num(levels[1:] - levels[0], posinf=_REQUIRED, neginf=0.0)
            joined = self._joined[j] = (rise[:-1].sum() - rise[-1]) / max(q.possible[:, j].sum() - 1, 1)
            q.by_size[1:, j] += joined
            q.by_cell[:, j] = rise[:-1] - joined
            weights = np.array([log_weight(q, gamma)[0] for gamma in models])
            gains = np.nan_to_num(weights[1:] - weights[0], nan=-np.inf, posinf=0.0)
            # What the model forbids here it may allow elsewhere, so that keeps an even chance.
            q.by_cell[:, j] -= np.where(levels[1:-1] > -np.inf, 0.0, np.maximum(gains[:-1], 0.0))
            chances[j] = math.exp(min(gains.max(), 0.0) / 2) + 1e-300
        q.chance[1:] = np.cumsum(chances / chances.sum() + (chances > 0) / np.count_nonzero(chances))

    def correct(self, change: np.ndarray, log_odds: float) -> None:
        """Move the weights of the cells that a proposal turned on (1) or off (−1) toward the model's verdict.

        A quadratic misjudges the loss of a strong effect by several nats, and always in the same direction.
        """
        if log_odds > -math.inf:
            self.marginal.by_cell[:] += _LEARNING * math.tanh(log_odds / 2) * change / np.abs(change).sum()

    def follow(self, x: np.ndarray, scales: Sequence[Scale], odds: np.ndarray) -> None:
        """Take on the slab's scale and the odds at some x. No move of the indicators changes those."""
        q, own = self.marginal, [scale for scale in scales if scale.part.start == 0]
        shifts = np.array([scale.power * (x - self.centre)[scale.entry] for scale in own])
        factors = np.array([scale.is_factor for scale in own], np.bool_)
        self._unit = math.exp(-np.clip(shifts[factors].sum(), -_FARTHEST, _FARTHEST))
        self._width = self._unit * math.exp(np.clip(shifts[~factors].sum(), -_FARTHEST, _FARTHEST))
        q.ridge[:], q.pull[:] = self.ridge / self._width**2, self.pull[: len(q.pull)] / self._width
        live = np.minimum(np.arange(1, len(odds) + 1) + len(odds) * (q.reach - 1), len(odds)).clip(0)
        q.by_size[1:] = (
            np.log(np.maximum(odds, 1e-300)) + self._joined - live[:, None] * math.log(self._width)
        )

    def restricted(
        self, gamma: np.ndarray, entries: np.ndarray, width: float = 1.0
    ) -> tuple[np.ndarray, ...]:
        """Return the precision of some live entries and their gradient at the centre, for a wider slab."""
        within = entries < self.density.cells
        task, variable = np.divmod(entries * within, gamma.shape[1])
        read = gamma[task, variable] | ~within
        precision = self.precision[entries[:, None], entries] * (read[:, None] * read)
        together = (variable[:, None] == variable) & within & within[:, None]
        precision += together * self.ridge[variable, task[:, None], task] / width**2
        return precision, self.score[entries] * read + self.pull[entries] / width

    def given(self, gamma: np.ndarray, entries: np.ndarray, widening: float = 1.0) -> Gaussian | None:
        """Return the posterior of the live entries that are linear, in that order; None if it is singular."""
        precision, score = self.restricted(gamma, entries, widening * self._width)
        units = np.where(entries < self.density.cells, self._unit, 1.0)
        lower, failed = lapack.dpotrf(precision * units * units[:, None], lower=1)
        return (
            None if failed else Gaussian(entries, self.centre[entries], lower, _solve(lower, score * units))
        )


def _partners(gram: np.ndarray, tasks: int) -> np.ndarray:
    """Return, for each variable, those with which it is most correlated."""
    count, scale = len(gram) // tasks, np.sqrt(np.abs(gram.diagonal())) + 1e-30
    likeness = np.einsum(
        "kikj->ij", np.abs(gram / scale / scale[:, None]).reshape(tasks, count, tasks, count)
    )
    return np.ascontiguousarray(np.argsort(np.eye(count) * 2 * tasks - likeness, axis=1)[:, :_PARTNERS])
