"""What every DAG engine tells the user once it has a result."""

import warnings
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from mususie_ppl.dag.network import Network
from mususie_ppl.dag.result import Dags
from mususie_ppl.dag.variational.node import Node
from mususie_ppl.dag.variational.readout import unconverged_notes
from mususie_ppl.data.assumptions.caps import FULL, cap_remedy
from mususie_ppl.data.labels import positions_of
from mususie_ppl.data.stepwise import bars, regress_node
from mususie_ppl.data.wording import counted, some
from mususie_ppl.errors import ConvergenceWarning, FitWarning
from mususie_ppl.kernels.clock import clock

Result = TypeVar("Result", bound=Dags)

# Least squares counts a parent only if its chi-square would also overcome prior odds of p ** -2.
_STRICT_EXPONENT = 2


def concluded(result: Result, network: Network, nodes: Sequence[Node], began: float) -> Result:
    """Add the notes, warn of nodes at their cap and of fits that did not converge, and record the time."""
    capped = _capped_nodes(result, network)
    for sentence in capped:
        warnings.warn(sentence, FitWarning, stacklevel=3)
    result.notes += network.broken + capped + network.notes()
    for sentence in unconverged_notes(nodes):
        result.notes.append(sentence)
        warnings.warn(sentence, ConvergenceWarning, stacklevel=3)
    result.seconds = clock() - began
    return result


def _capped_nodes(result: Dags, network: Network) -> list[str]:
    """Name the nodes that have as many parents as the cap allows.

    A sampler that is free to choose the order can dodge the cap by turning edges round, so that no node is
    full on average. Least squares therefore counts the parents of each well-connected node as well.
    """
    data, cap, count = network.data, network.resolved.effects, network.variables
    if cap >= count - 1:
        return []
    edges, place = result.in_any_task(), np.argsort(positions_of(result.order, data.variables, "variable"))
    allowed = (network.totals > 0) & (place[:, None] < place)
    has_more = (allowed | (edges > 0)).sum(axis=0) > cap
    grams, bar = network.gram.grams(), bars(network.tasks, count**_STRICT_EXPONENT)
    capped = {}  # By node, the parents that least squares finds.
    for j in np.flatnonzero(has_more & ((edges + edges.T).sum(axis=0) > cap - FULL)).tolist():
        path = regress_node(grams, network.gram.rows, j, allowed[:, j], network.regressed[:, j], bar, count)
        if edges[:, j].sum() > cap - FULL or len(path.chosen) > cap:
            capped[data.variables[j]] = len(path.chosen)
    if not capped:
        return []
    names, most = sorted(capped, key=lambda name: -capped[name]), max(capped.values())
    subject = f"Node {names[0]!r} is" if len(names) == 1 else f"The nodes {some(names)} are"
    found = f", and least squares finds {most} for {names[0]!r}" if most > cap else ""
    remedy = cap_remedy(cap, max(cap, most) + cap, network.gram.rows.sum(), count - 1)
    return [
        f"{subject} held to the cap of {counted(cap, 'parent')}{found}. True edges may be missed or turned "
        f"round, and false ones added in their place; {remedy}."
    ]
