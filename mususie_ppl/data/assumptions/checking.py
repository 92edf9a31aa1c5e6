"""`check`: run every test that suits the data."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from mususie_ppl.data.assumptions import nodes, noise, shape
from mususie_ppl.data.assumptions.factor import factor_concerns
from mususie_ppl.data.assumptions.overlap import overlap_concerns
from mususie_ppl.data.assumptions.repeats import repeated_rows
from mususie_ppl.data.assumptions.residuals import Residuals, find_residuals
from mususie_ppl.data.assumptions.serial import serial_rows
from mususie_ppl.data.assumptions.square import square_concerns
from mususie_ppl.data.assumptions.totals import total_concerns
from mususie_ppl.data.labels import positions_of
from mususie_ppl.data.tasks import Tasks, checked_tasks
from mususie_ppl.data.wording import in_tasks
from mususie_ppl.errors import FitWarning, InputError
from mususie_ppl.prior import Prior, checked_prior

Interventions = Mapping[Any, Sequence[Any]] | None
Found = TypeVar("Found")

_known: WeakKeyDictionary[Tasks, dict[Any, Any]] = WeakKeyDictionary()


def check(data: Tasks, prior: Prior | None = None, *, interventions: Interventions = None) -> list[str]:
    """Return a sentence for each assumption of the model that the data break, with a remedy.

    Every engine runs this, warns, and keeps the sentences in its result's `notes`. An empty list means
    that nothing was found, not that the model is right.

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
    data = checked_tasks(data, response=getattr(data, "has_response", True))
    prior = checked_prior(prior)
    if data.has_response and interventions:
        raise InputError("interventions are for DAGs, and these tasks have a response; leave them out.")
    exempt = _exempt(data, interventions)
    given = data if data.has_response else cast(Tasks, data.unadjusted)
    if square := square_concerns(given):  # Nothing that the other checks say of such rows would be true.
        return square
    residuals, inflation, found = _once(given, "design", lambda: _judge(given))
    if residuals is not None:
        unequal = noise.noise_concerns(data, residuals, prior, inflation)
    elif prior.noise != "per_task":
        unequal = _once(data, exempt.tobytes(), lambda: nodes.node_concerns(data, exempt, inflation))
    else:
        unequal = []
    return [*data.concerns, *unequal, *found]


def warn_of(
    data: Tasks, prior: Prior | None = None, *, interventions: Interventions = None, stacklevel: int = 2
) -> list[str]:
    """Run `check`, issue each sentence as a `FitWarning`, and return them.

    `stacklevel` is counted from the caller, as if it called `warnings.warn` itself.
    """
    sentences = check(data, prior, interventions=interventions)
    for sentence in sentences:
        warnings.warn(sentence, FitWarning, stacklevel=stacklevel + 1)
    return sentences


def _once(data: Tasks, key: Any, work: Callable[[], Found]) -> Found:
    known = _known.setdefault(data, {})
    if key not in known:
        known[key] = work()
    return known[key]


def _judge(data: Tasks) -> tuple[Residuals | None, np.ndarray, list[str]]:
    """Run the checks that do not depend on the prior.

    Return the residuals of a regression, how many of each task's rows are worth one, and the sentences.
    """
    residuals = find_residuals(data) if data.has_response else None
    inflation, found = np.ones(len(data.names)), list[str]()
    if residuals is None:  # A graph's rows, tails and hidden factors are adjusted for.
        return (
            None,
            inflation,
            (overlap_concerns(data, None, inflation) if data.has_rows else []) + total_concerns(data),
        )
    if data.has_rows:
        inflation, found = _dependent_rows(data, residuals)
        found += overlap_concerns(data, residuals, inflation)
        found += shape.response_concerns(data, residuals)
    # A large part of a fixed whole moves all the others, and would pass for a hidden factor.
    found += total_concerns(data) or factor_concerns(data, residuals, inflation)
    return residuals, inflation, found


def _dependent_rows(data: Tasks, residuals: Residuals | None) -> tuple[np.ndarray, list[str]]:
    """Return each task's inflation, and a sentence for repeated rows and one for serial rows."""
    inflation, sentences = np.ones(len(data.names)), []
    harm = "false edges" if residuals is None else "false variables, if they too are alike in those rows"
    for find in (repeated_rows, serial_rows):  # Repeats often stand together, and are then serial too.
        found = {k: one for k in np.flatnonzero(inflation == 1).tolist() if (one := find(data, k, residuals))}
        if found:
            inflation[list(found)] = [one.inflation for one in found.values()]
            tasks = sorted(found, key=lambda k: -inflation[k])
            worst = found[tasks[0]]
            sentences.append(
                f"{in_tasks([data.names[k] for k in tasks])}, {worst.words}. The model counts every row as "
                f"fresh evidence, which can give {harm}. {worst.remedy}"
            )
    return inflation, sentences


def _exempt(data: Tasks, interventions: Interventions) -> np.ndarray:
    """Return (K, p): where a node has no noise to compare, being set from outside or constant."""
    exempt = ~data.informative
    if interventions is not None and not isinstance(interventions, Mapping):
        raise InputError(f"interventions is a {type(interventions).__name__}; give a dict of nodes by task.")
    for task, targets in (interventions or {}).items():
        (k,) = positions_of(str(task), data.names, "task (named in interventions)")
        exempt[k, positions_of(targets, data.variables, "variable (named in interventions)")] = True
    return exempt
