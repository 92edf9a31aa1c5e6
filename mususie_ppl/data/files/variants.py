"""Genetic variants: which are the same, what they are called, and whether they lie in a region."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mususie_ppl.errors import InputError

Pair = tuple[str, str]  # the counted allele, and the other

_COMPLEMENT = str.maketrans("ACGT", "TGCA")
# PLINK numbers the chromosomes that others name.
_NUMBERED = {"23": "X", "26": "MT", "M": "MT", "24": "Y"}
_SPELLED_OUT = re.compile(
    r"(?i)((?:chr)?(?:\d+|[XY]|MT?))[:_](\d+)(?:[:_]([ACGT]+)[:_/]([ACGT]+))?(?:_b\d+)?"
)


class Variant(NamedTuple):
    """What a file says of one variant. What it does not say is empty, or 0."""

    name: str
    chromosome: str = ""
    position: int = 0
    other: str = ""
    counted: str = ""  # the allele whose copies are counted, or that the effect is for

    @classmethod
    def from_name(cls, name: str) -> "Variant":
        """Read what a name such as 1:1234 or chr1_1234_A_G spells out."""
        parts = _SPELLED_OUT.fullmatch(name)
        if parts is None:
            return cls(name)
        return cls(name, parts[1], int(parts[2]), (parts[3] or "").upper(), (parts[4] or "").upper())

    @property
    def alleles(self) -> Pair:
        """The counted allele and the other."""
        return self.counted, self.other

    @property
    def place(self) -> tuple[str, int] | None:
        """The chromosome and the position."""
        return (plain_chromosome(self.chromosome), self.position) if self.position > 0 else None

    @property
    def identity(self) -> tuple[object, Pair] | None:
        """The place and the alleles, in a form that is the same in either order and on either strand."""
        if not (self.place and all(self.alleles)):
            return None
        return self.place, min(min(form, form[::-1]) for form in _strands(self.alleles))

    @property
    def with_alleles(self) -> str:
        """A name that tells the variant from others at its site."""
        return ":".join(filter(None, (self.name, self.other, self.counted)))


def other_strand(pair: Pair) -> Pair:
    """Return two alleles as they read on the other strand of DNA."""
    return pair[0].translate(_COMPLEMENT)[::-1], pair[1].translate(_COMPLEMENT)[::-1]


def _strands(pair: Pair) -> list[Pair]:
    """Insertions and deletions are not reported by strand."""
    return [pair, other_strand(pair)] if len(pair[0]) == len(pair[1]) else [pair]


def relation(pair: Pair, reference: Pair) -> tuple[float, bool]:
    """Return 1 for the same counted allele, −1 for the other or NaN, and whether the strand differs."""
    if not pair[1]:  # The file gives only the effect allele.
        return {reference[1]: -1.0, reference[0]: 1.0}.get(pair[0], math.nan), False
    for turned, own in enumerate(_strands(pair)):
        if reference in (own, own[::-1]):
            return (1.0 if own == reference else -1.0), bool(turned)
    return math.nan, False


def plain_chromosome(name: str) -> str:
    """Return one spelling of a chromosome: 1 for chr1 and 01."""
    bare = name.upper().removeprefix("CHR").lstrip("0")
    return _NUMBERED.get(bare, bare)


def with_distinct_names(variants: Sequence[Variant]) -> list[Variant]:
    """Name a variant that has no name by its place and alleles. Add the alleles to a name that recurs."""
    counts, named = Counter(variant.name for variant in variants), []
    for variant in variants:
        if not variant.name or counts[variant.name] > 1:
            variant = variant._replace(name=variant.name or f"{variant.chromosome}:{variant.position}")
            variant = variant._replace(name=variant.with_alleles)
        named.append(variant)
    return named


def common_names(files: Iterable[Sequence[Variant]]) -> list[list[str]]:
    """Return each file's names, changed so that a variant has one name in all, that of the first file.

    Variants are the same if their places and alleles are. One name at two places is one variant on two
    builds of the genome, but one name at one place with other alleles is two variants.
    """
    by_identity: dict[object, str] = {}
    by_name: dict[str, Variant] = {}
    names = []
    for variants in files:
        counts, own = Counter(variant.identity for variant in variants), []
        for variant in variants:
            name, namesake = variant.name, by_name.get(variant.name)
            # An insertion and a deletion at one place can have the same two alleles.
            if (identity := variant.identity) and counts[identity] == 1:
                if namesake and namesake.place == variant.place and namesake.identity not in (None, identity):
                    name = variant.with_alleles
                name = by_identity.setdefault(identity, name)
            by_name.setdefault(name, variant)
            own.append(name)
        names.append(own)
    return names


class Region(NamedTuple):
    """A stretch of one chromosome, with both of its ends."""

    chromosome: str
    start: int
    end: float

    @classmethod
    def parse(cls, text: str) -> "Region":
        """Read 6:29000000-34000000, or a chromosome alone."""
        parts = re.fullmatch(r"([^:\s]+)(?::(\d+)[-–](\d+))?", text.replace(",", "").strip())
        if parts is None or (parts[2] and int(parts[2]) > int(parts[3])):
            raise InputError(f"--region is {text!r}; give CHROMOSOME:START-END, as in 6:29000000-34000000.")
        return cls(plain_chromosome(parts[1]), int(parts[2] or 0), int(parts[3]) if parts[3] else math.inf)

    def is_on(self, chromosome: str) -> bool:
        """Whether this is the region's chromosome, in any spelling."""
        return plain_chromosome(chromosome) == self.chromosome

    def holds(self, chromosome: str, position: int) -> bool:
        """Whether a place is in the region."""
        return self.start <= position <= self.end and self.is_on(chromosome)
