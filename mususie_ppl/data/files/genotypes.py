"""Genotypes from PLINK's .bed and from VCF, as a table with a row per sample and a column per variant."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from mususie_ppl.data.files.cells import TEXT
from mususie_ppl.data.files.formats import BED, VCF, read_bytes
from mususie_ppl.data.files.reading import Reading
from mususie_ppl.data.files.table import Table
from mususie_ppl.data.files.variants import Region, Variant, common_names, relation, with_distinct_names
from mususie_ppl.data.wording import counted
from mususie_ppl.errors import InputError
from mususie_ppl.extras import import_extra

_SAMPLE = "(sample)"
# Enough of a file to hold the mark of either format.
_START = 32

Calls = tuple[list[str], list[Variant], np.ndarray]  # the samples, the variants, and the counts of alleles


@dataclass
class Genotypes(Table):
    """A table whose only cells are the samples' names. Its other columns are `counts`."""

    counts: np.ndarray = field(kw_only=True)  # (samples, variants): copies of the counted allele, or NaN
    variants: list[Variant] = field(kw_only=True)

    def texts(self, column: int) -> list[str]:
        return super().texts(0) if column == 0 else [f"{count:g}" for count in self.counts[:, column - 1]]

    def with_rows(self, rows: Sequence[int]) -> Self:
        return replace(super().with_rows(rows), counts=self.counts[list(rows)])

    def frame(self, columns: list[int], categories: list[int]) -> pd.DataFrame:
        values = self.counts[:, np.array(columns) - 1].astype(float)
        return pd.DataFrame(values, columns=[self.names[j] for j in columns], copy=False)


def read_genotypes(path: Path, reading: Reading) -> Genotypes | None:
    """Return the genotypes in the region, or None if the file is of another kind."""
    if path.suffix.lower() in (".bim", ".fam"):
        raise InputError(f"{path} only describes PLINK's genotypes. Give {path.with_suffix('.bed')}.")
    start = b"" if path.expanduser().is_fifo() else read_bytes(path, _START)  # A pipe can be read only once.
    is_bed = re.match(BED, start)
    if not is_bed and not re.match(VCF, start):
        return None
    region = None if reading.region is None else Region.parse(reading.region)
    samples, variants, counts = (_read_bed if is_bed else _read_vcf)(path.expanduser(), region, reading.notes)
    if not variants or not samples:
        where = f" in {reading.region}. Check the chromosome and the build" if region and samples else ""
        raise InputError(f"{path} has no genotypes{where}.")
    if (most := Counter(samples).most_common(1)[0])[1] > 1:
        raise InputError(f"{path} has {most[1]} samples named {most[0]!r}. Give each a name of its own.")
    variants = with_distinct_names(variants)
    names = [_SAMPLE, *(variant.name for variant in variants)]
    rows, columns = [f"sample {name!r}" for name in samples], [f"variant {name!r}" for name in names[1:]]
    parts = names, np.array(samples, TEXT)[:, None], "its header", rows, ["its list of samples", *columns]
    reading = replace(reading, transpose=False)
    return Genotypes(str(path), reading, *parts, index_names=(_SAMPLE,), counts=counts, variants=variants)


def _read_bed(path: Path, region: Region | None, notes: list[str]) -> Calls:
    library = import_extra("bed_reader", "genotypes", f"Reading {path}")
    for beside in (path.with_suffix(".bim"), path.with_suffix(".fam")):
        if not beside.is_file():
            raise InputError(f"{path} needs {beside.name} beside it. Keep PLINK's three files together.")
    try:
        samples, bim = _listed(path.with_suffix(".fam"))[1].tolist(), _listed(path.with_suffix(".bim"))
        bim[3] = pd.to_numeric(bim[3]).astype(int)
        inside = bim if region is None else bim[bim[3].between(region.start, region.end)]
        if region is not None:
            inside = inside[inside[0].isin(filter(region.is_on, inside[0].unique()))]
        rows = inside.replace({1: {".": ""}})[[1, 0, 3, 5, 4]].itertuples(index=False)
        variants = [Variant(*row) for row in rows]
        with library.open_bed(path, iid_count=len(samples), sid_count=len(bim), num_threads=1) as bed:
            counts = bed.read(np.s_[:, inside.index.to_numpy()])
    except (ValueError, LookupError, OverflowError) as error:
        raise InputError(
            f"{path} does not go with its .bim and .fam, or one of them is damaged "
            f"({' '.join(str(error).split())}). Write the three again with plink --make-bed."
        ) from error
    notes.append(f"{path}: counted the first allele of each variant in the .bim, which PLINK calls A1.")
    return samples, variants, counts


