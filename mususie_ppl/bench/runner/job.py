"""One method on one replicate of one setting: its seeds, and running it."""

import hashlib
import json
import traceback
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, whose threads can be limited only once it is loaded)
from threadpoolctl import threadpool_limits

from mususie_ppl.bench.runner.versions import code_digest, stated_version
from mususie_ppl.bench.stopwatch import timed
from mususie_ppl.errors import FitWarning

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
class Pipeline:
    """A method under a name, with what makes its data and what scores its answer.

    The calls are ``simulate(**setting, seed=)``, ``function(data, setting, seed, **options)`` and, unless
    that gave a dict of figures, ``score(answer, data)``. `inputs` is a digest of any outside data.
    """

    name: str
    simulate: Callable[..., Any]
    function: Callable[..., Any]
    score: Callable[[Any, Any], Figures] | None
    options: Mapping[str, Any] = field(default_factory=dict)
    inputs: str = ""

    def definition(self) -> dict[str, str]:
        """Return the parts that must stay the same for a stored result to stand."""
        return {
            "input data": self.inputs,
            "simulator": code_digest(self.simulate),
            "score": code_digest(self.score),
            "code": code_digest(self.function),
            "options": code_digest(sorted(self.options.items())),
            "version": stated_version(self.function),
        }


@dataclass(frozen=True, eq=False)
class Job:
    """Everything a worker needs to produce one result."""

    setting: Setting
    replicate: int
    pipeline: Pipeline
    given: tuple[Any, ...] = ()  # What `simulate` gets first, which the setting stands for.

    @property
    def key(self) -> tuple[str, str, int]:
        """What its result is filed under."""
        return setting_key(self.setting), self.pipeline.name, self.replicate

    def run(self) -> Outcome:
        """Simulate, estimate and score, on one thread. Only the method is timed."""
        pipeline = self.pipeline
        try:
            with threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", FitWarning)
                data = pipeline.simulate(
                    *self.given, **self.setting, seed=data_seed(self.setting, self.replicate)
                )
                seed = method_seed(self.setting, self.replicate)
                call = partial(pipeline.function, data, dict(self.setting), seed, **pipeline.options)
                estimate, seconds = timed(call)
                figures = self._figures(estimate, data)
        except ModuleNotFoundError:
            return Outcome(error=f"{traceback.format_exc().rstrip()}. Install it wherever the jobs run.")
        except (Exception, SystemExit):
            return Outcome(error=traceback.format_exc())
        return Outcome(figures, seconds, any(issubclass(w.category, FitWarning) for w in caught))

    def _figures(self, estimate: Any, data: Any) -> Figures:
        if not isinstance(estimate, Mapping):
            if self.pipeline.score is None:
                raise TypeError("This study has no score, so a method must return a dict of figures.")
            estimate = self.pipeline.score(estimate, data)
        if taken := sorted(estimate.keys() & (RESERVED | self.setting.keys())):
            raise ValueError(f"A figure cannot be named {taken[0]}: the tables have such a column.")
        figures = {name: v if isinstance(v, str) else float(v) for name, v in estimate.items()}
        # A mean would skip a missing value without a trace.
        if bad := [name for name, v in figures.items() if not isinstance(v, str) and not np.isfinite(v)]:
            raise ValueError(f"The figure {bad[0]} is not finite.")
        return figures


def data_seed(setting: Setting, replicate: int) -> int:
    """The seed of a replicate's data. It depends on nothing else, so every method sees the same data."""
    return int.from_bytes(_digest(setting, replicate)[:8])


def method_seed(setting: Setting, replicate: int) -> int:
    """The seed that methods get: independent of the data's, and of 32 bits, which every library accepts."""
    return int.from_bytes(_digest(setting, replicate)[8:12])


def _digest(setting: Setting, replicate: int) -> bytes:
    return hashlib.sha256(f"{setting_key(setting)} {replicate}".encode()).digest()
