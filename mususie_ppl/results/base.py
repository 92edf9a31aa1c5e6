"""The fields and methods of every result."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.data.adjustments import Adjustment, adjustment_table, sentences
from mususie_ppl.errors import printable
from mususie_ppl.options import one_of
from mususie_ppl.prior import Prior
from mususie_ppl.report.cells import as_lines, without_rounding
from mususie_ppl.report.sections import Brief, Section, View
from mususie_ppl.report.writing import write_atomically
from mususie_ppl.results import storage
from mususie_ppl.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A summary has a row per engine or per quantity, and is of little use cut short.
_SUMMARY_ROWS = 20


def long_table(columns: Mapping[str, xr.DataArray]) -> pd.DataFrame:
    """Return arrays over the same dimensions as the columns of a table with a row per entry."""
    first = next(iter(columns.values()))
    places = np.indices(first.shape).reshape(first.ndim, -1)
    index = {dim: first[dim].to_numpy()[at].tolist() for dim, at in zip(first.dims, places, strict=True)}
    return pd.DataFrame(index | {name: array.to_numpy().ravel() for name, array in columns.items()})


def labelled_shares(shares: np.ndarray) -> xr.DataArray:
    """Label the shares of effects that act in 1..K tasks."""
    return xr.DataArray(
        shares, {"subset_size": np.arange(1, len(shares) + 1)}, ("subset_size",), "size_shares"
    )


@dataclass(kw_only=True, repr=False, eq=False)
class Result:
    """A result. `save` writes its fields.

    It says what to show through `status`, `caveat`, `sections`, `views` and `files`, and `report` lays that
    out for the terminal, a notebook, the HTML page and the folder of ``--out``.

    Attributes
    ----------
    prior, seed, version
        What it was computed with. `seed` is None where nothing is random.
    seconds
        The wall time it took, leaving out the compilation of kernels.
    notes
        Sentences that a reader of the numbers should see.
    inputs
        Sentences that say what was analysed: files, rows, and what was dropped or filled.
    """

    prior: Prior | None
    seed: int | None = None
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)
    inputs: list[str] = field(default_factory=list)
    applied: list[Adjustment] = field(default_factory=list)
    version: str = __version__

    @property
    def adjustments(self) -> pd.DataFrame:
        """What was done so that the paper's model fits: task, kind, estimate and sentence. Often empty."""
        return adjustment_table(self.applied)

    def headline(self) -> str:
        """Say in a line what this is."""
        raise NotImplementedError

    def summary(self) -> pd.DataFrame:
        """Return the main figures as a table."""
        raise NotImplementedError

    def highlights(self, rows: int = 10) -> pd.DataFrame:
        """Return the rows of `summary()` that matter most."""
        return self.summary().head(rows)

    def status(self) -> str:
        """Return the word or two that a reader should see first."""
        return "complete"

    def caveat(self) -> str | None:
        """Return what a reader must be told before relying on the figures, if anything."""
        return None

    def analysed(self) -> list[str]:
        """Return sentences that say what was analysed."""
        return list(self.inputs)

    def findings(self, rows: int) -> Iterator[Section]:
        """Yield the main tables, with at most about `rows` rows in each."""
        yield Section("Summary", self.highlights(max(rows, _SUMMARY_ROWS)))

    def run_sections(self) -> Iterator[Section]:
        """Yield what the run learned besides its findings."""
        yield from ()

    def sections(self, rows: int) -> Iterator[Section]:
        """Yield all that is shown in words and tables: the notes, what was analysed, and the findings."""
        said = {
            "Notes": self.notes,
            "Adjustments": sentences(self.applied),
            "What was analysed": self.analysed(),
        }
        for title, words in said.items():
            if words:
                yield Section(title, sentences=tuple(words), place="top")
        yield from self.findings(rows)
        yield from self.run_sections()

    def brief(self, rows: int) -> Brief | None:
        """Return what a terminal shows in place of `sections`, if the result must fit on one screen."""
        return None

    def views(self) -> Iterator[View]:
        """Yield the figures, the main one first. Import the plots inside, since Matplotlib loads slowly."""
        yield from ()

    def files(self) -> dict[str, pd.DataFrame | bytes]:
        """Return, by file name, what ``--out`` gets besides the saved result and the report."""
        return {"scores.csv": self.summary()}

    def as_answer(self) -> "Result":
        """Return what stands for this result when it is compared with a reference."""
        return self

    def as_reference(self) -> "Result":
        """Return what stands for this result when an answer is compared with it."""
        return self

    def trace_groups(self) -> dict[str, xr.Dataset]:
        """Return the ArviZ groups to write beside the result."""
        return {}

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write one netCDF file that `load` restores. A failed write leaves an earlier file intact."""
        write_atomically(path, self.to_bytes(), overwrite=overwrite)

    def to_bytes(self) -> bytes:
        """Return the contents of the file that `save` writes."""
        return storage.encode(self, self.trace_groups())

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """Return a Matplotlib figure: by default the result's main plot.

        Selections have the kinds "pips" and "sharing", which take true coefficients, ``truth=``. Graphs have
        "differences" and "networks". Samples add "trace" and "ranks", and fits add "elbo". A validation has
        "comparison", for a fit "gaps" and "intervals", and those of its reference.

        ``ax=`` draws in your own figure. Give an axis for each panel, or one, which is divided among them.
        """
        by_kind = {view.kind: view.draw for view in self.views()}
        return by_kind[next(iter(by_kind)) if kind is None else one_of("kind", kind, by_kind)](**options)

    def _repr_html_(self) -> str:
        from mususie_ppl.report.page import fragment

        return fragment(self)

    def lines(self) -> list[str]:
        """Return what `print` shows."""
        table = as_lines(without_rounding(self.highlights()), "{:.3g}")
        return [self.headline(), *table, *sentences(self.applied), *self.notes]

    def __repr__(self) -> str:
        return "\n".join(map(printable, self.lines()))
