"""One method on one replicate of one setting: its seeds, and running and timing it."""

import hashlib
import json
import math
import traceback
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import psutil
import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, whose threads can be limited only once it is loaded)
from threadpoolctl import threadpool_limits

from mususie_ppl.errors import FitWarning
from mususie_ppl.kernels.clock import clock, cpu_clock

RESERVED = frozenset({"method", "replicate", "seconds", "warned", "error"})

Setting = Mapping[str, Any]
Figures = Mapping[str, float | str]


def setting_key(setting: Setting) -> str:
    """A setting as text, the same whatever the order of its entries and whether 1 is written 1.0."""
    plain = {name: int(v) if isinstance(v, float) and v.is_integer() else v for name, v in setting.items()}
    return json.dumps(plain, sort_keys=True)


@dataclass(frozen=True)
class Outcome:
    """A job's figures, or the error that ended it. ``warned`` is true if an engine gave a FitWarning."""

    figures: Figures = field(default_factory=dict)
    seconds: float | None = None
    warned: bool = False
    error: str | None = None


@dataclass(frozen=True, eq=False)
class Job:
    """Everything a worker needs to produce one result."""

    setting: Setting
    method: str
    replicate: int
    work: Callable[[], tuple[Figures, float]]  # Returns the figures, and the method's own seconds.

    @property
    def key(self) -> tuple[str, str, int]:
        """What its result is filed under."""
        return setting_key(self.setting), self.method, self.replicate

    def run(self) -> Outcome:
        """Do the work on one thread. An error is its outcome."""
        try:
            with threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", FitWarning)
                figures, seconds = self.work()
            warned = any(issubclass(warning.category, FitWarning) for warning in caught)
            return Outcome(self._checked(figures), seconds, warned)
        except ModuleNotFoundError:
            return Outcome(error=f"{traceback.format_exc().rstrip()}. Install it wherever the jobs run.")
        except (Exception, SystemExit):
            return Outcome(error=traceback.format_exc())

    def _checked(self, figures: Figures) -> Figures:
        for name, value in figures.items():
            if name in RESERVED or name in self.setting:
                raise ValueError(f"A figure cannot be named {name}: the tables have such a column.")
            if not isinstance(value, str) and not math.isfinite(value):  # A mean would skip it in silence.
                raise ValueError(f"The figure {name} is not finite.")
        return {name: value if isinstance(value, str) else float(value) for name, value in figures.items()}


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


def data_seed(setting: Setting, replicate: int) -> int:
    """The seed of a replicate's data. It depends on nothing else, so every method sees the same data."""
    return int.from_bytes(_digest(setting, replicate)[:8])


def method_seed(setting: Setting, replicate: int) -> int:
    """The seed that methods get: independent of the data's, and of 32 bits, which every library accepts."""
    return int.from_bytes(_digest(setting, replicate)[8:12])


def _digest(setting: Setting, replicate: int) -> bytes:
    return hashlib.sha256(f"{setting_key(setting)} {replicate}".encode()).digest()
