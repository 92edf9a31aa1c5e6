"""What the plots share."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from mususie_ppl.errors import InputError, printable

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
_PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442", "#000000")
BLUE, ORANGE = _PALETTE[:2]
GREY, PURPLE = "#777777", "#8E44AD"
# About how wide a letter of a tick's label is, in inches.
_LETTER = 0.07


def task_colour(index: int) -> str:
    """Return the colour of a task or a chain."""
    return _PALETTE[index % len(_PALETTE)]


def task_marker(index: int) -> str:
    """Return the shape that tells a task from an earlier one of the same colour."""
    return "o^sD"[index // len(_PALETTE) % 4]


def label(name: str, longest: int = 24) -> str:
    """Shorten a name, and keep Matplotlib from reading it as mathematics or hiding it from a legend."""
    name = printable(name)
    short = name if len(name) <= longest else name[: longest - 1] + "…"
    return " " * short.startswith("_") + short.replace("$", r"\$")


def upright_height(labels: list[str]) -> float:
    """Return the inches that labels need under an axis when they are turned upright."""
    return _LETTER * max(map(len, labels), default=0)


def plain_log_ticks(axis: Axis) -> None:
    """Write a log axis in plain numbers. Over a short span Matplotlib's own labels overlap."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())


class _ShownFigure(Figure):
    """A figure that a notebook shows, though pyplot has never heard of it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def new_figure(
    rows: int = 1, columns: int = 1, height: float = 4.0, *, ax: Any = None, sharex: bool = False
) -> tuple[Figure, list[Any]]:
    """Return a figure of the report's width and its axes, or else the user's.

    `ax` is an axis for each panel, or one axis, whose place is then divided among the panels.
    """
    if ax is None:
        figure = _ShownFigure(figsize=(8.6, height), layout="constrained")
        axes = list(figure.subplots(rows, columns, squeeze=False, sharex=sharex).ravel())
        for axis in axes:
            axis.spines[["top", "right"]].set_visible(False)
        return figure, axes
    axes = list(np.ravel(ax))
    if len(axes) not in (1, rows * columns) or not all(isinstance(axis, Axes) for axis in axes):
        raise InputError(f"ax must be one Matplotlib axis, or one for each of the {rows * columns} panels.")
    first = axes[0]
    if len(axes) < rows * columns:
        box = first.get_position()
        place = first.get_subplotspec() or GridSpec(1, 1, first.figure, *box.extents)[0]
        own, *others = place.subgridspec(rows, columns)  # type: ignore[misc]
        first.set_subplotspec(own)
        axes += [first.figure.add_subplot(cell, sharex=first if sharex else None) for cell in others]
    return first.figure.figure, axes  # A subfigure's `figure` is the whole one.


def legend(axis: Any, *entries: Any, loc: Any = "outside upper right", **options: Any) -> None:
    """Put a key beside a figure of ours. In a user's figure it stays inside the axis that we were given."""
    if isinstance(axis.figure, _ShownFigure):
        axis.figure.legend(*entries, loc=loc, frameon=False, **options)
    else:
        axis.legend(*entries, frameon=False, **options | {"ncols": 1, "fontsize": 8})
