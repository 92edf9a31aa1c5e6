"""Parquet files, through PyArrow."""

import numpy as np

from mususie_ppl.data.files.cells import Grid, Row
from mususie_ppl.errors import InputError
from mususie_ppl.extras import import_extra


def read_parquet(data: bytes, source: str) -> Grid:
    """The names and cells of a Parquet file, with a stored pandas index first, as in a CSV."""
    arrow = import_extra("pyarrow", "formats", f"Reading {source}")
    parquet = import_extra("pyarrow.parquet", "formats", f"Reading {source}")
    try:
        table = parquet.ParquetFile(arrow.BufferReader(data)).read(use_threads=False)
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"{source} is a truncated or damaged Parquet file. Write it again.") from error

    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    index_names = tuple(name for name in stored if isinstance(name, str))
    columns = sorted(
        zip(table.column_names, table.columns, strict=True), key=lambda c: c[0] not in index_names
    )
    cells = np.empty((table.num_rows, len(columns)), dtype=object)
    for position, (_, column) in enumerate(columns):
        if arrow.types.is_floating(column.type):
            cells[:, position] = column.to_numpy()
        else:
            values = ("" if value is None else value for value in column.to_pylist())
            cells[:, position] = np.fromiter(values, dtype=object)
    rows = [[name for name, _ in columns], *cells.tolist()]
    return Grid(source, [Row(*row) for row in enumerate(rows)], has_schema=True, index_names=index_names)
