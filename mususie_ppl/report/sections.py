"""What to say about a result, shared by the terminal and the HTML page."""

from typing import NamedTuple

import pandas as pd

from mususie_ppl.dag.result import Dags, DagSample
from mususie_ppl.diagnostics.comparison import Comparison
from mususie_ppl.diagnostics.validation import Validation
from mususie_ppl.reference.result import Sample
from mususie_ppl.results.base import Result
from mususie_ppl.results.selection import Selection
from mususie_ppl.variational.result import Fit

_HEADINGS = {
    "pip": "PIP",
    "pip_reference": "ref PIP",
    "pip_mcse": "MC error",
    "mcse": "MC error",
    "coef_sd": "sd",
    "coef_reference": "ref coef",
    "coef_sd_reference": "ref sd",
    "rhat": "R-hat",
    "ess": "ESS",
    "largest": "largest on any PIP",
    "at_largest_gap": "at the largest gap",
}


class Section(NamedTuple):
    """A titled table, some sentences, or both."""

    title: str
    table: pd.DataFrame | None = None
    sentences: tuple[str, ...] = ()


def status(result: Result) -> str:
    """Return the word or two that a reader should see first."""
    if isinstance(result, Comparison):
        return result.verdict
    if isinstance(result, Sample | DagSample):
        return "certified" if result.certified else "not certified"
    if isinstance(result, Fit):
        return "converged" if result.converged else "not converged"
    return {True: "passes", False: "fails", None: "complete"}[getattr(result, "passed", None)]


def sections(result: Result, rows: int) -> list[Section]:
    """Return what follows the headline, with at most `rows` rows in any table."""
    found = [_highlights(result, rows)]
    if isinstance(result, Comparison):
        flips = result.flips
        named = ", ".join(f"{row.variable} in {row.task}" for row in flips.head(rows).itertuples())
        more = f" and {len(flips) - rows} more" * (len(flips) > rows)
        flipped = f"Selections that flip at 0.5: {named or 'none'}{more}."
        found[0] = found[0]._replace(sentences=(flipped, result.timing()))
    if isinstance(result, Selection):
        found.append(_limited("Credible sets at 95%", result.credible_set_table(), rows))
    if isinstance(result, DagSample) and len(result.disagreements):
        found.append(_limited("Edges on which the chains disagree", result.disagreements, rows))
    if isinstance(result, Validation):
        checks = [result.vb.headline(), result.gold.headline()] + (
            [result.importance.headline()] if result.importance else []
        )
        found.append(Section("The two engines", sentences=tuple(checks)))
    if result.notes:
        found.append(Section("Notes", sentences=tuple(result.notes)))
    if isinstance(result, Validation) and result.attribution is not None:
        found.append(
            Section("Where the gap comes from", result.attribution.table(), tuple(result.explanation))
        )
    return found


def _highlights(result: Result, rows: int) -> Section:
    table = result.highlights(rows)
    if isinstance(result, Comparison):
        return Section(
            f"{result.engines[0]} against the reference, {result.engines[1]}", table.drop(columns="flips")
        )
    if isinstance(result, Dags):
        return _limited(
            "Likeliest differential edges" if len(result.tasks) > 1 else "Likeliest edges", table, rows
        )
    return Section("Highest PIPs" if isinstance(result, Selection) else "Summary", table)


def _limited(title: str, table: pd.DataFrame, rows: int) -> Section:
    if table.empty:
        return Section(title, sentences=("None.",))
    return Section(
        title, table.head(rows), (f"The first {rows} of {len(table)}.",) if len(table) > rows else ()
    )


def cells(table: pd.DataFrame) -> tuple[list[str], list[bool], list[list[str]]]:
    """Return a table's headings, which columns are numbers, and its rows as text."""
    columns = []
    for name in table:
        values = table[name]
        if values.dtype.kind == "f":
            form = (
                ".0f" if name == "ess" else ".3g" if name.startswith(("coef", "weight", "p_value")) else ".3f"
            )
            columns.append([format(value, "z" + form) for value in values])
        else:
            columns.append(
                [{True: "yes", False: "no"}[v] if values.dtype.kind == "b" else str(v) for v in values]
            )
    numeric = [table[name].dtype.kind in "if" for name in table]
    return (
        [_HEADINGS.get(name, name) for name in table],
        numeric,
        [list(row) for row in zip(*columns, strict=True)],
    )
