"""The methods of `Dags` that say what is shown: its headline, its tables with their keys, and its figures."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from mususie_ppl.dag.network import TITLES
from mususie_ppl.data.wording import counted
from mususie_ppl.report.sections import Section, View, limited

if TYPE_CHECKING:
    from mususie_ppl.dag.result import Dags

# The false discovery rate at which the headline counts the differences.
_STATED_RATE = 0.05
# Nearly every pair has some chance of differing. Those under this are left out of what is shown.
_LISTED = 0.01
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
    "difference, sd: its weight in that task less its mean in the others, given that it is in every task, "
    "for the task where that is clearest."
)
# Shared edges are many and most do not differ, so fewer of them are shown.
_WEIGHT_ROWS = 8


def headline(self: "Dags") -> str:
    """Say what was computed, how many pairs differ if the model can tell, and the paper's counts."""
    counts, variables = self.counts(), counted(len(self.variables), "variable")
    each = ", ".join(f"{n} in {task}" for task, n in zip(self.tasks, counts["edges"], strict=True))
    if len(self.tasks) > _FEW_TASKS:
        each = f"{min(counts['edges'])} to {max(counts['edges'])} in each of {len(self.tasks)} tasks"
    said = [f"{TITLES[self.model_name]} over {variables}, {self.method}."]
    if self.differs_probability is not None and len(self.tasks) > 1:
        found = len(self.reported(_LISTED).query(f"fdr <= {_STATED_RATE}").value_counts(["parent", "child"]))
        said.append(
            f"Pairs that differ{_asked(self)}, at a false discovery rate of {_STATED_RATE:.0%}: {found}."
        )
    said.append(
        f"Edges: {each}; {counts['shared']} shared of {counts['total']} (ratio {counts['ratio']:.2f})."
    )
    return " ".join(said)


def _asked(self: "Dags") -> str:
    control = "" if self.control is None else f" from {self.control}"
    return control + (f" by at least {self.at_least:g}" if self.at_least else "")


def highlights(self: "Dags", rows: int = 10) -> pd.DataFrame:
    """Return the likeliest differences, or with one task the likeliest edges."""
    if len(self.tasks) == 1:
        return self.summary().nlargest(rows, "probability").drop(columns=["shared", "differential"])
    if self.differs_probability is None:
        return self.differential_edges().head(rows)
    return self.reported(_LISTED).head(rows)


def findings(self: "Dags", rows: int) -> Iterator[Section]:
    """Yield the edges that differ, or with one task the likeliest edges."""
    if len(self.tasks) == 1:
        yield limited("Likeliest edges", self.highlights(rows), rows)
        return
    if self.differs_probability is not None:
        table = self.reported(_LISTED)
        if len(self.tasks) > _FEW_TASKS:
            table = table.drop(columns=[f"weight in {task}" for task in self.tasks if task != self.control])
        key = " ".join(
            words for start, words in _DIFFERS_KEY.items() if any(c.startswith(start) for c in table)
        )
        yield limited(f"The edges most likely to differ{_asked(self)}", table, rows, key)
        return
    keys = _DIFFERENTIAL_KEY, _OTHER_MODEL_KEY
    yield limited("Likeliest differential edges", self.differential_edges(), rows, *keys)
    if self.weight_difference is not None:
        title = "Shared edges, by how their weights differ"
        yield limited(title, self.weight_differences(), min(rows, _WEIGHT_ROWS), _WEIGHT_KEY)


def views(self: "Dags") -> Iterator[View]:
    """Yield one picture of what differs, the weights that differ, and a network for each task."""
    from mususie_ppl.report.differences import plot_differences
    from mususie_ppl.report.networks import plot_networks
    from mususie_ppl.report.weights import plot_weights

    title = "What differs" if len(self.tasks) > 1 else "The network"
    yield View("differences", title, partial(plot_differences, self))
    if self.differs_probability is not None and len(self.tasks) > 1:
        yield View("weights", "Their weights", partial(plot_weights, self), _WEIGHTS_PLOT_KEY)
    yield View("networks", None, partial(plot_networks, self))
