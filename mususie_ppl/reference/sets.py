"""The choices of variables that enumeration runs over, each with a number."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

# The sets in one block of factorisations.
_AT_ONCE = 2**13
# Past this many effects the count is beyond every limit, and only slow to work out.
_COUNTED_EFFECTS = 60


class Sets:
    """All sorted sets, or with `repeats` multisets, of up to L variables, for effects with equal `slabs`."""

    def __init__(self, count: int, slabs: np.ndarray, repeats: bool) -> None:
        self.count, self.slabs, self.effects, self.repeats = count, slabs, len(slabs), repeats

    def _of_size(self, size: int) -> int:
        return math.comb(self.count + size - 1 if self.repeats else self.count, size)

    def sizes(self, tasks: int) -> tuple[int, int]:
        """Return the number of models, and of matrix factorisations."""
        counts = [self._of_size(size) for size in range(min(self.effects, _COUNTED_EFFECTS) + 1)]
        return sum(number * (2**tasks - 1) ** size for size, number in enumerate(counts)), tasks * sum(counts)

    @property
    def total(self) -> int:
        """The number of sets."""
        return self.sizes(1)[1]

    def _all(self, size: int) -> Iterator[tuple[int, ...]]:
        choose = itertools.combinations_with_replacement if self.repeats else itertools.combinations
        return choose(range(self.count), size)

    def blocks(self, size: int, at_once: int) -> Iterator[np.ndarray]:
        """Yield the sets of one size, as (at most `at_once`, size) arrays."""
        sets = self._all(size)
        while block := list(itertools.islice(sets, at_once)):
            yield np.array(block, np.int64).reshape(len(block), size)

    def contents(self, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the variable and the slab variance of each member of some sets."""
        return sets, np.full(sets.shape, self.slabs[0])

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        """The number of the first set of each size, and Pascal's triangle."""
        sizes, top = range(self.effects + 1), self.count + self.effects * self.repeats
        binomial = np.array([[math.comb(n, size) for size in sizes] for n in range(top)])
        return np.cumsum([0, *map(self._of_size, sizes)]), binomial

    def numbers(self, sets: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Number the parts of `sets` (C, s) that each row of `kept` (M, s) picks, as (C, M).

        This is the combinatorial number system; adding its place to each member makes a multiset a set.
        """
        place, (first, binomial) = np.cumsum(kept, axis=1), self._tables
        numbers = np.tile(first[kept.sum(axis=1)], (len(sets), 1))
        for i in range(sets.shape[1]):
            members = sets[:, i, None] + self.repeats * np.maximum(place[:, i] - 1, 0)
            numbers += kept[:, i] * binomial[members, place[:, i]]
        return numbers

    def numbered(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield all sets in blocks, with their numbers."""
        for size in range(self.effects + 1):
            for block in self.blocks(size, _AT_ONCE):
                yield block, self.numbers(block, np.ones((1, size), bool))[:, 0]


class LabelledSets(Sets):
    """For muSuSiE's effects when their slabs tell them apart. A member is effect × p + variable."""

    def _of_size(self, size: int) -> int:
        return math.comb(self.effects, size) * self.count**size

    def _all(self, size: int) -> Iterator[tuple[int, ...]]:
        for effects in itertools.combinations(range(self.effects), size):
            yield from itertools.product(*(range(e * self.count, (e + 1) * self.count) for e in effects))

    def contents(self, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the variable and the slab variance of each member of some sets."""
        return sets % self.count, self.slabs[sets // self.count]

    def numbers(self, sets: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Number the kept parts in base p + 1, with a digit for each effect that is 0 if it is left out."""
        effect, variable = np.divmod(sets, self.count)
        return (variable + 1) * (self.count + 1) ** effect @ kept.T
