"""Summary statistics in files: a table of results and an LD matrix for each task."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mususie_ppl.data.files.grid import as_name
from mususie_ppl.data.files.gwas.alleles import align
from mususie_ppl.data.files.gwas.associations import Associations, read_associations
from mususie_ppl.data.files.gwas.ld import labelled, paired, read_ld
from mususie_ppl.data.files.reading import Reading, file_stem, require_distinct, without_folders
from mususie_ppl.data.files.variants import common_names
from mususie_ppl.data.summaries.scores import from_scores, without_ld
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.wording import counted, some
from mususie_ppl.errors import InputError


def read_studies(
    files: Sequence[Path],
    ld: Sequence[Path],
    n: Any,
    reading: Reading,
    *,
    panel_size: Any = None,
    allow_absent: bool = False,
    id_column: str | None = None,
    adjust: bool = True,
) -> Tasks:
    """Read one task from each file, named by its stem, with the variants matched and their alleles aligned.

    `ld` has a file for each task, or one for all. Without `n`, each table needs a column of sample sizes.
    """
    require_distinct(files, are_tasks=True)
    ld = paired(files, ld)
    read = {path: read_ld(path, reading) for path in dict.fromkeys(ld)}
    studies = []
    for path, own in zip(files, ld, strict=True):
        matrix = read[own]
        in_ld = [*matrix.columns, *matrix.index] if isinstance(matrix, pd.DataFrame) else []
        studies.append(read_associations(path, id_column, in_ld, n is None, reading))
        read[own] = labelled(matrix, own, studies[ld.index(own)], reading.notes)
    matrices = []
    for k, names in enumerate(common_names(study.variants for study in studies)):
        renaming = dict(zip(studies[k].z.index, names, strict=True))
        matrices.append(pd.DataFrame(read[ld[k]]).rename(index=renaming, columns=renaming))
        studies[k] = studies[k].renamed(renaming)
    if not allow_absent:
        _require_same_variants(studies, matrices, ld)
    aligned = align(studies, matrices, reading.notes)
    z = {as_name(file_stem(path)): own for path, own in zip(files, aligned.z, strict=True)}
    contents = from_scores(
        z, aligned.ld, [s.n for s in studies] if n is None else n, panel_size, 0.0, True, adjust
    )
    contents.alleles.update(aligned.counted)
    sources = [f"{path} with {matrix}" for path, matrix in zip(files, ld, strict=True)]
    contents.provenance[:0] = reading.provenance([*files, *ld], sources)
    doubts = [concern for study in studies for concern in study.concerns]
    contents.concerns[:0] = without_folders([*doubts, *aligned.concerns], [*files, *ld])
    return Tasks.holding(contents, adjust)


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
