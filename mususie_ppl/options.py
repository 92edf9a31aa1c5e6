"""Checks on the scalar options of public functions."""

import math
import numbers
import secrets
from collections.abc import Collection
from typing import Any

from mususie_ppl.errors import InputError


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int, or raise if it is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; give a whole number of at least {least}.")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    """Return `value` as a float, or raise if it is not positive and finite."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} is {value!r}; give a positive, finite number.")
    return float(value)


def fraction(name: str, value: Any) -> float:
    """Return `value` as a float, or raise if it is not from 0 to 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{name} is {value!r}; give a number from 0 to 1.")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value`, or raise if it is not among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; choose from {', '.join(map(repr, choices))}.")
    return value


def chosen_seed(seed: Any) -> int:
    """Return `seed`, or a fresh one for None, so that every result can record the seed it used."""
    return secrets.randbits(32) if seed is None else whole_number("seed", seed, least=0)
