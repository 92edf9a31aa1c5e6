"""An approximation's two gaps: to the posterior that it approximates, and to the gold standard."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mususie_ppl.diagnostics.comparing import pip_table
from mususie_ppl.diagnostics.comparison import Comparison
from mususie_ppl.diagnostics.verdict import verdict_of
from mususie_ppl.reference.result import Sample
from mususie_ppl.results.arviz_adapter import narrowest_interval
from mususie_ppl.results.selection import Selection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# What tables and figures call each reference.
TITLES = {"mususie": "its own posterior", "mussvs": "muSSVS"}
# The mass in a plotted interval. The ends of a wider one would rest on too few draws.
INTERVAL = 0.9
# The coefficients whose intervals are plotted, and the draws behind each interval.
_PLOTTED, _DRAWS = 12, 4000


def gap_table(vb: Selection, references: Mapping[str, Sample], tolerance: float) -> pd.DataFrame:
    """Return a row for each reference, by its model's name: the largest gap, and the verdict on it."""
    rows = {}
    for model, reference in references.items():
        table = pip_table(vb, reference)
        worst = table.loc[table["difference"].abs().idxmax()]
        roles = {"The reference": reference, "The first result": vb}
        rows[model] = {
            "against": TITLES[model],
            "largest_gap": abs(worst["difference"]),
            "mcse": worst["mcse"],
            "calls_changed": int(table["flips"].sum()),
            "certified": reference.certified,
            "verdict": verdict_of(table, roles, tolerance, ("PIP", "PIPs"), Comparison.describe)[0],
            "where": Comparison.describe(worst),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def interval_figure(answers: Mapping[str, Selection], *, ax: Any = None) -> "Figure":
    """Plot each answer's interval for the coefficients that are likeliest under any of them."""
    from mususie_ppl.report.gaps import plot_intervals

    rng, pips = np.random.default_rng(0), [answer.probability for answer in answers.values()]
    likeliest = np.argsort(
        -np.max([pip.reindex_like(pips[0]) for pip in pips], axis=0), axis=None, kind="stable"
    )
    tasks, columns = np.unravel_index(likeliest[:_PLOTTED], pips[0].shape)
    first, rows = next(iter(answers.values())), []
    for name, answer in answers.items():
        draws = answer.some_draws(_DRAWS, rng)
        if draws is None:
            continue
        for task, variable in zip(
            np.array(first.tasks)[tasks], np.array(first.variables)[columns], strict=True
        ):
            inside = draws.variable[0] == answer.variables.index(variable)
            coef = (draws.coef[0, :, :, answer.tasks.index(task)] * inside).sum(axis=1)
            rows.append((name, task, variable, coef.mean(), *narrowest_interval(coef, INTERVAL)))
    return plot_intervals(
        pd.DataFrame(rows, columns=["answer", "task", "variable", "mean", "low", "high"]), ax=ax
    )
