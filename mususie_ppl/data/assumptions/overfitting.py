"""Whether there were rows enough for the effects that an engine fitted."""

import math
from collections.abc import Sequence

import numpy as np

from mususie_ppl.data.wording import counted

# However few the variables, a coefficient needs about this many rows.
_ROWS_PER_EFFECT = 3
# One effect cannot overfit by itself, so the expected number must round to two.
_SEVERAL = 1.5


def _rows_needed(effects: float, variables: int) -> float:
    """With fewer rows than s log(p / s), the best s of p null variables explain most of any response."""
    return effects * max(math.log(variables / effects), _ROWS_PER_EFFECT)


def most_effects(rows: float, variables: int) -> int:
    """Return how many effects that many rows can bear, with a margin of two. It is at least 1."""
    effects = 1
    while effects < variables and 2 * _rows_needed(effects + 1, variables) <= rows:
        effects += 1
    return effects


def too_few_rows(
    tasks: Sequence[str],
    rows: Sequence[float] | np.ndarray,
    effects: Sequence[float] | np.ndarray,
    variables: int,
) -> list[str]:
    """Return a sentence if some task has too few `rows` for its expected number of `effects`, or none."""
    short = [
        k
        for k, fitted in enumerate(effects)
        if fitted >= _SEVERAL and rows[k] < _rows_needed(fitted, variables)
    ]
    if not short:
        return []
    k = min(short, key=lambda k: rows[k])
    others = f" (like {counted(len(short) - 1, 'other task')})" if len(short) > 1 else ""
    return [
        f"Task {tasks[k]!r}{others} has too few rows, {rows[k]:.0f}, for the {effects[k]:.0f} effects "
        f"fitted among {variables} variables: that many can overfit pure noise. Lower max_effects "
        f"(--max-effects) to {most_effects(rows[k], variables)}, or add rows."
    ]
