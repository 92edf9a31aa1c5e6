"""Checks on sufficient and summary statistics, which unlike rows can contradict themselves."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mususie_ppl.data.checks import column_labels, finite_array, unique_names
from mususie_ppl.errors import FitWarning, InputError

# Negative eigenvalues that count as rounding: of single precision, and of summaries printed to a few places.
_SLACK, _PRINTED_SLACK = 1e-5, 1e-3


def read_pair(
    matrix: Any, vector: Any, names: tuple[str, str], task: str
) -> tuple[np.ndarray, np.ndarray, Any]:
    """Return a square matrix, its vector in the same order, and their column labels."""
    square = finite_array(matrix, 2, f"Task {task!r}, {names[0]}")
    values = finite_array(vector, 1, f"Task {task!r}, {names[1]}")
    if square.shape != (len(values), len(values)):
        raise InputError(
            f"Task {task!r}: {names[0]} has shape {square.shape} and {names[1]} has {len(values)} entries; "
            "give a p × p matrix and p entries."
        )
    labels = column_labels(matrix, square)
    if isinstance(vector, pd.Series):
        own = unique_names(vector.index, f"In task {task!r}, {names[1]} entry")
        if isinstance(labels, int):
            labels = own
        elif not isinstance(vector.index, pd.RangeIndex):
            for name in sorted(set(own) ^ set(map(str, labels))):
                raise InputError(
                    f"Task {task!r}: {name!r} is in only one of {' and '.join(names)}; match them."
                )
            values = pd.Series(values, index=own)[list(map(str, labels))].to_numpy()
    return square, values, labels


def _is_definite(matrix: np.ndarray, slack: float) -> bool:
    try:
        np.linalg.cholesky(matrix + slack * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True


def require_consistent(xtx: np.ndarray, xty: np.ndarray, yty: float, task: str, summary: bool) -> None:
    """Refuse statistics that no data set could have produced."""
    matrix, vector = ("the correlation matrix", "its z-scores") if summary else ("xtx", "xty and yty")
    remedy = "compute them from the same centred rows, with the same signs and column order"
    if summary:
        remedy += ", or pass shrinkage=0.1 or more to pull the matrix toward the identity"
    slack = _PRINTED_SLACK if summary else _SLACK
    diagonal = np.append(np.diag(xtx), yty)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    joint = np.block([[xtx, xty[:, None]], [xty[None], np.array([[yty]])]]) / scale / scale[:, None]
    for i, j in np.argwhere(np.abs(joint - joint.T) > slack)[:1]:
        raise InputError(f"Task {task!r}: {matrix} is not symmetric at row {i}, column {j}; make it so.")
    if diagonal.min() >= 0 and _is_definite(joint, slack):
        return
    if diagonal.min() < 0 or not _is_definite(joint[:-1, :-1], slack):
        lowest = np.linalg.eigvalsh(joint[:-1, :-1])[0]
        raise InputError(
            f"Task {task!r}: {matrix} is not positive semidefinite (eigenvalue {lowest:.3g}); {remedy}."
        )
    raise InputError(
        f"Task {task!r}: {matrix} does not fit {vector}, since together they explain more than all of "
        f"the response's variance; {remedy}."
    )


def warn_of_misfit(z: np.ndarray, ld: np.ndarray, variables: Sequence[str], task: str) -> None:
    """Warn when a z-score is far from what its neighbours predict, as after a flipped sign."""
    precision = np.linalg.inv(ld + 2 * _PRINTED_SLACK * np.eye(len(ld)))
    surprise = np.abs(precision @ z) / np.sqrt(np.diag(precision))
    worst = int(np.argmax(surprise))
    if surprise[worst] > max(6.0, 2 * np.abs(z).max()):
        warnings.warn(
            f"Task {task!r}: the correlation matrix may not fit its z-scores. That of "
            f"{variables[worst]!r} is {surprise[worst]:.0f} standard deviations from what the others "
            "predict; check its sign.",
            FitWarning,
            stacklevel=3,
        )
