"""LD files: which is whose, and which variants their rows are."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mususie_ppl.data.files.cells import as_name
from mususie_ppl.data.files.formats import decode, read_bytes
from mususie_ppl.data.files.gwas.associations import Associations
from mususie_ppl.data.files.matrices import CORRELATIONS, Matrix, read_matrix
from mususie_ppl.data.files.reading import Reading, file_stem
from mususie_ppl.data.summaries.matching import in_column_order
from mususie_ppl.data.wording import counted
from mususie_ppl.errors import InputError


def read_ld(path: Path, reading: Reading) -> Matrix:
    """Read a matrix, with the names that PLINK 2 writes to a second file beside it."""
    matrix, beside = read_matrix(path, CORRELATIONS, replace(reading, sheet=None)), Path(f"{path}.vars")
    if isinstance(matrix, pd.DataFrame) or not beside.expanduser().is_file():
        return matrix
    lines = decode(read_bytes(beside), str(beside), reading.encoding).splitlines()
    names = list(filter(None, map(as_name, lines)))
    if len(names) != len(matrix):
        raise InputError(
            f"{beside} names {counted(len(names), 'variant')}, and {path} has {counted(len(matrix), 'row')}. "
            "Give the two files of one run."
        )
    reading.notes.append(f"{path}: took the variants' names from {beside.name}.")
    return pd.DataFrame(matrix, names, names)


def labelled(matrix: Matrix, path: Path, owner: Associations, notes: list[str]) -> pd.DataFrame:
    """Return the matrix with the same names on both axes. `owner` is the first table that it is for."""
    variants = owner.rows.index
    remedy = f"List the matrix's variants, one on each line, in a file {path.name}.vars beside it."
    if isinstance(matrix, pd.DataFrame):
        # The alleles at one site share a name, so only a table of the same run can tell them apart.
        if matrix.columns.is_unique or list(matrix.columns) != [variant.name for variant in owner.variants]:
            square, names = in_column_order(matrix, matrix.to_numpy(), tuple(variants), str(path))
            return pd.DataFrame(square, names, names, copy=False)
    elif len(matrix) != len(variants):
        raise InputError(
            f"{path} has {counted(len(matrix), 'row')} and no names, and {owner.source} has "
            f"{counted(len(variants), 'variant')}. {remedy}"
        )
    elif owner.disorder:
        raise InputError(
            f"{path} names no variants, and cannot be taken to be in the order of {owner.source}, since "
            f"{owner.disorder}. {remedy}"
        )
    notes.append(f"{path} is taken to be in the order of {owner.source}.")
    return pd.DataFrame(np.asarray(matrix), variants, variants)


def paired(files: Sequence[Path], ld: Sequence[Path]) -> list[Path]:
    """Return each task's LD file: by name where the names say which is whose, and otherwise in order."""
    if len(ld) not in (1, len(files)):
        raise InputError(
            f"--ld names {counted(len(ld), 'file')} for {counted(len(files), 'table')}. Give --ld once for "
            "each table, or once for all."
        )

    def words(path: Path) -> set[str]:
        return set("".join(c if c.isalnum() else " " for c in file_stem(path).casefold()).split())

    common = set.intersection(*map(words, files))
    owned = [[matrix for matrix in ld if (words(path) - common) & words(matrix)] for path in files]
    if all(len(own) == 1 for own in owned) and len({own[0] for own in owned}) == len(files):
        return [own[0] for own in owned]
    return list(ld) * (len(files) // len(ld))
