"""Whether a fit had rows enough for its effects, and whether `max_effects` kept it from taking more."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.wording import counted
from mususie_ppl.errors import FitWarning

# A model is at its cap when it is more likely full than not.
FULL = 0.5
# However few the variables, a coefficient needs about this many rows.
_ROWS_PER_EFFECT = 3
# One effect cannot overfit by itself, so the expected number must round to two.
_SEVERAL = 1.5


def warn_of_size(
    data: Tasks, effects: np.ndarray, cap: int | None = None, full: float = 0.0, *, stacklevel: int = 2
) -> list[str]:
    """Warn if a fitted regression has too few rows for its effects, or is at its cap. Return the sentences.

    `effects` (K,) are the numbers found in each task, and `full` is the chance that all `cap` are in use.
    `stacklevel` is counted from the caller.
    """
    count = len(data.variables)
    sentences = too_few_rows(data.names, data.stored.rows, effects, count)
    if not sentences and cap is not None and cap < count and full > FULL:
        subject = "The one effect is" if cap == 1 else f"All {cap} effects are"
        remedy = cap_remedy(cap, 2 * cap, data.stored.rows.sum(), count)
        sentences = [f"{subject} in use, so the model is at its cap and some may be missed; {remedy}."]
    for sentence in sentences:
        warnings.warn(sentence, FitWarning, stacklevel=stacklevel + 1)
    return sentences


def cap_remedy(cap: int, wanted: int, rows: float, variables: int) -> str:
    """Say how far to raise a cap, if the rows allow it."""
    room = min(wanted, _most_effects(rows, variables))
    if room > cap:
        return f"raise max_effects (--max-effects) to {room}"
    return "the rows are too few to bear a higher max_effects"


def _rows_needed(effects: float, variables: int) -> float:
    """With fewer rows than s log(p / s), the best s of p null variables explain most of any response."""
    return effects * max(math.log(variables / effects), _ROWS_PER_EFFECT)


def _most_effects(rows: float, variables: int) -> int:
    """Return how many effects that many rows can bear, with a margin of two. It is at least 1."""
    effects = 1
    while effects < variables and 2 * _rows_needed(effects + 1, variables) <= rows:
        effects += 1
    return effects


def too_few_rows(tasks: Sequence[str], rows: np.ndarray, effects: np.ndarray, variables: int) -> list[str]:
    """Return a sentence if some task has too few `rows` for its expected number of `effects`, or none."""
    short = [k for k, s in enumerate(effects) if s >= _SEVERAL and rows[k] < _rows_needed(s, variables)]
    if not short:
        return []
    k = min(short, key=lambda k: rows[k])
    others = f" (like {counted(len(short) - 1, 'other task')})" if len(short) > 1 else ""
    return [
        f"Task {tasks[k]!r}{others} has too few rows, {rows[k]:.0f}, for the {effects[k]:.0f} effects "
        f"fitted among {variables} variables: that many can overfit pure noise. Lower max_effects "
        f"(--max-effects) to {_most_effects(rows[k], variables)}, or add rows."
    ]
