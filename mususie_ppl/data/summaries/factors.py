"""Cholesky factors of large symmetric matrices, and the threads that make them."""

import threading
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

# NumPy and SciPy each have a pool of threads, and the idle pool spins while the other works. At these sizes
# that costs more than a second thread saves. Under them, the pools are hardly used.
_ONE_THREAD = range(300, 3000)
_pools = cache(ThreadpoolController)


class _OneThread:
    """The limit holds for the whole process, so the first reader sets it and the last one lifts it."""

    def __init__(self) -> None:
        self._lock, self._readers, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._readers:
                self._limit.enter_context(_pools().limit(limits=1, user_api="blas"))
            self._readers += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._readers -= 1
            if not self._readers:
                self._limit.close()


_one_thread = _OneThread()


def threads_for(size: int) -> AbstractContextManager[object]:
    """Return a context in which to work on a matrix with this many rows."""
    return _one_thread if size in _ONE_THREAD else nullcontext()


def cholesky(matrix: np.ndarray, shift: float | np.ndarray = 0.0) -> np.ndarray | None:
    """Return the lower factor of matrix + shift × I, or None if that is not positive definite."""
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] += shift
    # The transpose is the same matrix in LAPACK's order, which saves a slow copy.
    factor, failure = lapack.dpotrf(shifted.T, lower=True, overwrite_a=True)
    return None if failure else factor


def definite_cholesky(matrix: np.ndarray, shift: float | np.ndarray = 0.0) -> np.ndarray:
    """Return the factor of a matrix that has already been made positive definite."""
    factor = cholesky(matrix, shift)
    if factor is None:
        raise np.linalg.LinAlgError("A repaired matrix is not positive definite.")
    return factor


def solve(factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the factored matrix's inverse times `right`."""
    return lapack.dpotrs(factor, right, lower=True)[0]


def inverse(matrix: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Return the inverse of a matrix that is positive definite once `shift` is added to its diagonal."""
    lower = lapack.dpotri(definite_cholesky(matrix, shift), lower=True, overwrite_c=True)[0]
    whole = np.add(lower, lower.T, order="C")
    whole.flat[:: len(whole) + 1] /= 2
    return whole
