"""What the validations of a selection and of graphs share."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from mususie_ppl.diagnostics.comparison import Comparison
from mususie_ppl.report.sections import Section, View
from mususie_ppl.results.posterior import Posterior


@dataclass(kw_only=True, repr=False, eq=False)
class Validated(Comparison):
    """A `Comparison` that keeps both answers: the approximation `vb` and the gold standard `gold`."""

    vb: Posterior
    gold: Posterior

    def standard(self) -> tuple[str, Posterior]:
        """Return what the verdict's reference is called, and that reference."""
        return "the gold standard", self.gold

    def as_answer(self) -> Posterior:
        """Return the approximation."""
        return self.vb

    def as_reference(self) -> Posterior:
        """Return the verdict's reference."""
        return self.standard()[1]

    def checks(self) -> Iterator[Section]:
        """Yield other comparisons than that of the probabilities."""
        yield from ()

    def comparisons(self) -> Iterator[View]:
        """Yield the figures of those."""
        yield from ()

    def causes(self) -> pd.DataFrame | None:
        """Return the gap split by cause, if it was."""
        raise NotImplementedError

    @property
    def explanation(self) -> list[str]:
        """Why the two differ, and what to report."""
        raise NotImplementedError

    def trace_groups(self) -> dict[str, xr.Dataset]:
        """Return the groups of the gold standard's trace."""
        return self.gold.trace_groups()

    def analysed(self) -> list[str]:
        """Return what the gold standard analysed."""
        return self.gold.analysed()

    def engine_reports(self) -> list[str]:
        """Say how each run ended."""
        return [self.vb.headline(), self.gold.headline()]

    def findings(self, rows: int) -> Iterator[Section]:
        """Yield the causes, the differences, and then the reference's own findings."""
        causes = self.causes()
        if causes is not None:
            yield Section("Where the gap comes from", causes, tuple(self.explanation), place="top")
        yield from super().findings(rows)
        yield from self.checks()
        yield Section("The engines", sentences=tuple(self.engine_reports()))
        name, standard = self.standard()
        for section in standard.findings(rows):
            yield section._replace(title=f"{section.title}, by {name}")
        yield from standard.run_sections()

    def views(self) -> Iterator[View]:
        """Follow the comparisons with the reference's figures, and the approximation's search."""
        yield from super().views()
        yield from self.comparisons()
        name, standard = self.standard()
        for view in standard.views():
            yield view._replace(title=view.title and f"{view.title}, by {name}")
        yield from (view for view in self.vb.views() if view.kind == "elbo")

    def files(self) -> dict[str, pd.DataFrame | bytes]:
        """Return the reference's files, with the comparison in place of its main table."""
        return self.standard()[1].files() | super().files()

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), self.gold.headline(), self.timing(), *self.explanation])
