"""Values that lie far from the rest of their column, as a missing-value code or a slip of units does."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mususie_ppl.data.adjustments import Adjustment
from mususie_ppl.data.centring import Centred
from mususie_ppl.data.checks import Positions, describe_cell
from mususie_ppl.data.wording import counted, joined

# Common codes for a missing value: runs of 7, 8 or 9, and their neighbours such as 998 and 9997.
_CODES = np.array(
    sorted(
        {sign * float(digit * size) for sign in (1, -1) for digit in "789" for size in range(2, 10)}
        | {sign * (10.0**size - less) for sign in (1, -1) for size in range(2, 10) for less in (2, 3)}
        | {-9.0, 9.0, -999.9, 999.9, -99.9, 99.9, -999.25}
    )
)
# A gap is measured in ranges of the values on its near side. A well-known code needs a smaller one.
_GAP, _CODE_GAP = 5.0, 0.75
# Honest values reach a code of up to 100 by chance, and counts most easily, so those need wider gaps.
_SMALL_CODE, _SMALL_CODE_GAP, _COUNT_GAP = 100, 1.5, 3.0
# A code that was stored in single precision is off by less than this.
_CODE_TOLERANCE = 1e-3
# More than this share of a column is a second population, not a slip.
_MOST_WILD = 0.2
# A column is looked at in full if one end is this many times as far from the mean as the other, or this many
# standard deviations from it.
_LOPSIDED, _FAR = 2.5, 8.0
# Dosages lie between 0 and 2, and stay within that span when they are centred.
_DOSAGE_SPAN = 2.0
# The range of fewer values than this means nothing; a code's smaller gap needs a steadier one.
_LEAST_TAME, _LEAST_BESIDE_CODE = 4, 6
# One in this many tables may have a gap by chance.
_TABLES_PER_ALARM = 1e5
# Non-carriers pile up at their end: their mean lies within this share of their range from it.
_PILED = 0.35
# Imputed carriers lie within this share of an allele of a whole number of alleles.
_ALLELE_TOLERANCE = 0.4
# Equal genotypes differ by less than this share of their value, even in single precision.
_CALLED = 1e-5
# Rows are screened this many at a time, to stay in the cache and to drop other columns early.
_BLOCK = 32
# Columns beyond this many are counted, not described.
_SHOWN = 3
# More values than this, unless they are a code, may be a real subgroup.
_FEW = 2


class Wild(NamedTuple):
    """One column's wild values."""

    place: str  # of the wildest
    column: int
    value: float
    rows: int  # how many are wild
    low: float  # the range of the others
    high: float

    @property
    def is_code(self) -> bool:
        """Whether it is a common code for a missing value."""
        return bool(_is_code(self.value))

    @property
    def is_slip(self) -> bool:
        """Whether it can be treated as missing."""
        return self.is_code or self.rows <= _FEW

    def filled(self, values: np.ndarray) -> np.ndarray:
        """Return the column with the mean of the others in place of its wild values."""
        is_tame = (values >= self.low) & (values <= self.high)
        return np.where(is_tame, values, values[is_tame].mean())


