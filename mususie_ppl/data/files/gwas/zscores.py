"""A z-score for each variant, from the columns that a table has, each checked against the others."""

import math
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri_exp

from mususie_ppl.data.files.cells import parse
from mususie_ppl.data.files.gwas.programs import REMEDY, Results
from mususie_ppl.data.wording import counted, some
from mususie_ppl.errors import InputError

# Beyond what rounding explains, z and beta / se may differ by this much, plus this share of their size.
# Less than that hardly moves a PIP.
_GAP, _SHARE = 0.05, 0.02
# A p-value often comes from another test than the standard error (a saddlepoint, Firth's, or genomic
# control), so its z contradicts another only beyond this gap and this factor. Programs put a floor under
# p-values, at the highest 2e-16, so all z-scores over the last count as equal.
_P_GAP, _P_FACTOR, _P_FLOOR = 2.0, 1.5, 8.0
# Where rounding leaves beta / se in doubt by the first of these, the p-value is asked for the digits. An
# error of the second is as large as what tells a variant from its neighbour at r = 0.9, and gets a warning.
_COARSE, _MISLEADING = 0.05, 0.45
# So many effects include a negative one, unless they are ratios or have lost their signs.
_LEAST_SIGNED = 20
# The z-score of 2e-16, the highest floor that programs put under p-values.
_LEAST_FLOOR = 8.1
# Standard errors are learned from so many variants or more, with z-scores whose digits can be trusted.
_LEAST_KNOWN, _LEAST_Z = 5, 2.0
_LEAST = {"ratio": 0.0, "se": np.finfo(float).tiny}


class Scores(NamedTuple):
    """The z-scores, and the words for where they came from."""

    z: np.ndarray
    origin: str


class _Column(NamedTuple):
    position: int
    name: str  # as a message gives it
    values: np.ndarray
    rounding: np.ndarray  # the most by which each value can differ from the one that was printed


def read_scores(table: Results) -> Scores:
    """Return z from its own column, from beta and se, or from a chi-square or a p-value and beta's sign."""
    columns = _read_columns(table)
    given, beta, se, square = map(columns.get, ("z", "beta", "se", "chi_square"))
    tested = _from_p_values(table)
    if given is not None and beta is not None:
        _require_same_signs(table, given, beta)
    if beta is not None and square is not None:
        z = np.sqrt(square.values) * _signs(table, beta)
        return Scores(z, f"the root of {square.name}, with the sign of {beta.name}")
    if beta is not None and se is not None:
        return _from_effects(table, given, beta, se, tested)
    if given is not None:
        return _checked(table, Scores(given.values, given.name), tested)
    if beta is not None and tested is not None:
        if len(beta.values) >= _LEAST_SIGNED and not (beta.values < 0).any():
            raise InputError(
                f"{table.source}: {beta.name} is never negative, so it cannot give z its sign. If it "
                "holds odds ratios, name it 'OR'."
            )
        z = _with_underflows_restored(table, tested.z, beta.values) * _signs(table, beta)
        return Scores(z, f"{tested.origin}, with the sign of {beta.name}")
    hint = "Rename the columns that hold them."
    if table.scores:
        hint = f"{table.names[table.scores[0]]!r} is a raw score, and not z."
    elif table.has("BETA.Y1"):
        hint = "Give each trait a file of its own, as REGENIE does without --no-split."
    raise InputError(
        f"{table.source} has values neither in a column 'z', nor in 'beta' with 'se' or 'p', "
        f"among {some(table.names, 12)}. {hint}"
    )


def _signs(table: Results, beta: _Column) -> np.ndarray:
    """PLINK gives no odds ratio for an allele that no control has, but its frequencies show the sign."""
    if not table.has("F_A F_U"):
        return np.sign(beta.values)
    cases, controls = table.numbers(table.present("F_A F_U")[:2], REMEDY).T
    return np.sign(np.where(np.isnan(beta.values), cases - controls, beta.values))


