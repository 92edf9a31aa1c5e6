"""The result of `validate`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mususie_ppl.diagnostics.attribution import Attribution
from mususie_ppl.diagnostics.comparing import pip_table
from mususie_ppl.diagnostics.comparison import Comparison, verdict_on
from mususie_ppl.diagnostics.importance import ImportanceCheck
from mususie_ppl.diagnostics.loo import LOO_KEY
from mususie_ppl.diagnostics.validated import Validated
from mususie_ppl.reference.result import Sample
from mususie_ppl.report.cells import as_lines
from mususie_ppl.report.sections import Brief, Section, View
from mususie_ppl.results.arviz_adapter import narrowest_interval
from mususie_ppl.results.selection import Selection
from mususie_ppl.variational.result import Fit

# What tables and figures call each reference.
_TITLES = {"mususie": "its own posterior", "mussvs": "muSSVS"}
# The mass in a plotted interval. The ends of a wider one would rest on too few draws.
_INTERVAL = 0.9
# The coefficients whose intervals are plotted, and the draws behind each interval.
_PLOTTED_INTERVALS, _INTERVAL_DRAWS = 12, 4000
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
    f"Each coefficient's mean, and the narrowest interval that holds {_INTERVAL:.0%} of its posterior. "
    "That includes the chance that it is zero."
)


@dataclass(kw_only=True, repr=False, eq=False)
class Validation(Validated, Comparison):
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
        return {"the fit": self.vb} | {_TITLES[model]: own for model, own in self._references().items()}

    def standard(self) -> tuple[str, Sample | None]:
        """Return what the verdict's reference is called, and that reference."""
        return super().standard() if self.reference == "mussvs" else (_TITLES["mususie"], self.own)

    def gaps(self) -> pd.DataFrame:
        """Return the largest gap in a PIP, and its verdict, in a row for "mususie" and one for "mussvs"."""
        rows = {}
        for model, reference in self._references().items():
            table = pip_table(self.vb, reference)
            worst = table.loc[table["difference"].abs().idxmax()]
            verdict = verdict_on(table["difference"], table["mcse"], self.tolerance)
            if "not certified" in (reference.status(), self.vb.status()):
                verdict = "inconclusive"
            rows[model] = {
                "against": _TITLES[model],
                "largest_gap": abs(worst["difference"]),
                "mcse": worst["mcse"],
                "calls_changed": int(table["flips"].sum()),
                "certified": reference.certified,
                "verdict": verdict,
                "where": self.describe(worst),
            }
        return pd.DataFrame.from_dict(rows, orient="index")

    @property
    def variational_error(self) -> float | None:
        """The largest gap in a PIP between `vb` and `own`, or None if there is no `own`."""
        return None if self.own is None else float(abs(self.vb.probability - self.own.pip).max())

    @property
    def explanation(self) -> list[str]:
        """Why the PIPs differ and which to report, in a few sentences."""
        why = [] if self.attribution is None else self.attribution.sentences(self.tolerance)
        return why + self.divergence_in_words() + self._what_to_report()

    def _what_to_report(self) -> list[str]:
        gaps = self.gaps()
        said, verdicts = [], gaps["verdict"].to_dict()
        if verdicts.get("mususie") == "differs":
            gap, where = gaps.loc["mususie", ["largest_gap", "where"]]
            said.append(f"The variational step alone moves a PIP by {gap:.3f}, for {where}.")
        elif verdicts == {"mususie": "agrees", "mussvs": "differs"}:
            said.append(
                "The fit is faithful to its own posterior, but that keeps the fit's variances, and so cannot "
                "show an effect that the fit left idle."
            )
        for name in gaps["against"][~gaps["certified"]]:
            said.append(
                f"The sample of {name} is not certified, so that gap is a guess; raise draws or max_sweeps."
            )
        name, verdict, certified = gaps.loc[self.reference, ["against", "verdict", "certified"]]
        if self.reference == "mussvs" and self.gold.hangs_on_hyperprior:
            said.append(
                "muSSVS's PIPs hang on its hyperprior, as a note says; settle that before you report either."
            )
        elif verdict == "agrees":
            said.append(f"The fit's PIPs can stand for those of {name}, within the tolerance.")
        elif verdict == "differs":
            whose = "the gold standard's PIPs" if self.reference == "mussvs" else f"the PIPs of {name}"
            said.append(f"Report {whose} for these data.")
        elif certified:
            said.append(f"Report the PIPs of {name}, which are certified, or raise draws.")
        return said

    def causes(self) -> pd.DataFrame | None:
        """Return the gap split by cause, if it was."""
        return None if self.attribution is None else self.attribution.table()

    def intervals(self) -> pd.DataFrame:
        """Return each answer's mean and interval for the coefficients that are likeliest under any answer."""
        rng, answers, rows = np.random.default_rng(0), self.answers(), []
        highest = np.max([answer.pip.reindex_like(self.vb.pip) for answer in answers.values()], axis=0)
        likeliest = np.argsort(-highest, axis=None, kind="stable")[:_PLOTTED_INTERVALS]
        entries = self.table.iloc[likeliest][["task", "variable"]].to_numpy()
        for name, answer in answers.items():
            draws = answer.some_draws(_INTERVAL_DRAWS, rng)
            assert draws is not None
            for task, variable in entries:
                inside = draws.variable[0] == answer.variables.index(variable)
                coef = (draws.coef[0, :, :, answer.tasks.index(task)] * inside).sum(axis=1)
                rows.append((name, task, variable, coef.mean(), *narrowest_interval(coef, _INTERVAL)))
        return pd.DataFrame(rows, columns=["answer", "task", "variable", "mean", "low", "high"])

    def _gaps_section(self) -> Section:
        if self.own is None:
            return Section("The gap", self.gaps())
        title = f"The two gaps; the verdict is against {_TITLES[self.reference]}"
        return Section(title, self.gaps(), (_GAPS_KEY,))

    def _side_by_side(self, rows: pd.DataFrame) -> pd.DataFrame:
        columns = ["pip", "pip_reference"] if self.own is None else ["pip", "pip_own", "pip_gold"]
        names = dict(zip(columns, self.answers(), strict=True))
        return rows[["task", "variable", *columns]].rename(columns=names)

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
            yield Section("Prediction of a row that is left out", self.loo, LOO_KEY)
        yield from self._reference_sections([*self.answers().values(), self.importance], rows)

    def views(self) -> Iterator[View]:
        """Add a fit's PIPs and intervals beside both posteriors', the reference's figures, and the search."""
        from mususie_ppl.report.plots import plot_gaps, plot_intervals

        yield from super().views()
        if self.own is not None:
            table = self._side_by_side(self.table)
            spread = table.iloc[:, 2:].max(axis=1) - table.iloc[:, 2:].min(axis=1)
            widest = table.loc[spread.nlargest(_PLOTTED_GAPS).index]
            yield View("gaps", "Where the three disagree most", partial(plot_gaps, widest))
        if isinstance(self.vb, Fit):
            title = "The fit's intervals beside the posteriors'"
            yield View("intervals", title, partial(plot_intervals, self), _INTERVALS_KEY)
        yield from self._reference_views()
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
