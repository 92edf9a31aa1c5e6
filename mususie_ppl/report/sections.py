"""What a result hands over to be shown: sections of text and tables, and views that draw figures."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# "top" comes first, before any figure. "detail" is for the HTML page alone, not the terminal or a notebook.
Place = Literal["top", "body", "detail"]


class Section(NamedTuple):
    """A titled table, some sentences, or both."""

    title: str
    table: pd.DataFrame | None = None
    sentences: tuple[str, ...] = ()
    place: Place = "body"


class Brief(NamedTuple):
    """What a terminal shows of a result that must fit on one screen."""

    sections: list[Section]  # Those placed at the "top" come last here, and are cut short if they must be.
    lines: int


class View(NamedTuple):
    """One of a result's figures, not yet drawn."""

    kind: str  # What `Result.plot` calls it.
    title: str | None  # Its heading on the page; None leaves it off the page.
    draw: Callable[..., "Figure"]
    key: str = ""  # How to read it.


def limited(title: str, table: pd.DataFrame, rows: int, *key: str) -> Section:
    """Return a section with a table's first rows and the sentences of its key, saying how many are cut."""
    if table.empty:
        return Section(title, sentences=("None.",))
    cut = [f"The first {rows} of {len(table)}."] if len(table) > rows else []
    return Section(title, table.head(rows), (*key, *cut))


def placed(sections: list[Section], *places: Place) -> list[Section]:
    """Return the sections that have these places, in the order of the places."""
    return [section for place in places for section in sections if section.place == place]
