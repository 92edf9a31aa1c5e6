"""The result of `validate`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from mususie_ppl.diagnostics import prediction
from mususie_ppl.diagnostics.advice import what_to_report
from mususie_ppl.diagnostics.attribution import Attribution
from mususie_ppl.diagnostics.comparison import Comparison
from mususie_ppl.diagnostics.gaps import INTERVAL, TITLES, gap_table, interval_figure
from mususie_ppl.diagnostics.importance import ImportanceCheck
from mususie_ppl.diagnostics.validated import reference_sections, reference_views
from mususie_ppl.reference.result import Sample
from mususie_ppl.report.cells import as_lines
from mususie_ppl.report.sections import Brief, Section, View
from mususie_ppl.results.selection import Selection
from mususie_ppl.variational.result import Fit

# The terminal's lines, besides the rows of differences. With five of those, and what the command prints
# before and after, that makes 40.
_BRIEF_LINES = 29
# Of the rows that a table may have elsewhere, the terminal shows one in this many.
_BRIEF_SHARE = 3
# The rows of differences that `print` shows, as the command does by default, and that the plot of gaps has.
_PRINTED_GAPS, _PLOTTED_GAPS = 5, 15
_GAPS_KEY = (
    "Its own posterior is muSuSiE's, at the variances where the fit ended: that gap is the error of the "
    "variational step. muSSVS is the gold standard, which has one slab variance and is unsure of it: that "
    "gap holds the difference between the models too."
)
_INTERVALS_KEY = (
    f"Each coefficient's mean, and the narrowest interval that holds {INTERVAL:.0%} of its posterior. That "
    "includes the chance that it is zero."
)


@dataclass(kw_only=True, repr=False, eq=False)
class Validation(Comparison):
    """A `Comparison` of an approximation `vb` with a sampled posterior, and the reasons for the gap.

    Where there are two posteriors, `table` has the PIPs of both, as `pip_own` and `pip_gold`.

    Attributes
    ----------
    gold
        The muSSVS posterior.
    own
        The muSuSiE posterior that a fit approximates, at its `fitted_prior`. For another method it is None,
        unless it is the reference.
    reference
        Which of the two the verdict is about: "mussvs" for `gold`, or "mususie" for `own`.
    attribution
        The gap to `gold` split by cause, or None with ``explain=False`` or a method other than IBSS.
    importance
        The importance-sampling check of the fit, or None likewise.
    loo
        How well the fit and the two posteriors predict a row that is left out, or None likewise, and for
        summary statistics.
    """

    vb: Selection
    gold: Sample
    attribution: Attribution | None
    importance: ImportanceCheck | None
    own: Sample | None = None
    reference: str = "mussvs"
    loo: pd.DataFrame | None = None

    def _references(self) -> dict[str, Sample]:
        return ({} if self.own is None else {"mususie": self.own}) | {"mussvs": self.gold}

    def answers(self) -> dict[str, Selection]:
        """Return the approximation and its references, by what tables call them."""
        return {"the fit": self.vb} | {TITLES[model]: own for model, own in self._references().items()}

    def standard(self) -> tuple[str, Sample]:
        """Return what the verdict's reference is called, and that reference."""
        title = "the gold standard" if self.reference == "mussvs" else TITLES[self.reference]
        return title, self._references()[self.reference]

    def as_answer(self) -> Selection:
        """Return the approximation."""
        return self.vb

    def as_reference(self) -> Sample:
        """Return the verdict's reference."""
        return self.standard()[1]

    def gaps(self) -> pd.DataFrame:
        """Return the largest gap in a PIP, and its verdict, in a row for "mususie" and one for "mussvs"."""
        return gap_table(self.vb, self._references(), self.tolerance)

    @property
    def variational_error(self) -> float | None:
        """The largest gap in a PIP between `vb` and `own`, or None if there is no `own`."""
        return None if self.own is None else float(abs(self.vb.probability - self.own.pip).max())

    @property
    def explanation(self) -> list[str]:
        """Why the PIPs differ and which to report, in a few sentences."""
        why = [] if self.attribution is None else self.attribution.sentences(self.tolerance)
        return (
            why
            + self.divergence_in_words()
            + what_to_report(self.gaps(), self.reference, self.gold.hangs_on_hyperprior)
        )

    @property
    def trace(self) -> Any:
        """The gold standard's ArviZ trace."""
        return self.gold.trace

    def trace_groups(self) -> dict[str, xr.Dataset]:
        """Return the groups of `trace`."""
        return self.gold.trace_groups()

    def analysed(self) -> list[str]:
        """Return what the gold standard analysed."""
        return self.gold.analysed()

    def causes(self) -> pd.DataFrame | None:
        """Return the gap split by cause, if it was."""
        return None if self.attribution is None else self.attribution.table()

    def engine_reports(self) -> list[str]:
        """Say how each run ended."""
        return [part.headline() for part in (*self.answers().values(), self.importance) if part is not None]

    def _gaps_section(self) -> Section:
        if self.own is None:
            return Section("The gap", self.gaps())
        return Section(
            f"The two gaps; the verdict is against {TITLES[self.reference]}", self.gaps(), (_GAPS_KEY,)
        )

    def _side_by_side(self, rows: pd.DataFrame) -> pd.DataFrame:
        names = {"pip_reference": TITLES["mussvs"]}
        if self.own is not None:
            names = {"pip_own": TITLES["mususie"], "pip_gold": TITLES["mussvs"]}
        names = {"pip": "the fit"} | names
        return rows[["task", "variable", *names]].rename(columns=names)

    def brief(self, rows: int) -> Brief:
        """Return the gaps, the advice, the few largest differences, and the notes."""
        largest = self.highlights(max(rows // _BRIEF_SHARE, 1))
        sections = [
            Section(self._gaps_section().title, self.gaps().drop(columns="where")),
            Section("Advice", sentences=tuple(self.explanation)),
            Section("The largest differences", self._side_by_side(largest).assign(mcse=largest["mcse"])),
            Section("Notes", sentences=(*self.notes, *self.analysed()), place="top"),
        ]
        return Brief(sections, _BRIEF_LINES + len(largest))

    def sections(self, rows: int) -> Iterator[Section]:
        """Lead with the gaps."""
        yield self._gaps_section()._replace(place="top")
        if self.attribution is None:
            yield Section("Advice", sentences=tuple(self.explanation), place="top")
        yield from super().sections(rows)

    def findings(self, rows: int) -> Iterator[Section]:
        """Yield the causes, the differences, how well each answer predicts, and the reference's findings."""
        if self.attribution is not None:
            yield Section("Where the gap comes from", self.causes(), tuple(self.explanation), place="top")
        yield from super().findings(rows)
        if self.loo is not None:
            yield Section("Prediction of a row that is left out", self.loo, prediction.KEY)
        yield from reference_sections(self.engine_reports(), *self.standard(), rows)

    def views(self) -> Iterator[View]:
        """Add a fit's PIPs and intervals beside both posteriors', the reference's figures, and the search."""
        from mususie_ppl.report.gaps import plot_gaps

        yield from super().views()
        if self.own is not None:
            spread = self._side_by_side(self.table).iloc[:, 2:]
            widest = self.table.loc[(spread.max(axis=1) - spread.min(axis=1)).nlargest(_PLOTTED_GAPS).index]
            yield View(
                "gaps", "Where the three disagree most", partial(plot_gaps, self._side_by_side(widest))
            )
        if isinstance(self.vb, Fit):
            title = "The fit's intervals beside the posteriors'"
            yield View("intervals", title, partial(interval_figure, self.answers()), _INTERVALS_KEY)
        yield from reference_views(*self.standard())
        yield from (view for view in self.vb.views() if view.kind == "elbo")

    def files(self) -> dict[str, pd.DataFrame | bytes]:
        """Return the reference's files, with the comparison in place of its main table."""
        return self.as_reference().files() | {"pip.csv": self.gold.with_alleles(self.table)}

    def lines(self) -> list[str]:
        """Return the verdict and `brief`."""
        lines = [self.headline()]
        for section in self.brief(_PRINTED_GAPS * _BRIEF_SHARE).sections:
            if body := section.sentences if section.table is None else as_lines(section.table, "{:.3f}"):
                lines += ["", section.title, *body]
        return lines
