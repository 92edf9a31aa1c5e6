"""The fields and methods of every result."""

from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import pandas as pd
import xarray as xr

from mususie_ppl.prior import Prior
from mususie_ppl.results import storage
from mususie_ppl.version import __version__


@dataclass(kw_only=True, repr=False, eq=False)
class Result:
    """A result. Its dataclass fields are what `save` writes, so they are part of the file format.

    Attributes
    ----------
    prior, seed, version
        What it was computed with. `seed` is None where nothing is random.
    seconds
        The wall time it took.
    notes
        Sentences that a reader of the numbers should see.
    """

    prior: Prior | None
    seed: int | None = None
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)
    version: str = __version__

    def headline(self) -> str:
        """Say in a line what this is."""
        raise NotImplementedError

    def summary(self) -> pd.DataFrame:
        """Return the main figures as a table."""
        raise NotImplementedError

    def highlights(self, rows: int = 10) -> pd.DataFrame:
        """Return the rows of `summary()` that matter most."""
        return self.summary().head(rows)

    def trace_groups(self) -> dict[str, xr.Dataset]:
        """Return the ArviZ groups to write beside the result."""
        return {}

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write one netCDF file that `load` restores. A failed write leaves an earlier file intact."""
        storage.write_atomically(path, self.to_bytes(), overwrite=overwrite)

    def to_bytes(self) -> bytes:
        """Return the contents of the file that `save` writes."""
        return storage.encode(self, self.trace_groups())

    def __repr__(self) -> str:
        rows: Any = self.highlights()
        table = [rows.to_string(index=False, float_format="{:.3g}".format)] if len(rows) else []
        return "\n".join([self.headline(), *table, *self.notes])
