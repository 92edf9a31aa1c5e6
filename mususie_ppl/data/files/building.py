"""From the tables that were read to `Tasks` that know where they came from."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mususie_ppl.data.files.options import blaming_encoding, without_folders
from mususie_ppl.data.files.tasks import Tables
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.wording import joined


def build_tasks(tables: Tables, files: Sequence[Path], standardize: bool, **options: Any) -> Tasks:
    """Return tasks whose messages name a file's lines, with the reader's notes in their provenance."""
    X, y, covariates = (
        None if part is None else {task: part[task].set_axis(tables.places[task]) for task in part}
        for part in (tables.X, tables.y, tables.covariates)
    )
    people = None if tables.people is None else list(tables.people.values())
    with blaming_encoding(tables.notes):
        data = Tasks(X, y, standardize, covariates=covariates, id=people, **options)
    left_out = (
        [f"Left out of the variables: {joined(list(map(repr, tables.unused)))}."] if tables.unused else []
    )
    data.provenance[:0] = without_folders(
        [f"Read {joined(list(map(str, files)))}.", *tables.notes, *left_out], files
    )
    data.concerns[:] = without_folders(data.concerns, files)
    return data
