"""What every DAG engine tells the user once it has a result."""

import warnings
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from mususie_ppl.dag.network import Network
from mususie_ppl.dag.result import Dags
from mususie_ppl.dag.variational.node import Node
from mususie_ppl.dag.variational.readout import unconverged_note
from mususie_ppl.data.assumptions import node_cap_concerns
from mususie_ppl.data.labels import positions_of
from mususie_ppl.errors import ConvergenceWarning, FitWarning
from mususie_ppl.kernels.clock import clock

Result = TypeVar("Result", bound=Dags)


def concluded(result: Result, network: Network, nodes: Sequence[Node], began: float) -> Result:
    """Add the notes, warn of nodes at their cap and of fits that did not converge, and record the time."""
    capped = _capped_nodes(result, network)
    for sentence in capped:
        warnings.warn(sentence, FitWarning, stacklevel=3)
    result.notes += network.broken + capped + network.notes()
    share, sentence = unconverged_note(nodes)
    if share:
        result.notes.append(sentence)
        warnings.warn(sentence, ConvergenceWarning, stacklevel=3)
    result.seconds = clock() - began
    return result


def _capped_nodes(result: Dags, network: Network) -> list[str]:
    place = np.argsort(positions_of(result.order, network.data.variables, "variable"))
    allowed = (network.totals > 0) & (place[:, None] < place)
    cap = network.resolved.effects
    return node_cap_concerns(network.data, cap, result.in_any_task(), allowed, network.regressed)
