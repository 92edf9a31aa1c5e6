"""Build tasks from z-scores and LD."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mususie_ppl.data import checks
from mususie_ppl.data.contents import LEAST_ROWS, Contents, Suspect
from mususie_ppl.data.summaries import definite, misfit, panel
from mususie_ppl.data.summaries.factors import definite_cholesky, threads_for
from mususie_ppl.data.summaries.matching import Pair, by_columns, read_pair
from mususie_ppl.data.summaries.sizes import per_task, sample_size, uneven_concerns, variant_sizes
from mususie_ppl.data.summaries.storing import Statistics, store
from mususie_ppl.data.wording import counted, some
from mususie_ppl.errors import InputError
from mususie_ppl.options import fraction

_ABSENT_REMEDY = "pass allow_absent=True (--allow-absent) to leave such variants out of the task"
# The z-score of genome-wide significance, a p-value of 5e-8.
_STRONG = 5.5
# A repair that moves no correlation by more than this is not worth a note.
_NOTICEABLE = 1e-6
# LD with this many decimals or fewer can blur a strong signal.
_COARSE_UNIT = 1e-4
# A predicted correlation with the response is kept under this, so that it has a finite z-score.
_MOST_CORRELATED = 0.999


@dataclass
class _Locus:
    """One task's variants that have both a z-score and LD, and what is found out about them."""

    task: str
    names: list[str]
    z: np.ndarray
    ld: np.ndarray
    sizes: np.ndarray
    notes: list[str] = field(default_factory=list)
    concerns: list[str] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)


def from_scores(z: Any, ld: Any, n: Any, panel_size: Any, shrinkage: float, allow_absent: bool) -> Contents:
    """Return the tasks, with what was repaired in `provenance` and what looks wrong in `concerns`."""
    scores = checks.name_tasks(by_columns(z), "z", single_ndim=1)
    tasks, shrinkage = tuple(scores), fraction("shrinkage", shrinkage)
    matrices = checks.match_tasks(ld, tasks, "ld", single_ndim=2)
    if len(tasks) == 1 and getattr(n, "ndim", None) == 1 and len(n) > 1:
        n = [n]  # One for each variant.
    loci, statistics = [], {}
    for task, matrix, size, people in zip(
        tasks, matrices, per_task(n, tasks, "n"), per_task(panel_size, tasks, "panel_size"), strict=True
    ):
        pair = read_pair(matrix, scores[task], ("ld", "z"), task)
        notes: list[str] = []
        used, names = _present(pair, task, allow_absent, notes), pair.names
        sizes = variant_sizes(size, scores[task], names, used, task)
        matrix = pair.matrix if len(used) == len(names) else pair.matrix[np.ix_(used, used)]
        locus = _Locus(task, [names[j] for j in used], pair.vector[used], matrix, sizes, notes)
        people = None if people is None else sample_size(f"Task {task!r}: panel_size", people)
        with threads_for(len(used)):
            entry = _statistics(locus, people, shrinkage)
        statistics[task] = entry if pair.labels else _in_place(entry, used, len(names))
        loci.append(locus)
    data = store(statistics, True, allow_absent)
    data.provenance.append("The input was summary statistics, so coefficients are in standard deviations.")
    for locus in loci:
        data.provenance += locus.notes
        data.concerns += locus.concerns + _lacking_concerns(locus, loci)
        data.suspect_rows += locus.suspects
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


def _require_correlations(locus: _Locus) -> float:
    """Refuse what is not a correlation matrix with finite z-scores; return the unit it was rounded to."""
    ld, names, where = locus.ld, locus.names, f"Task {locus.task!r}"
    if np.isinf(locus.z).any():
        j = np.isinf(locus.z).argmax()
        raise InputError(
            f"{where}: z of {names[j]!r} is {locus.z[j]}; compute it as beta / se, not from a p-value."
        )
    if not np.isfinite(ld).all():
        i, j = np.argwhere(~np.isfinite(ld))[0]
        raise InputError(
            f"{where}: ld is {ld[i, j]} between {names[i]!r} and {names[j]!r}; fill in the whole matrix, or "
            "leave out one of the two."
        )
    if (not_one := np.abs(np.diag(ld) - 1) > definite.PRINTED_SLACK).any():
        j = not_one.argmax()
        raise InputError(
            f"{where}: ld has {ld[j, j]:g} on its diagonal at {names[j]!r}; give a correlation matrix."
        )
    unit, gaps = definite.rounding_unit(ld), np.subtract(ld, ld.T, order="C")
    if gaps.max() > definite.symmetry_slack(unit):
        i, j = np.argwhere(np.abs(gaps) > definite.symmetry_slack(unit))[0]
        raise InputError(
            f"{where}: the correlation matrix is not symmetric at {names[i]!r} and {names[j]!r}; give both "
            "triangles, with the rows in the order of the columns."
        )
    locus.ld = np.add(ld, ld.T, out=gaps)
    locus.ld /= 2
    np.fill_diagonal(locus.ld, 1.0)
    return unit


def _shrunk(ld: np.ndarray, share: float) -> np.ndarray:
    """Return (1 − share) LD + share × I."""
    if not share:
        return ld
    shrunk = (1 - share) * ld
    np.fill_diagonal(shrunk, 1.0)
    return shrunk


