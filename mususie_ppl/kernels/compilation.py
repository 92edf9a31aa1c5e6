"""The decorators that compile every kernel."""

from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np

from mususie_ppl.kernels import clock, cold_start, numba_insides
from mususie_ppl.kernels.fingerprint import fingerprint
from mususie_ppl.kernels.uncompiled import as_python

COMPILING = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]

numba_insides.watch_compiler(clock.pause, clock.resume)
numba_insides.watch_misses(cold_start.announce)


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    if not COMPILING:
        return as_python(function)
    options |= {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    if compiler := numba_insides.pipeline(inner="no_cpython_wrapper" in options):
        options["pipeline_class"] = compiler
    return numba.njit(**numba_insides.known_options(options))(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing, release the GIL in it, and cache it on disk.

    Without allocation Numba can drop reference counting, which otherwise costs more than the
    arithmetic in a small regression. Callers own all memory and pass it in.
    """
    compiled = _compiled(function)
    if COMPILING:
        numba_insides.cache_on_disk(compiled, fingerprint, cold_start.announce)
    return compiled


def inner_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It gets no wrapper, so calling it from Python crashes."""
    return _compiled(function, no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """Like `inner_kernel`, but with its machine code pasted into its callers, to run faster.

    A call copies every field of every named tuple that it passes, which can cost more than a small function.
    """
    return _compiled(function, no_cpython_wrapper=True, forceinline=True)


def new_record(fields: Mapping[str, type]) -> np.ndarray:
    """Return named numbers that kernels can change, as `record[0].name`. They start at zero."""
    record = np.zeros(1, np.dtype([*fields.items()], align=True))
    return record if COMPILING else record.view(np.recarray)
