"""Eight doubles as one value inside kernels, with vectorised `exp` and `log`.

Numba calls the C library for each `exp` and `log`, which keeps a loop scalar. A `Lanes` value is an
LLVM vector, so the kernels say explicitly what runs side by side and LLVM maps it to whatever the
processor has. Arrays that kernels read this way have a last axis padded to a multiple of `WIDTH`.
"""

from typing import TYPE_CHECKING

from mususie_ppl.kernels import padding
from mususie_ppl.kernels.compilation import COMPILING
from mususie_ppl.kernels.lanes_numpy import WIDTH as WIDTH

if COMPILING and not TYPE_CHECKING:
    from mususie_ppl.kernels import lanes_llvm as _chosen
else:
    from mususie_ppl.kernels import lanes_numpy as _chosen

load, store, splat = _chosen.load, _chosen.store, _chosen.splat
exp, log, maximum, if_positive = _chosen.exp, _chosen.log, _chosen.maximum, _chosen.if_positive
total, largest = _chosen.total, _chosen.largest
zeros, pad, padded = padding.zeros, padding.pad, padding.padded