def _read_columns(table: Results) -> dict[str, _Column]:
    """Return the statistics by role, with a ratio turned into beta."""
    found = {role: table.find(getattr(table.roles, role)) for role in ("z", "beta", "se", "chi_square")}
    found["ratio"] = table.find(table.roles.ratio) if found["beta"] is None else None
    if found["z"] is None and found["se"] is None and (found["beta"], found["ratio"]) != (None, None):
        found["z"] = table.find("stat")  # With no effect beside it, it may be a chi-square.
    positions = {role: j for role, j in found.items() if j is not None}
    # An allele that no case has gets the ratio 0, and an infinite standard error.
    numbers = table.numbers(list(positions.values()), REMEDY, infinite=True)
    columns = {
        role: _Column(j, repr(table.names[j]), values, _rounding(values))
        for (role, j), values in zip(positions.items(), numbers.T, strict=True)
    }
    for role in ("ratio",) if "z" in columns else ("ratio", "se"):
        if role in columns and (wrong := columns[role].values < _LEAST[role]).any():
            place = table.where(int(wrong.argmax()), positions[role])
            raise InputError(f"{place}: the value must be above 0. {REMEDY}")
    if ratio := columns.get("ratio"):
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(ratio.values), ratio.rounding / ratio.values
        columns["beta"] = _Column(ratio.position, f"the log of {ratio.name}", *logs)
    elif "beta" in columns and "se" in columns:  # Standard errors may be too alike to show their digits.
        finest = np.minimum(columns["se"].rounding, _rounding(columns["se"].values, columns["beta"].values))
        columns["se"] = columns["se"]._replace(rounding=finest)
    return columns


