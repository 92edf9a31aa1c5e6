"""A result as HTML: one self-contained page, or a fragment for a notebook."""

import base64
import io
import warnings
from functools import cache
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from mususie_ppl.diagnostics.comparison import Comparison
from mususie_ppl.report.cells import cells
from mususie_ppl.report.sections import Section, caveat, explanation, leading, sections, status
from mususie_ppl.results import storage
from mususie_ppl.results.base import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAGE_ROWS, _NOTEBOOK_ROWS = 25, 8
_TONES = {"good": ("agrees", "certified", "passes"), "bad": ("differs", "fails"), "plain": ("complete",)}


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)


def _embedded(figure: "Figure") -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The tables show names that the plot's font lacks.
        figure.savefig(buffer, format="png", dpi=130)
    return base64.b64encode(buffer.getvalue()).decode()


def _filled(template: str, result: Result, body: list[Section], figures: list[tuple[str, str]]) -> str:
    word, warning = status(result), caveat(result)
    tone = next((tone for tone, words in _TONES.items() if word in words and not warning), "unsure")
    values: dict[str, Any] = {
        "result": result,
        "status": word,
        "heading": "Results" if word == "complete" else f"Verdict: {word}",
        "tone": tone,
        "opening": [
            *filter(None, [warning]),
            result.reason if isinstance(result, Comparison) else result.headline(),
        ],
        "lead": leading(result) + explanation(result),
        "sections": body,
        "figures": figures,
        "cells": cells,
    }
    return _templates().get_template(template).render(values)


def render(result: Result) -> str:
    """Return the page. It needs no network and runs no script, and names in it stay text."""
    from mususie_ppl.report.figures import views  # A notebook's tables need no Matplotlib.

    body = list(sections(result, _PAGE_ROWS))
    certificate = getattr(getattr(result, "gold", result), "certificate", None)
    if certificate is not None and len(certificate.table):
        body.append(Section("The slowest-mixing quantities", certificate.table.head(8)))
    return _filled(
        "page.html", result, body, [(title, _embedded(draw())) for _, title, draw in views(result) if title]
    )


def fragment(result: Result) -> str:
    """Return the verdict and the main tables, for a notebook."""
    return _filled("fragment.html", result, list(sections(result, _NOTEBOOK_ROWS)), [])


def write_report(result: Result, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a result's HTML page."""
    storage.write_atomically(path, render(result).encode(), overwrite=overwrite)
