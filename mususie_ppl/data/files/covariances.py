"""Covariance matrices in files, one for each task of a DAG."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mususie_ppl.data.checks import default_names
from mususie_ppl.data.files.matrices import COVARIANCES, read_matrix
from mususie_ppl.data.files.reading import Reading, file_stem, require_distinct, require_same_variables
from mususie_ppl.data.files.table import named_columns
from mususie_ppl.data.summaries.covariances import with_row_names
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.wording import joined, some


def read_covariances(files: Sequence[Path], n: Any, reading: Reading, **options: Any) -> Tasks:
    """Return `Tasks.from_covariance` with `options`, and a task for each file, named by its stem."""
    require_distinct(files, are_tasks=True)
    matrices = {}
    for path in files:
        matrix = read_matrix(path, COVARIANCES, reading)
        if not isinstance(matrix, pd.DataFrame):
            matrix = pd.DataFrame(matrix, default_names(len(matrix)), default_names(len(matrix)))
            reading.notes.append(f"{path} names no variables, so they are x1, x2 and so on, in its order.")
        matrices[path] = with_row_names(matrix, str(path))
    names = list(dict.fromkeys(name for matrix in matrices.values() for name in matrix.columns))
    sources = joined(list(map(str, files)))
    unused = [names[j] for name in reading.drop for j in named_columns(sources, names, "--drop", name)]
    if unused:
        reading.notes.append(f"Left out of the variables: {some(unused, 20)}.")
    kept = {path: own.drop(index=unused, columns=unused, errors="ignore") for path, own in matrices.items()}
    require_same_variables({path: own.columns for path, own in kept.items()}, False, "spell the names alike")
    data = Tasks.from_covariance({file_stem(path): own for path, own in kept.items()}, n, **options)
    return reading.recorded_in(data, files)
