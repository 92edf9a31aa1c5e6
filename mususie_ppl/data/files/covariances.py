"""Covariance matrices in files, one for each task of a DAG."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mususie_ppl.data.files.cells import as_text, listing
from mususie_ppl.data.files.formats import file_stem, read_grid
from mususie_ppl.data.files.matrices import COVARIANCES, read_matrix
from mususie_ppl.data.files.options import check_options, without_folders
from mususie_ppl.data.files.roles import matching, no_such_column
from mususie_ppl.data.missing import read_codes
from mususie_ppl.data.summaries.covariances import from_covariances, with_row_names
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.wording import joined
from mususie_ppl.errors import InputError


def read_covariances(
    files: Sequence[Path],
    n: Any,
    standardize: bool,
    *,
    drop: Sequence[str] = (),
    missing: Any = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    adjust: bool = True,
) -> Tasks:
    """Read one task from each file, named by its stem. `drop` names variables to leave out."""
    check_options(files, decimal, are_tasks=True)
    codes, notes, matrices = read_codes(missing), list[str](), {}
    for path in files:
        grid = read_grid(path, sheet=sheet, encoding=encoding, notes=notes)
        matrix = read_matrix(grid, COVARIANCES, decimal, codes, notes)
        if not isinstance(matrix, pd.DataFrame):
            matrix = pd.DataFrame(matrix, *[[f"x{j + 1}" for j in range(len(matrix))]] * 2)
            notes.append(f"{path} names no variables, so they are x1, x2 and so on, in its order.")
        matrix = with_row_names(matrix, str(path))
        matrices[as_text(file_stem(path))] = matrix
    names = list(dict.fromkeys(name for matrix in matrices.values() for name in matrix.columns))
    unused = []
    for name in drop:
        if not (found := matching(names, name)):
            raise no_such_column(joined(list(map(str, files))), names, "--drop", name)
        unused += [names[j] for j in found]
    if unused:
        notes.append(f"Left out of the variables: {joined(list(map(repr, unused)))}.")
    kept = {task: m.drop(index=unused, columns=unused, errors="ignore") for task, m in matrices.items()}
    _require_same_variables(files, list(kept.values()))
    contents = from_covariances(kept, n, standardize, allow_absent=False)
    contents.provenance[:0] = without_folders([f"Read {joined(list(map(str, files)))}.", *notes], files)
    return Tasks.holding(contents, adjust)


def _require_same_variables(files: Sequence[Path], matrices: list[pd.DataFrame]) -> None:
    for path, matrix in zip(files, matrices, strict=True):
        for other, theirs in zip(files, matrices, strict=True):
            if lacking := list(theirs.columns.difference(matrix.columns, sort=False)):
                raise InputError(
                    f"{path} lacks {listing(lacking)} (found in {other}). Spell the names alike, or use "
                    "--drop to leave a variable out everywhere."
                )
