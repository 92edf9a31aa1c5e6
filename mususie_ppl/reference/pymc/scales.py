"""Moves of a scale together with the variables that it scales.

Where the data say little, a variable and the scale of its prior form a funnel, whose neck no Hamiltonian
trajectory of a fixed size enters. As a product instead, they form a thin ridge where the data say much.
Either way some term of the model stays as it is when both are stretched, and that is how the pairs are found.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.reference.pymc.density import Density, State

# A standard deviation, a variance or a precision; or a factor in a product.
_POWERS = (1.0, 0.5, -0.5, -1.0)
_MOST_SCALES, _STRIDES = 20, (0.3, 1.0, 2.5)


class Scale(NamedTuple):
    """The entry of x that is the logarithm of a scale, and the part of x that goes as a power of it."""

    entry: int
    part: slice
    power: float
    is_factor: bool = False  # Whether it multiplies them, and is not their prior's.

    def stretched(self, x: np.ndarray, stride: float) -> np.ndarray:
        """Return x with a stride added to the scale's logarithm."""
        x = x.copy()
        x[self.entry] += stride
        x[self.part] *= math.exp(self.power * stride)
        return x

    def move(self, density: Density, state: State, rng: np.random.Generator) -> State:
        """Try one stretch."""
        stride = _STRIDES[rng.integers(len(_STRIDES))] * rng.standard_normal()
        draft, volume = density(state.gamma, self.stretched(state.x, stride)), state.live[self.part].sum()
        return (
            draft if draft.level - state.level + self.power * stride * volume > -rng.exponential() else state
        )


def find_scales(density: Density, state: State) -> list[Scale]:
    """Return the pairs for which some term, which the scale alone would change, changes at most in volume."""
    on, x = np.ones_like(state.gamma), state.x + 0.01 * np.random.default_rng(0).standard_normal(len(state.x))
    live = density.live(on)

    def change(scale: Scale) -> np.ndarray:
        return np.subtract(density.terms(on, scale.stretched(x, 0.5), live), density.terms(on, x, live))

    found = []
    parts = [part for part in density.parts if (density.linear & live)[part].any()]
    for entry in np.flatnonzero(~density.linear)[:_MOST_SCALES].tolist():
        reads = np.abs(change(Scale(entry, slice(0), 0.0))) > 1e-6
        for scale in itertools.starmap(Scale, itertools.product([entry], parts, _POWERS)):
            moved, volume = change(scale), 0.5 * scale.power * live[scale.part].sum()
            if (reads & (np.minimum(abs(moved), abs(moved + volume)) < 1e-8)).any():
                found.append(scale._replace(is_factor=not (reads & (abs(moved + volume) < 1e-8)).any()))
    return found
