"""What a user already knows about the graphs, and any order that they give, checked."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np

from mususie_ppl.data.labels import positions_of
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.errors import InputError

Forbidden = Iterable[tuple[str, str]] | None
Required = Iterable[tuple[str, str]] | None
Tiers = Iterable[Iterable[str]] | None
Interventions = Mapping[str, Iterable[str]] | None


@dataclass(frozen=True)
class Constraints:
    """Forbidden edges, tiers, interventions and required edges, by name.

    Attributes
    ----------
    forbidden
        (parent, child) pairs with no edge in that direction, in any task.
    tiers
        Each tier's variables come before those of later tiers in the order. Others may be anywhere.
    interventions
        By task, the nodes that were set from outside: there they have no parents, and their own noise.
    required
        (parent, child) pairs with that edge in every task where it can exist.
    """

    forbidden: list[list[str]]
    tiers: list[list[str]]
    interventions: dict[str, list[str]]
    required: list[list[str]] = field(default_factory=list)

    def __str__(self) -> str:
        targets = [f"{node} in {task}" for task, nodes in self.interventions.items() for node in nodes]
        parts = {
            "forbidden": ", ".join(f"{parent} → {child}" for parent, child in self.forbidden),
            "required": ", ".join(f"{parent} → {child}" for parent, child in self.required),
            "tiers": " before ".join(f"({', '.join(tier)})" for tier in self.tiers),
            "interventions": ", ".join(targets),
        }
        return "; ".join(f"{name}: {text}" for name, text in parts.items() if text)


def _listed(values: Any, what: str, form: str) -> list[Any]:
    if isinstance(values, str | Mapping) or not np.iterable(values):
        raise InputError(f"{what} is {values!r}; give {form}.")
    return list(values)


def _names(values: Any, known: Sequence[str], where: str) -> list[str]:
    return [known[j] for j in positions_of(values, known, f"variable (named in {where})")]


def _pairs(given: Any, known: Sequence[str], what: str) -> list[list[str]]:
    pairs, form = [], 'a list of (parent, child) pairs, such as [("a", "b")]'
    for pair in _listed(() if given is None else given, what, form):
        pairs.append(_names(_listed(pair, f"An entry of {what}", form), known, what))
        if len(set(pairs[-1])) != 2 or len(pairs[-1]) != 2:
            raise InputError(f"{what} holds {tuple(pairs[-1])}; give two different variables, parent first.")
    return pairs


def _refuse_clashes(known: Constraints) -> None:
    """Refuse required edges that are forbidden, or that no order allows."""
    for parent, child in known.required:
        if [parent, child] in known.forbidden:
            raise InputError(f"The edge {parent} → {child} is both required and forbidden; keep one of them.")
    # A number stands for the boundary before that tier, so that a cycle may also run through the tiers.
    sorter: TopologicalSorter[str | int] = TopologicalSorter()
    for parent, child in known.required:
        sorter.add(child, parent)
    for number, names in enumerate(known.tiers):
        sorter.add(number + 1, number, *names)
        for name in names:
            sorter.add(name, number)
    try:
        sorter.prepare()
    except CycleError as error:
        cycle = error.args[1][1:]
        names = [name for name in cycle if isinstance(name, str)]
        steps = list(zip(names, names[1:] + names[:1], strict=True))
        if len(names) == len(cycle):
            raise InputError(
                f"The required edges form a cycle, {' → '.join(names + names[:1])}; drop one of them."
            ) from None
        edges = ", ".join(f"{a} → {b}" for a, b in steps if [a, b] in known.required)
        before = " and ".join(f"{a!r} before {b!r}" for a, b in steps if [a, b] not in known.required)
        raise InputError(
            f"required ({edges}) contradicts the tiers, which put {before}; change one of them."
        ) from None


def read_constraints(
    data: Tasks, forbidden: Forbidden, tiers: Tiers, interventions: Interventions, required: Required
) -> Constraints:
    """Check what the user gave against the data and against itself."""
    seen: dict[str, int] = {}
    layers, form = [], 'a list of lists, earliest first, such as [["a"], ["b", "c"]]'
    for number, tier in enumerate(_listed(() if tiers is None else tiers, "tiers", form), 1):
        layers.append(list(dict.fromkeys(_names(_listed(tier, "A tier", form), data.variables, "tiers"))))
        for name in layers[-1]:
            if seen.setdefault(name, number) != number:
                raise InputError(
                    f"The tiers contradict each other: {name!r} is in tiers {seen[name]} and {number}; "
                    "keep one."
                )
    if not isinstance(interventions, Mapping | None):
        example = f'{{"{data.names[0]}": ["b"]}}'
        raise InputError(f"interventions is {interventions!r}; give a dict such as {example}.")
    targets = {}
    for task, nodes in (interventions or {}).items():
        (k,) = positions_of([task], data.names, "task (named in interventions)")
        targets[data.names[k]] = _names(nodes, data.variables, "interventions")
    barred = _pairs(forbidden, data.variables, "forbidden")
    known = Constraints(barred, layers, targets, _pairs(required, data.variables, "required"))
    _refuse_clashes(known)
    return known


def read_order(order: Any, names: Sequence[str], known: Constraints, what: str) -> np.ndarray:
    """Return an order, given as names or as column positions, as positions."""
    if isinstance(order, str) or not np.iterable(order):
        raise InputError(f"{what} is {order!r}; give a list of all the variables, causes first.")
    listed = list(order)
    if all(isinstance(entry, int | np.integer) for entry in listed) and not set(map(str, listed)) <= set(
        names
    ):
        for entry in listed:
            if not 0 <= entry < len(names):
                raise InputError(f"{what} holds position {entry}; give positions from 0 to {len(names) - 1}.")
        listed = [names[entry] for entry in listed]
    positions = positions_of(listed, names, f"variable (named in {what})")
    counts = np.bincount(positions, minlength=len(names))
    faults = {"repeats": np.flatnonzero(counts > 1), "lacks": np.flatnonzero(counts == 0)}
    found = [f"{verb} {', '.join(repr(names[j]) for j in js[:8])}" for verb, js in faults.items() if len(js)]
    if found:
        raise InputError(f"{what} {' and '.join(found)}; list every variable once.")
    place = {names[j]: number for number, j in enumerate(positions)}
    for earlier, later in pairwise(tier for tier in known.tiers if tier):
        last, first = max(earlier, key=place.__getitem__), min(later, key=place.__getitem__)
        if place[first] < place[last]:
            raise InputError(
                f"{what} contradicts the tiers: it has {first!r} before {last!r}, whose tier is earlier; "
                "change one of them."
            )
    for parent, child in known.required:
        if place[child] < place[parent]:
            raise InputError(
                f"{what} has {child!r} before {parent!r}, but the edge {parent} → {child} is required; "
                "change one of them."
            )
    return positions