def _listed(path: Path) -> pd.DataFrame:
    """Read a .bim or a .fam. PLINK takes spaces between their six columns, and the library only tabs."""
    lines = pd.read_csv(path, sep=r"\s+", header=None, na_filter=False, dtype=str)
    if lines.shape[1] < 6 or (lines.iloc[:, -1] == "").any():
        raise ValueError(f"each line of {path.name} must have six cells, split by tabs or spaces")
    return lines


def _read_vcf(path: Path, region: Region | None, notes: list[str]) -> Calls:
    library = import_extra("cyvcf2", "genotypes", f"Reading {path}")
    library.cyvcf2.set_htslib_log_level(0)  # Its remarks would go straight to the terminal.
    variants, columns, dosed, place = [], [], 0, "its header"
    try:
        file = library.VCF(str(path))
        if "##FORMAT=<ID=DS," not in file.raw_header:
            file.add_format_to_header({"ID": "DS", "Number": "A", "Type": "Float", "Description": "Dosage"})
        for record in _records(file, path, region) if file.samples else ():
            if not record.FORMAT:  # Reading anything else of a line that was not parsed would crash.
                if record.CHROM:
                    raise ValueError("a line has no genotypes")
                continue
            place = f"{record.CHROM}:{record.POS} or the line after it"
            if region is None or region.holds(record.CHROM, record.POS):
                site = record.ID or "", record.CHROM, record.POS, record.REF
                variants += [Variant(*site, allele) for allele in record.ALT]
                columns += list(_allele_counts(record).T) if record.ALT else []
                dosed += len(record.ALT) * ("DS" in record.FORMAT)
    except MemoryError:
        raise
    except Exception as error:  # cyvcf2 raises a bare Exception for a line that it cannot parse.
        raise InputError(
            f"{path} is not valid VCF at {place}: {error}. Check that the line is whole, and has no "
            "spaces between its cells, and that no line is blank."
        ) from error
    dosages = f", from the dosages (DS) for {counted(dosed, 'variant')}" * bool(dosed)
    notes.append(f"{path}: counted each ALT allele{dosages}.")
    return file.samples, variants, np.array(columns, np.float32).T


def _records(file: Any, path: Path, region: Region | None) -> Iterator[Any]:
    """Go straight to the region if the file has an index, and otherwise through all of it."""
    if region is None or not any(Path(f"{path}.{kind}").is_file() for kind in ("tbi", "csi")):
        yield from file
        return
    for name in file.seqnames:
        if region.is_on(name):
            yield from file(f"{name}:{max(region.start, 1)}-{region.end}" if region.end < np.inf else name)


def _allele_counts(record: Any) -> np.ndarray:
    """Return (samples, ALT alleles): the dosage, or else the call. As in PLINK, a haploid counts twice."""
    if "GT" not in record.FORMAT and "DS" not in record.FORMAT:
        raise ValueError("it has neither GT nor DS")
    counts, weights = np.array(np.nan), np.array(1.0)
    if "GT" in record.FORMAT:
        calls = record.genotype.array()[:, :-1]  # −1 is a missing allele, and −2 fills up a shorter call.
        counts = (calls[:, :, None] == np.arange(1, len(record.ALT) + 1)).sum(axis=1, dtype=float)
        counts[(calls == -1).any(axis=1)] = np.nan
        weights = 1.0 + ((calls[:, :1] >= 0) & (calls[:, 1:] == -2).all(axis=1, keepdims=True))
    if "DS" in record.FORMAT:
        dosages = record.format("DS")
        if dosages.dtype.kind != "f" or dosages.shape[1] not in (1, len(record.ALT)):
            raise ValueError("DS must be declared as Type=Float, with a number for each ALT allele")
        counts = np.where(np.isnan(dosages) | (dosages.shape[1] < len(record.ALT)), counts, dosages)
    return (weights * counts).astype(np.float32)


def align(tables: list[Table]) -> None:
    """Give a variant one name and one counted allele in all files, and record that allele."""
    files = [table for table in tables if isinstance(table, Genotypes)]
    first: dict[str, Variant] = {}
    for table, names in zip(files, common_names(table.variants for table in files), strict=True):
        table.names[1:], swapped = names, []
        for j, (name, variant) in enumerate(zip(names, table.variants, strict=True)):
            usual = first.setdefault(name, variant)
            table.reading.alleles[name] = usual.counted
            if usual is not variant and relation(variant.alleles, usual.alleles)[0] < 0:
                swapped.append(j)
        if swapped:
            table.counts[:, swapped] = 2 - table.counts[:, swapped]
            count = counted(len(swapped), "variant")
            table.note(f"counted the other allele of {count}, to agree with the files before it.")
