"""Eight doubles as one value inside kernels, with vectorised `exp` and `log`.

Numba calls the C library for each `exp` and `log`, which keeps a loop scalar. A `Lanes` value is an
LLVM vector, so the kernels say explicitly what runs side by side and LLVM maps it to whatever the
processor has. Arrays that kernels read this way have a last axis padded to a multiple of `WIDTH`.
"""

from typing import TYPE_CHECKING

from mususie_ppl.kernels.compilation import COMPILING

if COMPILING and not TYPE_CHECKING:
    from mususie_ppl.kernels.lanes_llvm import (
        exp,
        if_positive,
        largest,
        load,
        log,
        maximum,
        splat,
        store,
        total,
    )
else:
    from mususie_ppl.kernels.lanes_numpy import (
        exp,
        if_positive,
        largest,
        load,
        log,
        maximum,
        splat,
        store,
        total,
    )
from mususie_ppl.kernels.lanes_numpy import WIDTH
from mususie_ppl.kernels.padding import pad, padded, zeros

__all__ = [
    "WIDTH", "exp", "if_positive", "largest", "load", "log", "maximum", "pad", "padded",
    "splat", "store", "total",
    "zeros",
]  # fmt: skip
