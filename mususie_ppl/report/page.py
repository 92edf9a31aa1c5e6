"""One self-contained HTML page for a result."""

import base64
import io
import warnings
from os import PathLike
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from mususie_ppl.dag.result import Dags, DagSample
from mususie_ppl.diagnostics.calibration import Calibration
from mususie_ppl.diagnostics.comparison import Comparison
from mususie_ppl.diagnostics.validation import Validation
from mususie_ppl.reference.result import Sample
from mususie_ppl.report import plots
from mususie_ppl.report.networks import plot_networks
from mususie_ppl.report.sections import Section, cells, sections, status
from mususie_ppl.results import storage
from mususie_ppl.results.base import Result
from mususie_ppl.results.selection import Selection
from mususie_ppl.variational.result import Fit

_ROWS = 25
_TONES = {"good": ("agrees", "certified", "converged", "passes", "complete"), "bad": ("differs", "fails")}


def _figures(result: Result) -> list[tuple[str, Figure]]:
    found = []
    if isinstance(result, Comparison):
        found.append(("The two results side by side", plots.plot_comparison(result)))
    if isinstance(result, Validation):
        found.append(("The gold standard's PIPs", plots.plot_pips(result.gold)))
        found.append(("The variational search", plots.plot_elbo(result.vb)))
        found.append(("The gold standard's chains", plots.plot_trace(result.gold)))
    if isinstance(result, Selection):
        found.append(("PIPs by task", plots.plot_pips(result)))
    if isinstance(result, Fit):
        found.append(("The variational search", plots.plot_elbo(result)))
    if isinstance(result, Dags):
        found.append(("The networks at probability 0.5", plot_networks(result)))
    if isinstance(result, Sample | DagSample):
        found.append(("The chains", plots.plot_trace(result)))
    if isinstance(result, Calibration):
        found.append(("Calibration", plots.plot_calibration(result)))
    return found


def _embedded(figure: Figure) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The tables show names that the plot's font lacks.
        figure.savefig(buffer, format="png", dpi=130)
    return base64.b64encode(buffer.getvalue()).decode()


def render(result: Result) -> str:
    """Return the page. It needs no network and runs no script, and names in it stay text."""
    parts = sections(result, _ROWS)
    lead = [parts.pop()] if isinstance(result, Validation) and result.attribution is not None else []
    chains = result.gold if isinstance(result, Validation) else result
    if isinstance(chains, Sample | DagSample) and len(chains.certificate.table):
        parts.append(Section("The slowest-mixing quantities", chains.certificate.table.head(8)))
    word = status(result)
    source = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
        .from_string(source)
        .render(
            result=result,
            status=word,
            tone=next((tone for tone, words in _TONES.items() if word in words), "unsure"),
            headline=result.reason if isinstance(result, Comparison) else result.headline(),
            lead=lead,
            sections=parts,
            figures=[(title, _embedded(figure)) for title, figure in _figures(result)],
            cells=cells,
        )
    )


def write_report(result: Result, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a result's HTML page."""
    storage.write_atomically(path, render(result).encode(), overwrite=overwrite)
