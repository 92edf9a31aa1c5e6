"""The PyMC model's density at some of a compiled chain's draws, for the certificate.

Building a model and its functions takes longer than most runs. But its graph hangs only on the names and
ranks of its arrays, so one of each form is kept, and is given each run's working data.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.prior import Prior
from mususie_ppl.reference.gibbs.corrected import is_corrected, with_unit_noise
from mususie_ppl.reference.gprior.target import gprior_target
from mususie_ppl.reference.hyperprior import Hyperprior
from mususie_ppl.reference.pymc.assembly import add_model, prior_arrays
from mususie_ppl.reference.pymc.collapsed import Collapsed
from mususie_ppl.reference.pymc.evaluation import Function
from mususie_ppl.reference.pymc.gprior import gprior_model
from mususie_ppl.reference.pymc.library import Arrays, Tensors, add_coords, add_data, interpreted, pm
from mususie_ppl.reference.pymc.regression import completion, statistics_arrays
from mususie_ppl.reference.records import Point

_BY_VARIABLE = ("possible", "weights", "total_weights", "kind")
_FORMS: dict[frozenset[tuple[str, int]], tuple[Tensors, Collapsed]] = {}


def _working_arrays(data: Tasks, columns: np.ndarray) -> Arrays:
    """Lay out some variables of the working data, from which the offsets are gone."""
    tasks = len(data.names)
    arrays = {"scale": np.ones((tasks, len(columns))), "idle_variance": np.array(1.0)}
    if not data.has_rows:
        return arrays | statistics_arrays(data.design, columns)
    return arrays | {
        "X": np.vstack([x[:, columns] for x in data.X]),
        "y": np.concatenate(data.y),
        "row_task": np.arange(tasks).repeat(data.n),
        "response_scale": np.ones(tasks),
        "y_offsets": np.zeros((tasks, 1)),
        "x_offsets": np.zeros((tasks, 1, len(columns))),
        "offset_root": np.zeros((tasks, 1, 1)),
    }


def _model_of(arrays: Arrays, data: Tasks) -> Collapsed:
    form = frozenset((name, array.ndim) for name, array in arrays.items())
    if form not in _FORMS:
        with pm.Model(model=None) as model:
            add_coords(data)
            held = add_data(arrays)
            _FORMS[form] = held, Collapsed(model, add_model(held, "gaussian"), None)
    held, collapsed = _FORMS[form]
    for name, array in arrays.items():
        held[name].set_value(array.astype(held[name].dtype), borrow=True)
    return collapsed


def model_densities(
    data: Tasks,
    prior: Prior,
    model: str,
    hyperprior: Hyperprior | None,
    g: float | None,
    points: Sequence[Point],
) -> list[float]:
    """Return the log density of what `pymc_model` would build on the working data, at a chain's points."""
    with interpreted():
        if model == "gprior":
            built = gprior_model(data, gprior_target(data, prior.omega, True, g)[0])
            density = Function(built.value_vars, [built.logp()]).at
            return [float(density(point)[0]) for point in points]
        # A variable that acts in none of the draws adds nothing that the size weights do not hold.
        columns = np.union1d([0], np.concatenate([point["gamma"].nonzero()[1] for point in points]))
        resolved = prior.resolve(data.variables, data.informative, model)
        resolved = with_unit_noise(resolved) if is_corrected(data, model == "mussvs") else resolved
        arrays = prior_arrays(data, resolved, model, hyperprior)
        arrays |= {name: arrays[name][..., columns] for name in _BY_VARIABLE if name in arrays}
        arrays |= _working_arrays(data, columns)
        collapsed, levels = _model_of(arrays, data), []
        collapsed.complete = partial(completion, data.design, columns, arrays)
        spent = (data.n - (data.design.rows - 1)) * data.has_rows  # The rows that the offsets took.
        blank = {name: np.zeros((1, 1)) for name in collapsed.integrated.values()}
        for point in points:
            own = point | {"gamma": point["gamma"][:, columns]}
            if "effects" in point:
                own["effects"] = np.where(
                    point["effects"] < 0, -1, np.searchsorted(columns, point["effects"])
                )
            noise = (arrays | point)["noise_variance"]
            levels.append(
                collapsed(collapsed.placed(blank, own)) + (spent * np.log(2 * np.pi * noise)).sum() / 2
            )
        return levels
