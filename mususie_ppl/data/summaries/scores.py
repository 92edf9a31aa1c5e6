"""Build tasks from z-scores and LD."""

from typing import Any

import numpy as np

from mususie_ppl.data import checks
from mususie_ppl.data.contents import Contents
from mususie_ppl.data.summaries import definite
from mususie_ppl.data.summaries.factors import threads_for
from mususie_ppl.data.summaries.locus import Locus, statistics
from mususie_ppl.data.summaries.matching import (
    Pair,
    by_columns,
    per_task,
    read_pair,
    sample_size,
    variant_sizes,
)
from mususie_ppl.data.summaries.storing import Statistics, store
from mususie_ppl.data.wording import counted, some
from mususie_ppl.errors import InputError
from mususie_ppl.options import fraction

_ABSENT_REMEDY = "pass allow_absent=True (--allow-absent) to leave such variants out of the task"
# The z-score of genome-wide significance, a p-value of 5e-8.
_STRONG = 5.5
# Shrinkage leaves this much of a signal's z-score unexplained before that can pass for another.
_LEFT_OVER = 0.5


def from_scores(
    z: Any, ld: Any, n: Any, panel_size: Any, shrinkage: float, allow_absent: bool, adjust: bool
) -> Contents:
    """Return the working data, with what was repaired in `provenance` and what looks wrong in `concerns`."""
    scores = checks.name_tasks(by_columns(z), "z", single_ndim=1)
    tasks, shrinkage = tuple(scores), fraction("shrinkage", shrinkage)
    matrices = checks.match_tasks(ld, tasks, "ld", single_ndim=2)
    if len(tasks) == 1 and getattr(n, "ndim", None) == 1 and len(n) > 1:
        n = [n]  # One for each variant.
    loci, given, working = [], dict[str, Statistics](), dict[str, Statistics]()
    for task, matrix, size, people in zip(
        tasks, matrices, per_task(n, tasks, "n"), per_task(panel_size, tasks, "panel_size"), strict=True
    ):
        pair = read_pair(matrix, scores[task], ("ld", "z"), task)
        notes: list[str] = []
        used, names = _present(pair, task, allow_absent, notes), pair.names
        sizes = variant_sizes(size, scores[task], names, used, task)
        matrix = pair.matrix if len(used) == len(names) else pair.matrix[np.ix_(used, used)]
        loci.append(locus := Locus(task, [names[j] for j in used], pair.vector[used], matrix, sizes, notes))
        people = None if people is None else sample_size(f"Task {task!r}: panel_size", people)
        unit = _require_correlations(locus)
        _shrink(locus, shrinkage)
        with threads_for(len(used)):
            plain, adjusted = statistics(locus, unit, people)
        for entries, entry in ((given, plain), (working, adjusted or plain)):
            entries[task] = entry if pair.labels else _in_place(entry, used, len(names))
    # The variants keep their own scale, though an error leaves less known about them.
    data = store(given, False, allow_absent)
    data.standardize, data.adjust = True, adjust
    data.provenance.append("The input was summary statistics, so coefficients are in standard deviations.")
    for locus in loci:
        data.provenance += locus.notes
        data.concerns += locus.concerns + _lacking_concerns(locus, loci)
        data.suspect_rows += locus.suspects
    applied = [done for locus in loci for done in locus.applied]
    if applied and adjust:
        return data.derived(stored=store(working, False, allow_absent).stored, applied=applied)
    if doubted := list(dict.fromkeys(done.task for done in applied if done.kind != "sample_sizes")):
        data.concerns.append(
            f"The z-scores of {some(doubted)} do not follow the LD, which gives false signals without the "
            "adjustment. Tasks.suspects lists any that stand out."
        )
    return data


def without_ld(matrix: np.ndarray) -> np.ndarray:
    """Return which variants have no correlations, as when they do not vary: a row of NaN, or of zeros."""
    known = ~np.isnan(matrix)
    if known.all() and np.diag(matrix).all():
        return np.zeros(len(matrix), bool)
    blank = ~(known & (matrix != 0)).any(axis=1)
    # Some programs still put 1 on the diagonal.
    return blank | ((known[:, ~blank].sum(axis=1) == 1) & np.diag(known) & (np.count_nonzero(~blank) > 1))


