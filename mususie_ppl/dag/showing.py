"""What is shown of a result about graphs: its headline, its tables with their keys, and its figures."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from mususie_ppl.dag.network import TITLES
from mususie_ppl.data.wording import counted
from mususie_ppl.report.sections import Section, View, limited

if TYPE_CHECKING:
    from mususie_ppl.dag.result import Dags

# The false discovery rate at which the headline counts the differences.
_STATED_RATE = 0.05
# Nearly every pair has some chance of differing. Those under this are left out of what is shown.
LISTED = 0.01
# With more tasks than this, a figure for each is left to the pictures and the files.
_FEW_TASKS = 4
_DIFFERS_KEY = {
    "differs": "differs: the probability that the edge is lost, gained or changed in weight.",
    "fdr": "fdr: the expected share of false findings among this row and those above.",
    "change": "change: the task's weight less the control's.",
    "weight": "weight: in your units; near 0 where the edge is lost.",
    "apart": "apart: the tasks whose weights stand out most from the rest.",
    "direction": "direction: the probability of parent → child, given an edge.",
}
_WEIGHTS_PLOT_KEY = (
    "Each task's weight in your units, given that some task has the edge this way round. "
    "An edge that is lost in a task has a weight near 0 there."
)
_DIFFERENTIAL_KEY = (
    "differential: the probability that the pair is joined in some tasks but not all. shared: in every task. "
    "in TASK: in that task. These ignore direction. "
    "direction: the probability of parent → child, given an edge."
)
_OTHER_MODEL_KEY = (
    'This model cannot tell a lost edge from a tiny one. To ask which edges differ, use model="differential".'
)
_WEIGHT_KEY = (
    "sign_change: the probability that the edge is in every task with both signs. "
    "difference, sd: its weight in "
    "that task less its mean in the others, given that it is in every task, "
    "for the task where that is clearest."
)
# Shared edges are many and most do not differ, so fewer of them are shown.
_WEIGHT_ROWS = 8


def headline(result: "Dags") -> str:
    """Say what was computed, how many pairs differ if the model can tell, and the paper's counts."""
    counts, variables = result.counts(), counted(len(result.variables), "variable")
    each = ", ".join(f"{n} in {task}" for task, n in zip(result.tasks, counts["edges"], strict=True))
    if len(result.tasks) > _FEW_TASKS:
        each = f"{min(counts['edges'])} to {max(counts['edges'])} in each of {len(result.tasks)} tasks"
    said = [f"{TITLES[result.model_name]} over {variables}, {result.method}."]
    if result.differs_probability is not None and len(result.tasks) > 1:
        found = len(result.reported(LISTED).query(f"fdr <= {_STATED_RATE}").value_counts(["parent", "child"]))
        said.append(
            f"Pairs that differ{_asked(result)}, at a false discovery rate of {_STATED_RATE:.0%}: {found}."
        )
    said.append(
        f"Edges: {each}; {counts['shared']} shared of {counts['total']} (ratio {counts['ratio']:.2f})."
    )
    return " ".join(said)


def _asked(result: "Dags") -> str:
    control = "" if result.control is None else f" from {result.control}"
    return control + (f" by at least {result.at_least:g}" if result.at_least else "")


def findings(result: "Dags", rows: int) -> Iterator[Section]:
    """Yield the edges that differ, or with one task the likeliest edges."""
    if len(result.tasks) == 1:
        yield limited("Likeliest edges", result.highlights(rows), rows)
        return
    if result.differs_probability is not None:
        table = result.reported(LISTED)
        if len(result.tasks) > _FEW_TASKS:
            table = table.drop(
                columns=[f"weight in {task}" for task in result.tasks if task != result.control]
            )
        key = " ".join(
            words for start, words in _DIFFERS_KEY.items() if any(c.startswith(start) for c in table)
        )
        yield limited(f"The edges most likely to differ{_asked(result)}", table, rows, key)
        return
    keys = _DIFFERENTIAL_KEY, _OTHER_MODEL_KEY
    yield limited("Likeliest differential edges", result.differential_edges(), rows, *keys)
    if result.weight_difference is not None:
        title = "Shared edges, by how their weights differ"
        yield limited(title, result.weight_differences(), min(rows, _WEIGHT_ROWS), _WEIGHT_KEY)


def views(result: "Dags") -> Iterator[View]:
    """Yield one picture of what differs, the weights that differ, and a network for each task."""
    from mususie_ppl.report.differences import plot_differences
    from mususie_ppl.report.networks import plot_networks
    from mususie_ppl.report.weights import plot_weights

    title = "What differs" if len(result.tasks) > 1 else "The network"
    yield View("differences", title, partial(plot_differences, result))
    if result.differs_probability is not None and len(result.tasks) > 1:
        yield View("weights", "Their weights", partial(plot_weights, result), _WEIGHTS_PLOT_KEY)
    yield View("networks", None, partial(plot_networks, result))
