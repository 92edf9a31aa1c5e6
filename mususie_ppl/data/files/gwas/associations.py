"""One study's table of association results: each variant's name, z-score, sample size and alleles."""

from collections import Counter
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data.categories import likeness
from mususie_ppl.data.files.cells import is_gap, is_number, parse
from mususie_ppl.data.files.formats import read_grid
from mususie_ppl.data.files.gwas.programs import REMEDY, Results
from mususie_ppl.data.files.gwas.zscores import read_scores
from mususie_ppl.data.files.reading import Reading
from mususie_ppl.data.files.table import Table, as_table, named_columns
from mususie_ppl.data.files.variants import Pair, Region, Variant, with_distinct_names
from mususie_ppl.data.wording import counted, joined, some
from mususie_ppl.errors import InputError

# No program writes an effective sample size, so a column of them was added in order to be used.
_EFFECTIVE_N = "n_eff effective_n"
# GENPOS is a position to REGENIE, and a genetic distance to BOLT-LMM, which also has BP.
_CHROMOSOME, _POSITION = "chromosome chrom chr", "base_pair_location pos bp position ps genpos"
# Tests of a variant that do not count its alleles, as LD does.
_NOT_ADDITIVE = ("DOM", "REC", "HET", "HOM", "DOMDEV")
# Fewer z-scores than this fall in order of size by chance.
_LEAST_SORTED = 10


class Associations(NamedTuple):
    """One task's results, in the file's order."""

    source: str
    rows: pd.DataFrame  # by the variant's name: "z", "n" if it was read, and the columns of `_codings`
    variants: list[Variant]  # as the file has them, where a name may recur
    disorder: str  # why the rows cannot be taken to be in the order of the genotypes, if they cannot

    @property
    def alleles(self) -> dict[str, Pair]:
        """The effect allele and the other, where the file gives at least the first."""
        named = zip(self.rows.index, self.variants, strict=True)
        return {name: variant.alleles for name, variant in named if variant.counted}


def read_associations(path: Path, in_ld: Collection[str], wants_n: bool, reading: Reading) -> Associations:
    """Read a table in any of the formats of `programs`. `in_ld` are the names that its LD file gives."""
    table = _in_region(_variants_own_rows(Results(**vars(_table(path, reading)))))
    z, origin = read_scores(table)
    taken = [f"z from {origin}"]
    variants = _variants(table, in_ld, taken)
    rows = pd.DataFrame({"z": z, **_codings(table, variants)}, _distinct_names(table, variants))
    rows.loc[np.array(table.under("EXTRA")) == "TEST_FAIL", "z"] = np.nan  # REGENIE's mark
    if wants_n:
        rows["n"] = _sizes(table, taken)
    kind = f"is in {table.format.name} format" if table.format.name else "is a plain table"
    scored = "".join(f" {table.names[j]!r} is a raw score, and was not used." for j in table.scores)
    reading.notes.append(f"{table.source} {kind}: took {'; '.join(taken)}.{scored}")
    if not any(own.counted for own in variants):
        reading.notes.append(f"{table.source} names no effect allele, so its signs are taken as they are.")
    return Associations(table.source, rows, variants, _disorder(table, variants, z))


def _table(path: Path, reading: Reading) -> Table:
    """Two columns with no header are names and z, as CAVIAR takes them."""
    grid = read_grid(path, reading)
    first = list(filter(None, grid.texts(0))) if len(grid) else []
    if len(first) != 2 or not (is_number(first[1]) or is_gap(first[1])) or grid.index_names is not None:
        return as_table(grid)
    table = as_table(grid.with_header(["variant", "z"]))
    z = table.numbers([1], REMEDY)
    if not (z < 0).any() and (not (z > 1).any() or not (z % 1 > 0).any()):
        raise InputError(f"{path} has no header, and its numbers do not look like z-scores. Add a header.")
    reading.notes.append(f"{path} has no header, so its columns are taken to be the variant and z.")
    return table


