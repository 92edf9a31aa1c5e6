"""One task's z-scores and LD as products for the engines, both as given and allowing for their errors."""

from dataclasses import dataclass, field

import numpy as np

from mususie_ppl.data.adjustments import Adjustment
from mususie_ppl.data.contents import LEAST_ROWS, Suspect
from mususie_ppl.data.summaries import definite
from mususie_ppl.data.summaries.mismatch import TOLERATED, Learned, Model, learn
from mususie_ppl.data.summaries.storing import Statistics
from mususie_ppl.data.wording import counted, joined, some
from mususie_ppl.errors import InputError

# An error of this variance is under a fifth of the difference between neighbours at r = 0.999.
_HARMLESS = 1e-4
# A panel's errors can make the signals seem to explain everything, which would leave no rows at all.
_MOST_EXPLAINED = 0.9
# The response's sum of squares is at least this many times what all the variants explain.
_MARGIN = 1.01
# Two variants with z-scores and a correlation over these have the signs that the correlation gives, unless
# both act. The strongest few hundred variants are enough to compare.
_CLEAR_Z, _CLOSE, _MOST_COMPARED = 3.0, 0.5, 500
# Two such variants that act in opposite ways make two exceptions. Alleles at random make half of all.
_LEAST_OPPOSED, _OPPOSED_SHARE = 5, 0.2
# Errors of this variance rival the sampling noise, and beside errors so many signals are suspect too.
_GROSS, _MANY_SIGNALS = 0.8, 10
# Sampling error alone gives correlations of this size. So many different ones, and more than one for each
# variant, come from data and not from a formula.
_NEAR_ZERO, _SCATTERED = 0.01, 20
_CHECK = "Check that z and the LD have the same order and alleles, and that the LD holds r and not r²."


@dataclass
class Locus:
    """One task's variants that have both a z-score and LD, and what is found out about them."""

    task: str
    names: list[str]
    z: np.ndarray
    ld: np.ndarray
    sizes: np.ndarray
    notes: list[str]
    concerns: list[str] = field(default_factory=list)
    applied: list[Adjustment] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)

    @property
    def n(self) -> float:
        """The sample size that stands for the task."""
        return float(np.median(self.sizes))


def statistics(locus: Locus, unit: float, panel_size: float | None) -> tuple[Statistics, Statistics | None]:
    """Return the products under the stated errors, and under those that the data call for, if any.

    `unit` is the last place to which the LD was rounded.
    """
    # Each variant's correlation with the response, in the standard errors of the task's n.
    z, ld, n = locus.z * np.sqrt(locus.n / (locus.z**2 + locus.sizes - 2)), locus.ld, locus.n
    ridge = definite.least_ridge(ld, unit, f"Task {locus.task!r}")
    # Variants that agree in all B people of a panel may still differ in about one person of B.
    unseen = 0.0 if panel_size is None else 1 / panel_size
    variances = np.full(len(z), ridge + unseen + unit**2 / 12 * np.max(z**2))
    # Estimates from m of n people and from all of them differ by a variance of 1/m − 1/n.
    uneven, strongest = np.abs(n / locus.sizes - 1), float(np.max(z**2))
    learned = learn(ld, z, variances + uneven, _panel_inflation(strongest, n, panel_size))
    if learned.found.explained > _MARGIN * n * learned.model.inflation:
        raise InputError(
            f"Task {locus.task!r}: the LD does not fit the z-scores, since the signals explain more than all "
            f"of the response's variance. Check n. {_CHECK}"
        )
    inflation = _panel_inflation(max(learned.found.explained, strongest), n, panel_size)
    learned.model.inflation = max(learned.model.inflation, inflation)
    _record(locus, z, learned, inflation, uneven)
    adjusted = _products(locus, learned.model) if locus.applied else None

    if panel_size is not None:
        locus.notes.append(
            f"Task {locus.task!r}: with LD from a panel of {panel_size:.10g}, the {n:.10g} rows count as "
            f"{n / inflation:.0f}."
        )
    elif variances[0] > _HARMLESS:
        locus.notes.append(
            f"Task {locus.task!r}: allowed each z-score an error of {np.sqrt(variances[0]):.1g} for the "
            "rounding of the LD."
        )
    elif not ridge and definite.fits(ld, z / np.sqrt(n)):
        exact = Statistics((n - 1) * ld, (n - 1) * z / np.sqrt(n), n - 1, tuple(locus.names), n, n, n)
        return exact, adjusted
    return _products(locus, Model(ld, z, np.maximum(variances, _HARMLESS), inflation)), adjusted


def _panel_inflation(explained: float, n: float, panel_size: float | None) -> float:
    """Return how many times as variable the z-scores are, given a panel's LD, as given their own.

    If the signals explain a share h of the response, a panel of B people mispredicts the other variants'
    correlations with it by a variance of h / B, beside the study's own (1 − h) / n. `explained` is n h.
    """
    share = min(explained / n, _MOST_EXPLAINED)
    return 1.0 if panel_size is None else 1 + n * share / (1 - share) / panel_size


