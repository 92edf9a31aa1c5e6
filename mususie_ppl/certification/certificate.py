"""The record of what a run was checked for."""

from dataclasses import dataclass, field

import pandas as pd

from mususie_ppl.errors import printable


@dataclass(eq=False)
class Certificate:
    """The checks of one run.

    Attributes
    ----------
    table
        Columns quantity, rhat, ess and passed, the lowest ESS first.
    failures
        A sentence for each kind of check that failed. The run is certified when there is none.
    checked
        The checks that it passed, besides R-hat and ESS.
    unchecked
        The checks that could not be made, and what no check can rule out.
    """

    table: pd.DataFrame
    failures: list[str]
    checked: list[str] = field(default_factory=list)
    unchecked: list[str] = field(
        default_factory=lambda: [
            "It was saved by a release that did not search for missed modes; run it again."
        ]
    )

    @property
    def certified(self) -> bool:
        """Whether every check passed."""
        return not self.failures

    def resolution(self, draws: int) -> float:
        """Return the least Monte Carlo error to claim: a rarer state may never have been visited."""
        return 1 / max(self.table.ess.to_numpy().min(initial=draws), 2.0)

    def sentence(self) -> str:
        """Say whether the run is certified, on what evidence, and what that leaves open."""
        if self.failures:
            return "Not certified: " + " ".join(self.failures)
        mixing = (
            "every chain stayed in the same state"
            if self.table.empty
            else f"R-hat at most {self.table.rhat.max():.3f}, ESS at least {self.table.ess.min():.0f}"
        )
        return " ".join([f"Certified: {mixing}.", *self.checked, *self.unchecked])

    def __repr__(self) -> str:
        return printable(self.sentence())