def _usable_ld(
    locus: _Locus, z: np.ndarray, panel_size: float | None, shrinkage: float
) -> tuple[np.ndarray, float]:
    """Return the LD, shrunk if asked and repaired, and how far rounding may have moved an eigenvalue."""
    task, unit = locus.task, _require_correlations(locus)
    slack = definite.rounding_slack(unit, len(z))
    shrunk = _shrunk(locus.ld, shrinkage)
    floor = max(unit / 2, 0.0 if panel_size is None else panel.eigenvalue_floor(panel_size))
    ld, lowest, change = definite.repaired(shrunk, z, floor, unit)
    if -lowest > max(slack, floor):
        raise InputError(
            f"Task {task!r}: the correlation matrix is not positive semidefinite (eigenvalue {lowest:.3g}), "
            "by more than rounding explains; compute every entry from the same people, with missing "
            "genotypes filled in, and set none to zero."
        )
    if change > _NOTICEABLE:
        locus.notes.append(
            f"Task {task!r}: repaired the LD by raising the eigenvalues that are too small to be trusted "
            f"(the least was {lowest:.2g}); no correlation moved by more than {change:.1g}."
        )
    if shrinkage:
        locus.notes.append(f"Task {task!r}: shrank the LD toward the identity by {shrinkage:g}.")
        cause = f"shrinkage={shrinkage:g} {{}}. Leave it at 0. {misfit.PANEL_REMEDY}"
        locus.concerns += misfit.blur_concerns(z, locus.ld, shrunk, locus.names, task, cause)
    if change and unit >= _COARSE_UNIT and panel_size is None:
        cause = "LD that is rounded this much {}. Give it with more decimals."
        locus.concerns += misfit.blur_concerns(z, shrunk, ld, locus.names, task, cause)
    return ld, slack


def _statistics(locus: _Locus, panel_size: float | None, shrinkage: float) -> Statistics:
    task, n = locus.task, float(np.median(locus.sizes))
    if np.ptp(locus.sizes):
        locus.notes.append(
            f"Task {task!r}: n runs from {locus.sizes.min():.10g} to {locus.sizes.max():.10g}. Each z-score "
            "was turned into a correlation with its own n, and the median stands for the task."
        )
        locus.concerns += uneven_concerns(locus.sizes, locus.names, task)
    with np.errstate(invalid="ignore"):  # An infinite z is refused next.
        marginal = locus.z / np.sqrt(locus.z**2 + locus.sizes - 2)
    ld, slack = _usable_ld(
        locus, marginal * np.sqrt(n) if panel_size is None else 0 * marginal, panel_size, shrinkage
    )
    rows = n if panel_size is None else max(panel.effective_rows(ld, marginal, n, panel_size), LEAST_ROWS)
    precision, z = misfit.precision_of(ld, panel_size), marginal * np.sqrt(rows)
    given = dict(zip(locus.names, locus.z, strict=True))
    for found in misfit.find_suspects(z, ld, precision, locus.names, task):
        expected = np.clip(found.expected_z / np.sqrt(rows), -_MOST_CORRELATED, _MOST_CORRELATED)
        expected *= np.sqrt((n - 2) / (1 - expected**2))
        locus.suspects.append(found._replace(z=given[found.variable], expected_z=expected))
    locus.concerns += misfit.suspect_concerns(locus.suspects, locus.ld, panel_size)
    locus.concerns += misfit.sign_concerns(z, ld, locus.suspects, locus.names, task)
    counted_rows = rows
    if panel_size is not None:
        factor = definite_cholesky(ld)
        marginal = panel.without_scale_errors(ld, factor, marginal, rows, panel_size)
        counted_rows = panel.noise_rows(factor, marginal, rows)
        locus.notes.append(
            f"Task {task!r}: with LD from a panel of {panel_size:.10g}, the {n:.10g} rows count as "
            f"{rows:.0f}."
        )
    else:
        if len(locus.suspects) != 1:
            locus.concerns += misfit.spread_concerns(marginal, ld, precision, rows, task)
        lift = 2 * _joint_shortfall(locus, ld, marginal, slack)
        ld, marginal = _shrunk(ld, lift / (1 + lift)), marginal / (1 + lift)
        if lift > _NOTICEABLE:
            locus.notes.append(
                f"Task {task!r}: shrank all correlations by a share of {lift:.1g} to fit the z-scores."
            )
    return Statistics(
        (rows - 1) * ld, (rows - 1) * marginal, counted_rows - 1, tuple(locus.names), n, rows, counted_rows
    )


def _joint_shortfall(locus: _Locus, ld: np.ndarray, marginal: np.ndarray, slack: float) -> float:
    lacking = definite.joint_shortfall(ld, marginal, slack)
    if lacking > slack:
        named = f", starting with {misfit.describe_suspects(locus.suspects)}" if locus.suspects else ""
        raise InputError(
            f"Task {locus.task!r}: the correlation matrix does not fit its z-scores, since together they "
            "explain more than all of the response's variance; check n, and that the two have the same "
            f"order and alleles{named}. {misfit.PANEL_REMEDY}"
        )
    return lacking


def _in_place(entry: Statistics, used: np.ndarray, count: int) -> Statistics:
    """Variants without names are known by their positions, so the absent ones stay, as zeros."""
    if len(used) == count:
        return entry._replace(labels=count)
    gram, cross = np.zeros((count, count)), np.zeros(count)
    gram[np.ix_(used, used)], cross[used] = entry.gram, entry.cross
    return entry._replace(gram=gram, cross=cross, labels=count)


def _lacking_concerns(locus: _Locus, loci: list[_Locus]) -> list[str]:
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
