"""One study's table of association results: each variant's name, z-score, sample size and alleles."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from mususie_ppl.data.categories import likeness
from mususie_ppl.data.files.formats import read_grid
from mususie_ppl.data.files.grid import listing
from mususie_ppl.data.files.gwas.programs import Header
from mususie_ppl.data.files.gwas.zscores import REMEDY, read_scores
from mususie_ppl.data.files.layout import as_table, with_header, without_remarks
from mususie_ppl.data.files.numbers import is_gap, is_number, parse
from mususie_ppl.data.files.reading import Reading
from mususie_ppl.data.files.table import Table, matching, no_such_column
from mususie_ppl.data.files.variants import Pair, Region, Variant, with_distinct_names
from mususie_ppl.data.wording import counted, joined
from mususie_ppl.errors import InputError

# GENPOS is a position to REGENIE, and a genetic distance to BOLT-LMM, which also has BP.
_CHROMOSOME, _POSITION = "chromosome chrom chr", "base_pair_location pos bp position ps genpos"
# Tests of a variant that do not count its alleles, as LD does.
_NOT_ADDITIVE = ("DOM", "REC", "HET", "HOM", "DOMDEV")
# Fewer z-scores than this fall in order of size by chance.
_LEAST_SORTED = 10


@dataclass(frozen=True)
class Associations:
    """One task's results, by variant in the file's order."""

    source: str
    variants: list[Variant]
    written: list[str]  # their names in the file, which may recur
    z: pd.Series
    n: pd.Series | None
    codings: dict[str, pd.Series]  # other alleles that LD may count: 1 for the effect allele, or −1
    disorder: str  # why the rows cannot be taken to be in the order of the genotypes, if they cannot
    concerns: list[str]

    @property
    def alleles(self) -> dict[str, Pair]:
        """The effect allele and the other, where the file gives at least the first."""
        return {own.name: (own.counted, own.other) for own in self.variants if own.counted}

    def renamed(self, names: dict[str, str]) -> "Associations":
        """Return the same results under other names."""
        return replace(
            self,
            variants=[own._replace(name=names[own.name]) for own in self.variants],
            z=self.z.rename(names),
            n=None if self.n is None else self.n.rename(names),
            codings={kind: signs.rename(names) for kind, signs in self.codings.items()},
        )


def read_associations(
    path: Path, id_column: str | None, in_ld: Collection[str], wants_n: bool, reading: Reading
) -> Associations:
    """Read a table in any of the formats of `programs`. `in_ld` are the names that its LD file gives."""
    notes, concerns = reading.notes, list[str]()
    header = Header(_in_region(Header(_variants_own_rows(Header(_table(path, reading)), notes, concerns))))
    table, scores = header.table, read_scores(header)
    taken = [f"z from {scores.origin}"]
    written = _variants(header, id_column, in_ld, taken)
    variants = with_distinct_names(written)
    names = _distinct_names(table, written, variants)
    z = pd.Series(scores.z, names).mask(np.array(header.texts("EXTRA")) == "TEST_FAIL")  # REGENIE's mark
    n = pd.Series(_sizes(header, taken), names) if wants_n else None
    kind = f"is in {header.format.name} format" if header.format.name else "is a plain table"
    scored = "".join(f" {table.names[j]!r} is a raw score, and was not used." for j in header.scores)
    notes.append(f"{table.source} {kind}: took {'; '.join(taken)}.{scored}")
    if not any(own.counted for own in variants):
        notes.append(f"{table.source} names no effect allele, so its signs are taken as they are.")
    found = _codings(header, variants), _disorder(header, variants, scores.z), concerns + scores.concerns
    return Associations(table.source, variants, [own.name for own in written], z, n, *found)


def _table(path: Path, reading: Reading) -> Table:
    """Two columns with no header are names and z, as CAVIAR takes them."""
    grid = without_remarks(read_grid(path, reading), reading)
    first = list(filter(None, grid.texts(0))) if len(grid) else []
    if len(first) != 2 or not (is_number(first[1]) or is_gap(first[1])) or grid.index_names is not None:
        return as_table(grid, reading)
    table = as_table(with_header(grid, ["variant", "z"]), reading)
    z = table.numbers([1], REMEDY)
    if not (z < 0).any() and (not (z > 1).any() or not (z % 1 > 0).any()):
        raise InputError(f"{path} has no header, and its numbers do not look like z-scores. Add a header.")
    reading.notes.append(f"{path} has no header, so its columns are taken to be the variant and z.")
    return table


def _in_region(header: Header) -> Table:
    table, text = header.table, header.table.reading.region
    if text is None:
        return table
    region, places = Region.parse(text), _places(header, header.texts(header.names("variant")))
    if not (kept := [row for row, place in enumerate(places) if place[1] and region.holds(*place)]):
        raise InputError(f"{table.source} has no variant with a position in {text}. Check --region.")
    return table.with_rows(kept)


def _places(header: Header, names: list[str]) -> list[tuple[str, int]]:
    """Return each row's chromosome and position, from their columns or else from its name."""
    # Those who write positions with groups of digits never mean a fraction.
    positions = ([parse(text, mark) or 0 for mark in ".,"] for text in header.texts(_POSITION))
    whole = (int(next((value for value in own if value % 1 == 0), 0)) for own in positions)
    given = zip(header.texts(_CHROMOSOME), whole, names, strict=True)
    return [(chromosome, at) if at > 0 else Variant.from_name(name)[1:3] for chromosome, at, name in given]


