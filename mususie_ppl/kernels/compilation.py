"""The decorators that compile every kernel."""

from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np
from numba.core import event

from mususie_ppl.kernels import clock, numba_insides
from mususie_ppl.kernels.cache import KernelCache
from mususie_ppl.kernels.uncompiled import as_python

COMPILING = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]


class _OffTheClock(event.Listener):
    """Run times leave out each compilation, and each load from the cache."""

    def on_start(self, event: Any) -> None:
        clock.pause()

    def on_end(self, event: Any) -> None:
        clock.resume()


event.register("numba:compiler_lock", _OffTheClock())


def kernel(function: Callable[..., Any], inline: bool = False) -> Any:
    """Compile a function that allocates nothing, release the GIL in it, and cache it on disk.

    Without allocation Numba can drop reference counting, which otherwise costs more than the
    arithmetic in a small regression. Callers own all memory and pass it in, and only numbers are returned.

    Python can call any kernel. Other kernels call a copy that gets machine code only inside them.
    """
    return numba_insides.Kernel(function, inline, KernelCache) if COMPILING else as_python(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A kernel whose code is always pasted into the kernels that call it, to run faster."""
    return kernel(function, inline=True)


def viewing(function: Callable[..., Any]) -> Any:
    """For a function that returns views of its arrays. Kernels inline it, and Python runs it as it is.

    Without reference counting, compiled code would hand Python the whole array in place of a view.
    """
    return numba_insides.pasted(function)


def new_record(fields: Mapping[str, type]) -> np.ndarray:
    """Return named numbers that kernels can change, as `record[0].name`. They start at zero."""
    record = np.zeros(1, np.dtype([*fields.items()], align=True))
    return record if COMPILING else record.view(np.recarray)
