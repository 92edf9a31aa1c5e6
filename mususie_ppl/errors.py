"""The package's exception and warnings."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


def printable(text: str) -> str:
    """Write control characters as escapes, so that a user's name cannot drive the terminal that shows it."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class InputError(ValueError):
    """The data, the prior or an option cannot be used. The message names the cause and the remedy."""

    def __str__(self) -> str:
        return printable(super().__str__())


class FitWarning(UserWarning):
    """A result was returned, but something about it needs the user's attention."""

    def __str__(self) -> str:
        return printable(super().__str__())


class ConvergenceWarning(FitWarning):
    """An optimiser did not converge, or a sampler is not certified."""


@contextmanager
def once_each(said: Iterable[str]) -> Iterator[None]:
    """Silence the warnings that another engine has already given on the same data."""
    with warnings.catch_warnings():
        for sentence in said:
            warnings.filterwarnings("ignore", re.escape(printable(sentence)), FitWarning)
        yield
