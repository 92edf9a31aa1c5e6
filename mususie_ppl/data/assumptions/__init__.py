"""What no adjustment can mend, and so is told to the user. `docs/assumptions.md` lists it.

`checking` runs the checks that come before a fit, among them `totals` and, for graphs, `nodes`. `caps` judges
a fit's size. What needs the values as they were given is found when the tasks are built, and waits in
`concerns`.
"""

from mususie_ppl.data.assumptions.caps import warn_of_size
from mususie_ppl.data.assumptions.checking import check, warn_of
from mususie_ppl.data.assumptions.totals import why_collinear

__all__ = ["check", "warn_of", "warn_of_size", "why_collinear"]
