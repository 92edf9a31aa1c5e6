"""Whether the noise is near enough to normal: outliers, rare cases, sparse counts and long tails.

The score of a variable is a sum of n products, with skewness skew(x) skew(y) / √n. Where that is small the
normal model holds whatever the response looks like. Where both are lopsided, a few rows that coincide by
chance make a score that the model takes for certain.
"""

import math

import numpy as np

from mususie_ppl.data.assumptions.residuals import Residuals
from mususie_ppl.data.checks import describe_row
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.wording import counted, some

# With this skewness, a score passes 4 about ten times as often as a normal one does.
_SCORE_SKEWNESS = 0.3
# A column is skewed if its skewness is over this, and over this many of its standard errors, √(6 / n).
_SKEWED, _SKEWED_ERRORS = 0.8, 5
# The share of unusual rows under which a 0/1 response, or a count, is far from normal.
_RARE_CASES, _SPARSE = 0.05, 0.15
# An outlier is this many standard deviations out, and makes up enough of the noise to matter.
_OUTLIER, _OUTLIER_SHARE = 7.0, 0.05
# Tasks beyond this many are counted, not described.
_SHOWN = 2


def response_concerns(data: Tasks, residuals: Residuals) -> list[str]:
    """Say which tasks have a response that the normal model misjudges."""
    found = {}
    for k, task in enumerate(data.names):
        if not data.observations[k].has_wild_response and residuals.values[k].any():
            sentence = _lopsided(data, k, abs(residuals.skewness[k])) or _outlier(data, k, residuals)
            if sentence:
                found[task] = f"Task {task!r}{sentence}"
    others = list(found)[_SHOWN:]
    rest = f"The response is also far from normal in {counted(len(others), 'more task')}"
    return [*list(found.values())[:_SHOWN], *([f"{rest}: {some(others)}."] if others else [])]


def _is_skewed(skewness: float | np.ndarray, rows: int) -> bool | np.ndarray:
    return np.abs(skewness) > max(_SKEWED, _SKEWED_ERRORS * math.sqrt(6 / rows))


def _column_skewness(data: Tasks, k: int) -> np.ndarray:
    x, squares = data.X[k], data.stored.xtx[k, : len(data.variables)]
    return np.einsum("ij,ij,ij->j", x, x, x) * math.sqrt(len(x)) / np.where(squares > 0, squares, 1.0) ** 1.5


def _lopsided(data: Tasks, k: int, skewness: float) -> str | None:
    response, rows = data.observations[k].response, data.n[k]
    assert response is not None
    # A value that most rows have is the lowest or the highest in cases and counts.
    unusual = min(int(np.count_nonzero(response != end)) for end in (response.min(), response.max()))
    is_binary = 2 * unusual <= rows and len(np.unique(response)) == 2
    is_rare = unusual < (_RARE_CASES if is_binary else _SPARSE) * rows
    if not is_rare and not _is_skewed(skewness, rows):
        return None
    if is_binary:
        kind = f"is 0/1 with only {counted(unusual, 'case')} in {rows} rows"
    elif 2 * unusual <= rows:
        kind = f"is sparse, with the same value in all but {unusual} of {rows} rows"
    else:
        kind = f"has a long tail (skewness {skewness:.1f})"
    most = _SCORE_SKEWNESS * math.sqrt(rows) / max(skewness, 1e-3)
    columns = np.abs(_column_skewness(data, k))
    risky = np.flatnonzero((columns > most) & _is_skewed(columns, rows))
    if len(risky):
        carriers = math.ceil(rows * (1 - most / math.sqrt(most**2 + 4)) / 2)  # A 0/1 column of that skewness.
        names = [data.variables[j] for j in risky[np.argsort(-columns[risky], kind="stable")]]
        remedy = (
            f"Leave out variables that, before any centring, are non-zero in fewer than {carriers} rows, "
            "and take logs of skewed ones."
        )
        return (
            f": the response {kind}, so a rare or skewed variable can get a high PIP from a few rows by "
            f"chance. That goes for {counted(len(names), 'variable')}: {some(names, 3)}. "
            + (remedy if 2 * unusual <= rows else "Take logs or normal scores of the response.")
        )
    if not is_rare:
        return None
    return (
        f": the response {kind}, far from the normal noise of the model, so the PIPs are rough. Confirm "
        f"what is selected by {'logistic' if is_binary else 'count'} regression."
    )


def _outlier(data: Tasks, k: int, residuals: Residuals) -> str | None:
    values, freedom = residuals.values[k], residuals.freedom[k]
    row = int(np.abs(values).argmax())
    share = min(values[row] ** 2 / (len(values) - 1), 1 - 1e-12)
    # Student's t for the row against the others, on the scale of a normal deviate.
    if -(freedom - 1.5) * math.log(1 - share) < _OUTLIER**2 or share < _OUTLIER_SHARE:
        return None
    deviations = math.sqrt((freedom - 1) * share / (1 - share))
    return (
        f", {describe_row(data.observations[k].labels, row)}: the response is {deviations:.0f} standard "
        f"deviations from what the other rows predict, and makes up {share:.0%} of the noise. Correct it, "
        "drop the row, or take logs or normal scores of the response."
    )
