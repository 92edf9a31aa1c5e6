"""Summary statistics in files: a table of results and an LD matrix for each task."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mususie_ppl.data.checks import unique_names
from mususie_ppl.data.files.alleles import align
from mususie_ppl.data.files.associations import Associations, read_associations
from mususie_ppl.data.files.cells import as_text
from mususie_ppl.data.files.formats import file_stem, read_grid
from mususie_ppl.data.files.layout import find_table
from mususie_ppl.data.files.matrices import CORRELATIONS, read_matrix
from mususie_ppl.data.files.options import check_options, without_folders
from mususie_ppl.data.missing import Codes, read_codes
from mususie_ppl.data.summaries.scores import from_scores, without_ld
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.wording import counted, joined, some
from mususie_ppl.errors import InputError

# Sampling error alone gives correlations of this size. So many different ones, and more than one for each
# variant, come from data and not from a formula.
_NEAR_ZERO, _SCATTERED = 0.01, 20


def read_studies(
    files: Sequence[Path],
    ld: Sequence[Path],
    n: Any = None,
    *,
    panel_size: Any = None,
    allow_absent: bool = False,
    adjust: bool = True,
    id_column: str | None = None,
    missing: Any = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Tasks:
    """Read one task from each file, named by its stem, with the variants matched and their alleles aligned.

    `ld` has a file for each task, or one for all. Without `n`, each table needs a column of sample sizes.
    """
    check_options(files, decimal, are_tasks=True)
    tasks, codes, notes = [as_text(file_stem(path)) for path in files], read_codes(missing), list[str]()
    ld = _paired(files, ld)
    read = {path: _read_ld(path, encoding, decimal, codes, notes) for path in dict.fromkeys(ld)}
    studies = []
    for path, matrix in zip(files, map(read.get, ld), strict=True):
        table = find_table(
            read_grid(path, sheet=sheet, encoding=encoding, notes=notes), transpose=False, notes=notes
        )
        in_ld = [*matrix.columns, *matrix.index] if isinstance(matrix, pd.DataFrame) else []
        studies.append(read_associations(table, id_column, in_ld, n is None, decimal, codes, notes))
        if n is None and studies[-1].n is None:
            raise InputError(
                f"{path} has no column of sample sizes, such as 'n'. Give them with --n, one per file."
            )
    matrices = [
        _named(read[path], path, studies[ld.index(path)], study, notes)
        for path, study in zip(ld, studies, strict=True)
    ]
    if not allow_absent:
        _require_same_variants(studies, matrices, ld)
    aligned = align(studies, matrices)
    sizes = [study.n for study in studies] if n is None else n
    contents = from_scores(dict(zip(tasks, aligned.z, strict=True)), aligned.ld, sizes, panel_size, 0.0, True)
    sources = joined([f"{path} with {matrix}" for path, matrix in zip(files, ld, strict=True)])
    contents.provenance[:0] = without_folders([f"Read {sources}.", *notes, *aligned.notes], [*files, *ld])
    doubts = [concern for study in studies for concern in study.concerns]
    doubts += [concern for path, matrix in read.items() for concern in _squared_concerns(path, matrix)]
    contents.concerns[:0] = without_folders([*doubts, *aligned.concerns], [*files, *ld])
    return Tasks.holding(contents, adjust)


def _read_ld(
    path: Path, encoding: str | None, decimal: str | None, codes: Codes, notes: list[str]
) -> pd.DataFrame | np.ndarray:
    """Read a matrix, with the names that PLINK 2 writes to a second file beside it."""
    grid = read_grid(path, sheet=None, encoding=encoding, notes=notes)
    matrix, beside = read_matrix(grid, CORRELATIONS, decimal, codes, notes), Path(f"{path}.vars")
    if isinstance(matrix, pd.DataFrame) or not beside.expanduser().is_file():
        return matrix
    names = [
        as_text(row.cell(0)) for row in read_grid(beside, sheet=None, encoding=encoding, notes=notes).rows
    ]
    if len(names) != len(matrix):
        raise InputError(
            f"{beside} names {counted(len(names), 'variant')}, and {path} has {counted(len(matrix), 'row')}. "
            "Give the two files of one run."
        )
    notes.append(f"{path}: took the variants' names from {beside.name}.")
    return pd.DataFrame(matrix, *[list(unique_names(names, f"{beside}: the name"))] * 2)


def _squared_concerns(path: Path, matrix: pd.DataFrame | np.ndarray) -> list[str]:
    """Say if a matrix seems to hold r². Correlations that scatter about zero would have both signs."""
    values = np.asarray(matrix)
    if (values < 0).any() or len(np.unique(values[values < _NEAR_ZERO])) <= max(len(values), _SCATTERED):
        return []
    return [
        f"{path} has many entries near 0 and none below it, so it seems to hold r², which gives false "
        "signals. Give r, with its signs, as PLINK's --r square writes."
    ]


def _paired(files: Sequence[Path], ld: Sequence[Path]) -> list[Path]:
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


def _named(
    matrix: pd.DataFrame | np.ndarray, path: Path, owner: Associations, study: Associations, notes: list[str]
) -> pd.DataFrame:
    """Label a bare matrix by the rows of `owner`, the first table that it was given for."""
    if isinstance(matrix, pd.DataFrame):
        if set(matrix.index) != set(matrix.columns):  # R rewrites column names such as 1:234 as X1.234.
            names = max(matrix.columns, matrix.index, key=lambda axis: axis.isin(study.z.index).sum())
            return pd.DataFrame(matrix.to_numpy(), names, names)
        return matrix
    if len(matrix) != len(owner.z):
        raise InputError(
            f"{path} has {counted(len(matrix), 'row')} and no names, and {owner.source} has "
            f"{counted(len(owner.z), 'variant')}. Put the variants' names in a header above the matrix."
        )
    if study is owner:
        notes.append(f"{path} names no variants, so it is taken to be in the order of {owner.source}.")
    return pd.DataFrame(matrix, owner.z.index, owner.z.index)


def _require_same_variants(studies: list[Associations], matrices: list[pd.DataFrame], ld: list[Path]) -> None:
    everywhere = pd.Index([name for study in studies for name in study.z.index]).unique()
    for study, matrix, path in zip(studies, matrices, ld, strict=True):
        measured = matrix.columns[~without_ld(matrix.loc[matrix.columns].to_numpy())]
        for source, what, own in ((study.source, "z-score", study.z.dropna().index), (path, "LD", measured)):
            if len(lacking := everywhere.difference(own, sort=False)):
                raise InputError(
                    f"{source} has no {what} for {counted(len(lacking), 'variant')} of {len(everywhere)}: "
                    f"{some(list(lacking), 3)}. Check the names, or use --allow-absent to leave a variant "
                    "out of the tasks that lack it."
                )