def find_wild(
    table: Any, array: np.ndarray, positions: Positions, centred: Centred, where: str
) -> list[Wild]:
    """Return the wild values of a table or a response. Only lopsided columns are looked at in full."""
    columns = array.reshape(len(array), -1)
    low, high, mean, spread = (figures[positions] for figures in centred.outline)
    far, near = np.maximum(high - mean, mean - low), np.minimum(high - mean, mean - low)
    # Dosages and proportions are lopsided when rare, but bounded.
    is_bounded = (high - low <= _DOSAGE_SPAN) & (np.maximum(high, -low) <= _DOSAGE_SPAN)
    likely = ((far > _LOPSIDED * near) | (far > _FAR * spread)) & ~is_bounded
    if likely.any():
        likely[_scaled_genotypes(columns, np.flatnonzero(likely), low, high, mean)] = False
    if max(-low.min(), high.max()) > np.abs(_CODES).min() - _CODE_TOLERANCE:
        likely |= _is_code(low) | _is_code(high)
    found = []
    for j in np.flatnonzero(likely).tolist():
        values = columns[:, j].astype(float)
        ordered = np.sort(values)
        rest = _tame_part(ordered, columns.shape[1])
        if rest is not None and not _are_carriers(ordered, rest):
            row = int(np.abs(values - rest[len(rest) // 2]).argmax())
            cell = describe_cell(table, row, j if array.ndim > 1 else None)
            found.append(Wild(f"{where}, {cell}", j, values[row], len(values) - len(rest), rest[0], rest[-1]))
    return found


def _scaled_genotypes(
    columns: np.ndarray, among: np.ndarray, low: np.ndarray, high: np.ndarray, mean: np.ndarray
) -> np.ndarray:
    """Return those of the columns that hold only their two ends, the value halfway, and their mean.

    Rare variants that were centred are all lopsided, and too many to look at one by one.
    """
    among = among[low[among] != np.rint(low[among])]
    for start in range(0, len(columns), _BLOCK):
        if not len(among):
            break
        block = columns[start : start + _BLOCK, among]
        first, last, centre = low[among], high[among], mean[among]
        is_known = np.abs(block - centre) < _PILED * np.minimum(centre - first, last - centre)
        for call in (first, (first + last) / 2, last):
            is_known |= np.abs(block - call) <= _CALLED * np.abs(call)
        among = among[is_known.all(axis=0)]
    return among


def _are_carriers(ordered: np.ndarray, rest: np.ndarray) -> bool:
    """Whether the sorted values beyond `rest` are the carriers of a rare variant, in any units."""
    if ordered[0] < rest[0]:  # The common allele was counted.
        ordered, rest = -ordered[::-1], -rest[::-1]
    if ordered[0] < rest[0] or (ordered == np.rint(ordered)).all():
        return False
    # Measured from the non-carriers, so that centring changes nothing.
    tame, beyond, mean = rest - rest[0], ordered[len(rest) :] - rest[0], ordered.mean() - rest[0]
    alleles = beyond / np.median(beyond[beyond < (1 + 2 * _ALLELE_TOLERANCE) * beyond[0]])
    if np.abs(alleles - np.clip(np.rint(alleles), 1, 2)).max() > _ALLELE_TOLERANCE:
        return False
    # Gaps that were filled with the mean, here or in a larger cohort, are all that the rest holds besides.
    if len(np.unique(tame)) == 2 and np.median(tame) == 0 and not float(tame[-1]).is_integer():
        return not _is_code(ordered[-1]) or np.isclose(tame[-1], mean, rtol=_PILED)
    # Otherwise the dosages were imputed. Raw ones are bounded, so these must have been centred.
    if rest[0] >= 0 or abs(ordered.mean()) > mean / 2 or _is_code(abs(ordered[-1])):
        return False
    is_centred = abs(ordered.mean()) < _CODE_TOLERANCE * ordered.std()
    return bool(tame.mean() < _PILED * tame[-1] or (is_centred and beyond[0] < beyond[-1]))


def _is_code(values: np.ndarray | float) -> np.ndarray:
    nearest = _CODES[np.minimum(np.searchsorted(_CODES, values - _CODE_TOLERANCE), len(_CODES) - 1)]
    return np.abs(values - nearest) < _CODE_TOLERANCE


def _tame_part(ordered: np.ndarray, columns: int) -> np.ndarray | None:
    """Return what is left of sorted values without the codes, or those beyond a wide gap, or None."""
    ends = ordered[[0, -1]]
    if _is_code(ends).any():
        for codes in (np.unique(ordered[_is_code(ordered)]), *ends[_is_code(ends), None]):
            rest = ordered[~np.isin(ordered, codes)]
            if _stand_apart(codes, rest):
                return rest
    most = max(1, int(_MOST_WILD * len(ordered)))
    if len(ordered) - 2 * most < _LEAST_TAME:
        return None
    # A few values can huddle by chance, so the gap must be wider the fewer they are.
    wide = max(_GAP, (_TABLES_PER_ALARM * columns * len(ordered)) ** (1 / (len(ordered) - most - 1)))
    gaps = np.diff(ordered)
    below, above = int(gaps[:most].argmax()) + 1, len(gaps) - most + int(gaps[-most:].argmax()) + 1
    for start, stop in ((below, above), (below, len(ordered)), (0, above)):
        cut = [gaps[edge - 1] for edge in (start, stop) if 0 < edge < len(ordered)]
        rest = ordered[start:stop]
        if rest[0] < rest[-1] and min(cut) > wide * (rest[-1] - rest[0]):
            return rest
    return None


def _stand_apart(codes: np.ndarray, rest: np.ndarray) -> bool:
    """Whether codes lie well outside the other values, which are sorted."""
    if len(rest) < _LEAST_BESIDE_CODE or rest[0] == rest[-1]:
        return False
    if codes.max() < 0 <= rest[0]:  # An amount cannot be negative, however near.
        return True
    small_gap = _COUNT_GAP if rest[0] == 0 else _SMALL_CODE_GAP
    wide = _CODE_GAP if np.abs(codes).min() > _SMALL_CODE else small_gap
    return bool(np.maximum(rest[0] - codes, codes - rest[-1]).min() > wide * (rest[-1] - rest[0]))


def wild_concerns(found: Sequence[Wild]) -> list[str]:
    """Describe the first few columns with wild values, and count the others."""
    sentences = list(map(_sentence, found[:_SHOWN]))
    if others := found[_SHOWN:]:
        places = joined([wild.place for wild in others[:_SHOWN]], len(others))
        sentences.append(f"The same holds for {counted(len(others), 'more column')}: {places}.")
    return sentences


def _sentence(wild: Wild) -> str:
    code, company = f"{wild.value:.10g}", f", one of {wild.rows}" if wild.rows > 1 else ""
    return (
        f"{wild.place}: {code} is a wild value{company}; the others lie from {wild.low:.4g} to "
        f"{wild.high:.4g}. If it stands for a missing value, name it with missing=[{code}] "
        f"(--missing={code}), and drop the row or fill it in. Otherwise correct it, or take logs."
    )


def filling(task: str, found: Sequence[Wild]) -> Adjustment:
    """Say that one task's wild values were filled in."""
    cells, first = sum(wild.rows for wild in found), found[0]
    others = f", like {counted(cells - 1, 'other')} in the task," if cells > 1 else ""
    sentence = (
        f"{first.place}: {first.value:.10g} is a wild value, where the others lie from {first.low:.4g} to "
        f"{first.high:.4g}. It was taken as missing{others} and filled with its column's mean."
    )
    return Adjustment(task, "wild", float(cells), sentence)
