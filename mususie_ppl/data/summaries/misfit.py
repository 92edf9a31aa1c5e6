"""z-scores that do not go with the LD: single variants, all of them together, or through shrinkage."""

from collections.abc import Sequence

import numpy as np

from mususie_ppl.data.bars import chi_square_bar
from mususie_ppl.data.contents import Suspect
from mususie_ppl.data.summaries.factors import Precision
from mususie_ppl.data.summaries.panel import signals
from mususie_ppl.data.wording import counted, joined, some

PANEL_REMEDY = "If the LD comes from a reference panel, give its size with panel_size (--panel-size)."
# The ridge on LD stands for the small errors of any z-score: rounding, covariates, a few missing people.
_RIDGE = 2e-3
# A panel's small eigenvalues fall short as variants outnumber its people, so its ridge is this much for
# each variant per person, up to this ratio.
_PANEL_RIDGE, _MOST_RATIO = 0.05, 2.0
# Standard deviations from its prediction that make a variant a suspect. A wrong sign is the usual fault, so
# it needs less. Once the other suspects are set aside, one within the last of these is cleared.
_FLIP_DEVIATIONS, _STRAY_DEVIATIONS, _CLEARED = 5.0, 6.0, 3.0
# A stray z-score needs an effect this many times the largest z-score among its neighbours, which are the
# variants with a correlation over this. No true signal hides so well.
_STRAY_EFFECT, _NEIGHBOUR = 3.0, 0.3
# Past this many suspects the whole input is wrong, and a longer list says no more.
_MOST_SUSPECTS = 100
# The deviations' own spread is estimated from at least this many variants, and trusted up to this factor.
_LEAST_FOR_SPREAD, _MOST_SPREAD = 20, 3.0
_MEDIAN_DEVIATION = 0.6745  # of a standard normal
# The z-scores vary too much if their chi-square is this many times one that chance gives this rarely.
_MATERIAL_SPREAD, _CHANCE = 1.3, 1e-4
# A leftover of this many standard deviations beside a signal is enough, with noise, to pass for another.
# Only the strongest variants can leave so much.
_BLUR, _BLURRED_LEADS = 1.5, 200
# Keeps the variance of a variant given its exact copy from being zero.
_LEAST_VARIANCE = 1e-6
# Two variants with z-scores and a correlation over these have the signs that the correlation gives, unless
# both act. The strongest few hundred variants are enough to compare.
_CLEAR_Z, _CLOSE, _MOST_COMPARED = 3.0, 0.5, 500
# Two such variants that act in opposite ways make two exceptions. Alleles at random make half of all.
_LEAST_OPPOSED, _OPPOSED_SHARE = 5, 0.2


def precision_of(ld: np.ndarray, panel_size: float | None) -> Precision:
    """Invert LD with a ridge, which is larger for a panel."""
    ratio = 0.0 if panel_size is None else min(len(ld) / panel_size, _MOST_RATIO)
    return Precision(ld, _RIDGE + _PANEL_RIDGE * ratio)


def find_suspects(
    z: np.ndarray, ld: np.ndarray, precision: Precision, names: Sequence[str], task: str
) -> list[Suspect]:
    """Return the variants whose z-scores are far from what all the others predict.

    So is that of a variant that acts, but it lies beyond the prediction, on the same side. A suspect lies
    about as far on the other side, or would need an effect far larger than any z-score near it. Each one
    found is set aside before the next is sought, since it spoils its neighbours' predictions.
    """
    effect, weight = precision @ z, precision.diagonal
    kept, removed = np.ones(len(z), bool), np.zeros((0, len(z)))
    nearby = np.full(len(z), np.nan)  # The largest z-score among the neighbours, found when needed.
    found: list[int] = []
    while len(found) < min(_MOST_SUSPECTS, len(z) - 1):
        expected, deviations = z - effect / weight, np.abs(effect) / np.sqrt(weight) * kept
        # Where all of them stray, as with a panel, one must stand out from the rest.
        typical = np.median(deviations) / _MEDIAN_DEVIATION if len(z) >= _LEAST_FOR_SPREAD else 1.0
        spread = np.clip(typical, 1.0, _MOST_SPREAD)
        flipped = _is_flipped(z, expected)
        stray = deviations > _STRAY_DEVIATIONS * spread
        unseen = stray & np.isnan(nearby)
        nearby[unseen] = np.where(np.abs(ld[unseen]) > _NEIGHBOUR, np.abs(z), 0.0).max(axis=1)
        stray &= np.abs(effect) > _STRAY_EFFECT * nearby
        suspect = stray | (flipped & (deviations > _FLIP_DEVIATIONS * spread))
        if not suspect.any():
            break
        j = int(np.argmax(deviations * suspect))
        found.append(j)
        column = (precision.row(j) - removed[:, j] @ removed) / np.sqrt(weight[j])
        effect -= column * effect[j] / np.sqrt(weight[j])
        kept[j], removed = False, np.vstack([removed, column])
        weight = np.where(kept, weight - column**2, 1.0)
    # Each is now predicted from the variants that are above suspicion, which clears some.
    covariance = np.linalg.inv(precision.block(found))
    gaps = covariance @ (precision @ z)[found]
    table = zip(found, z[found] - gaps, np.abs(gaps) / np.sqrt(np.diag(covariance)), strict=True)
    suspects = [Suspect(task, names[j], z[j], e, far, bool(_is_flipped(z[j], e))) for j, e, far in table]
    return sorted((s for s in suspects if s.deviations > _CLEARED), key=lambda s: -s.deviations)


