"""The working data of a regression as a `Contents`, with the way back to the user's units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mususie_ppl.data.adjusting.components import Component
from mususie_ppl.data.adjusting.families import as_cases, family_of
from mususie_ppl.data.adjusting.pilot import Regression
from mususie_ppl.data.adjusting.scales import evened_out
from mususie_ppl.data.adjusting.stages import Stages
from mususie_ppl.data.adjustments import Adjustment
from mususie_ppl.data.contents import Contents, Latitude, Noise
from mususie_ppl.data.design import Design
from mususie_ppl.kernels import padding

# The mean of heavy-tailed noise is taken without the pull of this share of the rows at each end.
_TRIMMED = 0.01


def adjusted(given: Contents, latitude: Latitude) -> Contents:
    """Return the working data, which are `given` itself where the paper's model fits."""
    if not given.has_rows:
        return evened_out(given, latitude)
    if given.mended is not None:
        given = given.mended.derived(adjust=True, stated_family=given.stated_family)
    coded, case = as_cases(given)
    family = family_of(coded)
    if family == "gaussian" and not given.adjust:
        return given
    stages = Stages(coded, family)
    if given.adjust:
        stages.run(latitude if family == "gaussian" else Latitude(noise=False, units=False))
    applied = [replace(a, sentence=a.sentence + case * (a.kind == "family")) for a in stages.applied()]
    return _contents(stages, given.applied + applied) if applied else given


def _contents(stages: Stages, applied: list[Adjustment]) -> Contents:
    given, is_gaussian = stages.given, stages.family == "gaussian"
    # What turns the rows that the stages began with into the user's units.
    y_scale = given.response_scale if is_gaussian else np.ones(len(given.names))
    x_scale = given.scale * given.response_scale[:, None]
    working = given.derived(
        applied=applied,
        family=stages.family,
        n=tuple(len(task.y) for task in stages.tasks),
        stored=_design(stages.tasks),
        responses=[task.y for task in stages.tasks],
        response_scale=y_scale * stages.units,
        scale=x_scale / (y_scale * stages.units)[:, None],
        x_offsets=given.x_offsets.copy(),
        y_offsets=given.y_offsets * is_gaussian,
        dense=stages.dense * given.informative * y_scale[:, None] / x_scale,
        observations=[rows.seen for rows in stages.rows],
        noise=[_noise(stages, k) for k in range(len(given.names))],
    )
    for k in range(len(given.names)):
        _move_offsets(working, stages, k, x_scale[k], y_scale[k])
    return working


def _design(tasks: Sequence[Regression]) -> Design:
    starts, count = np.cumsum([0, *(len(task.y) for task in tasks)]), len(tasks[0].xtx)
    matrix = padding.zeros(starts[-1], padding.padded(count))
    np.concatenate([task.X for task in tasks], out=matrix[:, :count])
    xtx, xty = padding.pad(np.array([[task.xtx for task in tasks], [task.xty for task in tasks]]))
    yty, rows = np.array([task.y @ task.y for task in tasks]), np.array([task.rows for task in tasks], float)
    return Design(count, xtx, xty, yty, rows, matrix, starts, False)


def _noise(stages: Stages, k: int) -> Noise:
    noise, weight = stages.within.steps[k].noise, stages.weights[k]
    even = Component("noise", weight, "", len(stages.tasks[k].y) * np.log(weight), weight)
    return noise._replace(
        components=(*noise.components, *stages.whitenings(k), even),
        variance=noise.variance / weight**2,
        is_linear=noise.is_linear and not stages.is_mixed,
    )


def _move_offsets(working: Contents, stages: Stages, k: int, x_scale: np.ndarray, y_scale: float) -> None:
    """Move task k's intercept and slopes by what whitening changed, and by the small effects."""
    given, rows, step, parts = stages.given, stages.rows[k], stages.within.steps[k], stages.within.whitened
    known, covariates = rows.flat.shape[1] - len(rows.factors), rows.seen.covariates
    if parts is not None:
        to_user = np.eye(len(working.y_offsets[k]), known)
        if covariates is not None:
            to_user[1:, 1:] = covariates.to_slopes * np.sqrt(given.n[k])
            to_user[0, 1:] = -covariates.means @ to_user[1:, 1:]
        working.x_offsets[k] += to_user @ parts[k].x_loadings[:known] * x_scale
        working.y_offsets[k] += to_user @ parts[k].y_loadings[:known] * y_scale
    working.y_offsets[k] -= working.x_offsets[k] @ working.dense[k]
    if parts is not None and len(rows.factors):
        coef = stages.pilot.coef[k] * stages.units[k] + stages.dense[k]
        slopes = (parts[k].y_loadings - parts[k].x_loadings @ coef)[known:] @ rows.factors * y_scale / x_scale
        working.dense[k] += slopes
        working.y_offsets[k] -= given.x_offsets[k] @ slopes
    if step.tails is not None:  # The t's centre is not the mean of skewed noise.
        residuals = rows.y - step.predictor
        bounds = np.quantile(residuals, [_TRIMMED, 1 - _TRIMMED])
        working.y_offsets[k, 0] += np.clip(residuals, *bounds).mean() * y_scale
