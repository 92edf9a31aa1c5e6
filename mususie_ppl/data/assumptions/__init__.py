"""Cheap tests of what the models assume. `docs/assumptions.md` lists them.

`checking` runs them. `residuals` stands in for a fit of a regression, and each of these looks for one fault:

- in the table: `square`, `totals` and `factor`;
- among the rows: `serial` and `repeats` within a task, which share `likeness`, and `overlap` between tasks;
- in the noise: `noise` and `shape`, and `nodes` for graphs;
- after a fit: `overfitting` and `caps`.

What needs the values as they were given is found when the tasks are built, and waits in their `concerns`.
"""

from mususie_ppl.data.assumptions.caps import node_cap_concerns, warn_of_size
from mususie_ppl.data.assumptions.checking import check, warn_of
from mususie_ppl.data.assumptions.overfitting import most_effects, too_few_rows
from mususie_ppl.data.assumptions.totals import why_collinear

__all__ = [
    "check",
    "most_effects",
    "node_cap_concerns",
    "too_few_rows",
    "warn_of",
    "warn_of_size",
    "why_collinear",
]
