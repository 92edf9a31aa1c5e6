"""What to say about a result, shared by the terminal, the notebook and the HTML page."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from mususie_ppl.dag.result import Dags, DagSample
from mususie_ppl.diagnostics.comparison import Comparison
from mususie_ppl.results.approximation import Answer
from mususie_ppl.results.base import Result
from mususie_ppl.results.credible import set_table
from mususie_ppl.results.selection import Selection
from mususie_ppl.variational.result import Fit

_SCORES = {
    "max_error": "largest error",
    "mean_error": "mean error",
    "total_error": "errors summed",
    "calls_changed": "calls changed at 0.5",
    "sharing_calls_changed": 'calls of "in every task" changed',
    "sharing_error": 'largest error in the probability of "in every task"',
    "spread_ratio": "median ratio of the selected coefficients' spreads",
    "set_mass": "mean posterior mass in its credible sets",
    "least_set_mass": "least posterior mass in one of them",
    "max_directed_error": "largest error in a directed edge",
}
_DIFFERENTIAL_KEY = (
    "differential: the probability that the pair is joined in some tasks but not all. shared: in every task. "
    "in TASK: in that task. These ignore direction. "
    "direction: the probability of parent → child, given an edge."
)
_WEIGHT_KEY = (
    "sign_change: the probability that the edge is in every task with both signs. "
    "difference, sd: its weight in "
    "that task less its mean in the others, given that it is in every task, "
    "for the task where that is clearest."
)


class Section(NamedTuple):
    """A titled table, some sentences, or both."""

    title: str
    table: pd.DataFrame | None = None
    sentences: tuple[str, ...] = ()


def status(result: Result) -> str:
    """Return the word or two that a reader should see first."""
    if isinstance(result, Comparison):
        return result.verdict
    if hasattr(result, "certificate"):
        return "certified" if result.certificate.certified else "not certified"
    if isinstance(result, Fit | Answer):
        return "an approximation, " + ("not converged" if result.converged is False else "not validated")
    if isinstance(result, Dags) and result.model_name == "mususie":
        return "an approximation, not validated"
    return {True: "passes", False: "fails", None: "complete"}[getattr(result, "passed", None)]


def caveat(result: Result) -> str | None:
    """Say that a result is an approximation, if it is, and how to validate it."""
    if isinstance(result, Fit | Answer) and not hasattr(result, "certificate"):
        return (
            "This is an approximation, and its PIPs can be far from the posterior's. "
            "Before you report them, run "
            "mususie validate with the same options, or validate() in Python."
        )
    if isinstance(result, Dags) and result.model_name == "mususie":
        return (
            "The paper's method rests on variational fits, "
            "so its edges are an approximation even where the sampler "
            "is certified. Before you report them, run mususie validate-dags, or validate_dags() in Python."
        )
    return None


def leading(result: Result) -> list[Section]:
    """Return what a reader should see before any figure."""
    found = [Section("Notes", sentences=tuple(result.notes))] if result.notes else []
    known = getattr(getattr(result, "gold", result), "constraints", None)
    inputs = (*result.inputs, *([f"Taken as known: {known}."] if known else []))
    return found + ([Section("What was analysed", sentences=inputs)] if inputs else [])


def explanation(result: Any) -> list[Section]:
    """Return a validation's account of the gap."""
    if getattr(result, "attribution", None) is not None:
        return [Section("Where the gap comes from", result.attribution.table(), tuple(result.explanation))]
    if hasattr(result, "causes"):
        return [Section("Where the gap comes from", result.causes(), tuple(result.explanation))]
    return []


def sections(result: Any, rows: int) -> Iterator[Section]:
    """Yield the body, with at most `rows` rows in any table."""
    if isinstance(result, Comparison):
        yield from _comparison(result, rows)
    elif isinstance(result, Dags):
        yield from _graphs(result, rows)
    elif isinstance(result, Selection | Answer):
        yield Section("Highest PIPs", result.highlights(rows))
        yield _limited("Credible sets at 95%", set_table(result.credible_sets), rows)
    else:
        yield Section("Summary", result.highlights(max(rows, 20)))
        if "failed" in getattr(result, "table", ()) and result.table["failed"].any():
            yield _limited(
                "Failures", result.table.loc[result.table["failed"], ["engine", "problem", "error"]], rows
            )
    if hasattr(result, "gold"):
        checks = [
            part.headline() for part in (result.vb, result.gold, getattr(result, "importance", None)) if part
        ]
        yield Section("The two engines", sentences=tuple(checks))
        if isinstance(result.gold, Dags):
            yield from _graphs(result.gold, rows, ", by the gold standard")
        else:
            yield _limited("The gold standard's credible sets at 95%", result.gold.credible_set_table(), rows)
    shares = getattr(getattr(result, "gold", result), "size_shares", None)
    if shares is not None:
        table = pd.DataFrame({"tasks": shares["subset_size"], "share of effects": shares})
        yield Section("The sharing that was learned", table)


def _comparison(result: Comparison, rows: int) -> Iterator[Section]:
    flips = result.flips
    named = ", ".join(result.describe(row) for _, row in flips.head(rows).iterrows())
    more = f" and {len(flips) - rows} more" * (len(flips) > rows)
    yield Section(
        f"The differences: {result.engines[0]} against the reference, {result.engines[1]}",
        result.highlights(rows).drop(
            columns=["flips", "directed", "directed_reference", "split_mcse"], errors="ignore"
        ),
        (f"Calls that flip at 0.5: {named or 'none'}{more}.", result.timing()),
    )
    if result.scores:
        values = [
            f"{value:.0f}" if "calls" in name else f"{value:.3f}" for name, value in result.scores.items()
        ]
        yield Section(
            "Scores", pd.DataFrame({"score": [_SCORES[name] for name in result.scores], "value": values})
        )
    if result.sets is not None:
        yield _limited(
            "The posterior mass that its credible sets hold", result.sets.sort_values("holds"), rows
        )


def _graphs(result: Dags, rows: int, whose: str = "") -> Iterator[Section]:
    if len(result.tasks) == 1:
        yield _limited(f"Likeliest edges{whose}", result.highlights(rows), rows)
    else:
        yield _limited(
            f"Likeliest differential edges{whose}", result.differential_edges(), rows, _DIFFERENTIAL_KEY
        )
        if result.weight_difference is not None:
            yield _limited(
                f"Shared edges, by how their weights differ{whose}",
                result.weight_differences(),
                min(rows, 8),
                _WEIGHT_KEY,
            )
    if isinstance(result, DagSample) and len(result.disagreements):
        key = "lowest, highest: the chains' own estimates. directed: whether of one direction or either."
        yield _limited(f"Edges on which the chains disagree{whose}", result.disagreements, rows, key)


def _limited(title: str, table: pd.DataFrame, rows: int, *key: str) -> Section:
    if table.empty:
        return Section(title, sentences=("None.",))
    return Section(
        title, table.head(rows), (*key, *[f"The first {rows} of {len(table)}."] * (len(table) > rows))
    )