def _in_region(table: Results) -> Results:
    text = table.reading.region
    if text is None:
        return table
    region, places = Region.parse(text), _places(table, table.under(table.roles.variant))
    if not (kept := [row for row, place in enumerate(places) if place[1] and region.holds(*place)]):
        raise InputError(f"{table.source} has no variant with a position in {text}. Check --region.")
    return table.with_rows(kept)


def _places(table: Results, names: list[str]) -> list[tuple[str, int]]:
    """Return each row's chromosome and position, from their columns or else from its name."""
    # Those who write positions with groups of digits never mean a fraction.
    positions = ([parse(text, mark) or 0 for mark in ".,"] for text in table.under(_POSITION))
    whole = (int(next((value for value in own if value % 1 == 0), 0)) for own in positions)
    given = zip(table.under(_CHROMOSOME), whole, names, strict=True)
    return [(chromosome, at) if at > 0 else Variant.from_name(name)[1:3] for chromosome, at, name in given]


def _variants_own_rows(table: Results) -> Results:
    """Leave out the rows that PLINK writes for covariates and other terms of the model."""
    column = table.find("TEST")
    if column is None:
        return table
    usual = {likeness(test): test for test in ("ADD", *_NOT_ADDITIVE)}
    tests = [usual.get(likeness(test), test) for test in table.texts(column)]
    own = next((test for test in ("ADD", *_NOT_ADDITIVE) if test in tests), None)
    if own is None:
        return table
    others = [test for test in Counter(tests) if test != own]
    if others:
        table.note(f"kept the rows whose test is {own!r}, and skipped {some(others)}.")
    alongside = [test for test in others if test in _NOT_ADDITIVE or test.startswith(f"{own}x")]
    if own != "ADD" or alongside:
        table.reading.concerns.append(
            f"{table.source} tests {some([own, *alongside])}. Only the additive test, with no other term "
            "for the variant, follows LD, so false signals may appear. Run that test alone."
        )
    kept = [row for row, test in enumerate(tests) if test == own]
    names = table.texts(named[0]) if (named := table.present(table.roles.variant)) else []
    if names and (lost := sorted(set(names) - {names[row] for row in kept})):
        table.warn(
            f"left out {counted(len(lost), 'variant')} with no row whose test is {own!r} ({some(lost)}). "
            f"Check the column {table.names[column]!r}."
        )
    return table.with_rows(kept)


def _variants(table: Results, in_ld: Collection[str], taken: list[str]) -> list[Variant]:
    """Name each variant as the LD does: by one of the table's columns, or by its place and alleles."""
    known, columns = set(in_ld), table.present(table.roles.variant)
    if table.reading.id_column is not None:
        columns = named_columns(table.source, table.names, "--id", table.reading.id_column)[:1]
    sources = {repr(table.names[j]): ["" if is_gap(t) else t for t in table.texts(j)] for j in columns}
    places = _places(table, next(iter(sources.values()), [""] * len(table)))
    variants = [
        Variant("", *place, *pair) for place, pair in zip(places, _alleles(table, taken), strict=True)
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
            f"{some(table.names, 12)}. Name it with --id."
        )
    order = sorted(sources, key=lambda source: -len(known.intersection(sources[source])))
    used = Counter[str]()
    for row, variant in enumerate(variants):
        usable = [source for source in order if sources[source][row]]
        if not usable:
            raise InputError(f"{table.where(row)}: the variant has no name. Name it, or delete the row.")
        source = next((source for source in usable if sources[source][row] in known), usable[0])
        variants[row] = variant._replace(name=sources[source][row])
        used[source] += 1
    if not columns or list(used) != list(sources)[:1]:
        parts = [f"{counted(count, 'variant')} by {source}" for source, count in used.most_common()]
        table.note(f"named {joined(parts)}.")
    return variants


