"""What every answer with PIPs shares, whether it is one of ours or a user's."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.report.sections import Section, View, limited
from mususie_ppl.results.credible import COVERAGE, CredibleSet, set_table
from mususie_ppl.results.posterior import Estimates, Posterior

_UNDECIDED_KEY = (
    "undecided: tasks whose own data cannot tell whether the set acts there. Their PIPs are high only "
    "because the prior expects effects to be shared."
)
_SHARING_KEY = "The likeliest variables' PIPs. Where one is over 0.5, + or − is the sign of the coefficient."


@dataclass(kw_only=True, repr=False, eq=False)
class Pips(Posterior):
    """Inclusion probabilities, and the credible sets that go with them."""

    pip: xr.DataArray
    coef: xr.DataArray | None = None
    coef_sd: xr.DataArray | None = None
    credible_sets: list[CredibleSet] = field(default_factory=list)

    def estimates(self) -> Estimates:
        """Return the figures that `compare` reads."""
        return Estimates(self.pip, None, self.coef, self.coef_sd, self.credible_sets)

    def highlights(self, rows: int = 10) -> pd.DataFrame:
        """Return the rows with the highest PIPs."""
        summary = self.summary()
        # Rounding error, which differs between machines, must not order the PIPs that are equal.
        return summary.iloc[np.argsort(-summary["pip"].to_numpy().round(12), kind="stable")[:rows]]

    def credible_set_table(self) -> pd.DataFrame:
        """Return one row per credible set."""
        return set_table(self.credible_sets)

    def findings(self, rows: int) -> Iterator[Section]:
        """Yield the highest PIPs and the credible sets."""
        yield Section("Highest PIPs", self.highlights(rows))
        title = f"Credible sets at {COVERAGE:.0%}"
        if any(found.undecided for found in self.credible_sets):
            yield limited(title, self._sets_in_full(), rows, _UNDECIDED_KEY)
        else:
            yield limited(title, self.credible_set_table(), rows)

    def _sets_in_full(self) -> pd.DataFrame:
        undecided = [", ".join(found.undecided) for found in self.credible_sets]
        return self.credible_set_table().assign(undecided=undecided)

    def views(self) -> Iterator[View]:
        """Yield the PIPs by task, and what the tasks share."""
        from mususie_ppl.report import plots

        if self.is_about_edges:
            yield View("edges", "Edge probabilities", partial(plots.plot_edge_matrices, self))
        else:
            yield View("pips", "PIPs by task", partial(plots.plot_pips, self))
            title = "What is shared" if len(self.tasks) > 1 else None
            yield View("sharing", title, partial(plots.plot_sharing, self), _SHARING_KEY)

    def files(self) -> dict[str, pd.DataFrame | bytes]:
        """Return the PIPs and the credible sets."""
        return {"pip.csv": self.summary(), "credible_sets.csv": self._sets_in_full()}
