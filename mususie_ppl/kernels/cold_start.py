"""What happens when a kernel is not in the cache: one notice, and a word to whoever is watching."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Set once the notice is given, so that worker processes, which inherit it, stay quiet.
ANNOUNCED = "MUSUSIE_COMPILING_ANNOUNCED"
NOTICE = (
    "mususie: compiling the engines for this machine, which takes up to half a minute for each. "
    "They are kept for later runs, and `mususie compile` does them all ahead."
)

_watchers: list[Callable[[str], None]] = []


@contextmanager
def if_cold(watcher: Callable[[str], None]) -> Iterator[None]:
    """Inside the block, call this function with the module's name before each kernel is compiled."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


def announce(module: str) -> None:
    """Say on standard error that the engines are compiling, unless that has been said."""
    if not os.environ.get(ANNOUNCED):
        os.environ[ANNOUNCED] = "1"
        print(NOTICE, file=sys.stderr, flush=True)
    for watcher in _watchers:
        watcher(module)
