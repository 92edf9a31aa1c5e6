"""One study's table of association results: each variant's name, z-score, sample size and alleles."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mususie_ppl.data.categories import likeness
from mususie_ppl.data.files.cells import Table, listing
from mususie_ppl.data.files.numerals import parse, read_numbers
from mususie_ppl.data.files.programs import Header, is_gap
from mususie_ppl.data.files.roles import matching, no_such_column
from mususie_ppl.data.files.zscores import REMEDY, read_scores
from mususie_ppl.data.missing import Codes
from mususie_ppl.data.wording import counted, joined
from mususie_ppl.errors import InputError

# GENPOS is a position to REGENIE, and a genetic distance to BOLT-LMM, which also has BP.
_CHROMOSOME, _POSITION = "chromosome chrom chr", "base_pair_location pos bp position genpos"
# Tests of a variant that do not count its alleles, as LD does.
_NOT_ADDITIVE = ("DOM", "REC", "HET", "HOM", "DOMDEV")


@dataclass(frozen=True)
class Associations:
    """One task's results, by variant in the file's order."""

    source: str
    z: pd.Series
    n: pd.Series | None
    alleles: dict[str, tuple[str, str]]  # the effect allele and the other, where the file gives them
    codings: dict[
        str, pd.Series
    ]  # other alleles that LD may count: 1 where they are the effect allele, or −1
    concerns: list[str]


def read_associations(
    table: Table,
    id_column: str | None,
    in_ld: Collection[str],
    wants_n: bool,
    decimal: str | None,
    codes: Codes,
    notes: list[str],
) -> Associations:
    """Read a table in any of the formats of `programs`. `in_ld` are the names that its LD file gives."""
    concerns: list[str] = []
    header = Header(_variants_own_rows(Header(table), notes, concerns))
    variants, scores = _variants(header, id_column, in_ld, notes), read_scores(header, decimal, codes)
    z = pd.Series(scores.z, variants)
    if (extra := header.find("EXTRA")) is not None:  # REGENIE may still print an effect for a failed test.
        z = z.mask(np.array(header.table.texts(extra)) == "TEST_FAIL")
    taken = [f"z from {scores.origin}"]
    alleles = _alleles(header, variants, taken)
    n = _sizes(header, variants, decimal, codes, taken) if wants_n else None
    kind = f"is in {header.format.name} format" if header.format.name else "is a plain table"
    scored = "".join(f" {table.names[j]!r} is a raw score, and was not used." for j in header.scores)
    notes.append(f"{table.source} {kind}: took {'; '.join(taken)}.{scored}")
    if not alleles:
        notes.append(f"{table.source} names no effect allele, so its signs are taken as they are.")
    codings = _codings(header, variants, alleles)
    return Associations(table.source, z, n, alleles, codings, concerns + scores.concerns)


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


def _variants(header: Header, id_column: str | None, in_ld: Collection[str], notes: list[str]) -> list[str]:
    """Name each variant from the column that the LD knows best, and fill its gaps from the others."""
    table = header.table
    columns = header.present(header.names("variant"))
    if id_column is not None and not (columns := matching(table.names, id_column)[:1]):
        raise no_such_column(table.source, table.names, "--id", id_column)
    sources = {repr(table.names[j]): table.texts(j) for j in columns}
    places = [found[0] for found in map(header.present, (_CHROMOSOME, _POSITION)) if found]
    if id_column is None and len(places) == 2:
        pairs = zip(*map(table.texts, places), strict=True)
        sources["chromosome:position"] = ["" if any(map(is_gap, pair)) else ":".join(pair) for pair in pairs]
    if not sources:
        raise InputError(
            f"{table.source} has no column of variant names, such as 'snp' or 'rsid', among "
            f"{listing(table.names, 12)}. Name it with --id."
        )
    known = set(in_ld)
    order = sorted(sources, key=lambda source: -len(known.intersection(sources[source])))
    rows, used = dict[str, int](), Counter[str]()
    for row in range(len(table.rows)):
        usable = [source for source in order if not is_gap(sources[source][row])]
        if not usable:
            place = table.where(row, (columns or places)[0])
            raise InputError(f"{place}: the variant has no name. Name it, or delete the row.")
        source = next((source for source in usable if sources[source][row] in known), usable[0])
        name = sources[source][row]
        if rows.setdefault(name, row) != row:
            raise InputError(
                f"{table.source}, {table.row_places[row]}: {name!r} is also on {table.row_places[rows[name]]}"
                ". Keep one row for each variant, or name a column that tells them apart with --id. Give "
                "each task a file of its own."
            )
        used[source] += 1
    if len(sources) > 1 and (not columns or list(used) != list(sources)[:1]):
        parts = [f"{counted(count, 'variant')} by {source}" for source, count in used.most_common()]
        notes.append(f"{table.source}: named {joined(parts)}.")
    return list(rows)


def _sizes(
    header: Header, variants: list[str], decimal: str | None, codes: Codes, taken: list[str]
) -> pd.Series | None:
    for names in header.names("n").split():
        columns = [j for name in names.split("+") if (j := header.find(name)) is not None]
        if len(columns) > names.count("+"):
            taken.append("n from " + " plus ".join(repr(header.table.names[j]) for j in columns))
            # The statistics show the file's decimal mark, without which 5.000 would be five.
            beside = [j for role in ("z", "se") if (j := header.find(header.names(role))) is not None]
            values = read_numbers(header.table, columns + beside, decimal, codes, REMEDY)
            return pd.Series(values[:, : len(columns)].sum(axis=1), variants)
    return None


def _alleles(header: Header, variants: list[str], taken: list[str]) -> dict[str, tuple[str, str]]:
    """Return the effect allele and the other, which is empty if the table does not give it."""
    pairs = [tuple(pair.split("/")) for pair in header.names("alleles").split()]
    # ALT is the effect allele only if no other column claims to be.
    whole = (pair for pair in pairs if pair[0] != "alt" and header.has(" ".join(pair)))
    lone = ((effect, "") for effect, _ in pairs if effect != "alt" and header.has(effect))
    effect, other = next(whole, None) or next(lone, ("alt", "ref") if header.has("alt ref") else ("", ""))
    if not effect:
        return {}
    effects = _spelled(header, effect)
    if other:
        others = _spelled(header, other)
    elif header.has("ref alt"):
        listed = zip(effects, _spelled(header, "ref"), _spelled(header, "alt"), strict=True)
        others = [alt if own == ref else ref for own, ref, alt in listed]
    else:
        others = [""] * len(variants)
    taken.append(f"the effect allele from {header.table.names[header.present(effect)[0]]!r}")
    return {name: (own, rest) for name, own, rest in zip(variants, effects, others, strict=True) if own}


def _spelled(header: Header, name: str) -> list[str]:
    texts = (text.upper() for text in header.table.texts(header.present(name)[0]))
    # R writes a column that holds only T as TRUE, and PLINK writes an unknown allele as 0.
    return ["" if is_gap(text) or text == "0" else "T" if text == "TRUE" else text for text in texts]


def _codings(
    header: Header, variants: list[str], alleles: dict[str, tuple[str, str]]
) -> dict[str, pd.Series]:
    """Return the alleles that programs for LD count by default, as far as the table can tell them."""
    codings = {}
    if header.has("ref"):
        listed = zip(variants, _spelled(header, "ref"), strict=True)
        codings["ALT"] = {name: alleles[name][0] != ref for name, ref in listed if name in alleles}
    if columns := header.present(header.names("frequency")):
        shares = zip(variants, header.table.texts(columns[0]), strict=True)
        is_major = {name: (parse(text.replace(",", "."), ".") or 0) > 0.5 for name, text in shares}
        codings["minor"] = {name: not is_major[name] for name in alleles}
    return {kind: 2 * pd.Series(is_counted, dtype=float) - 1 for kind, is_counted in codings.items()}