def _products(locus: Locus, model: Model) -> Statistics:
    """Counting fewer rows allows for the inflation and, unlike smaller z-scores, keeps the coefficients."""
    gram, cross, explained = model.products()
    rows = max(locus.n / model.inflation, LEAST_ROWS)
    # All the variants together can seem to explain more than everything. Rows of pure noise keep the joint
    # matrix definite without touching X'X or X'y.
    squares = (rows - 1) * max(1.0, _MARGIN * explained / locus.n)
    gram *= rows - 1
    return Statistics(
        gram, (rows - 1) * cross / np.sqrt(locus.n), squares, tuple(locus.names), locus.n, rows, squares + 1
    )


def _record(locus: Locus, z: np.ndarray, learned: Learned, inflation: float, uneven: np.ndarray) -> None:
    """Say what was allowed for, and what looks wrong beyond that."""
    task, (model, found, typical) = locus.task, learned

    def add(kind: str, estimate: float, text: str) -> None:
        locus.applied.append(Adjustment(task, kind, float(estimate), f"Task {task!r}: {text}"))

    if uneven.max() > TOLERATED:
        add(
            "sample_sizes",
            locus.sizes.min() / locus.n,
            f"n runs from {locus.sizes.min():.10g} to {locus.sizes.max():.10g}, so each z-score may differ "
            "from what the LD predicts by as much as its own n explains.",
        )
    if typical:
        fewer = f", and the {locus.n:.10g} rows count as {locus.n / model.inflation:.0f}"
        add(
            "ld_mismatch",
            np.sqrt(typical),
            "the z-scores do not follow the LD exactly, as when it comes from a panel or some variants lack "
            f"a cohort. Each was allowed an error of about {np.sqrt(typical):.1g}"
            f"{fewer * bool(model.inflation > _MARGIN * inflation)}.",
        )
    for j, (error, sd) in sorted(found.strays.items(), key=lambda item: -abs(item[1][0] / item[1][1])):
        share = min((z[j] - error) ** 2 / locus.n, _MOST_EXPLAINED)
        expected = np.copysign(np.sqrt(share / (1 - share) * (locus.sizes[j] - 2)), z[j] - error)
        is_flipped = abs(locus.z[j] + expected) < abs(locus.z[j] - expected) / 2
        locus.suspects.append(
            Suspect(task, locus.names[j], locus.z[j], expected, abs(error) / sd, is_flipped)
        )
    if locus.suspects:
        worst = [f"{s.variable!r} (z = {s.z:.1f}, expected {s.expected_z:.1f})" for s in locus.suspects[:3]]
        add(
            "stray_z",
            len(locus.suspects),
            f"the neighbours of {counted(len(locus.suspects), 'variant')} contradict the z-score, and speak "
            f"in its place: {joined(worst, len(locus.suspects))}. Tasks.suspects has the table.",
        )
    if typical and _seems_squared(locus.ld):
        locus.concerns.append(
            f"Task {task!r}: the LD has many entries near 0 and none below it, so it seems to hold r², "
            "which gives false signals. Give r, with its signs, as PLINK's --r square writes."
        )
    elif typical > _GROSS or (typical and len(found.spanned) - len(found.strays) > _MANY_SIGNALS):
        locus.concerns.append(
            f"Task {task!r}: the z-scores hardly follow the LD, so they say little. {_CHECK}"
        )
    elif len(opposed := _opposed(z, locus.ld, list(found.strays))):
        locus.concerns.append(
            f"Task {task!r}: {len(opposed)} strong variants have the wrong sign for their closest neighbour "
            f"({some([locus.names[j] for j in opposed], 3)}), which gives false signals. {_CHECK}"
        )


def _seems_squared(ld: np.ndarray) -> bool:
    """Correlations that scatter about zero would have both signs."""
    return ld.min() >= 0 and len(np.unique(ld[ld < _NEAR_ZERO])) > max(len(ld), _SCATTERED)


def _opposed(z: np.ndarray, ld: np.ndarray, strays: list[int]) -> np.ndarray:
    """Return the strong variants with the wrong sign for the closest other, if there are many.

    When the LD counts other alleles throughout, no z-score stands out, and the errors pass for signals.
    """
    sizes = np.abs(z) * ~np.isin(np.arange(len(z)), strays)
    strong = np.argsort(-sizes)[: min(np.count_nonzero(sizes > _CLEAR_Z), _MOST_COMPARED)]
    if len(strong) < _LEAST_OPPOSED:
        return strong[:0]
    among = ld[np.ix_(strong, strong)] - np.eye(len(strong))
    closest = np.abs(among).argmax(axis=1)
    r = among[np.arange(len(strong)), closest]
    opposed = strong[(np.abs(r) > _CLOSE) & (r * z[strong] * z[strong[closest]] < 0)]
    is_many = len(opposed) >= max(_LEAST_OPPOSED, _OPPOSED_SHARE * np.count_nonzero(np.abs(r) > _CLOSE))
    return opposed if is_many else opposed[:0]
