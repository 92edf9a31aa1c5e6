"""The results of `compare`, and the rule that turns differences between probabilities into a verdict."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mususie_ppl.report.sections import Section, View, limited
from mususie_ppl.results.base import Result

# By default, the difference in a probability that counts: enough to change what a reader concludes.
TOLERANCE = 0.1
# How many Monte Carlo standard errors of doubt a verdict allows for.
MARGIN = 3.0
SCORES = {
    "max_error": "largest error",
    "mean_error": "mean error",
    "total_error": "errors summed",
    "calls_changed": "calls changed at 0.5",
    "sharing_calls_changed": 'calls of "in every task" changed',
    "sharing_error": 'largest error in the probability of "in every task"',
    "spread_ratio": "median ratio of the selected coefficients' spreads",
    "set_mass": "mean posterior mass in its credible sets",
    "least_set_mass": "least posterior mass in one of them",
    "set_size": "mean number of variables in them",
    "set_count": "its credible sets",
    "max_directed_error": "largest error in a directed edge",
    "kl": "KL divergence from its own posterior, in nats",
    "kl_mcse": "the Monte Carlo error of that",
    "kl_labels": "the part of it that swapping the effects' labels explains",
}
# In ranking rows, a probability of 1 counts as much as a difference of this.
_HIGH_PROBABILITY = 0.02
# Columns of `table` that are in the files but would crowd a page.
_UNSHOWN = ["flips", "directed", "directed_reference", "split_mcse", "pip_own", "pip_gold"]


def verdict_on(difference: Any, mcse: Any, tolerance: float) -> str:
    """Rule on some differences, given their Monte Carlo errors."""
    gap, doubt = np.abs(difference), MARGIN * mcse
    if np.any(gap - doubt > tolerance):
        return "differs"
    return "agrees" if np.all(gap + doubt <= tolerance) else "inconclusive"


@dataclass(kw_only=True, repr=False, eq=False)
class Comparison(Result):
    """An approximation beside a reference.

    Attributes
    ----------
    table
        A row per task and variable: both PIPs, their `difference` and its Monte Carlo error `mcse`, `flips`
        where the PIPs lie across 0.5, and the coefficient means and standard deviations that the two have.
    verdict, reason
        "agrees", "differs" or "inconclusive", and a sentence that says why.
    scores
        Figures of merit by name. One that the two results cannot give is left out.
    sets
        The approximation's credible sets, with the coverage that each `claims` and the posterior mass that it
        `holds` under the reference. None if either has none to give.
    engines, engine_seconds
        What made the two results, and how long each took.
    """

    table: pd.DataFrame
    verdict: str
    reason: str
    tolerance: float
    engines: list[str]
    engine_seconds: list[float]
    scores: dict[str, float] = field(default_factory=dict)
    sets: pd.DataFrame | None = None

    @property
    def pair(self) -> tuple[str, str]:
        """The columns of `table` that hold the two results' probabilities."""
        return ("pip", "pip_reference") if "pip" in self.table else ("probability", "probability_reference")

    @staticmethod
    def describe(row: pd.Series) -> str:
        """Name a row of `table`."""
        what = row["variable"] if "variable" in row else f"{row['parent']} — {row['child']}"
        return f"{what} in {row['task']}"

    @property
    def max_error(self) -> float:
        """The largest absolute difference between the probabilities."""
        return float(self.table["difference"].abs().to_numpy().max(initial=0.0))

    @property
    def kl(self) -> float | None:
        """The approximation's KL divergence from its own posterior, in nats, or None if it is not known."""
        return self.scores.get("kl")

    @property
    def kl_mcse(self) -> float | None:
        """The Monte Carlo error of `kl`."""
        return self.scores.get("kl_mcse")

    @property
    def kl_labels(self) -> float | None:
        """For a fit, the part of `kl` that only comes from its ignoring that effects can swap labels."""
        return self.scores.get("kl_labels")

    def divergence_in_words(self) -> list[str]:
        """Give the KL in a sentence, if it is known."""
        if self.kl is None:
            return []
        said = f"The KL divergence from its own posterior is {self.kl:.2f} ± {self.kl_mcse:.2f} nats"
        if self.kl_labels is not None:
            said += f", of which swapping the effects' labels explains {self.kl_labels:.2f}"
        return [f"{said}."]

    def lines(self) -> list[str]:
        """Add the KL."""
        return super().lines() + self.divergence_in_words()

    @property
    def flips(self) -> pd.DataFrame:
        """The rows that one result selects at 0.5 and the other does not."""
        return self.table[self.table["flips"]]

    def summary(self) -> pd.DataFrame:
        """Return `table`."""
        return self.table.copy()

    def highlights(self, rows: int = 10) -> pd.DataFrame:
        """Return the rows with the largest differences, then those with high probabilities."""
        highest = self.table[list(self.pair)].max(axis=1)
        interest = self.table["difference"].abs() + _HIGH_PROBABILITY * highest
        return self.table.loc[interest.nlargest(rows).index]

    def headline(self) -> str:
        """Give the verdict and its reason."""
        return f"Verdict: {self.verdict}. {self.reason}"

    def timing(self) -> str:
        """Say how long each engine took."""
        timed = [(name, s) for name, s in zip(self.engines, self.engine_seconds, strict=True) if s]
        times = ", ".join(f"{name} {seconds:.3g} s" for name, seconds in timed)
        return f"Run times, without compilation: {times or 'not known'}."

    def status(self) -> str:
        """Return the verdict."""
        return self.verdict

    def findings(self, rows: int) -> Iterator[Section]:
        """Yield the largest differences, the scores, and the mass that the credible sets hold."""
        flips = self.flips
        named = ", ".join(self.describe(row) for _, row in flips.head(rows).iterrows())
        more = f" and {len(flips) - rows} more" if len(flips) > rows else ""
        yield Section(
            f"The differences: {self.engines[0]} against the reference, {self.engines[1]}",
            self.highlights(rows).drop(columns=_UNSHOWN, errors="ignore"),
            (f"Calls that flip at 0.5: {named or 'none'}{more}.", self.timing()),
        )
        if self.scores:
            scores = [
                (SCORES[name], f"{value:.0f}" if "calls" in name or name == "set_count" else f"{value:.3f}")
                for name, value in self.scores.items()
            ]
            yield Section("Scores", pd.DataFrame(scores, columns=["score", "value"]))
        if self.sets is not None:
            least_first = self.sets.sort_values("holds")
            yield limited("The posterior mass that its credible sets hold", least_first, rows)

    def views(self) -> Iterator[View]:
        """Yield one result's probabilities against the other's."""
        from mususie_ppl.report.plots import plot_comparison

        yield View("comparison", "The two results side by side", partial(plot_comparison, self))

    def files(self) -> dict[str, pd.DataFrame | bytes]:
        """Return `table`."""
        return {"pip.csv" if "pip" in self.table else "edges.csv": self.table}


@dataclass(kw_only=True, repr=False, eq=False)
class EdgeComparison(Comparison):
    """Two sets of graphs side by side.

    `table` has a row per task and pair of variables. The verdict is on `probability` and
    `probability_reference`, which ignore direction. Parent and child are the reference's likelier way round,
    and `directed` and `directed_reference` are the probabilities of that way.
    """
