"""What the plots share."""

from typing import Any

from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
_PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442", "#000000")
BLUE, ORANGE = _PALETTE[:2]
GREY = "#777777"


def task_colour(index: int) -> str:
    """Return the colour of a task or a chain."""
    return _PALETTE[index % len(_PALETTE)]


def label(name: str) -> str:
    """Shorten a name, and keep Matplotlib from reading it as mathematics or hiding it from a legend."""
    short = name if len(name) <= 24 else name[:23] + "…"
    return " " * short.startswith("_") + short.replace("$", r"\$")


def new_figure(
    rows: int = 1, columns: int = 1, height: float = 4.0, **options: Any
) -> tuple[Figure, list[Any]]:
    """Return a figure of the report's width, and its axes."""
    figure = Figure(figsize=(8.6, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes
