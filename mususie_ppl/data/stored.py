"""The data as kernels see them."""

from typing import NamedTuple

import numpy as np


class Design(NamedTuple):
    """Centred data. P is the padded number of variables; the padding is zero."""

    matrix: np.ndarray  # (·, P): the tasks' rows, or their Gram matrices, stacked
    first_row: np.ndarray  # (K + 1,): where each task starts in `matrix`
    is_gram: bool
    variables: int
    xtx: np.ndarray  # (K, P): the diagonal of X'X; zero where a variable is constant or absent
    xty: np.ndarray  # (K, P)
    yty: np.ndarray  # (K,)
    rows: np.ndarray  # (K,): the rows that the likelihood counts
