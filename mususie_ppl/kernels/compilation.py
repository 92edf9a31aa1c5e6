"""The decorators that compile every kernel."""

from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np
from numba import extending

from mususie_ppl.kernels import clock, cold_start, numba_insides
from mususie_ppl.kernels.fingerprint import fingerprint
from mususie_ppl.kernels.uncompiled import as_python

COMPILING = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]

numba_insides.watch_compiler(clock.pause, clock.resume)
numba_insides.watch_misses(cold_start.announce)


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    if compiler := numba_insides.pipeline(inner="no_cpython_wrapper" in options):
        options["pipeline_class"] = compiler
    return numba.njit(**numba_insides.known_options(options))(function)


def kernel(function: Callable[..., Any], inline: bool = False) -> Any:
    """Compile a function that allocates nothing, release the GIL in it, and cache it on disk.

    Without allocation Numba can drop reference counting, which otherwise costs more than the
    arithmetic in a small regression. Callers own all memory and pass it in, and only numbers are returned.

    Python can call any kernel. Other kernels call a copy that gets machine code only inside them.
    """
    if not COMPILING:
        return as_python(function)
    compiled = _compiled(function)
    compiled.inline = inline  # For the fingerprints of its callers.
    numba_insides.cache_on_disk(compiled, fingerprint, cold_start.announce)
    numba_insides.stand_in(compiled, lambda: _compiled(function, no_cpython_wrapper=True, forceinline=inline))
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """A kernel whose code is always pasted into the kernels that call it, to run faster."""
    return kernel(function, inline=True)


def viewing(function: Callable[..., Any]) -> Any:
    """For a function that returns views of its arrays. Kernels inline it, and Python runs it as it is.

    Without reference counting, compiled code would hand Python the whole array in place of a view.
    """
    options = numba_insides.known_options({"_nrt": False, "forceinline": True})
    return extending.register_jitable(error_model="numpy", **options)(function)


def new_record(fields: Mapping[str, type]) -> np.ndarray:
    """Return named numbers that kernels can change, as `record[0].name`. They start at zero."""
    record = np.zeros(1, np.dtype([*fields.items()], align=True))
    return record if COMPILING else record.view(np.recarray)
