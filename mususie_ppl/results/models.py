"""Weighted lists of models, the form in which draws and enumerations are summarised."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Entries(NamedTuple):
    """Probability mass on (variable, non-empty subset) pairs. A pair may appear more than once."""

    variable: np.ndarray  # (N,)
    member: np.ndarray  # (N, K) bool
    weight: np.ndarray  # (N,)


def subset_members(tasks: int) -> np.ndarray:
    """Return (2^K, K): row i holds the bits of i."""
    return (np.arange(2**tasks)[:, None] >> np.arange(tasks) & 1).astype(bool)


def table_entries(table: np.ndarray, first: int = 0) -> Entries:
    """Return the entries of a table (variables, 2^K) whose rows start at variable `first`."""
    count, subsets = table.shape
    members = subset_members(subsets.bit_length() - 1)[1:]
    return Entries(
        first + np.arange(count).repeat(subsets - 1), np.tile(members, (count, 1)), table[:, 1:].ravel()
    )


@dataclass(eq=False)
class Models:
    """M models with S effects each. An effect holds a variable and the tasks it acts in, or −1."""

    variable: np.ndarray  # (M, S)
    member: np.ndarray  # (M, S, K) bool
    weight: np.ndarray  # (M,)

    def entries(self) -> tuple[np.ndarray, Entries]:
        """Return each (model, variable) pair once, uniting its effects: the models, and the entries."""
        count, slots = self.variable.shape
        effects = np.argsort(self.variable, axis=1) + slots * np.arange(count)[:, None]
        filled = effects[self.variable.take(effects) >= 0]  # Flat places, by model and then by variable.
        model, variable = filled // max(slots, 1), self.variable.take(filled)
        member = self.member.reshape(-1, self.member.shape[2]).take(filled, axis=0)
        first = np.flatnonzero(np.diff(model, prepend=-1) | np.diff(variable, prepend=-1))
        if len(first) < len(filled):
            model, variable, member = model[first], variable[first], np.logical_or.reduceat(member, first)
        return model, Entries(variable, member, self.weight[model])

    def probability(self, indicators: np.ndarray) -> float:
        """Return the total weight of the models that equal `indicators` (K, p)."""
        model, entries = self.entries()
        right = (entries.member == indicators.T[entries.variable]).all(axis=1)
        is_active, matched = (np.bincount(m, minlength=len(self.weight)) for m in (model, model[right]))
        return float(self.weight[(is_active == matched) & (matched == indicators.any(axis=0).sum())].sum())