def _variants_own_rows(header: Header, notes: list[str], concerns: list[str]) -> Table:
    """Leave out the rows that PLINK writes for covariates and other terms of the model."""
    table, column = header.table, header.find("TEST")
    if column is None:
        return table
    usual = {likeness(test): test for test in ("ADD", *_NOT_ADDITIVE)}
    tests = [usual.get(likeness(test), test) for test in table.texts(column)]
    own = next((test for test in ("ADD", *_NOT_ADDITIVE) if test in tests), None)
    if own is None:
        return table
    others = [test for test in Counter(tests) if test != own]
    if others:
        notes.append(f"{table.source}: kept the rows whose test is {own!r}, and skipped {listing(others)}.")
    alongside = [test for test in others if test in _NOT_ADDITIVE or test.startswith(f"{own}x")]
    if own != "ADD" or alongside:
        concerns.append(
            f"{table.source} tests {listing([own, *alongside])}. Only the additive test, with no other term "
            "for the variant, follows LD, so false signals may appear. Run that test alone."
        )
    kept = [row for row, test in enumerate(tests) if test == own]
    names = table.texts(named[0]) if (named := header.present(header.names("variant"))) else []
    if names and (lost := sorted(set(names) - {names[row] for row in kept})):
        concerns.append(
            f"{table.source}: left out {counted(len(lost), 'variant')} with no row whose test is {own!r} "
            f"({listing(lost)}). Check the column {table.names[column]!r}."
        )
    return table.with_rows(kept)


def _variants(
    header: Header, id_column: str | None, in_ld: Collection[str], taken: list[str]
) -> list[Variant]:
    """Name each variant as the LD does: by one of the table's columns, or by its place and alleles."""
    table, known = header.table, set(in_ld)
    columns = header.present(header.names("variant"))
    if id_column is not None and not (columns := matching(table.names, id_column)[:1]):
        raise no_such_column(table.source, table.names, "--id", id_column)
    sources = {repr(table.names[j]): ["" if is_gap(t) else t for t in table.texts(j)] for j in columns}
    places = _places(header, next(iter(sources.values()), [""] * len(table)))
    variants = [
        Variant("", *place, *pair) for place, pair in zip(places, _alleles(header, taken), strict=True)
    ]
    if any(own.place for own in variants):
        spelled = {own.identity: own.name for own in map(Variant.from_name, in_ld) if own.identity}
        sources["position and alleles"] = [
            spelled.get(own.identity, "") if own.identity else "" for own in variants
        ]
        sources["chromosome:position"] = [f"{chromosome}:{at}" * (at > 0) for chromosome, at in places]
    if not sources:
        raise InputError(
            f"{table.source} has no column of variant names, such as 'snp' or 'rsid', among "
            f"{listing(table.names, 12)}. Name it with --id."
        )
    order = sorted(sources, key=lambda source: -len(known.intersection(sources[source])))
    used = Counter[str]()
    for row, variant in enumerate(variants):
        usable = [source for source in order if sources[source][row]]
        if not usable:
            place = f"{table.source}, {table.row_places[row]}"
            raise InputError(f"{place}: the variant has no name. Name it, or delete the row.")
        source = next((source for source in usable if sources[source][row] in known), usable[0])
        variants[row] = variant._replace(name=sources[source][row])
        used[source] += 1
    if not columns or list(used) != list(sources)[:1]:
        parts = [f"{counted(count, 'variant')} by {source}" for source, count in used.most_common()]
        table.reading.notes.append(f"{table.source}: named {joined(parts)}.")
    return variants


