"""How a validation, of a selection or of graphs, shows the reference that it keeps."""

from collections.abc import Iterator, Sequence

from mususie_ppl.report.sections import Section, View
from mususie_ppl.results.base import Result


def reference_sections(reports: Sequence[str], name: str, reference: Result, rows: int) -> Iterator[Section]:
    """Yield how each engine ended, and then the reference's own findings."""
    yield Section("The engines", sentences=tuple(reports))
    for section in reference.findings(rows):
        yield section._replace(title=f"{section.title}, by {name}")
    yield from reference.run_sections()


def reference_views(name: str, reference: Result) -> Iterator[View]:
    """Yield the reference's own figures."""
    return (view._replace(title=view.title and f"{view.title}, by {name}") for view in reference.views())
