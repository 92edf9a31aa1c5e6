"""Covariance matrices in files, one for each task of a DAG."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mususie_ppl.data.files.grid import as_name, listing
from mususie_ppl.data.files.matrices import COVARIANCES, read_matrix
from mususie_ppl.data.files.reading import Reading, file_stem, require_distinct
from mususie_ppl.data.files.table import matching, no_such_column
from mususie_ppl.data.summaries.covariances import from_covariances, with_row_names
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.wording import joined
from mususie_ppl.errors import InputError


def read_covariances(
    files: Sequence[Path], n: Any, standardize: bool, drop: Sequence[str], reading: Reading, adjust: bool
) -> Tasks:
    """Read one task from each file, named by its stem. `drop` names variables to leave out."""
    require_distinct(files, are_tasks=True)
    notes, matrices = reading.notes, {}
    for path in files:
        matrix = read_matrix(path, COVARIANCES, reading)
        if not isinstance(matrix, pd.DataFrame):
            matrix = pd.DataFrame(matrix, *[[f"x{j + 1}" for j in range(len(matrix))]] * 2)
            notes.append(f"{path} names no variables, so they are x1, x2 and so on, in its order.")
        matrix = with_row_names(matrix, str(path))
        matrices[as_name(file_stem(path))] = matrix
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
    contents.provenance[:0] = reading.provenance(files)
    return Tasks.holding(contents, adjust)


def _require_same_variables(files: Sequence[Path], matrices: list[pd.DataFrame]) -> None:
    for path, matrix in zip(files, matrices, strict=True):
        for other, theirs in zip(files, matrices, strict=True):
            if lacking := list(theirs.columns.difference(matrix.columns, sort=False)):
                raise InputError(
                    f"{path} lacks {listing(lacking)} (found in {other}). Spell the names alike, or use "
                    "--drop to leave a variable out everywhere."
                )
