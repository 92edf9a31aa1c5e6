"""A result as HTML: one self-contained page, or a fragment for a notebook."""

import base64
import io
import warnings
from functools import cache
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from mususie_ppl.report.cells import cells
from mususie_ppl.report.sections import Place, placed
from mususie_ppl.report.writing import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mususie_ppl import Result

_PAGE_ROWS, _NOTEBOOK_ROWS = 25, 8
# A figure is then a little wider in pixels than the page's column, and so stays sharp.
_DPI = 130
_TONES = {"good": ("agrees", "certified", "passes"), "bad": ("differs", "fails"), "plain": ("complete",)}


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)


def _embedded(figure: "Figure") -> str:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The tables show names that the plot's font lacks.
        figure.set_dpi(_DPI)
        FigureCanvasAgg(figure).print_png(buffer)  # `savefig` would draw it twice.
    return base64.b64encode(buffer.getvalue()).decode()


def _filled(
    template: str, result: "Result", rows: int, places: tuple[Place, ...], figures: list[tuple[str, str, str]]
) -> str:
    word, warning, sections = result.status(), result.caveat(), list(result.sections(rows))
    heading = "Results" if word == "complete" else f"Verdict: {word}"
    lead = [  # The notes have a box of their own, beside the verdict's.
        section._replace(sentences=tuple(said for said in section.sentences if said not in result.notes))
        for section in placed(sections, "top")
    ]
    values: dict[str, Any] = {
        "result": result,
        "status": word,
        "heading": heading,
        "tone": next((tone for tone, words in _TONES.items() if word in words and not warning), "unsure"),
        "opening": [*filter(None, [warning]), result.headline().removeprefix(f"{heading}. ")],
        "lead": [section for section in lead if section.sentences or section.table is not None],
        "sections": [section for section in sections if section.place in places],
        "figures": figures,
        "cells": cells,
    }
    return _templates().get_template(template).render(values)


def render(result: "Result") -> str:
    """Return the page. It needs no network and runs no script, and names in it stay text."""
    figures = [(view.title, view.key, _embedded(view.draw())) for view in result.views() if view.title]
    return _filled("page.html", result, _PAGE_ROWS, ("body", "detail"), figures)


def fragment(result: "Result") -> str:
    """Return the verdict and the main tables, for a notebook."""
    return _filled("fragment.html", result, _NOTEBOOK_ROWS, ("body",), [])


def write_report(result: "Result", path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a result's HTML page."""
    write_atomically(path, render(result).encode(), overwrite=overwrite)
