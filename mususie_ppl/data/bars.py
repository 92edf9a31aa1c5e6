"""The chi-squares at which a quick selection lets a variable in."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

# The chance that some null variable passes the joint bar.
_JOINT_CHANCE = 0.1


class Bars(NamedTuple):
    """The chi-squares that a variable must pass: in one task, or summed over them."""

    single: float
    joint: float

    def strength(self, squares: np.ndarray) -> np.ndarray:
        """Return how many times over each variable passes, given its chi-squares (K, ·)."""
        return np.maximum(squares.max(axis=0) / self.single, squares.sum(axis=0) / self.joint)


def chi_square_bar(freedom: float, chance: float) -> float:
    """Return the value that a chi-square passes with that chance, by Wilson and Hilferty's cube root."""
    variance = 2 / (9 * freedom)
    return freedom * (1 - variance - NormalDist().inv_cdf(chance) * math.sqrt(variance)) ** 3


def bars(tasks: int, variables: int) -> Bars:
    """Return bars that let in a null variable in about one data set of four."""
    return Bars(2 * math.log(tasks * variables + 3), chi_square_bar(tasks, _JOINT_CHANCE / variables))
