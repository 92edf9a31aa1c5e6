"""One method on one replicate of one setting: its seeds, and running it."""

import hashlib
import traceback
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, whose threads can be limited only once it is loaded)
from threadpoolctl import threadpool_limits

from mususie_ppl.bench.runner.study import Figures, Method, Setting, setting_key
from mususie_ppl.bench.stopwatch import timed
from mususie_ppl.errors import FitWarning

RESERVED = frozenset({"method", "replicate", "seconds", "warned", "error"})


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
    replicate: int
    method: Method
    simulate: Callable[..., Any]
    score: Callable[[Any, Any], Figures] | None

    def run(self) -> Outcome:
        """Simulate, estimate and score, on one thread. Only the method is timed."""
        try:
            with threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", FitWarning)
                data = self.simulate(**self.setting, seed=data_seed(self.setting, self.replicate))
                seed = method_seed(self.setting, self.replicate)
                call = partial(self.method.function, data, dict(self.setting), seed, **self.method.options)
                estimate, seconds = timed(call)
                figures = self._figures(estimate, data)
        except ModuleNotFoundError:
            return Outcome(error=f"{traceback.format_exc().rstrip()}. Install it wherever the jobs run.")
        except (Exception, SystemExit):
            return Outcome(error=traceback.format_exc())
        return Outcome(figures, seconds, any(issubclass(w.category, FitWarning) for w in caught))

    def _figures(self, estimate: Any, data: Any) -> Figures:
        if not isinstance(estimate, Mapping):
            if self.score is None:
                raise TypeError("This study has no score, so a method must return a dict of figures.")
            estimate = self.score(estimate, data)
        if taken := sorted(estimate.keys() & (RESERVED | self.setting.keys())):
            raise ValueError(f"A figure cannot be named {taken[0]}: the tables have such a column.")
        figures = {name: v if isinstance(v, str) else float(v) for name, v in estimate.items()}
        # A mean would skip a missing value without a trace.
        if bad := [name for name, v in figures.items() if not isinstance(v, str) and not np.isfinite(v)]:
            raise ValueError(f"The figure {bad[0]} is not finite.")
        return figures


def unsendable(error: Exception) -> Outcome:
    """Return the failure of a job that could not be passed to another process."""
    return Outcome(
        error=f"The method cannot be sent to a worker ({type(error).__name__}: {error}). "
        "Make that object inside the function, or use one local worker."
    )


def data_seed(setting: Setting, replicate: int) -> int:
    """The seed of a replicate's data. It depends on nothing else, so every method sees the same data."""
    return int.from_bytes(_digest(setting, replicate)[:8])


def method_seed(setting: Setting, replicate: int) -> int:
    """The seed that methods get: independent of the data's, and of 32 bits, which every library accepts."""
    return int.from_bytes(_digest(setting, replicate)[8:12])


def _digest(setting: Setting, replicate: int) -> bytes:
    return hashlib.sha256(f"{setting_key(setting)} {replicate}".encode()).digest()
