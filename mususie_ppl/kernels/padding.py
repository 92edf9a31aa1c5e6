"""Arrays laid out for `lanes`. This needs no compiler, so data can be stored without loading one."""

import math
from collections.abc import Callable

import numpy as np

from mususie_ppl.kernels.lanes_numpy import WIDTH


def padded(count: int) -> int:
    """Round up to a whole number of lanes."""
    return -(-count // WIDTH) * WIDTH


def _aligned(allocate: Callable[[int], np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    size = math.prod(shape)
    memory = allocate(size + WIDTH)
    skip = -memory.ctypes.data % (8 * WIDTH) // 8
    return memory[skip : skip + size].reshape(shape)


def zeros(*shape: int) -> np.ndarray:
    """Return zeros that start on a cache line, so that no load of lanes straddles two."""
    return _aligned(np.zeros, shape)


def empty(*shape: int) -> np.ndarray:
    """Likewise, for a large array whose rows will each be written whole before they are read."""
    return _aligned(np.empty, shape)


def pad(values: np.ndarray) -> np.ndarray:
    """Copy an array, padding its last axis with zeros."""
    out = zeros(*values.shape[:-1], padded(values.shape[-1]))
    out[..., : values.shape[-1]] = values
    return out
