"""Tasks whose noise differs: because one is measured less well, or because it is in other units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.adjusting.components import OCCAM, STRONG
from mususie_ppl.data.adjusting.pilot import Pilot, pilot_of
from mususie_ppl.data.adjustments import Adjustment, recorded
from mususie_ppl.data.contents import Contents, Latitude
from mususie_ppl.data.wording import joined
from mususie_ppl.kernels import padding

# Effects too weak to select pass for noise. Each takes up to a bar's worth of the residual, and the more were
# found, the more were missed. This is the spread that they give a log variance: per effect, and its bounds.
_MISSED, _LEAST_SPREAD, _MOST_SPREAD = 0.12, 0.04, 0.45
# Noise is seldom this many times larger in the same units. The effects' sizes can overrule that by this much.
_OTHER_UNITS, _LEANING = 5.0, 2.0
_SLABS = np.geomspace(1e-3, 1e3, 40)


class Scales(NamedTuple):
    """What to divide each task by."""

    noise: np.ndarray  # (K,): both X and y, which leaves the coefficients as they are
    units: np.ndarray  # (K,): y alone
    applied: list[Adjustment]


def task_scales(
    names: Sequence[str], pilot: Pilot, latitude: Latitude, inflation: np.ndarray | None = None
) -> Scales:
    """Bring every task's noise to that of the largest, if they clearly differ.

    Give `inflation` for whitened rows. Their scale is then partly an estimate, and is evened out in any case.
    """
    ones, ratios = np.ones(len(names)), np.sqrt(pilot.variance / pilot.variance[pilot.freedom.argmax()])
    is_whitened, is_extreme = inflation is not None, ratios.max() > _OTHER_UNITS * ratios.min()
    errors = log_variance_errors(pilot) * (1.0 if inflation is None else 2 * inflation)
    differ = len(names) > 1 and _evidence_of_differing(np.log(pilot.variance), 1 / errors) >= STRONG
    if not (differ or (is_whitened and is_extreme)):
        return Scales(ratios if is_whitened and latitude.noise else ones, ones, [])
    listed = joined([f"{ratio:.3g} in {name!r}" for name, ratio in zip(names, ratios, strict=True)])
    if latitude.units and _gain_of_units(pilot, ratios) > (-_LEANING if is_extreme else _LEANING):
        said = f"The responses are on different scales, so each was divided by its relative noise: {listed}."
        return Scales(ones, ratios, recorded(names, "units", ratios, said))
    if latitude.noise:
        said = f"The tasks were weighted by their noise, whose relative standard deviation is {listed}."
        return Scales(ratios, ones, recorded(names, "noise", ratios, said))
    return Scales(ones, ones, [])


def log_variance_errors(pilot: Pilot) -> np.ndarray:
    """Return the variance of each task's log noise variance."""
    found, count = len(pilot.chosen), pilot.coef.shape[1]
    missed = _MISSED * min(found + 2, count - found) * pilot.bar.single / pilot.freedom
    return 2 / np.maximum(pilot.freedom - 2, 0.5) + np.clip(missed, _LEAST_SPREAD, _MOST_SPREAD) ** 2


def _evidence_of_differing(logs: np.ndarray, precision: np.ndarray) -> float:
    """The better of two accounts: all tasks differ, or one stands apart."""
    gains = precision * (logs - precision @ logs / precision.sum()) ** 2 / 2
    apart = (gains / (1 - precision / precision.sum())).max() - np.log(len(logs) - 1)
    return float(max(gains.sum() - (len(logs) - 2), apart) - OCCAM / 2)


def _gain_of_units(pilot: Pilot, ratios: np.ndarray) -> float:
    """How much better one slab suits the pilot's effects once each is divided by its task's noise."""
    information = pilot.xtx[:, pilot.chosen] / pilot.variance[:, None]
    scores = (pilot.coef * pilot.xtx + pilot.scores)[:, pilot.chosen] / pilot.variance[:, None]

    def log_evidence(units: np.ndarray) -> float:
        typical = np.mean((pilot.coef / units[:, None])[pilot.coef != 0] ** 2)
        slab = typical * _SLABS[:, None, None] * units[:, None] ** 2
        log_factors = (scores**2 / (information + 1 / slab) - np.log1p(slab * information)) / 2
        return float(np.logaddexp(0.0, log_factors).sum(axis=(1, 2)).max())

    return log_evidence(ratios) - log_evidence(np.ones(len(ratios))) if pilot.coef.any() else 0.0


def evened_out(given: Contents, latitude: Latitude) -> Contents:
    """Return sufficient statistics with one noise variance. Nothing else can be told without the rows."""
    design, count = given.stored, len(given.variables)
    noise, units, applied = task_scales(given.names, pilot_of(given), latitude)
    if not applied:
        return given
    x, y = 1 / noise[:, None], 1 / (noise * units)
    stored = design._replace(
        xtx=padding.pad(design.xtx * x**2),
        xty=padding.pad(design.xty * x * y[:, None]),
        yty=design.yty * y**2,
        matrix=padding.pad(design.matrix * (x**2).repeat(count, axis=0)),
    )
    return given.derived(
        applied=applied,
        stored=stored,
        scale=given.scale / units[:, None],
        response_scale=given.response_scale * units,
    )
