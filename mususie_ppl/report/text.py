"""Users' text on a terminal."""

from rich.text import Text


def plain(text: str, style: str = "") -> Text:
    """Return text on which neither Rich's markup nor a terminal's control codes act."""
    return Text("".join(c if c.isprintable() else repr(c)[1:-1] for c in text), style)