def _distinct_names(table: Table, written: list[Variant], variants: list[Variant]) -> list[str]:
    rows: dict[str, int] = {}
    for row, variant in enumerate(variants):
        if (first := rows.setdefault(variant.name, row)) != row:
            raise InputError(
                f"{table.source}, {table.row_places[row]}: {written[row].name!r} is also on "
                f"{table.row_places[first]}. Keep one row for each variant, or name a column that tells them "
                "apart with --id. Give each task a file of its own."
            )
    return list(rows)


def _disorder(header: Header, variants: list[Variant], z: np.ndarray) -> str:
    """Programs write results, and LD, in the order of the genotypes, which is that of the positions."""
    placed = [(own.place, own.name) for own in variants if own.place]
    for (before, _), (place, name) in pairwise(placed):
        if place[0] == before[0] and place[1] < before[1]:
            return f"that is not in the order of position at {name!r}"
    if len(placed) == len(variants):
        return ""
    if header.format.name == "METAL":
        return "METAL writes variants in an order of its own"
    z = z[~np.isnan(z)]
    for steps in (np.diff(z), np.diff(np.abs(z))) if len(set(z)) >= _LEAST_SORTED else ():
        if (steps >= 0).all() or (steps <= 0).all():
            return "that has been sorted by its statistics"
    return ""


def _sizes(header: Header, taken: list[str]) -> np.ndarray:
    for names in header.names("n").split():
        columns = [j for name in names.split("+") if (j := header.find(name)) is not None]
        if len(columns) > names.count("+"):
            taken.append("n from " + " plus ".join(repr(header.table.names[j]) for j in columns))
            # The statistics show the file's decimal mark, without which 5.000 would be five.
            beside = [j for role in ("z", "se") if (j := header.find(header.names(role))) is not None]
            return header.table.numbers(columns + beside, REMEDY, infinite=True)[:, : len(columns)].sum(
                axis=1
            )
    raise InputError(
        f"{header.table.source} has no column of sample sizes, such as 'n'. Give them with --n, one per file."
    )


def _alleles(header: Header, taken: list[str]) -> list[Pair]:
    """Return each row's other allele and its effect allele, which are empty where the table lacks them."""
    pairs = [tuple(pair.split("/")) for pair in header.names("alleles").split()]
    # ALT is the effect allele only if no other column claims to be.
    whole = (pair for pair in pairs if pair[0] != "alt" and header.has(" ".join(pair)))
    lone = ((effect, "") for effect, _ in pairs if effect != "alt" and header.has(effect))
    effect, other = next(whole, None) or next(lone, ("alt", "ref") if header.has("alt ref") else ("", ""))
    effects, others = _spelled(header, effect), _spelled(header, other)
    if effect:
        taken.append(f"the effect allele from {header.table.names[header.present(effect)[0]]!r}")
    if header.has("ref alt"):
        # At a site with several ALT alleles, PLINK 2 lists them all, and tests each against REF.
        listed = zip(effects, others, _spelled(header, "ref"), _spelled(header, "alt"), strict=True)
        others = [
            rest if rest and "," not in rest else alt if own == ref else ref for own, rest, ref, alt in listed
        ]
    return list(zip(others, effects, strict=True))


def _spelled(header: Header, name: str) -> list[str]:
    # R writes a column that holds only T as TRUE, and PLINK writes an unknown allele as 0.
    return [{"0": "", "TRUE": "T"}.get(text, text) for text in map(str.upper, header.texts(name))]


def _codings(header: Header, variants: list[Variant]) -> dict[str, pd.Series]:
    """Return the alleles that programs for LD count by default, as far as the table can tell them."""
    codings = {}
    if header.has("ref"):
        codings["ALT"] = [
            own.counted != ref for own, ref in zip(variants, _spelled(header, "ref"), strict=True)
        ]
    if any(shares := header.texts(header.names("frequency"))):
        codings["minor"] = [not (parse(text.replace(",", ".")) or 0) > 0.5 for text in shares]
    names, has_allele = [own.name for own in variants], [bool(own.counted) for own in variants]
    return {kind: 2 * pd.Series(own, names, float)[has_allele] - 1 for kind, own in codings.items()}
