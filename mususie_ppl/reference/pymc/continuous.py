"""A model's continuous variables while the indicators stand still: curvature, trajectories and peaks."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mususie_ppl.reference.pymc.density import Density, State

# Differences span this many conditional standard deviations, so that they smooth over a kink.
_SPAN = 0.3
# In a Gaussian of unit scale, a trajectory of π / 2 ends independently of its start.
_DURATIONS, _MOST_LEAPS = (1.0, 2.2), 40
_ACCEPTANCE, _LONGEST_LEAP = 0.87, 0.9
_DIVERGENT_ERROR = 1000.0  # As in PyMC.
_FINER = 6
_NEWTON_STEPS, _SETTLING_ROUNDS, _TRAJECTORIES = 30, 3, 6
_LONGEST_STRETCH = 2.0  # Of a scale's logarithm, in one of those steps.


def curvature(
    gradient: Callable[[np.ndarray], np.ndarray], x: np.ndarray, entries: np.ndarray, spans: np.ndarray
) -> np.ndarray:
    """Return some rows of minus the Hessian, by differences over `spans`, which it keeps in scale."""
    rows = np.zeros((len(entries), len(x)))
    for row, i in zip(rows, entries, strict=True):
        for _ in range(8):
            shift = spans[i] * (np.arange(len(x)) == i)
            row[:] = (gradient(x - shift) - gradient(x + shift)) / (2 * spans[i])
            wanted = _SPAN / math.sqrt(abs(row[i]) + 1e-60) / spans[i] if np.isfinite(row[i]) else 0.0
            if 0.5 < wanted < 2:
                break
            spans[i] *= min(max(wanted, 0.05), 20.0)
    return np.nan_to_num(rows, posinf=0.0, neginf=0.0)


def factored(precision: np.ndarray, power: float) -> np.ndarray:
    """Return R for which R R' is a matrix, made positive definite, to the `power` 1 or −1."""
    scale = np.sqrt(np.abs(precision.diagonal()) + 1e-60)
    values, vectors = np.linalg.eigh((precision + precision.T) / 2 / scale / scale[:, None])
    return vectors * np.maximum(np.abs(values), 1e-10) ** (power / 2) * scale[:, None] ** power


class _End(NamedTuple):
    """Where a trajectory ends, and the energy that it gained."""

    state: State
    momentum: np.ndarray
    error: float

    @property
    def diverged(self) -> bool:
        return self.state.level > -math.inf and not self.error < _DIVERGENT_ERROR

    @property
    def chance(self) -> float:
        return math.exp(-max(self.error, 0.0)) if math.isfinite(self.error) else 0.0


class Hamiltonian:
    """Hamiltonian Monte Carlo on the entries that are live, with a step size that can be tuned."""

    def __init__(self, density: Density, step: float = 0.5) -> None:
        self.density, self.step, self.diverged = density, step, False

    def move(self, state: State, root: np.ndarray, rng: np.random.Generator, tuning: float) -> State:
        """Try one trajectory. `root` is a factor of the covariance, and `tuning` the rate of adaptation.

        One that diverges is followed again in finer steps. That is reversible only if the coarse way back
        diverges too, so only then may it be accepted.
        """
        basis = np.zeros((len(state.x), len(root)))
        basis[state.live] = root
        duration, momentum = rng.uniform(*_DURATIONS), rng.standard_normal(len(root))
        step = duration / math.ceil(duration / self.step)
        leaps = min(round(duration / step), _MOST_LEAPS)
        end = self._follow(state, momentum, basis, step, leaps)
        self.step = min(self.step * math.exp(tuning * (end.chance - _ACCEPTANCE)), _LONGEST_LEAP)
        is_reversible = True
        if end.diverged:
            end = self._follow(state, momentum, basis, step / _FINER, leaps * _FINER)
            is_reversible = self._follow(end.state, -end.momentum, basis, step, leaps).diverged
        self.diverged = end.diverged
        return end.state if is_reversible and rng.random() < end.chance else state

    def _follow(self, state: State, momentum: np.ndarray, basis: np.ndarray, step: float, leaps: int) -> _End:
        """Each leap takes its gradient halfway, so neither end needs one."""
        energy, (gamma, x, live, _) = momentum @ momentum / 2 - state.level, state
        for _ in range(leaps):
            x = x + basis @ (step / 2 * momentum)
            level, gradient = self.density.sloped(gamma, x, live)
            if level == -math.inf:  # Either way along it, this trajectory leaves the support.
                return _End(State(gamma, x, live, level), momentum, math.inf)
            momentum = momentum + step * (gradient @ basis)
            x = x + basis @ (step / 2 * momentum)
        end = self.density(gamma, x)
        return _End(end, momentum, float(momentum @ momentum / 2 - end.level - energy))


class Peak(NamedTuple):
    """The middle of the continuous variables' posterior, given some indicators."""

    state: State
    spans: np.ndarray  # For `curvature`.
    height: float  # The log posterior mass of those indicators, by Laplace's method.


def _root(density: Density, state: State, moving: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Return a factor of the local covariance of some entries."""
    rows = curvature(
        lambda x: density.sloped(state.gamma, x, state.live)[1], state.x, moving.nonzero()[0], spans
    )
    return factored(rows[:, moving], -1)


def _newton(density: Density, state: State, moving: np.ndarray, spans: np.ndarray) -> tuple[State, float]:
    """Take a Newton step that rises. Return how far away the peak seemed, in squared standard deviations."""
    root, direction = _root(density, state, moving, spans), np.zeros(len(spans))
    slope = density.sloped(*state[:3])[1][moving] @ root
    direction[moving] = root @ slope
    direction /= max(np.abs(direction[~density.linear]).max(initial=0.0) / _LONGEST_STRETCH, 1.0)
    tries = (density(state.gamma, state.x + direction * 2.0**-i) for i in range(30))
    better = next((tried for tried in tries if tried.level > state.level), None)
    return (state, 0.0) if better is None else (better, float(slope @ slope))


def settle(density: Density, state: State, is_fitted: bool = True) -> Peak:
    """Return the peak near a state whose density is finite. If it `is_fitted`, the scales first suit it.

    The scales are fitted to a draw of the rest, by turns. A hierarchy's joint peak may be a spike at zero.
    """
    rng, spans, linear = np.random.default_rng(0), 0.01 * (1 + np.abs(state.x)), state.live & density.linear
    for turn in range(_NEWTON_STEPS):
        for _ in range(_NEWTON_STEPS if turn or is_fitted else 0):
            state, distance = _newton(density, state, ~density.linear, spans)
            if distance < 1:
                break
        (state, distance), x = _newton(density, state, linear, spans), np.zeros(len(spans))
        x[linear] = _root(density, state, linear, spans) @ rng.standard_normal(linear.sum())
        state = drawn if (drawn := density(state.gamma, state.x + x)).level > -math.inf else state
        if turn and distance < 2 * linear.sum() + 5:
            break
    sampler = Hamiltonian(density)
    for _ in range(_SETTLING_ROUNDS):
        root, total = _root(density, state, state.live, spans), np.zeros(len(spans))
        for _ in range(_TRAJECTORIES):
            state = sampler.move(state, root, rng, tuning=1.0)
            total += state.x
        middle = density(state.gamma, total / _TRAJECTORIES)
    state = middle if middle.level > -math.inf else state
    slope = density.sloped(*state[:3])[1][linear] @ _root(density, state, linear, spans)
    volume = np.linalg.slogdet(math.sqrt(2 * math.pi) * _root(density, state, state.live, spans))[1]
    return Peak(state, spans, float(state.level + slope @ slope / 2 + volume))