def _is_flipped(z: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Whether z with the other sign would be at most half as far from what is expected."""
    return np.abs(z + expected) < 0.5 * np.abs(z - expected)


def describe_suspects(found: Sequence[Suspect]) -> str:
    """Name the worst few, with what was expected of them."""
    return joined(
        [f"{s.variable!r} (z = {s.z:.1f}, expected {s.expected_z:.1f})" for s in found[:5]], len(found)
    )


def suspect_concerns(found: Sequence[Suspect], ld: np.ndarray, panel_size: float | None) -> list[str]:
    """Say which variants to check. A panel's errors can also single one out."""
    if not found:
        return []
    unsigned = " The LD has no negative entry: it must hold r, not r²." * bool(
        len(found) > 2 and ld.min() >= 0
    )
    panel = f" {PANEL_REMEDY}" * (panel_size is None)
    return [
        f"Task {found[0].task!r}: the LD does not fit the z-score of {counted(len(found), 'variant')}, "
        f"which can pass for a signal: {describe_suspects(found)}. For such a variant, check its sign "
        f"against the allele that the LD counts, or leave it out. Tasks.suspects has the table."
        f"{unsigned}{panel}"
    ]


def spread_concerns(
    marginal: np.ndarray, ld: np.ndarray, precision: Precision, rows: float, task: str
) -> list[str]:
    """Say if, beside the clear signals, the z-scores vary more than LD from the same people allows."""
    _, residual, left = signals(ld, marginal, rows)
    chi_square = rows * float(residual @ (precision @ residual)) / left
    freedom = len(ld) - _RIDGE * float(precision.diagonal.sum())
    if chi_square <= _MATERIAL_SPREAD * chi_square_bar(max(freedom, 1.0), _CHANCE):
        return []
    return [
        f"Task {task!r}: the z-scores vary {chi_square / freedom:.1f} times as much as the LD allows, which "
        f"gives false signals. {PANEL_REMEDY} Otherwise check that the two have the same order and alleles."
    ]


def sign_concerns(
    z: np.ndarray, ld: np.ndarray, suspects: Sequence[Suspect], names: Sequence[str], task: str
) -> list[str]:
    """Say if many strong variants, besides the suspects, have the wrong sign for the closest other.

    When the LD counts other alleles throughout, no variant stands out as a suspect, and the errors pass for
    clear signals.
    """
    sizes = np.abs(z) * ~np.isin(names, [suspect.variable for suspect in suspects])
    strong = np.argsort(-sizes)[: min(np.count_nonzero(sizes > _CLEAR_Z), _MOST_COMPARED)]
    if len(strong) < _LEAST_OPPOSED:
        return []
    among = ld[np.ix_(strong, strong)] - np.eye(len(strong))
    closest = np.abs(among).argmax(axis=1)
    r = among[np.arange(len(strong)), closest]
    compared = np.abs(r) > _CLOSE
    opposed = strong[compared & (r * z[strong] * z[strong[closest]] < 0)]
    if len(opposed) < max(_LEAST_OPPOSED, _OPPOSED_SHARE * compared.sum()):
        return []
    return [
        f"Task {task!r}: {len(opposed)} of {compared.sum()} strong variants have the wrong sign for their "
        f"closest neighbour in the LD ({some([names[j] for j in opposed], 3)}), which gives false signals. "
        "The LD must hold r, not r², for the alleles that the z-scores are for."
    ]


def blur_concerns(
    z: np.ndarray, ld: np.ndarray, used: np.ndarray, names: Sequence[str], task: str, cause: str
) -> list[str]:
    """Say if the matrix that is `used` leaves enough of a strong signal unexplained to pass for another.

    `cause` has the words for what changed the matrix, and the remedy, on either side of "{}".
    """
    leads = np.argsort(-np.abs(z))[:_BLURRED_LEADS]
    left = np.abs(z[leads, None] * (ld[leads] - used[leads])) / np.sqrt(
        np.maximum(1 - used[leads] ** 2, _LEAST_VARIANCE)
    )
    if left.max() <= _BLUR:
        return []
    j = leads[left.max(axis=1).argmax()]
    return [f"Task {task!r}: " + cause.format(f"can invent signals beside {names[j]!r} (z = {z[j]:.0f})")]
