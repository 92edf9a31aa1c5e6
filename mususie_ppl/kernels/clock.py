"""Clocks that stand still during one-off work, so that a run time is the same cold and warm."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Clock:
    def __init__(self) -> None:
        self.lock, self.pauses, self.paused_at, self.lost = threading.Lock(), 0, 0.0, 0.0
        self.cpu_paused_at, self.cpu_lost = 0.0, 0.0


_CLOCK = _Clock()


def clock() -> float:
    """Return wall seconds from an arbitrary origin, less those spent compiling or loading kernels."""
    with _CLOCK.lock:
        return (_CLOCK.paused_at if _CLOCK.pauses else time.perf_counter()) - _CLOCK.lost


def _cpu_seconds() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def cpu_clock() -> float:
    """Like `clock`, in the CPU seconds of this process and of its children that have ended."""
    with _CLOCK.lock:
        return (_CLOCK.cpu_paused_at if _CLOCK.pauses else _cpu_seconds()) - _CLOCK.cpu_lost


def pause() -> None:
    """Stop the clock until the matching `resume`. Pauses may overlap."""
    with _CLOCK.lock:
        if not _CLOCK.pauses:
            _CLOCK.paused_at, _CLOCK.cpu_paused_at = time.perf_counter(), _cpu_seconds()
        _CLOCK.pauses += 1


def resume() -> None:
    """End a pause."""
    with _CLOCK.lock:
        _CLOCK.pauses -= 1
        if not _CLOCK.pauses:
            _CLOCK.lost += time.perf_counter() - _CLOCK.paused_at
            _CLOCK.cpu_lost += _cpu_seconds() - _CLOCK.cpu_paused_at


@contextmanager
def off_the_clock() -> Iterator[None]:
    """Leave a block, such as a slow import, out of run times."""
    pause()
    try:
        yield
    finally:
        resume()
