"""Summary statistics in files: a table of results and an LD matrix for each task."""

from pathlib import Path
from typing import Any

import pandas as pd

from mususie_ppl.data.files.gwas.alleles import align
from mususie_ppl.data.files.gwas.associations import Associations, read_associations
from mususie_ppl.data.files.gwas.ld import labelled, paired, read_ld
from mususie_ppl.data.files.reading import Reading, file_stem, require_distinct
from mususie_ppl.data.files.variants import common_names, with_distinct_names
from mususie_ppl.data.summaries.scores import without_ld
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.wording import counted, some
from mususie_ppl.errors import InputError


def read_studies(files: list[Path], ld: list[Path], n: Any, reading: Reading, **options: Any) -> Tasks:
    """Return `Tasks.from_summary` with `options`, and a task for each file, named by its stem.

    `ld` has a file for each task, or one for all. Without `n`, each table needs a column of sample sizes.
    """
    require_distinct(files, are_tasks=True)
    ld = paired(files, ld)
    read = {path: read_ld(path, reading) for path in dict.fromkeys(ld)}
    studies = []
    for path, own in zip(files, ld, strict=True):
        matrix = read[own]
        in_ld = [*matrix.columns, *matrix.index] if isinstance(matrix, pd.DataFrame) else []
        studies.append(read_associations(path, in_ld, n is None, reading))
        read[own] = labelled(matrix, own, studies[ld.index(own)], reading.notes)
    matrices = []
    for k, names in enumerate(common_names(with_distinct_names(study.variants) for study in studies)):
        index = pd.Index(names)
        if index.has_duplicates:
            raise InputError(
                f"{files[k]} has {index[index.duplicated()][0]!r} at one position, and an earlier file gives "
                "that name to another of its variants. Check the names, and that the files have one build."
            )
        renaming = dict(zip(studies[k].rows.index, names, strict=True))
        matrices.append(pd.DataFrame(read[ld[k]]).rename(index=renaming, columns=renaming))
        studies[k].rows.index = index
    if not reading.allow_absent:
        _require_same_variants(studies, matrices, ld)
    align(studies, matrices, reading)
    z = {file_stem(path): study.rows["z"] for path, study in zip(files, studies, strict=True)}
    sizes = [study.rows["n"] for study in studies] if n is None else n
    data = Tasks.from_summary(z, matrices, sizes, allow_absent=True, **options)
    sources = [f"{path} with {matrix}" for path, matrix in zip(files, ld, strict=True)]
    return reading.recorded_in(data, [*files, *ld], sources)


def _require_same_variants(studies: list[Associations], matrices: list[pd.DataFrame], ld: list[Path]) -> None:
    everywhere = pd.Index([name for study in studies for name in study.rows.index]).unique()
    for study, matrix, path in zip(studies, matrices, ld, strict=True):
        measured = matrix.columns[~without_ld(matrix.to_numpy())]
        scored = study.rows["z"].dropna().index
        for source, what, own in ((study.source, "z-score", scored), (path, "LD", measured)):
            if len(lacking := everywhere.difference(own, sort=False)):
                raise InputError(
                    f"{source} has no {what} for {counted(len(lacking), 'variant')} of {len(everywhere)}: "
                    f"{some(list(lacking), 3)}. Check the names, or use --allow-absent to leave a variant "
                    "out of the tasks that lack it."
                )
