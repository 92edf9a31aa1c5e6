"""Counts and lists as they stand in a sentence."""

from collections.abc import Sequence
from typing import Any


def counted(count: float, noun: str) -> str:
    """Return "1 row" or "12 rows"."""
    return f"{count:.10g} {noun}{'' if count == 1 else 's'}"


def quote(name: Any) -> str:
    """Return a name or a cell in quotes, cut short if it would fill a line."""
    text = str(name)
    return repr(text if len(text) <= 80 else text[:77] + "...")


def some(names: Sequence[Any], limit: int = 5) -> str:
    """Return the first few names in quotes, and how many more there are."""
    return joined([quote(name) for name in names[:limit]], len(names))


def joined(phrases: Sequence[str], total: int | None = None) -> str:
    """Return "a, b and c", or "a, b, c and 4 more" if they are the first of `total`."""
    more = (total or 0) - len(phrases)
    *first, last = [*phrases, f"{more:,} more"] if more > 0 else phrases
    return f"{', '.join(first)} and {last}" if first else last


def in_tasks(names: Sequence[str]) -> str:
    """Open a sentence that describes the first of these tasks, and holds for the others too."""
    others = f" (and likewise in {some(names[1:], 3)})" if len(names) > 1 else ""
    return f"In task {names[0]!r}{others}"
