"""Time an engine from outside, so that neither its own clock nor its other processes can flatter it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psutil

from mususie_ppl.kernels.clock import clock, cpu_clock


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """Return what a call returns, and the larger of its elapsed time and its CPU time.

    The CPU time includes child processes, so several cores buy nothing. The elapsed time covers work that
    no CPU clock here can see, such as a server's. Neither counts Numba's compiling.
    """
    living = _living_children_seconds()
    cpu, wall = cpu_clock(), clock()
    value = call()
    wall, cpu = clock() - wall, cpu_clock() - cpu
    return value, max(wall, cpu + _living_children_seconds() - living)


def _living_children_seconds() -> float:
    """`cpu_clock` learns of a child's time only when it ends, and a pool's workers outlast the call."""
    seconds = 0.0
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            times = child.cpu_times()
            seconds += times.user + times.system + times.children_user + times.children_system
    return seconds
