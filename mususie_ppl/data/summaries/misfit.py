"""z-scores that do not go with the LD: single variants, all of them together, or through shrinkage."""

from collections.abc import Sequence

import numpy as np

from mususie_ppl.data.contents import Suspect
from mususie_ppl.data.stepwise import chi_square_bar
from mususie_ppl.data.summaries.panel import signals
from mususie_ppl.data.wording import counted, joined

PANEL_REMEDY = "If the LD comes from a reference panel, give its size with panel_size (--panel-size)."
_RIDGE = 2e-3
_FLIP_DEVIATIONS, _STRAY_DEVIATIONS = 5.0, 6.0
_CLEARED = 3.0
_NEIGHBOUR = 0.3
_MOST_SUSPECTS = 100
_MOST_SPREAD = 3.0


def precision_of(ld: np.ndarray, panel_size: float | None) -> np.ndarray:
    """Invert LD with a ridge, larger for a panel, whose small eigenvalues fall short as p / B grows."""
    ridge = _RIDGE + (0.0 if panel_size is None else 0.05 * min(len(ld) / panel_size, 2.0))
    return np.linalg.inv(ld + ridge * np.eye(len(ld)))


def find_suspects(
    z: np.ndarray, ld: np.ndarray, precision: np.ndarray, names: Sequence[str], task: str
) -> list[Suspect]:
    """Return the variants whose z-scores are far from what all the others predict.

    So is that of a variant that acts, but it lies beyond the prediction, on the same side. A suspect lies
    about as far on the other side, or would need an effect far larger than any z-score near it. Each one
    found is set aside before the next is sought, since it spoils its neighbours' predictions.
    """
    nearby = np.where(np.abs(ld) > _NEIGHBOUR, np.abs(z), 0.0).max(axis=1)
    effect, weight = precision @ z, np.diag(precision).copy()
    kept, removed = np.ones(len(z), bool), np.zeros((0, len(z)))
    found: list[int] = []
    while len(found) < min(_MOST_SUSPECTS, len(z) - 1):
        expected, deviations = z - effect / weight, np.abs(effect) / np.sqrt(weight) * kept
        # Where all of them stray, as with a panel, one must stand out from the rest.
        spread = np.clip(np.median(deviations) / 0.6745, 1.0, _MOST_SPREAD) if len(z) >= 20 else 1.0
        flipped = _is_flipped(z, expected)
        stray = (np.abs(effect) > 3 * nearby) & (deviations > _STRAY_DEVIATIONS * spread)
        suspect = stray | (flipped & (deviations > _FLIP_DEVIATIONS * spread))
        if not suspect.any():
            break
        j = int(np.argmax(deviations * suspect))
        found.append(j)
        column = (precision[j] - removed[:, j] @ removed) / np.sqrt(weight[j])
        effect -= column * effect[j] / np.sqrt(weight[j])
        kept[j], removed = False, np.vstack([removed, column])
        weight = np.where(kept, weight - column**2, 1.0)
    # Each is now predicted from the variants that are above suspicion, which clears some.
    covariance = np.linalg.inv(precision[np.ix_(found, found)])
    gaps = covariance @ (precision[found] @ z)
    table = zip(found, z[found] - gaps, np.abs(gaps) / np.sqrt(np.diag(covariance)), strict=True)
    suspects = [Suspect(task, names[j], z[j], e, far, bool(_is_flipped(z[j], e))) for j, e, far in table]
    return sorted((s for s in suspects if s.deviations > _CLEARED), key=lambda s: -s.deviations)


def _is_flipped(z: np.ndarray, expected: np.ndarray) -> np.ndarray:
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
    marginal: np.ndarray, ld: np.ndarray, precision: np.ndarray, rows: float, task: str
) -> list[str]:
    """Say if, beside the clear signals, the z-scores vary more than LD from the same people allows."""
    path = signals(ld, marginal, rows)
    residual = marginal - path.coef[0] @ ld[path.chosen]
    chi_square = rows * float(residual @ precision @ residual) / path.left[0]
    freedom = len(ld) - _RIDGE * float(np.trace(precision))
    if chi_square <= 1.3 * chi_square_bar(max(freedom, 1.0), 1e-4):
        return []
    return [
        f"Task {task!r}: the z-scores vary {chi_square / freedom:.1f} times as much as the LD allows, which "
        f"gives false signals. {PANEL_REMEDY} Otherwise check that the two have the same order and alleles."
    ]


def blur_concerns(
    z: np.ndarray, ld: np.ndarray, used: np.ndarray, names: Sequence[str], task: str, cause: str
) -> list[str]:
    """Say if the matrix that is `used` leaves enough of a strong signal unexplained to pass for another.

    `cause` has the words for what changed the matrix, and the remedy, on either side of "{}".
    """
    leads = np.argsort(-np.abs(z))[:200]
    left = np.abs(z[leads, None] * (ld[leads] - used[leads])) / np.sqrt(
        np.maximum(1 - used[leads] ** 2, 1e-6)
    )
    if left.max() <= 1.5:
        return []
    j = leads[left.max(axis=1).argmax()]
    return [f"Task {task!r}: " + cause.format(f"can invent signals beside {names[j]!r} (z = {z[j]:.0f})")]
