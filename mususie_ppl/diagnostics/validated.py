"""What a validation, of a selection or of graphs, shows of the two answers that it keeps."""

from collections.abc import Iterator, Sequence
from typing import Any

import xarray as xr

from mususie_ppl.report.sections import Section, View


class Validated:
    """The methods of a `Comparison` that keeps the approximation `vb` and the gold standard `gold`."""

    vb: Any
    gold: Any

    def standard(self) -> tuple[str, Any]:
        """Return what the verdict's reference is called, and that reference."""
        return "the gold standard", self.gold

    def as_answer(self) -> Any:
        """Return the approximation."""
        return self.vb

    def as_reference(self) -> Any:
        """Return the verdict's reference."""
        return self.standard()[1]

    @property
    def trace(self) -> Any:
        """The gold standard's ArviZ trace."""
        return self.gold.trace

    def trace_groups(self) -> dict[str, xr.Dataset]:
        """Return the groups of `trace`."""
        return self.gold.trace_groups()

    def analysed(self) -> list[str]:
        """Return what the gold standard analysed."""
        return self.gold.analysed()

    def _reference_sections(self, engines: Sequence[Any], rows: int) -> Iterator[Section]:
        """Yield how each engine ended, and then the reference's own findings."""
        name, reference = self.standard()
        yield Section("The engines", sentences=tuple(run.headline() for run in engines if run is not None))
        for section in reference.findings(rows):
            yield section._replace(title=f"{section.title}, by {name}")
        yield from reference.run_sections()

    def _reference_views(self) -> Iterator[View]:
        name, reference = self.standard()
        return (view._replace(title=view.title and f"{view.title}, by {name}") for view in reference.views())
