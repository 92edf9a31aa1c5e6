"""The size of a z-score from its p-value, also where that is too small for a double."""

import math
from decimal import Decimal, InvalidOperation

import numpy as np
from scipy.special import ndtri_exp

from mususie_ppl.data.files.cells import parse
from mususie_ppl.data.files.gwas.programs import REMEDY, Results
from mususie_ppl.data.wording import counted
from mususie_ppl.errors import InputError

# The z-score of 2e-16, the highest floor that programs put under p-values.
_LEAST_FLOOR = 8.1
# Standard errors are learned from so many variants or more, with z-scores whose digits can be trusted.
_LEAST_KNOWN, _LEAST_Z = 5, 2.0
# An error in z beyond this is as large as what tells a variant from its neighbour at r = 0.9.
_MISLEADING = 0.45


def sizes_of_z(table: Results) -> np.ndarray:
    """Return |z| from the p-values or else their logarithms. Cells such as 0 and "<1e-300" give NaN."""
    plain = [_log10(text) for text in table.under(table.roles.p)]
    logged = [parse(text.replace(",", ".")) for text in table.under(table.roles.log_p)]
    sizes = -ndtri_exp(-np.abs(np.array([plain, logged], float)) * math.log(10) - math.log(2))
    sizes[np.isinf(sizes)] = np.nan
    # Where the p-value has reached a floor, its logarithm has gone on.
    return np.where(np.isnan(sizes[0]) | (sizes[1] > _LEAST_FLOOR), sizes[1], sizes[0])


def _log10(text: str) -> float:
    try:
        value = Decimal(text.replace(",", ".").replace("−", "-"))  # A double cannot hold METAL's 1e-400.
        if 0 < value <= 1:
            return math.log10(value.scaleb(-value.adjusted())) + value.adjusted()
    except InvalidOperation:
        pass
    return math.nan


def with_underflows_restored(table: Results, sizes: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """Fill in |z| where the p-value is 0 or at a floor, from the standard errors that the others imply.

    A standard error goes as 1 / √(n f (1 − f)) for an allele of frequency f. If the other variants do not
    follow that closely enough, nothing tells the strongest ones apart, and the table is refused.
    """
    written = table.under(table.roles.p)
    is_bound = np.array([text.startswith("<") or parse(text.replace(",", ".")) == 0 for text in written])
    is_lost = np.isnan(sizes) & is_bound
    if (is_wrong := np.isnan(sizes) & ~is_bound & (np.array(written) != "")).any():
        row = int(is_wrong.argmax())
        raise InputError(f"{table.where(row)}: {written[row]!r} is no p-value. Correct it.")
    is_top = sizes == np.nanmax(sizes, initial=_LEAST_FLOOR)
    if len(set(np.abs(beta[is_top]))) > 1:
        is_lost |= is_top
    if not (is_lost := is_lost & ~np.isnan(beta)).any():
        return sizes
    scaled = np.abs(beta)
    for role in ("frequency", "n"):
        if (column := table.find(getattr(table.roles, role))) is not None:
            values = table.numbers([column], REMEDY)[:, 0]
            scaled = scaled * np.sqrt(values * (1 - values) if role == "frequency" else values)
    known = ~is_lost & (sizes > _LEAST_Z) & (scaled > 0) & np.isfinite(scaled)
    if known.sum() >= _LEAST_KNOWN:
        restored = np.outer(scaled[is_lost], np.quantile(sizes[known] / scaled[known], [0.16, 0.5, 0.84]))
        if (restored[:, 2] - restored[:, 0] <= 2 * _MISLEADING).all():
            table.note(
                f"the p-values of {counted(is_lost.sum(), 'variant')} underflow, so their standard errors "
                "were taken from those of the others."
            )
            sizes = sizes.copy()
            sizes[is_lost] = restored[:, 1]
            return sizes
    row = int(is_lost.argmax())
    raise InputError(
        f"{table.where(row)}: the p-value {written[row]!r} has underflowed, and the "
        "other variants do not show its standard error. Add a column 'se', 'z' or 'log10p', or the allele "
        "frequencies as 'eaf'."
    )
