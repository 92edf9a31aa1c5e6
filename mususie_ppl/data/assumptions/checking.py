"""`check`: say what the paper's model does not describe in some data."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from mususie_ppl.data.adjusting.components import STRONG
from mususie_ppl.data.adjusting.dependence import person_codes
from mususie_ppl.data.adjusting.people import correlations, is_sorted, places
from mususie_ppl.data.adjusting.pilot import pilot_of
from mususie_ppl.data.adjusting.scales import log_variance_errors
from mususie_ppl.data.adjustments import sentences
from mususie_ppl.data.assumptions.nodes import node_concerns
from mususie_ppl.data.assumptions.totals import total_concerns
from mususie_ppl.data.contents import Contents
from mususie_ppl.data.labels import positions_of
from mususie_ppl.data.tasks import Tasks, checked_tasks, working_data
from mususie_ppl.data.wording import joined
from mususie_ppl.errors import FitWarning, InputError
from mususie_ppl.prior import Prior, checked_prior

Interventions = Mapping[Any, Sequence[Any]] | None

# The standard errors by which the noise must exceed a fixed variance: a chance of 1 in 2,000.
_FIXED_BAR = 3.3
# The same people show in most nodes, so a few are enough to try. A smaller correlation does little harm.
_NODES, _MATERIAL = 20, 0.1

_known: WeakKeyDictionary[Tasks, dict[Any, list[str]]] = WeakKeyDictionary()


def check(data: Tasks, prior: Prior | None = None, *, interventions: Interventions = None) -> list[str]:
    """Return a sentence for each way in which the data depart from the paper's model.

    First come those that no adjustment mends, each with a remedy. Every engine warns of these, and keeps them
    in its result's `notes`. Then come the adjustments of a regression; those of a graph take a pilot run, so
    they are in its result. An empty list means that nothing was found, not that the model is right.

    Parameters
    ----------
    data
        Tasks with a response, from rows or statistics, or without one for DAGs.
    prior
        What it says of the noise decides what is asked of the data.
    interventions
        For DAGs, the nodes that were set from outside, by task. Their noise may differ there.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> data = Tasks(rng.normal(size=(2, 200, 5)), [rng.normal(size=200), 2 * rng.normal(size=200)])
    >>> len(check(data)), check(data, Prior(noise="per_task"))
    (1, [])
    """
    data, prior = checked_tasks(data, getattr(data, "has_response", True)), checked_prior(prior)
    data = working_data(data, prior) if data.has_response else data
    return _concerns(data, prior, interventions) + sentences(data.applied)


def warn_of(data: Tasks, prior: Prior | None = None, *, interventions: Interventions = None) -> list[str]:
    """Issue a `FitWarning` for each fault of these working data, and return the sentences."""
    found = _concerns(data, checked_prior(prior), interventions)
    for sentence in found:
        warnings.warn(sentence, FitWarning, stacklevel=3)
    return found


def _concerns(data: Tasks, prior: Prior, interventions: Interventions) -> list[str]:
    if data.has_response and interventions:
        raise InputError("interventions are for DAGs, and these tasks have a response; leave them out.")
    exempt, known = _exempt(data, interventions), _known.setdefault(data, {})
    key = prior.noise, prior.states("noise_variance") and repr(prior.noise_variance), exempt.tobytes()
    if key not in known:
        if data.has_response:
            found = _overruled(data) + _fixed_too_low(data, prior)
        else:
            found = [] if prior.noise == "per_task" else node_concerns(data, exempt)
            found += _paired_nodes(data.unadjusted)
        known[key] = total_concerns(data.unadjusted) + found
    return data.concerns + known[key]


def _overruled(data: Tasks) -> list[str]:
    """Say what the data call for, and the prior has ruled out."""
    if not data.overruled:
        return []
    return [
        f"The data call for adjustments ({joined(data.overruled)}) that what the prior states about the "
        "noise or the slab rules out, so variables may be false or missed. Leave that to be learned, or pass "
        "adjust=False (--no-adjust) to have the paper's model without this warning."
    ]


def _fixed_too_low(data: Tasks, prior: Prior) -> list[str]:
    if not prior.states("noise_variance") or np.size(prior.noise_variance) not in (1, len(data.names)):  # type: ignore[arg-type]
        return []
    pilot, fixed = pilot_of(data), np.ones(len(data.names)) * np.array(prior.noise_variance)
    excess = np.log(pilot.variance / fixed) - _FIXED_BAR * np.sqrt(log_variance_errors(pilot))
    k = int(excess.argmax())
    if excess[k] <= 0:
        return []
    return [
        f"The noise variance is fixed at {fixed[k]:.3g}, but is about {pilot.variance[k]:.3g} in task "
        f"{data.names[k]!r}, which gives false variables. Leave noise_variance (--noise-variance) out, to "
        "learn it."
    ]


def _paired_nodes(data: Contents) -> list[str]:
    """Say if a node's values go together in two tasks, person by person."""
    if not data.has_rows:
        return []
    # Tables that are sorted, or that list a few people many times, go together by position for no reason.
    has_visits = any(person_codes(seen.people) is not None for seen in data.observations)
    place = places(data.observations, by_position=not (has_visits or any(map(is_sorted, data.X))))
    if place is None:
        return []
    nodes = np.flatnonzero(data.informative.all(axis=0))
    nodes = nodes[:: len(nodes) // _NODES + 1]
    for j in nodes:
        # Differences of neighbouring people, since series that are independent go together by chance.
        steps = [np.diff(np.append(x[:, j], 0.0)[own]) for x, own in zip(data.X, place.T, strict=True)]
        both = np.where((place[1:] >= 0) & (place[:-1] >= 0), np.arange(len(place) - 1)[:, None], -1)
        matrix, gain = correlations(both[::2], steps)
        between = np.triu(np.abs(matrix), 1)
        if gain > STRONG + np.log(len(nodes)) and between.max() > _MATERIAL:
            k, m = divmod(int(between.argmax()), len(between))
            return [
                f"Tasks {data.names[k]!r} and {data.names[m]!r} seem to hold the same people in "
                f"{np.sum((place[:, [k, m]] >= 0).all(axis=1))} rows, and {data.variables[j]!r} has "
                f"correlation {matrix[k, m]:.2f} between them. The model takes tasks as independent, so it "
                "counts the same evidence twice, which gives false edges. Analyse such tasks one at a time, "
                "or keep each person in one task only."
            ]
    return []


def _exempt(data: Tasks, interventions: Interventions) -> np.ndarray:
    """Return (K, p): where a node has no noise to compare, being set from outside or constant."""
    exempt = ~data.informative
    if interventions is not None and not isinstance(interventions, Mapping):
        raise InputError(f"interventions is a {type(interventions).__name__}; give a dict of nodes by task.")
    for task, targets in (interventions or {}).items():
        (k,) = positions_of(str(task), data.names, "task (named in interventions)")
        exempt[k, positions_of(targets, data.variables, "variable (named in interventions)")] = True
    return exempt
