"""The data as engines see them: for each task a diagonal, a score, and ways to the rest of X'X.

Rows, summary statistics and covariances all become a `Design`, which holds either rows or Gram matrices.
Only `data` knows which. An engine reads the first five fields, and calls these methods from NumPy, or
`products` and `entries` from a kernel.
"""

from typing import NamedTuple

import numpy as np

# A product with many vectors takes the rows this many at a time, so that it needs little memory.
_ROWS_AT_ONCE = 256


class Design(NamedTuple):
    """Centred data. P is the padded number of variables; the padding is zero."""

    variables: int
    xtx: np.ndarray  # (K, P): the diagonal of X'X; zero where a variable is constant or absent
    xty: np.ndarray  # (K, P): the score
    yty: np.ndarray  # (K,)
    rows: np.ndarray  # (K,): the rows that the likelihood counts
    matrix: np.ndarray  # (·, P): the tasks' rows, or their Gram matrices, stacked
    first_row: np.ndarray  # (K + 1,): where each task starts in `matrix`
    is_gram: bool

    def block(self, k: int) -> np.ndarray:
        """Return task k's part of `matrix`, without the padding."""
        return self.matrix[self.first_row[k] : self.first_row[k + 1], : self.variables]

    def grams(self) -> np.ndarray:
        """Return (K, p, P): all the Gram matrices of a design that holds those."""
        return self.matrix.reshape(len(self.rows), self.variables, -1)

    def column_cost(self) -> float:
        """Return the multiply-adds for each entry of a Gram column that is not yet at hand."""
        return 0.0 if self.is_gram else float(self.rows.mean())

    def gram(self, k: int) -> np.ndarray:
        """Return X'X of task k, which must not be changed."""
        block = self.block(k)
        return block if self.is_gram else block.T @ block

    def entries(self, k: int, left: np.ndarray | slice, right: np.ndarray) -> np.ndarray:
        """Return task k's products between two lists of variables, or all and a list."""
        block = self.block(k)
        if self.is_gram:
            return block[left][:, right] if isinstance(left, slice) else block[np.ix_(left, right)]
        columns = block[:, left]
        return columns.T @ (columns if right is left else block[:, right])

    def product(self, k: int, coef: np.ndarray) -> np.ndarray:
        """Return X'X coef in task k, for one vector (p,) or several (p, m)."""
        block = self.block(k)
        return block @ coef if self.is_gram else block.T @ (block @ coef)

    def squared_errors(self, k: int, variable: np.ndarray, coef: np.ndarray) -> np.ndarray:
        """Return ‖y − Xβ‖² in task k for many sparse β, each given as variables (·, s) and their values."""
        block, fit = self.block(k), np.zeros(len(coef))
        if self.is_gram:
            for i in range(coef.shape[1]):
                fit += coef[:, i] * (block[variable[:, i, None], variable] * coef).sum(axis=1)
        else:
            from scipy.sparse import csr_array  # Slow to import.

            used, place = np.unique(variable, return_inverse=True)
            owner = np.arange(len(coef)).repeat(coef.shape[1])
            sparse = csr_array((coef.ravel(), (owner, place.ravel())), (len(coef), len(used)))
            for first in range(0, len(block), _ROWS_AT_ONCE):
                fit += ((sparse @ block[first : first + _ROWS_AT_ONCE, used].T) ** 2).sum(axis=1)
        return self.yty[k] - 2 * (self.xty[k, variable] * coef).sum(axis=1) + fit