def _rounding(values: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
    """Return half the last place of each value, printed to the decimals or the digits that any one shows."""
    shown = values if others is None else np.append(values, others)
    written = [Decimal(repr(x)).normalize().as_tuple() for x in shown.tolist() if x and math.isfinite(x)]
    if not written:
        return np.zeros(len(values))
    place, digits = min(int(x.exponent) for x in written), max(len(x.digits) for x in written)
    with np.errstate(divide="ignore"):
        return 0.5 * 10.0 ** np.fmax(place, np.floor(np.log10(np.abs(values))) + 1 - digits)


def _require_same_signs(table: Results, given: _Column, beta: _Column) -> None:
    if (opposite := np.sign(given.values) * np.sign(beta.values) < 0).any():
        raise InputError(
            f"{table.where(int(opposite.argmax()), given.position)} and {beta.name} have opposite "
            "signs. Give both for the same allele, or delete the column that is wrong."
        )


def _from_effects(
    table: Results, given: _Column | None, beta: _Column, se: _Column, tested: Scores | None
) -> Scores:
    """Return beta / se, or the table's own z where the two agree, since that is rounded only once."""
    spread = np.where((se.values > 0) & np.isfinite(se.values + np.abs(beta.values)), se.values, np.nan)
    quotient = Scores(beta.values / spread, f"{beta.name} over {se.name}")
    doubt = (beta.rounding + np.abs(quotient.z) * se.rounding) / (spread - se.rounding)
    if given is None:
        if tested is not None and (lacking := np.isnan(spread) & ~np.isnan(beta.values + tested.z)).any():
            origin = f"{quotient.origin} or, for {counted(lacking.sum(), 'variant')}, {tested.origin}"
            quotient = Scores(np.where(lacking, np.sign(beta.values) * tested.z, quotient.z), origin)
        return _checked(table, _sharpened(table, quotient, doubt, tested), tested)
    own = Scores(np.where(np.isnan(given.values), quotient.z, given.values), given.name)
    if (np.isnan(given.values) & ~np.isnan(quotient.z)).any():
        own = own._replace(origin=f"{given.name} or, where that is missing, {quotient.origin}")
    excess = np.abs(own.z - quotient.z) - (doubt + given.rounding + _GAP + _SHARE * np.abs(quotient.z))
    if not (excess > 0).any():
        return _checked(table, own, tested)
    is_backed = tested and (_against(quotient, tested) > 0).sum() > (_against(own, tested) > 0).sum()
    taken, left = (own, se.name) if is_backed else (quotient, given.name)
    table.warn(
        f"{_contradiction(table, own, quotient, excess)} So z is taken from {taken.origin}"
        f"{', which fits the p-values' if is_backed else ''}. If that is right, delete the column {left}; "
        "if not, keep only the column that is."
    )
    return taken


def _sharpened(table: Results, quotient: Scores, doubt: np.ndarray, tested: Scores | None) -> Scores:
    """Take from the p-values the digits that beta and se lack, as under METAL's four decimals."""
    z, origin = quotient
    if tested is not None and (sharp := (doubt > _COARSE) & (np.abs(np.abs(z) - tested.z) <= doubt)).any():
        z, doubt = np.where(sharp, np.copysign(tested.z, z), z), np.where(sharp, 0.0, doubt)
        origin += f" or, for {counted(sharp.sum(), 'variant')} where those have few digits, {tested.origin}"
    if (doubt > _MISLEADING).any():
        row = int(np.nanargmax(doubt))
        table.warn(
            f"{quotient.origin} has too few digits. On {table.row_places[row]} it is {z[row]:.1f}, give or "
            f"take {doubt[row]:.1f}, and such errors can pass for signals. Give more digits, or a column 'z'."
        )
    return Scores(z, origin)


def _against(scores: Scores, tested: Scores) -> np.ndarray:
    """Return how far each z-score is beyond any reading of its p-value."""
    sizes = np.minimum([np.abs(scores.z), tested.z], _P_FLOOR)
    return sizes.max(axis=0) - _P_FACTOR * sizes.min(axis=0) - _P_GAP


def _checked(table: Results, scores: Scores, tested: Scores | None) -> Scores:
    """Return the z-scores, with a warning if the p-values cannot belong to them."""
    if tested is not None and ((excess := _against(scores, tested)) > 0).any():
        signed = tested._replace(z=np.copysign(tested.z, scores.z))
        table.warn(
            f"{_contradiction(table, scores, signed, excess)} Check what the columns hold: an odds ratio "
            "must be named 'OR', and its standard error be that of its log."
        )
    return scores


def _contradiction(table: Results, first: Scores, second: Scores, excess: np.ndarray) -> str:
    row = int(np.nanargmax(excess))
    return (
        f"{first.origin} contradicts {second.origin} for {counted((excess > 0).sum(), 'variant')}. On "
        f"{table.row_places[row]} they give z = {first.z[row]:.2f} and {second.z[row]:.2f}."
    )


def _from_p_values(table: Results) -> Scores | None:
    """Return |z| from the p-values or else their logarithms. Cells such as 0 and "<1e-300" give NaN."""
    found = [j for j in map(table.find, (table.roles.p, table.roles.log_p)) if j is not None]
    if not found:
        return None
    plain = [_log10(text) for text in table.under(table.roles.p)]
    logged = [parse(text.replace(",", ".")) for text in table.under(table.roles.log_p)]
    sizes = -ndtri_exp(-np.abs(np.array([plain, logged], float)) * math.log(10) - math.log(2))
    sizes[np.isinf(sizes)] = np.nan
    # Where the p-value has reached a floor, its logarithm has gone on.
    z = np.where(np.isnan(sizes[0]) | (sizes[1] > _LEAST_FLOOR), sizes[1], sizes[0])
    return Scores(z, f"the p-value in {table.names[found[0]]!r}")


def _log10(text: str) -> float:
    try:
        value = Decimal(text.replace(",", ".").replace("−", "-"))  # A double cannot hold METAL's 1e-400.
        if 0 < value <= 1:
            return math.log10(value.scaleb(-value.adjusted())) + value.adjusted()
    except InvalidOperation:
        pass
    return math.nan


def _with_underflows_restored(table: Results, sizes: np.ndarray, beta: np.ndarray) -> np.ndarray:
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