def _distinct_names(table: Table, variants: list[Variant]) -> list[str]:
    rows: dict[str, int] = {}
    for row, variant in enumerate(with_distinct_names(variants)):
        if (first := rows.setdefault(variant.name, row)) != row:
            raise InputError(
                f"{table.where(row)}: {variants[row].name!r} is also on {table.row_places[first]}. Keep one "
                "row for each variant, or name a column that tells them apart with --id. Give each task a "
                "file of its own."
            )
    return list(rows)


def _disorder(table: Results, variants: list[Variant], z: np.ndarray) -> str:
    """Programs write results, and LD, in the order of the genotypes, which is that of the positions."""
    placed = [(own.place, own.name) for own in variants if own.place]
    for (before, _), (place, name) in pairwise(placed):
        if place[0] == before[0] and place[1] < before[1]:
            return f"that is not in the order of position at {name!r}"
    if len(placed) == len(variants):
        return ""
    if table.format.name == "METAL":
        return "METAL writes variants in an order of its own"
    z = z[~np.isnan(z)]
    for steps in (np.diff(z), np.diff(np.abs(z))) if len(set(z)) >= _LEAST_SORTED else ():
        if (steps >= 0).all() or (steps <= 0).all():
            return "that has been sorted by its statistics"
    return ""


def _sizes(table: Results, taken: list[str]) -> np.ndarray:
    for names in f"{_EFFECTIVE_N} {table.roles.n}".split():
        columns = [j for name in names.split("+") if (j := table.find(name)) is not None]
        if len(columns) > names.count("+"):
            taken.append("n from " + " plus ".join(repr(table.names[j]) for j in columns))
            # The statistics show the file's decimal mark, without which 5.000 would be five.
            beside = [j for j in map(table.find, (table.roles.z, table.roles.se)) if j is not None]
            return table.numbers(columns + beside, REMEDY, infinite=True)[:, : len(columns)].sum(axis=1)
    raise InputError(
        f"{table.source} has no column of sample sizes, such as 'n'. Give them with --n, one per file."
    )


def _alleles(table: Results, taken: list[str]) -> list[tuple[str, str]]:
    """Return each row's other allele and its effect allele, which are empty where the table lacks them."""
    pairs = [tuple(pair.split("/")) for pair in table.roles.alleles.split()]
    # ALT is the effect allele only if no other column claims to be.
    whole = (pair for pair in pairs if pair[0] != "alt" and table.has(" ".join(pair)))
    lone = ((effect, "") for effect, _ in pairs if effect != "alt" and table.has(effect))
    effect, other = next(whole, None) or next(lone, ("alt", "ref") if table.has("alt ref") else ("", ""))
    effects, others = _spelled(table, effect), _spelled(table, other)
    if effect:
        taken.append(f"the effect allele from {table.names[table.present(effect)[0]]!r}")
    if table.has("ref alt"):
        # At a site with several ALT alleles, PLINK 2 lists them all, and tests each against REF.
        listed = zip(effects, others, _spelled(table, "ref"), _spelled(table, "alt"), strict=True)
        others = [
            rest if rest and "," not in rest else alt if own == ref else ref for own, rest, ref, alt in listed
        ]
    return list(zip(others, effects, strict=True))


def _spelled(table: Results, name: str) -> list[str]:
    # R writes a column that holds only T as TRUE, and PLINK writes an unknown allele as 0.
    return [{"0": "", "TRUE": "T"}.get(text, text) for text in map(str.upper, table.under(name))]


def _codings(table: Results, variants: list[Variant]) -> dict[str, np.ndarray]:
    """Return the alleles that programs for LD count by default: 1 for the effect allele, or else −1."""
    codings = {}
    if table.has("ref"):
        codings["ALT"] = np.array([own.counted for own in variants]) != _spelled(table, "ref")
    if any(shares := table.under(table.roles.frequency)):
        codings["minor"] = np.array([not (parse(text.replace(",", ".")) or 0) > 0.5 for text in shares])
    return {kind: np.where(is_effect, 1.0, -1.0) for kind, is_effect in codings.items()}