def _present(pair: Pair, task: str, allow_absent: bool, notes: list[str]) -> np.ndarray:
    """Return the positions of the variants that have a z-score and LD."""
    names, scored, blank = pair.names, ~np.isnan(pair.vector), without_ld(pair.matrix)
    lacking = {
        "z-score": [names[j] for j in np.flatnonzero(~scored)],
        "LD": [*(names[j] for j in np.flatnonzero(scored & blank)), *pair.only_in_vector],
    }
    used = np.flatnonzero(scored & ~blank)
    if not len(used):
        raise InputError(f"Task {task!r} has no variant with both a z-score and LD; leave the task out.")
    for what, absent in lacking.items():
        if not absent:
            continue
        if not allow_absent:
            raise InputError(f"Task {task!r} has no {what} for {some(absent)}; {_ABSENT_REMEDY}.")
        notes.append(
            f"Task {task!r}: left out {counted(len(absent), 'variant')} with no {what}: {some(absent)}."
        )
    if unused := pair.only_in_matrix:
        notes.append(
            f"Task {task!r}: left out {counted(len(unused), 'variant')} with LD only: {some(unused)}."
        )
    return used


def _require_correlations(locus: Locus) -> float:
    """Refuse what is not a correlation matrix with finite z-scores; return the unit it was rounded to."""
    ld, names, where = locus.ld, locus.names, f"Task {locus.task!r}"
    if np.isinf(locus.z).any():
        j = np.isinf(locus.z).argmax()
        raise InputError(
            f"{where}: z of {names[j]!r} is {locus.z[j]}; compute it as beta / se, not from a p-value."
        )
    definite.require_finite(ld, names, f"{where}: ld")
    if (not_one := np.abs(np.diag(ld) - 1) > definite.PRINTED_SLACK).any():
        j = not_one.argmax()
        raise InputError(
            f"{where}: ld has {ld[j, j]:g} on its diagonal at {names[j]!r}; give a correlation matrix."
        )
    unit = definite.rounding_unit(ld)
    locus.ld = definite.symmetric(ld, definite.symmetry_slack(unit), names, f"{where}: ld")
    np.fill_diagonal(locus.ld, 1.0)
    return unit


def _shrink(locus: Locus, share: float) -> None:
    """Replace the LD by (1 − share) LD + share × I."""
    if not share:
        return
    locus.ld *= 1 - share
    np.fill_diagonal(locus.ld, 1.0)
    locus.notes.append(f"Task {locus.task!r}: shrank the LD toward the identity by {share:g}.")
    if share * np.abs(locus.z).max() > _LEFT_OVER:
        locus.concerns.append(
            f"Task {locus.task!r}: shrinkage={share:g} can invent signals beside "
            f"{locus.names[np.abs(locus.z).argmax()]!r}. Leave it at 0; a panel's LD needs none."
        )


def _in_place(entry: Statistics, used: np.ndarray, count: int) -> Statistics:
    """Variants without names are known by their positions, so the absent ones stay, as zeros."""
    if len(used) == count:
        return entry._replace(labels=count)
    gram, cross = np.zeros((count, count)), np.zeros(count)
    gram[np.ix_(used, used)], cross[used] = entry.gram, entry.cross
    return entry._replace(gram=gram, cross=cross, labels=count)


def _lacking_concerns(locus: Locus, loci: list[Locus]) -> list[str]:
    """Say if a task with a signal lacks the variant that leads in another."""
    own = set(locus.names)
    leads = [other.names[np.abs(other.z).argmax()] for other in loci if np.abs(other.z).max() > _STRONG]
    lacking = [name for name in dict.fromkeys(leads) if name not in own]
    if not lacking or np.abs(locus.z).max() <= _STRONG:
        return []
    return [
        f"Task {locus.task!r} lacks {some(lacking)}, the strongest in another task. If it varies there but "
        "was not measured, its neighbours will take its place; impute it, or leave the task out."
    ]
